"""NumPy's `.npy`. The data is mapped, not read, and nothing is unpickled."""

import math
import os
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from proxserve.arrays import REAL_KINDS
from proxserve.errors import shorten
from proxserve.formats.contents import Contents, Source, UnreadableFile


class NotNumbers(UnreadableFile):
    """A well-formed array that holds nothing to compute with."""


def read_npy(source: Source) -> Contents:
    array = map_npy(source.path, "the array")
    require_numbers(array, "the array")
    source.require_within_limits("the array", array.shape, array.size)
    return Contents({"array": array})


def map_npy(path: Path, name: str) -> NDArray[Any]:
    with path.open("rb") as file:
        try:
            read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, column_major, dtype = read_header(file)
        except (ValueError, TypeError, SyntaxError, TokenError, RecursionError, MemoryError) as error:
            raise UnreadableFile(f"{name} has no valid .npy header: {shorten(str(error))}") from None
        start, available = file.tell(), os.fstat(file.fileno()).st_size - file.tell()
    if dtype.hasobject:
        raise NotNumbers(f"{name} holds pickled Python objects, which are never loaded")
    if min(shape, default=0) < 0 or len(shape) > 32 or dtype.shape:
        raise UnreadableFile(f"{name} declares the impossible shape {shorten(str(list(shape)))}")
    needed = math.prod(shape) * dtype.itemsize
    if needed > available:
        declared = f"shape {shorten(str(list(shape)))}"
        raise UnreadableFile(f"{name} declares {declared}, which needs {needed:,} bytes, but has {available:,}")
    if not needed:
        return np.empty(0, dtype)
    return np.asarray(np.memmap(path, dtype, "r", start, shape, "F" if column_major else "C"))


def require_numbers(array: NDArray[Any], name: str) -> None:
    if array.dtype.kind not in REAL_KINDS:
        raise NotNumbers(f"{name} holds {shorten(str(array.dtype))}, not real numbers")
    if not array.size:
        raise NotNumbers(f"{name} is empty")
