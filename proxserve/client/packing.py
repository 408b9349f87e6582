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
from proxserve.errors import InvalidInput, Place, refusal, within
from proxserve.schema.arrays.cells import is_gap, numbers_and_text
from proxserve.schema.limits import MOST_NESTING

MOST_INLINE_ENTRIES = 10_000
INLINE_BUDGET = 1_000_000
"""Of the whole request. Once it is spent, only arrays of up to `FEW_ENTRIES` are written inline."""
FEW_ENTRIES = 500
MOST_INLINE_TEXT_RATINGS = 1_000_000

_RATINGS = ("row", "col", "value")
_AS_IT_IS = {"index": False, "totals": False, "decimal": ".", "thousands": "none"}
_PLAIN_CSV = {"format": "csv", "encoding": "utf-8", "separator": ",", "skip_rows": 0, "header": True}
_ONLY_INLINE = ("one_hot", "groups", "shape", "rows", "cols", "exclude", "columns")


@dataclass
class Upload:
    source: Any
    place: Place
    reference: dict[str, Any] = field(default_factory=dict)
    """Stands in the document wherever the array did. It lacks `dataset` until the upload is made."""
    options: Mapping[str, Any] = field(default_factory=dict)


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
        # Only here do names matter, and only an upload can carry them.
        is_table = is_frame(value) and place[-1] in ("A", "observed") and _has_distinct_columns(value)
        if (known := self._uploaded.get((id(value), is_table))) is not None:
            return known[1]
        with within(*place):
            source, is_binary = (value, True) if is_table else self._array(value)
        if is_binary:
            source = self._table(_columns_of(value), place, {}) if is_table else self._upload(Upload(source, place))
            self._uploaded[id(value), is_table] = value, source
        return source

    def _table(self, columns: dict[str, Any], place: Place, reference: dict[str, Any]) -> dict[str, Any]:
        frame = frame_of(columns)
        # A server starts a process to read Parquet, which takes far longer than reading a few numbers.
        if frame.height * frame.width <= MOST_INLINE_ENTRIES and all(kind.is_float() for kind in frame.dtypes):
            text = frame.write_csv(quote_style="non_numeric").encode()
            return self._upload(Upload(text, place, reference, _AS_IT_IS | _PLAIN_CSV))
        return self._upload(Upload(frame, place, reference, _AS_IT_IS))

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
        if not all(hasattr(given.get(role), "__len__") for role in _RATINGS):
            return given
        with suppress(InvalidInput):  # Nulls stay as they are written.
            given["value"] = values = dense(given["value"]).astype(np.float64, copy=False)
            if values.ndim == 1 and self._is_large(3 * values.size):
                row, col = (_ids_for_table(given[role], values.size) for role in _RATINGS[:2])
                if row is not None and col is not None:
                    reference = given | {role: role for role in _RATINGS}
                    return self._table({"row": row, "col": col, "value": values}, place, reference)
        return given

    def _is_large(self, entries: int) -> bool:
        if entries > (MOST_INLINE_ENTRIES if self._inline_entries < INLINE_BUDGET else FEW_ENTRIES):
            return True
        self._inline_entries += entries
        return False

    def _upload(self, upload: Upload) -> dict[str, Any]:
        self.uploads.append(upload)
        return upload.reference


def _has_distinct_columns(frame: Any) -> bool:
    return 0 not in frame.shape and len(set(column_names(frame))) == frame.shape[1]


def _columns_of(frame: Any) -> dict[str, Any]:
    """Numbers or text, as they are told apart in-process."""
    cells, columns = as_array(frame), dict[str, Any]()
    for name, column in zip(column_names(frame), cells.T, strict=True):
        numbers, text = (column, None) if cells.dtype.kind in REAL_KINDS else numbers_and_text(column.tolist())
        columns[name] = text or np.asarray(numbers, np.float64)
    return columns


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


def _ids_for_table(cells: Any, count: int) -> Any:
    """A table's reader may take text for numbers or gaps, so text stays inline, as None says, while a body holds it."""
    ids = np.asarray(cells, None if hasattr(cells, "dtype") else object)
    if ids.shape != (count,):
        return None
    if ids.dtype.kind in "iuf":
        return ids if (np.abs(ids) < LARGEST_EXACT_INTEGER).all() else None
    listed = ids.tolist()
    return listed if count > MOST_INLINE_TEXT_RATINGS and set(map(type, listed)) in ({str}, {int}) else None


def _plain(value: Any) -> Any:
    if isinstance(value, range):
        return list(value)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in REAL_KINDS + "OUT":
        return (array.astype(np.float64) if array.dtype.kind == "f" else array).tolist()
    if is_gap(value):
        return None
    raise refusal(f"a value of type {type(value).__name__} cannot be sent")
