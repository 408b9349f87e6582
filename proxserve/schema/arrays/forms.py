"""The JSON forms of an array, and their conversion to NumPy and SciPy."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictFloat, TypeAdapter, ValidationError, model_validator
from scipy import sparse

from proxserve.arrays import Array, Indices, find_flaw
from proxserve.errors import quote, refusal
from proxserve.schema.base import Integer, Request

Numbers = Annotated[list[StrictFloat], Field(fail_fast=True)]
Positions = Annotated[list[Annotated[int, Field(ge=0, lt=2**62)]], Field(fail_fast=True)]
_Sides = Annotated[list[Annotated[Integer, Field(ge=0)]], Field(min_length=2, max_length=2, fail_fast=True)]
_Columns = Annotated[list[str], Field(fail_fast=True)]
Missing = Literal["refuse", "drop_rows"]
OneHot = bool | _Columns
PREPARATION = ("missing", "one_hot")

_VECTOR: TypeAdapter[list[float]] = TypeAdapter(Numbers)
_ROWS: TypeAdapter[list[list[float]]] = TypeAdapter(Annotated[list[Numbers], Field(fail_fast=True)])


def _with_nan(entry: Any) -> Any:
    return np.nan if entry is None else entry


def dense_from_lists(entries: list[Any] | tuple[Any, ...], with_gaps: bool = False) -> Array:
    """`with_gaps` reads null as NaN."""
    if with_gaps:
        entries = [list(map(_with_nan, row)) if type(row) in (list, tuple) else _with_nan(row) for row in entries]
    nested = len(entries) > 0 and isinstance(entries[0], list | tuple | np.ndarray)
    try:
        numbers: list[Any] = (_ROWS if nested else _VECTOR).validate_python(entries)
    except ValidationError as error:
        first = error.errors()[0]
        wanted = "a row of numbers" if nested and len(first["loc"]) == 1 else "a number"
        found = first["input"]
        detail = "the value is missing (null)" if found is None else f"expected {wanted}, found {name_of(found)}"
        raise refusal(detail, *first["loc"]) from None
    if nested:
        for index, row in enumerate(numbers):
            if len(row) != len(numbers[0]):
                raise refusal(f"row {index} has {len(row)} entries but row 0 has {len(numbers[0])}", index)
    return np.array(numbers, dtype=np.float64)


def unmasked(value: Any) -> Any:
    """A masked array with NaN in its gaps; anything else as it is."""
    is_masked = np.ma.isMaskedArray(value) and value.dtype.kind in "iuf"
    return np.ma.filled(value.astype(np.float64), np.nan) if is_masked else value


def name_of(value: object) -> str:
    """A value of the wrong type, in JSON's words."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    return str(value).lower() if isinstance(value, bool) else quote(value)


class SparseForm(Request):
    shape: _Sides
    """Rows and columns."""
    data: Numbers
    """The stored values. Duplicates are summed."""

    def _values(self) -> Array:
        values = np.array(self.data, dtype=np.float64)
        if flaw := find_flaw(values):
            raise refusal(f"the {'value' if flaw.position else 'array'} {flaw.cause}", "data", *flaw.position)
        return values

    def _positions(self, field: str, axis: int) -> Indices:
        positions = np.array(getattr(self, field), dtype=np.int64)
        if len(positions) != len(self.data):
            raise refusal(f"{field} has {len(positions)} entries but data has {len(self.data)}", field)
        outside = np.flatnonzero(positions >= self.shape[axis])
        if outside.size:
            size = f"{self.shape[axis]} {('rows', 'columns')[axis]}"
            detail = f"index {positions[outside[0]]} is out of range for {size}; indices start at 0"
            raise refusal(detail, field, int(outside[0]))
        return positions


class CoordinateArray(SparseForm):
    """A sparse array as 0-based coordinates."""

    format: Literal["coo"]
    row: Positions
    col: Positions

    def to_sparse(self) -> Any:
        coordinates = self._positions("row", 0), self._positions("col", 1)
        return sparse.coo_array((self._values(), coordinates), shape=tuple(self.shape))


class CompressedArray(SparseForm):
    """A sparse array as compressed rows (`csr`) or columns (`csc`), 0-based."""

    format: Literal["csr", "csc"]
    indptr: Positions
    indices: Positions

    def to_sparse(self) -> Any:
        major = 0 if self.format == "csr" else 1
        starts = np.array(self.indptr, dtype=np.int64)
        if len(starts) != self.shape[major] + 1:
            size = f"{self.shape[major]} {('rows', 'columns')[major]}"
            raise refusal(f"indptr has {len(starts)} entries but {size} need {self.shape[major] + 1}", "indptr")
        if starts[0] != 0 or starts[-1] != len(self.data):
            raise refusal(f"indptr must start at 0 and end at {len(self.data)}, the length of data", "indptr")
        if (falls := np.flatnonzero(np.diff(starts) < 0)).size:
            raise refusal("indptr must not decrease", "indptr", int(falls[0]) + 1)
        parts = self._values(), self._positions("indices", 1 - major), starts
        build = sparse.csr_array if self.format == "csr" else sparse.csc_array
        return build(parts, shape=tuple(self.shape))


class DatasetReference(Request):
    """An uploaded array, or part of an uploaded table."""

    dataset: Annotated[str, Field(max_length=100)]
    """The id that the upload returned."""
    array: str | None = None
    """Which array, when the file has several. A LIBSVM file has `A` and `b`."""
    column: str | None = None
    """One column of a table."""
    columns: Annotated[_Columns, Field(min_length=1)] | None = None
    """These columns of a table, in this order."""
    exclude: _Columns | None = None
    """All columns of a table but these."""
    missing: Missing | None = None
    """`drop_rows` leaves out each row with a missing or non-numeric cell in A, b or the weights, from all of them."""
    one_hot: OneHot | None = None
    """For A: these columns, or all that are text, become a column of zeros and ones for each category."""

    @model_validator(mode="after")
    def _one_selection(self) -> Self:
        given = [name for name in ("column", "columns", "exclude") if getattr(self, name) is not None]
        if len(given) > 1:
            raise refusal(f"give only one of {' and '.join(given)}", given[1])
        return self
