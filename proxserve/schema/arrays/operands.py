"""Array fields: whatever form they arrive in, validation turns them into an `Operand`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, NoReturn

import numpy as np
from pydantic import PlainValidator, ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator
from pydantic_core import core_schema
from scipy import sparse

from proxserve.arrays import (
    LARGEST_MAGNITUDE,
    MISSING,
    REAL_KINDS,
    Array,
    Indices,
    Matrix,
    Shape,
    as_array,
    canonical_and_repeat,
    find_flaw,
)
from proxserve.errors import refusal
from proxserve.schema.arrays.cells import DROP_ADVICE, first_flaw, numbers_and_text
from proxserve.schema.arrays.forms import CompressedArray, CoordinateArray, DatasetReference, dense_from_lists, name_of
from proxserve.schema.limits import Limits

INFINITY_WORDS = ("inf", "+inf")
NO_BOUND_WORDS = (*INFINITY_WORDS, "-inf")
NO_BOUND_MAGNITUDE = 1e20


@dataclass
class Operand:
    """An array whose values load on first use, so that checking shapes does not read an upload."""

    shape: tuple[int, ...]
    is_sparse: bool
    load: Callable[[], Matrix]
    names: list[str] | None = None
    """Column names, when the array came from a table."""
    inspected: bool = False
    """Whether its values were searched for flaws when they were stored."""
    flaw: str | None = None
    """The first unusable value that that search found."""
    repeat: tuple[int, int] | None = None
    """An entry of a sparse array that was given more than once, and summed."""
    text: Callable[[], dict[str, list[Any]]] = dict
    """By name, the cells of the columns that numbers do not render."""
    is_ratings: bool = False
    """Its three columns are row ids, column ids and values."""
    labels: Callable[[], dict[str, list[str]]] = dict
    """The `feature_names` or `row_names` of the model that it is part of; a table's index, as `row_names`."""
    given: "Operand | None" = None
    """What it was before rows were dropped or columns encoded."""
    row_numbers: Indices | None = None
    """Where its rows are in that."""
    categories: dict[str, list[Any]] | None = None
    """Of the columns that were encoded."""
    notes: list[str] = field(default_factory=list)
    """Warnings about all that."""

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: object) -> core_schema.CoreSchema:
        """Pydantic would otherwise study this dataclass again for every field, which takes over a second."""
        return core_schema.any_schema()

    @classmethod
    def of(cls, values: Matrix) -> "Operand":
        return cls(values.shape, not isinstance(values, np.ndarray) and sparse.issparse(values), lambda: values)

    @classmethod
    def of_table(
        cls, values: Array, names: list[str], text: dict[str, list[Any]], rows: Indices | None = None
    ) -> "Operand":
        flaw = first_flaw(names, values, text, rows)
        return cls(values.shape, False, lambda: values, names, True, flaw, text=lambda: text, row_numbers=rows)

    @classmethod
    def of_sparse(cls, matrix: Any) -> "Operand":
        values, repeat = canonical_and_repeat(matrix)
        return cls(values.shape, True, lambda: values, repeat=repeat)

    @cached_property
    def values(self) -> Matrix:
        return self.load()

    @cached_property
    def vector(self) -> Array:
        order = None if 1 in self.shape else "C"  # Or else flattening would copy it, and write every zero.
        return np.ascontiguousarray((self.values.toarray(order) if self.is_sparse else self.values).reshape(-1))


def _no_datasets(reference: object) -> NoReturn:
    raise refusal("in-process, pass the array itself, or the proxserve.Files that has this dataset as files", "dataset")


@dataclass(frozen=True)
class Context:
    """What validation needs from its surroundings."""

    resolve: Callable[[DatasetReference], Operand] = _no_datasets
    max_dimension: int = Limits().max_dimension
    program: Callable[[str], dict[str, Any]] = _no_datasets
    """The fields that the model in this dataset stands for."""


def any_operand(value: Any, info: ValidationInfo) -> Operand:
    if isinstance(value, Operand):
        return value
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.forc and value.flags.aligned:
        return Operand.of(value)
    if isinstance(value, list | tuple):
        return Operand.of(dense_from_lists(value))
    if sparse.issparse(value) or hasattr(value, "__array__"):
        return _from_python_array(value)
    context: Context = info.context or Context()
    if isinstance(value, dict) and "dataset" in value:
        reference = DatasetReference.model_validate(value)
        if reference.missing == "drop_rows":
            raise refusal("drop_rows is for ratings, and for A, b and the weights or labels of their rows", "missing")
        if reference.one_hot:
            raise refusal("one_hot is for the A of a regression or a term", "one_hot")
        return context.resolve(reference)
    if isinstance(value, dict) and "format" in value:
        return _from_sparse_form(value, context.max_dimension)
    raise refusal(
        f'{info.field_name or "it"} should be a list of numbers or of rows, a sparse array {{"format": "coo", …}} '
        'or an upload {"dataset": ID}'
    )


def _from_sparse_form(fields: dict[str, Any], max_dimension: int) -> Operand:
    if fields["format"] not in ("coo", "csr", "csc"):
        raise refusal("format should be 'coo', 'csr' or 'csc'", "format")
    form = (CoordinateArray if fields["format"] == "coo" else CompressedArray).model_validate(fields)
    if max(form.shape) > max_dimension:
        raise refusal(f"the shape is above the limit of {max_dimension:,} rows or columns", "shape")
    return Operand.of_sparse(form.to_sparse())


def _from_python_array(value: Any) -> Operand:
    if np.ma.is_masked(value):
        raise refusal("the value is missing (masked)", *map(int, np.argwhere(value.mask)[0]))
    array: Any = value if sparse.issparse(value) else as_array(value)
    if array.dtype.kind not in REAL_KINDS and array.ndim == 2 and hasattr(value, "columns"):
        return _from_frame([str(name) for name in value.columns], array)
    if array.dtype.kind == "O" and array.ndim:
        values = dense_from_lists(array.tolist())
    elif array.dtype.kind not in REAL_KINDS:
        raise refusal(f"expected real numbers, found {array.dtype}")
    elif sparse.issparse(array):
        return Operand.of_sparse(array)
    else:
        values = np.require(array, np.float64, "A" if array.flags.forc else ["A", "F"])
    operand = Operand.of(values)
    if hasattr(value, "columns"):
        operand.names = [str(name) for name in value.columns]
    return operand


def _from_frame(names: list[str], cells: Any) -> Operand:
    """One with text or gaps, as an uploaded table is kept."""
    values, text = np.empty(cells.shape, order="F"), dict[str, list[Any]]()
    for at, name in enumerate(names):
        values[:, at], written = numbers_and_text(cells[:, at].tolist())
        text |= {name: written} if written else {}
    return Operand.of_table(values, names, text)


def require_usable(operand: Operand, field: str | None) -> Operand:
    if 0 in operand.shape:
        raise refusal(f"{field} is empty")
    if operand.flaw:
        raise refusal(operand.flaw + _remedy(operand.flaw, field))
    if not operand.inspected and (flaw := find_flaw(operand.values)):
        place = list(flaw.position) if flaw.position else ""
        raise refusal(f"{field}{place} {flaw.cause}", *(() if operand.is_sparse else flaw.position))
    return operand


def _remedy(flaw: str, field: str | None) -> str:
    is_word, is_gap = flaw.endswith("not a number"), flaw.endswith(MISSING)
    if not (is_word or is_gap) or field not in ("A", "b", "sample_weights", "labels") or not flaw.startswith("row "):
        return ""
    return DROP_ADVICE + ', and "one_hot" encodes text' * (is_word and field == "A")


def _require_vector_shape(operand: Operand, field: str | None) -> Operand:
    if len(operand.shape) != 1 and not (len(operand.shape) == 2 and 1 in operand.shape):
        raise refusal(f"{field} should be a vector, but its shape is {list(operand.shape)}")
    return operand


def matrix_operand(value: Any, info: ValidationInfo) -> Operand:
    operand = require_usable(any_operand(value, info), info.field_name)
    if len(operand.shape) != 2:
        raise refusal(f"{info.field_name} should be a matrix (a list of rows), but its shape is {list(operand.shape)}")
    return operand


def _constraint_rows(value: Any, info: ValidationInfo) -> Operand:
    operand = any_operand(value, info)
    return operand if operand.shape in ((0,), (1, 0)) or operand.shape[:-1] == (0,) else matrix_operand(operand, info)


def _factors(value: Any, info: ValidationInfo) -> Operand:
    """A vector in which +∞ is allowed."""
    if isinstance(value, list | tuple):
        value = [list(map(_spelt_infinity, row)) if isinstance(row, list) else _spelt_infinity(row) for row in value]
    operand = _require_vector_shape(any_operand(value, info), info.field_name)
    rest = Operand.of(np.where(held, 1.0, operand.vector)) if (held := operand.vector == np.inf).any() else operand
    require_usable(rest, info.field_name)
    return operand


def _spelt_infinity(entry: Any) -> Any:
    return np.inf if isinstance(entry, str) and entry in INFINITY_WORDS else entry


def _vector(value: Any, info: ValidationInfo) -> Operand:
    return _require_vector_shape(require_usable(any_operand(value, info), info.field_name), info.field_name)


def require_within_limit(shape: Shape, name: str | None, info: ValidationInfo, *path: str) -> None:
    """For what will be held in full, however sparse it came."""
    if math.prod(shape) > (limit := (info.context or Context()).max_dimension):
        raise refusal(f"{name} is above the limit of {limit:,} entries", *path)


def _array(value: Any, info: ValidationInfo) -> Operand:
    operand = require_usable(any_operand(value, info), info.field_name)
    if len(operand.shape) not in (1, 2):
        raise refusal(f"{info.field_name} should be a vector or a matrix, but its shape is {list(operand.shape)}")
    require_within_limit(operand.shape, info.field_name, info)
    return operand


def is_scalar(value: Any) -> bool:
    return isinstance(value, str | int | float) or getattr(value, "ndim", None) == 0


def entries_operand(value: Any, info: ValidationInfo) -> Operand:
    if not is_scalar(value):
        return _array(value, info)
    number = value.item() if isinstance(value, np.ndarray) else value
    if isinstance(number, bool) or not isinstance(number, int | float):
        raise refusal(f"expected a number or an array, found {name_of(number)}")
    if not abs(number) <= LARGEST_MAGNITUDE:
        raise refusal(f"{info.field_name} should be finite, and at most {LARGEST_MAGNITUDE:g} in magnitude")
    return Operand.of(np.array(float(number)))


def _number(value: Any, as_float: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    if not isinstance(value, dict | np.ndarray):
        return as_float(value)
    operand = require_usable(any_operand(value, info), info.field_name)
    if math.prod(operand.shape) != 1:
        raise refusal(f"{info.field_name} should be one number, but its shape is {list(operand.shape)}")
    return operand if operand.inspected else as_float(float(operand.vector[0]))


def _bound_vector(value: Any, info: ValidationInfo) -> Operand:
    operand = _bound(value, info)
    return _require_vector_shape(operand, info.field_name) if operand.shape and 0 not in operand.shape else operand


def _bound(value: Any, info: ValidationInfo) -> Operand:
    if isinstance(value, list | tuple):
        value = [_bound_entries(entry, index) for index, entry in enumerate(value)]
    elif is_scalar(value):
        return Operand.of(np.array(_bound_entry(np.asarray(value).item())))
    operand = any_operand(value, info)
    if operand.is_sparse:
        require_within_limit(operand.shape, info.field_name, info)
    if np.isnan(operand.vector).any():
        index = int(np.isnan(operand.vector).argmax())
        raise refusal(f"{info.field_name}[{index}] is missing or not a number; in an array or file, inf means no bound")
    return operand


def _bound_entries(entry: Any, index: int) -> float | list[float]:
    if isinstance(entry, list | tuple):
        return [_bound_entry(inner, index, position) for position, inner in enumerate(entry)]
    return _bound_entry(entry, index)


def _bound_entry(entry: Any, *path: int) -> float:
    if entry is None or (isinstance(entry, str) and entry in NO_BOUND_WORDS):
        return np.inf
    if isinstance(entry, bool) or not isinstance(entry, int | float | np.integer | np.floating):
        raise refusal(f'expected a number, null, "inf" or "-inf", found {name_of(entry)}', *path)
    if entry != entry:
        raise refusal("a bound cannot be NaN; null means no bound", *path)
    return float(entry) if -NO_BOUND_MAGNITUDE < entry < NO_BOUND_MAGNITUDE else np.inf


def bound_values(bound: Operand | None, size: int, absent: float) -> Array:
    """One bound per entry, with `absent` (an infinity) where there is none."""
    if bound is None:
        return np.full(size, absent)
    given = np.broadcast_to(bound.vector, size)
    return np.where(np.abs(given) < NO_BOUND_MAGNITUDE, given, absent)


ArrayObjects = CoordinateArray | CompressedArray | DatasetReference
_Arrays = list[float] | list[list[float]] | ArrayObjects
_BoundEntry = float | Literal["inf", "-inf"] | None
_Bounds = _BoundEntry | list[_BoundEntry] | ArrayObjects

MatrixField = Annotated[
    Operand, PlainValidator(matrix_operand, json_schema_input_type=list[list[float]] | ArrayObjects)
]
RowsField = Annotated[
    Operand, PlainValidator(_constraint_rows, json_schema_input_type=list[list[float]] | ArrayObjects)
]
FactorsField = Annotated[
    Operand, PlainValidator(_factors, json_schema_input_type=list[float | Literal["inf"]] | ArrayObjects)
]
VectorField = Annotated[Operand, PlainValidator(_vector, json_schema_input_type=list[float] | ArrayObjects)]
ArrayField = Annotated[Operand, PlainValidator(_array, json_schema_input_type=_Arrays)]
EntriesField = Annotated[Operand, PlainValidator(entries_operand, json_schema_input_type=float | _Arrays)]
if TYPE_CHECKING:
    NumberField = float | Operand
else:  # A float, or an uploaded array of one entry, which stays an operand so that a job keeps it.
    NumberField = Annotated[float, WrapValidator(_number, json_schema_input_type=float | DatasetReference)]
BoundField = Annotated[Operand, PlainValidator(_bound_vector, json_schema_input_type=_Bounds)]
BoundArrayField = Annotated[Operand, PlainValidator(_bound, json_schema_input_type=_Bounds | list[list[_BoundEntry]])]
