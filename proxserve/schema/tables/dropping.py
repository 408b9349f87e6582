"""`"missing": "drop_rows"`: finding the rows that have a gap, and leaving them out."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from proxserve.arrays import Indices, Mask, canonical_sparse
from proxserve.errors import quote, refusal
from proxserve.schema.arrays.operands import Operand
from proxserve.schema.tables.labels import gaps_among_labels


class Gap(NamedTuple):
    field: str | None
    column: str | None
    rows: Mask
    """Those with no usable cell."""


def gaps_in(table: Operand, labels: Sequence[str], field: str | None = None) -> Iterator[Gap]:
    """Column by column if they have names, else for the whole array. Text is usable in the columns `labels`."""
    if table.is_sparse:
        counts = np.bincount(table.values.indices[np.isnan(table.values.data)], minlength=table.shape[0])
        yield Gap(field, None, counts > 0)
    elif table.names is None:
        yield Gap(field, None, np.isnan(table.values).reshape(table.shape[0], -1).any(axis=1))
    else:
        text, is_label = table.text() if labels else {}, set(labels)
        for at in np.flatnonzero(np.isnan(table.values).any(axis=0)).tolist():
            name, gaps = table.names[at], np.isnan(table.values[:, at])
            yield Gap(field, name, gaps_among_labels(text[name]) if name in is_label and name in text else gaps)


def complete_rows(height: int, gaps: Iterable[Gap]) -> tuple[Indices | None, list[str]]:
    """The rows to keep, or None for all; and a note of it."""
    is_dropped, counts = np.zeros(height, bool), Counter[str]()
    for field, name, is_gap in gaps:
        place = str(field) if name is None else f"column {quote(name)}"
        if is_gap.all() and (field or name is not None):
            advice = '; leave it out, or if it is text encode it with "one_hot"' * (field == "A" and name is not None)
            raise refusal(
                f"{place} has no number in any row, so drop_rows would leave none{advice}", *filter(None, [field])
            )
        is_dropped |= is_gap
        counts[place] += int(is_gap.sum())
    if is_dropped.all():
        raise refusal("every row has a missing or non-numeric cell, so drop_rows would leave none")
    if not is_dropped.any():
        return None, []
    causes = ", ".join(f"{count:,} in {place}" for place, count in (+counts).most_common(5))
    dropped = f"{is_dropped.sum():,} of {height:,} rows are dropped, from row {is_dropped.argmax() + 1} on"
    return np.flatnonzero(~is_dropped), [f"{dropped}, for missing or non-numeric cells: {causes}"]


def with_rows(table: Operand, rows: Indices) -> Operand:
    values = canonical_sparse(table.values[rows]) if table.is_sparse else table.values.T.take(rows, axis=-1).T
    if table.names is None:
        return replace(Operand.of(values), given=table, row_numbers=rows)
    names, places = set(table.names), rows.tolist()
    text = {name: [cells[row] for row in places] for name, cells in table.text().items() if name in names}
    return replace(Operand.of_table(values, table.names, text, rows), given=table, is_ratings=table.is_ratings)
