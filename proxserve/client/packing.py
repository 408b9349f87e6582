"""From a request with Python's arrays in it to JSON, and the uploads that it refers to."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from proxserve.arrays import LARGEST_EXACT_INTEGER, REAL_KINDS, as_array
from proxserve.client.frames import column_names, frame_of, is_frame
from proxserve.client.payloads import dense
from proxserve.errors import InvalidInput, refusal, within
from proxserve.schema.limits import MOST_NESTING
from proxserve.schema.submission import Place

MOST_INLINE_ENTRIES = 10_000
INLINE_BUDGET = 1_000_000
"""Of the whole request. Once it is spent, only arrays of up to `FEW_ENTRIES` are written inline."""
FEW_ENTRIES = 500
MOST_INLINE_TEXT_RATINGS = 1_000_000

_RATINGS = ("row", "col", "value")
_ONLY_INLINE = ("groups", "shape", "rows", "cols", "exclude", "columns")


@dataclass
class Upload:
    source: Any
    place: Place
    reference: dict[str, Any] = field(default_factory=dict)
    """Stands in the document wherever the array did. It lacks `dataset` until the upload is made."""


class Parcel:
    """Raises `InvalidInput` for what has no form on the wire."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self.uploads: list[Upload] = []
        self._uploaded: dict[tuple[int, bool], tuple[Any, dict[str, Any]]] = {}
        """By identity. Each array is held, so that no other can get its id."""
        self._inline_entries = 0
        self._document = self._packed(document, ())

    def body(self) -> bytes:
        """NaN and Infinity are written as such: they mean gaps and absent bounds, or else get a pointer."""
        return json.dumps(self._document, separators=(",", ":"), default=_plain).encode()

    def _packed(self, value: Any, place: Place) -> Any:
        if len(place) > MOST_NESTING:
            raise refusal(f"the nesting is above the limit of {MOST_NESTING} levels", *place[:2])
        if isinstance(value, Mapping):
            if "format" in value or "dataset" in value:
                return dict(value)
            if place[-1:] == ("observed",):
                return self._ratings(value, place)
            return {str(name): self._packed(inner, (*place, name)) for name, inner in value.items()}
        if isinstance(value, list | tuple) and place[-1] in ("terms", "jobs"):
            return [self._packed(inner, (*place, index)) for index, inner in enumerate(value)]
        is_array = isinstance(value, list | tuple) or sparse.issparse(value) or hasattr(value, "__array__")
        if not is_array or isinstance(value, np.generic) or place[-1] in _ONLY_INLINE:
            return value
        # Only the columns of a model's own A have names that anything uses, and only an upload can carry them.
        has_names = is_frame(value) and place[-1] == "A" and "terms" not in place
        if (known := self._uploaded.get((id(value), has_names))) is not None:
            return known[1]
        with within(*place):
            source, is_binary = (_table(value, place), True) if has_names else self._array(value)
        if is_binary:
            source = self._upload(source, place)
            self._uploaded[id(value), has_names] = value, source
        return source

    def _array(self, value: Any) -> tuple[Any, bool]:
        """Its JSON or what to upload, and whether it is the latter."""
        if sparse.issparse(value):
            if value.dtype.kind not in REAL_KINDS or value.ndim > 2:
                raise refusal(f"expected a sparse matrix of real numbers, found {value.ndim} axes of {value.dtype}")
            return (value, True) if self._is_large(3 * value.nnz) else (_coordinates(value), False)
        if not isinstance(value, list | tuple):
            array = value if np.ma.isMaskedArray(value) else as_array(value)
            if array.dtype.kind in "OUT":
                value = (array[:, 0] if _is_column_of_labels(array) else array).tolist()
            elif self._is_large((array := dense(array)).size) and not _has_long_labels(array):
                return array, True
            else:
                return (array.astype(np.uint8) if array.dtype.kind == "b" else array).tolist(), False
        if isinstance(value, list | tuple) and self._is_large(_count(value)):
            with suppress(InvalidInput):  # Labels and nulls stay as they are written.
                if not _has_long_labels(array := dense(value)):
                    return array, True
        return value, False

    def _ratings(self, fields: Mapping[str, Any], place: Place) -> dict[str, Any]:
        given = dict(fields)
        if set(given) != set(_RATINGS) or not all(hasattr(cells, "__len__") for cells in given.values()):
            return given
        with within(*place, "value"):
            values = dense(given["value"])
        given["value"] = values = values.astype(np.float64, copy=False)
        if values.ndim == 1 and self._is_large(3 * values.size):
            ids = {
                role: np.asarray(given[role], None if hasattr(given[role], "dtype") else object)
                for role in _RATINGS[:2]
            }
            if all(_fit_in_table(cells, values.size) for cells in ids.values()):
                cells = {role: each if each.dtype.kind in "iuf" else each.tolist() for role, each in ids.items()}
                return self._upload(frame_of(cells | {"value": values}), place, **{role: role for role in _RATINGS})
        return given

    def _is_large(self, entries: int) -> bool:
        if entries > (MOST_INLINE_ENTRIES if self._inline_entries < INLINE_BUDGET else FEW_ENTRIES):
            return True
        self._inline_entries += entries
        return False

    def _upload(self, source: Any, place: Place, **fields: str) -> dict[str, Any]:
        self.uploads.append(Upload(source, place, dict(fields)))
        return self.uploads[-1].reference


def _table(frame: Any, place: Place) -> Any:
    """Rows to predict from may have text in them, which a model can have encoded."""
    names = column_names(frame)
    if place == ("A",):
        return frame
    values = dense(frame)
    if len(set(names)) < len(names) or not values.size:
        return values
    return frame_of({name: column.astype(np.float64, copy=False) for name, column in zip(names, values.T, strict=True)})


def _coordinates(matrix: Any) -> dict[str, Any]:
    """Repeated entries and stored zeros are kept, since both matter in `observed`."""
    entries = (matrix.reshape((-1, 1)) if matrix.ndim == 1 else matrix).tocoo()
    data = entries.data.astype(np.float64)
    return {"format": "coo", "shape": entries.shape, "row": entries.row, "col": entries.col, "data": data}


def _count(entries: list[Any] | tuple[Any, ...]) -> int:
    first = entries[0] if entries else None
    return len(entries) * (len(first) if isinstance(first, list | tuple) else getattr(first, "size", 1))


def _is_column_of_labels(array: Any) -> bool:
    return array.shape[1:] == (1,) and any(isinstance(cell, str | bool) for cell in array[:, 0])


def _has_long_labels(array: Any) -> bool:
    """An upload is kept as float64, which would confuse them."""
    if array.size not in array.shape or array.dtype.kind == "b" or not array.size:
        return False
    magnitudes = np.abs(array.astype(np.float64, copy=False))
    return bool(((magnitudes >= LARGEST_EXACT_INTEGER) & (magnitudes <= 2.0**64)).any())


def _fit_in_table(ids: Any, count: int) -> bool:
    """A table's reader may take text for numbers or for gaps, so text goes inline for as long as a body holds it."""
    if ids.shape != (count,):
        return False
    if ids.dtype.kind in "iuf":
        return bool((np.abs(ids) < LARGEST_EXACT_INTEGER).all())
    return count > MOST_INLINE_TEXT_RATINGS and set(map(type, ids.tolist())) in ({str}, {int})


def _plain(value: Any) -> Any:
    if isinstance(value, range):
        return list(value)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in REAL_KINDS + "OUT":
        return (array.astype(np.float64) if array.dtype.kind == "f" else array).tolist()
    raise refusal(f"a value of type {type(value).__name__} cannot be sent")
