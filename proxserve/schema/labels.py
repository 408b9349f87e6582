"""Columns that name things, in numbers or text: class labels, and the ids of a matrix's rows and columns."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from proxserve.arrays import LARGEST_EXACT_INTEGER, LARGEST_MAGNITUDE, Array, Indices
from proxserve.errors import quote, refusal
from proxserve.schema.forms import name_of
from proxserve.schema.operands import ArrayObjects, Operand, any_operand

Label = bool | int | float | str


class Coded(NamedTuple):
    codes: Indices
    """For each cell, its place in `levels`."""
    levels: list[Any]
    """The distinct labels, ascending."""


def plain(number: float) -> int | float:
    return int(number) if number.is_integer() and abs(number) < LARGEST_EXACT_INTEGER else number


def coded(cells: Array | list[Any]) -> Coded:
    if isinstance(cells, np.ndarray):
        numbers, codes = np.unique(cells, return_inverse=True)
        return Coded(codes.astype(np.int64, copy=False), [plain(number) for number in numbers.tolist()])
    levels = sorted(set(cells))
    place = {level: code for code, level in enumerate(levels)}
    return Coded(np.fromiter(map(place.__getitem__, cells), np.int64, len(cells)), levels)


def checked_label(cell: Any, *path: str | int) -> Label:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if cell is None or (isinstance(cell, float) and cell != cell) or (isinstance(cell, str) and not cell):
        raise refusal("the label is missing", *path)
    if not isinstance(cell, Label) or not (isinstance(cell, str) or abs(cell) <= LARGEST_MAGNITUDE):
        raise refusal(f"expected a finite number or text, found {name_of(cell)}", *path)
    if isinstance(cell, str) and not cell.isascii() and cell != cell.encode(errors="replace").decode():
        raise refusal("the label is not valid Unicode", *path)
    return cell


def cells_from(value: Any) -> Array | list[Any]:
    """A list or a vector of labels: as numbers where those render them, else as text or as booleans."""
    if hasattr(value, "__array__"):
        value = np.asarray(value)
        if value.ndim == 1 and value.dtype.kind in "iuf" and (np.abs(value) < LARGEST_EXACT_INTEGER).all():
            return np.asarray(value, np.float64)
        value = value.tolist()
    if not isinstance(value, list | tuple):
        raise refusal(f"expected a list, found {name_of(value)}")
    cells = [checked_label(cell, index) for index, cell in enumerate(value)]
    kinds = {type(cell) for cell in cells}
    if kinds <= {int, float} and all(
        isinstance(cell, float) or abs(int(cell)) < LARGEST_EXACT_INTEGER for cell in cells
    ):
        return np.array(cells, np.float64)
    return cells if kinds == {bool} else list(map(spelling, cells))


def spelling(label: Label) -> str:
    """Under which 7, 7.0 and "7" are one label."""
    if isinstance(label, bool):
        return str(label).lower()
    return str(plain(label) if isinstance(label, float) else label)


def table_of(columns: dict[str, Array | list[Any]]) -> Operand:
    """As an uploaded table is kept: NaN in place of text, and the text beside it."""
    text = {name: cells for name, cells in columns.items() if isinstance(cells, list)}
    values = np.array([np.full(len(cells), np.nan) if name in text else cells for name, cells in columns.items()]).T
    return Operand(values.shape, False, lambda: values, list(columns), inspected=True, text=lambda: text)


def column_cells(table: Operand, position: int, text: dict[str, list[Any]]) -> Array | list[Any]:
    """One column of a table, as labels. Raises `InvalidInput` if one is missing."""
    assert table.names is not None
    name = table.names[position]
    cells: Array | list[Any] = text[name] if name in text else table.values[:, position]
    if isinstance(cells, list):
        missing = cells.index("") if "" in cells else None
    else:
        missing = None if np.isfinite(cells).all() else int(np.argmin(np.isfinite(cells)))
    if missing is not None:
        raise refusal(f"row {missing + 1} of column {quote(name)} is missing")
    return cells


def _target(value: Any, info: ValidationInfo) -> Operand:
    """Not searched for flaws here, since text is one only under some losses."""
    if hasattr(value, "__array__") and np.asarray(value).dtype.kind in "OU":
        column = np.asarray(value)
        value = (column[:, 0] if column.shape[1:] == (1,) else column).tolist()
    if isinstance(value, list | tuple) and len(value) and isinstance(value[0], str | bool):
        operand = table_of({"b": cells_from(value)})
        operand.flaw = f"b[0] is {name_of(value[0])}, not a number"
        return operand
    return any_operand(value, info)


TargetField = Annotated[
    Operand,
    PlainValidator(
        _target, json_schema_input_type=list[float] | list[str] | list[bool] | list[list[float]] | ArrayObjects
    ),
]
