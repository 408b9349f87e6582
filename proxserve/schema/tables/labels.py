"""Columns that name things, in numbers or text: class labels, and the ids of a matrix's rows and columns."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from proxserve.arrays import LARGEST_EXACT_INTEGER, LARGEST_MAGNITUDE, Array, Indices, Mask
from proxserve.errors import quote, refusal
from proxserve.schema.arrays.cells import DROP_ADVICE, is_gap, row_of
from proxserve.schema.arrays.forms import dense_from_lists, name_of
from proxserve.schema.arrays.operands import ArrayObjects, Operand, any_operand

Label = bool | int | float | str
_PADDED = re.compile(r"0[0-9]|[0-9]+[eE][0-9]|[tTfF]")
"""The start of an id that is more than its number, or of true or false."""


class Coded(NamedTuple):
    codes: Indices
    """For each cell, its place in `levels`."""
    levels: list[Any]
    """The distinct labels, ascending."""


def plain(number: float) -> int | float:
    return int(number) if number.is_integer() and abs(number) < LARGEST_EXACT_INTEGER else number


def number_in(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in text else None


def looks_missing(label: Label) -> bool:
    """Narrower than `MISSING_WORDS`, since "none" is a likely label."""
    return isinstance(label, str) and label.lower() in ("na", "n/a", "nan", "null", "#n/a", "?")


def label_warnings(levels: list[Any], role: str, source: Operand) -> Iterator[str]:
    """Of classes or ids that may not be what was meant."""
    for label in filter(looks_missing, levels):
        yield f"{quote(label)} is taken as a {role}, not as a missing value"
    fraction = next((label for label in levels if isinstance(label, float)), None)
    if fraction is not None and source.names and source.inspected:
        yield f"each {role} is read as a number, so {fraction} and {fraction}0 would be the same one"


def gaps_among_labels(cells: list[Any]) -> Mask:
    gaps = {cell for cell in set(cells) if cell == "" or looks_missing(cell)}
    return np.fromiter(map(gaps.__contains__, cells), bool, len(cells))


def coded(cells: Array | list[Any]) -> Coded:
    if isinstance(cells, np.ndarray):
        numbers = np.unique(cells, sorted=True)
        codes = np.searchsorted(numbers, cells) if numbers.size < 1000 else np.unique(cells, return_inverse=True)[1]
        return Coded(codes.astype(np.int64, copy=False), [plain(number) for number in numbers.tolist()])
    levels = sorted(set(cells))
    if all(isinstance(level, str) and number_in(level) is not None for level in levels):
        levels.sort(key=float)  # So that "+1" is the greater of "+1" and "-1".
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
    """One column of a table, as labels. Raises `InvalidInput` if one is missing, or two may have been confused."""
    assert table.names is not None
    name, numbers = table.names[position], table.values[:, position]
    gaps, cells = np.flatnonzero(~np.isfinite(numbers)), text.get(name)
    if cells is not None and "" in cells:
        raise refusal(f"{row_of(name, cells.index(''), table.row_numbers)} is missing{DROP_ADVICE}")
    if gaps.size and (cells is None or (gaps.size < len(cells) and all(looks_missing(cells[at]) for at in gaps))):
        raise refusal(f"{row_of(name, gaps[0], table.row_numbers)} is missing{DROP_ADVICE}")
    if cells is None:
        return require_distinguishable(numbers)
    if gaps.size or np.abs(numbers).max() >= LARGEST_EXACT_INTEGER:
        return cells
    spellings = set(cells)
    is_plain = len(spellings) == np.unique(numbers).size and not any(map(_PADDED.match, spellings))
    return numbers if is_plain else cells


def require_distinguishable(numbers: Array) -> Array:
    if np.abs(numbers).max() >= LARGEST_EXACT_INTEGER:
        raise refusal("labels and ids from 2⁵³ up are too long for float64 to tell apart; give them as text")
    return numbers


def target_operand(value: Any, info: ValidationInfo, with_gaps: bool = False) -> Operand:
    """Not searched for flaws here, since text is one only under some losses."""
    kind = np.asarray(value).dtype.kind if hasattr(value, "__array__") else None
    if kind in ("O", "U"):
        column = np.asarray(value)
        value = (column[:, 0] if column.shape[1:] == (1,) else column).tolist()
    if isinstance(value, list | tuple) and not {str, bool, np.str_}.isdisjoint(map(type, value)):
        operand = table_of({"b": cells_from(spelt_gaps(value) if with_gaps else value)})
        at = next(at for at, cell in enumerate(value) if isinstance(cell, str | bool))
        operand.flaw = f"b[{at}] is {name_of(value[at])}, not a number"
        return operand
    if with_gaps and isinstance(value, list | tuple) and np.isnan(numbers := dense_from_lists(value, True)).any():
        return Operand.of(numbers)
    operand = any_operand(value, info)
    is_given_whole = kind in ("i", "u") or isinstance(value, list | tuple)
    if is_given_whole and len(operand.shape) == 1 and np.abs(operand.values).max(initial=0) >= LARGEST_EXACT_INTEGER:
        cells = [spelling(np.asarray(cell).item()) for cell in value]
        return replace(Operand.of(operand.values[:, None]), names=["b"], text=lambda: {"b": cells})
    return operand


def spelt_gaps(cells: Any) -> Any:
    """Labels with a word for each gap, for `drop_rows` to find. What is no list or has no gap stays as it is."""
    listed = np.asarray(cells).tolist() if hasattr(cells, "__array__") else cells
    if not isinstance(listed, list | tuple) or not any(map(is_gap, listed)):
        return cells
    return ["NA" if is_gap(cell) else cell for cell in listed]


TargetField = Annotated[
    Operand,
    PlainValidator(
        lambda value, info: target_operand(value, info),
        json_schema_input_type=list[Label] | list[list[float]] | ArrayObjects,
    ),
]
