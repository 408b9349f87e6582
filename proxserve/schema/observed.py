"""The observed entries of a matrix, from any of the forms that they come in."""

from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo
from scipy import sparse

from proxserve.arrays import Array, Matrix, as_array, canonical_and_repeat, canonical_sparse, find_flaw
from proxserve.errors import quote, refusal, suggest, within
from proxserve.schema.base import Request
from proxserve.schema.forms import DatasetReference, dense_from_lists
from proxserve.schema.labels import Label, cells_from, coded, column_cells, table_of
from proxserve.schema.operands import ArrayObjects, Context, Operand, any_operand

_ROLES = ("row", "col", "value")


def _numbers(value: Any, info: ValidationInfo) -> Operand:
    if isinstance(value, dict):
        raise refusal('expected a list of numbers; for an upload, give {"dataset", "row", "col", "value"}')
    return any_operand(value, info)


class RatingsReference(Request):
    """Three columns of an uploaded table. Ids are numbers or text."""

    dataset: Annotated[str, Field(max_length=100)]
    row: str
    col: str
    value: str


class Ratings(Request):
    """Three lists of one length. Ids are numbers or text."""

    row: Annotated[Any, PlainValidator(cells_from, json_schema_input_type=list[Label])]
    col: Annotated[Any, PlainValidator(cells_from, json_schema_input_type=list[Label])]
    value: Annotated[Any, PlainValidator(_numbers, json_schema_input_type=list[float])]


class Observations(NamedTuple):
    matrix: Matrix
    """Its stored entries, zeros included, are the observed ones."""
    row_ids: list[Any] | None = None
    col_ids: list[Any] | None = None


def _observed(value: Any, info: ValidationInfo) -> Operand:
    if isinstance(value, dict) and "format" not in value and value.keys() & set(_ROLES):
        table = _from_dataset(value, info.context or Context()) if "dataset" in value else _from_lists(value)
        return replace(table, is_ratings=True)
    if np.ma.isMaskedArray(value) and value.dtype.kind in "iuf":
        value = np.ma.filled(value.astype(np.float64), np.nan)
    if hasattr(value, "__array__") and not sparse.issparse(value) and as_array(value).dtype.kind == "O":
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        rows = [
            [np.nan if cell is None else cell for cell in row] if type(row) in (list, tuple) else row for row in value
        ]
        return Operand.of(dense_from_lists(rows))
    return any_operand(value, info)


def _from_dataset(fields: dict[str, Any], context: Context) -> Operand:
    reference = RatingsReference.model_validate(fields)
    names = context.resolve(DatasetReference(dataset=reference.dataset)).names
    if names is None:
        raise refusal("row, col and value are for tables, and this array has no column names", "dataset")
    chosen = [getattr(reference, role) for role in _ROLES]
    for position, (role, name) in enumerate(zip(_ROLES, chosen, strict=True)):
        if name not in names:
            raise refusal(f"the table has no column {quote(name)}; {suggest(name, names)}", role)
        if name in chosen[:position]:
            raise refusal(f"{_ROLES[chosen.index(name)]} and {role} are both column {quote(name)}", role)
    return context.resolve(DatasetReference(dataset=reference.dataset, columns=chosen))


def _from_lists(fields: dict[str, Any]) -> Operand:
    ratings = Ratings.model_validate(fields)
    values: Array = ratings.value.vector
    for role in "row", "col":
        if (length := len(getattr(ratings, role))) != values.size:
            raise refusal(f"{role} has {length} entries but value has {values.size}", role)
    return table_of({"row": ratings.row, "col": ratings.col, "value": values})


def observations_of(operand: Operand) -> Observations:
    """Raises `InvalidInput`."""
    if len(operand.shape) != 2:
        raise refusal(f"observed should be a matrix (a list of rows), but its shape is {list(operand.shape)}")
    if operand.repeat is not None:
        raise refusal(f"entry {list(operand.repeat)} is given more than once; an entry is observed once at most")
    if operand.is_ratings and operand.shape[0]:
        observations = _from_ratings(operand)
    else:
        observations = Observations(operand.values if operand.is_sparse else _without_gaps(operand))
    if not observations.matrix.nnz:
        raise refusal("no entry is observed")
    if flaw := find_flaw(observations.matrix):
        raise refusal(f"observed{list(flaw.position) or ''} {flaw.cause}")
    return observations


def _without_gaps(operand: Operand) -> Matrix:
    values, names = operand.values, operand.names or []
    text = operand.text() if operand.flaw else {}
    for position, name in enumerate(names):
        if name in text and np.isnan(values[:, position]).any():
            advice = 'leave it out with "exclude", or name the columns of a ratings table with "row", "col" and "value"'
            raise refusal(f"column {quote(name)} has text in it; {advice}")
    rows, cols = np.nonzero(~np.isnan(values))
    return canonical_sparse(sparse.coo_array((values[rows, cols], (rows, cols)), shape=values.shape))


def _from_ratings(table: Operand) -> Observations:
    assert table.names is not None
    text, values, sides = table.text(), table.values[:, 2], []
    for position, role in enumerate(_ROLES[:2]):
        with within(role):
            sides.append(coded(column_cells(table, position, text)))
    if (flaw := find_flaw(values)) and flaw.position:
        (at,), name = flaw.position, table.names[2]
        cause = f"is {quote(text[name][at])}, not a number" if name in text and text[name][at] else flaw.cause
        raise refusal(f"row {at + 1} of column {quote(name)} {cause}", "value")
    rows, cols = sides
    shape = len(rows.levels), len(cols.levels)
    matrix, repeat = canonical_and_repeat(sparse.coo_array((values, (rows.codes, cols.codes)), shape=shape))
    if repeat is not None:
        first, second = np.flatnonzero((rows.codes == repeat[0]) & (cols.codes == repeat[1]))[:2] + 1
        pair = f"{quote(rows.levels[repeat[0]])} and {quote(cols.levels[repeat[1]])}"
        raise refusal(f"rows {first} and {second} of the table both rate {pair}; an entry is observed once at most")
    return Observations(matrix, rows.levels, cols.levels)


ObservedField = Annotated[
    Operand,
    PlainValidator(
        _observed, json_schema_input_type=list[list[float | None]] | ArrayObjects | RatingsReference | Ratings
    ),
]
