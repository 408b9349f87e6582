"""The observed entries of a matrix, from any of the forms that they come in."""

from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo
from scipy import sparse

from proxserve.arrays import Array, Matrix, as_array, canonical_and_repeat, canonical_sparse, find_flaw
from proxserve.errors import InvalidInput, quote, refusal, within
from proxserve.schema.arrays.cells import DROP_ADVICE, column_flaw
from proxserve.schema.arrays.forms import DatasetReference, Missing, dense_from_lists, unmasked
from proxserve.schema.arrays.operands import ArrayObjects, Context, Operand, any_operand
from proxserve.schema.base import Request
from proxserve.schema.tables.dropping import complete_rows, gaps_in, with_rows
from proxserve.schema.tables.labels import Label, cells_from, coded, column_cells, spelt_gaps, table_of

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
    missing: Missing | None = None
    """`drop_rows` leaves out each rating with a missing id, or a missing or non-numeric value."""


class Ratings(Request):
    """Three lists of one length. Ids are numbers or text."""

    row: Annotated[Any, PlainValidator(cells_from, json_schema_input_type=list[Label])]
    col: Annotated[Any, PlainValidator(cells_from, json_schema_input_type=list[Label])]
    value: Annotated[Any, PlainValidator(_numbers, json_schema_input_type=list[float])]
    missing: Missing | None = None


class Observations(NamedTuple):
    matrix: Matrix
    """Its stored entries, zeros included, are the observed ones."""
    row_ids: list[Any] | None = None
    col_ids: list[Any] | None = None


def _observed(value: Any, info: ValidationInfo) -> Operand:
    if isinstance(value, dict) and "format" not in value and value.keys() & set(_ROLES):
        drops = (info.data or {}).get("missing") == "drop_rows"
        table = _from_dataset(value, info.context or Context()) if "dataset" in value else _from_lists(value, drops)
        return replace(table, is_ratings=True)
    value = unmasked(value)
    if hasattr(value, "__array__") and not sparse.issparse(value) and as_array(value).dtype.kind == "O":
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return Operand.of(dense_from_lists(value, with_gaps=True))
    return any_operand(value, info)


def _from_dataset(fields: dict[str, Any], context: Context) -> Operand:
    reference = RatingsReference.model_validate(fields)
    if context.resolve(DatasetReference(dataset=reference.dataset)).names is None:
        raise refusal("row, col and value are for tables, and this array has no column names", "dataset")
    chosen: list[str] = []
    for role in _ROLES:
        try:
            column = context.resolve(DatasetReference(dataset=reference.dataset, column=getattr(reference, role)))
        except InvalidInput as error:
            raise refusal(error.errors[0].detail, role) from None
        if (name := (column.names or [])[0]) in chosen:
            raise refusal(f"{_ROLES[chosen.index(name)]} and {role} are both column {quote(name)}", role)
        chosen.append(name)
    return context.resolve(DatasetReference(dataset=reference.dataset, columns=chosen))


def _from_lists(fields: dict[str, Any], drops: bool) -> Operand:
    if drops:
        fields = fields | {role: spelt_gaps(fields[role]) for role in _ROLES[:2] if role in fields}
        if isinstance(fields.get("value"), list):
            with within("value"):
                fields["value"] = dense_from_lists(fields["value"], with_gaps=True)
    ratings = Ratings.model_validate(fields)
    values: Array = ratings.value.vector
    for role in "row", "col":
        if (length := len(getattr(ratings, role))) != values.size:
            raise refusal(f"{role} has {length} entries but value has {values.size}", role)
    return table_of({"row": ratings.row, "col": ratings.col, "value": values})


def complete_ratings(table: Operand) -> Operand:
    assert table.names is not None
    rows, notes = complete_rows(table.shape[0], gaps_in(table, table.names[:2]))
    return table if rows is None else replace(with_rows(table, rows), notes=notes)


def _ids(table: Operand) -> tuple[list[Any] | None, list[Any] | None]:
    """Of a table with an index, as a pivot table has, unless that has a repeat or a gap."""
    rows = table.labels().get("row_names")
    if not rows or not table.names or len(set(rows) - {None}) < len(rows):
        return None, None
    is_numbered = all(
        name.isascii() and name.isdigit() and len(name) < 16 and name == str(int(name)) for name in table.names
    )
    return rows, list(map(int, table.names)) if is_numbered else table.names


def observations_of(operand: Operand) -> Observations:
    """Raises `InvalidInput`."""
    if len(operand.shape) != 2:
        raise refusal(f"observed should be a matrix (a list of rows), but its shape is {list(operand.shape)}")
    if operand.repeat is not None:
        raise refusal(f"entry {list(operand.repeat)} is given more than once; an entry is observed once at most")
    if operand.is_ratings and operand.shape[0]:
        observations = _from_ratings(operand)
    else:
        observations = Observations(operand.values if operand.is_sparse else _without_gaps(operand), *_ids(operand))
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
    if flaw := column_flaw(table.names[2], values, text.get(table.names[2]), table.row_numbers):
        raise refusal(flaw + DROP_ADVICE * bool(np.isnan(values).any()), "value")
    rows, cols = sides
    shape = len(rows.levels), len(cols.levels)
    matrix, repeat = canonical_and_repeat(sparse.coo_array((values, (rows.codes, cols.codes)), shape=shape))
    if repeat is not None:
        both = np.flatnonzero((rows.codes == repeat[0]) & (cols.codes == repeat[1]))[:2]
        first, second = (both if table.row_numbers is None else table.row_numbers[both]) + 1
        pair = f"{quote(rows.levels[repeat[0]])} and {quote(cols.levels[repeat[1]])}"
        raise refusal(f"rows {first} and {second} of the table both rate {pair}; an entry is observed once at most")
    return Observations(matrix, rows.levels, cols.levels)


ObservedField = Annotated[
    Operand,
    PlainValidator(
        _observed, json_schema_input_type=list[list[float | None]] | ArrayObjects | RatingsReference | Ratings
    ),
]
