"""One-hot encoding: a column of categories becomes a column of zeros and ones for each, named `column=category`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from proxserve.arrays import Array, Indices, Matrix, canonical_sparse
from proxserve.errors import quote, refusal, suggest
from proxserve.schema.arrays.cells import row_of
from proxserve.schema.tables.labels import number_in, spelling

Categories = Mapping[str, Sequence[Any]]
"""By column."""
MOST_DENSE_ENTRIES = 10**7


def encoded_names(names: Sequence[str], categories: Categories) -> list[str]:
    return [
        new
        for name in names
        for new in ([f"{name}={spelling(level)}" for level in categories[name]] if name in categories else [name])
    ]


def original_names(names: Sequence[str], categories: Categories) -> list[str]:
    """Undoes `encoded_names`."""
    owner = {new: name for name in categories for new in encoded_names([name], categories)}
    return list(dict.fromkeys(owner.get(name, name) for name in names))


def encoded(names: Sequence[str], values: Array, categories: Categories, codes: Mapping[str, Indices]) -> Matrix:
    """Sparse if it would otherwise be large, and mostly zeros."""
    rows, widths = len(values), np.array([len(categories[name]) if name in categories else 1 for name in names])
    places, entries = np.tile(np.cumsum(widths) - widths, (rows, 1)), np.array(values, order="C")
    for at, name in enumerate(names):
        if name in categories:
            places[:, at] += codes[name]
            entries[:, at] = 1
    shape = rows, int(widths.sum())
    if rows * shape[1] > max(MOST_DENSE_ENTRIES, 4 * entries.size):
        starts = np.arange(rows + 1) * len(names)
        return canonical_sparse(sparse.csr_array((entries.ravel(), places.ravel(), starts), shape=shape))
    matrix = np.zeros(shape, order="F")
    np.put_along_axis(matrix, places, entries, axis=1)
    return matrix


def codes_among(levels: Sequence[Any], name: str, cells: Array | list[Any], row_numbers: Indices | None) -> Indices:
    """For new rows, in which a category may be a number though the model had it as text, or the other way."""
    place = {spelling(level): code for code, level in enumerate(levels)}
    labels = cells.tolist() if isinstance(cells, np.ndarray) else cells
    found: dict[Any, int] = {}
    for label in dict.fromkeys(labels):
        number = number_in(spelling(label))
        if (code := place.get(spelling(label), None if number is None else place.get(spelling(number)))) is None:
            cell = f"{row_of(name, labels.index(label), row_numbers)} is {quote(spelling(label))}"
            raise refusal(f"{cell}, which the model was not fitted to; {suggest(spelling(label), place)}")
        found[label] = code
    return np.fromiter(map(found.__getitem__, labels), np.int64, len(labels))
