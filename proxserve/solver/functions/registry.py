"""Which function a request names. A function's own file says so, with `define`; an unlisted request is an error."""

import math
import pkgutil
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, Generic, TypeVar

import numpy as np

from proxserve.arrays import Array, Entries, Shape
from proxserve.schema.arrays.operands import Operand
from proxserve.solver import functions
from proxserve.solver.functions.function import Function
from proxserve.solver.operators.entrywise import collapsed

Definition = TypeVar("Definition")


class Registry(Generic[Definition]):
    """A table whose keys are exact: a subclass of a request model does not inherit its parent's meaning."""

    def __init__(self) -> None:
        self._definitions: dict[type | str, Definition] = {}

    def define(self, key: type | str, definition: Definition) -> None:
        self._definitions[key] = definition

    def __getitem__(self, key: type | str) -> Definition:
        _import_definitions()
        if key not in self._definitions:
            raise NotImplementedError(f"no file of {functions.__name__} defines {key}")
        return self._definitions[key]


@cache
def _import_definitions() -> None:
    for module in pkgutil.walk_packages(functions.__path__, f"{functions.__name__}."):
        import_module(module.name)


TERMS = Registry[Callable[[Any, Shape], Function]]()
"""By a term's request model: from the term and the shape of its argument to its function."""


def entries(operand: Operand | None, default: float) -> Entries:
    """A parameter that is one number, or one for each entry."""
    return default if operand is None else collapsed(operand.vector)


def spread(operand: Operand | None, shape: Shape) -> Array:
    """The same, as a vector. The default is 0."""
    return np.broadcast_to(entries(operand, 0.0), math.prod(shape))
