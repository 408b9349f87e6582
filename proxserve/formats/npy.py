"""NumPy's `.npy`. The data is mapped, not read, and nothing is unpickled."""

import math
import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from proxserve.arrays import REAL_KINDS
from proxserve.errors import shorten
from proxserve.formats.contents import Contents, Source, UnreadableFile

TILE_SIDE = 1024


class NotNumbers(UnreadableFile):
    """A well-formed array that holds nothing to compute with."""


def read_npy(source: Source) -> Contents:
    array = map_npy(source.path, "the array")
    require_numbers(array, "the array")
    source.require_within_limits("the array", array.shape, array.size)
    return Contents({"array": by_columns(array, source.scratch / "columns")})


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
    return np.memmap(path, dtype, "r", start, shape, "F" if column_major else "C")


def by_columns(array: NDArray[Any], path: Path) -> NDArray[Any]:
    """A large mapped matrix, rewritten tile by tile. Reading a column of it would bring every row into memory."""
    if not isinstance(array, np.memmap) or array.ndim != 2 or array.flags.f_contiguous or array.size <= TILE_SIDE**2:
        return np.asarray(array)
    (rows, columns), size = array.shape, array.itemsize
    height = min(rows, max(TILE_SIDE, TILE_SIDE**2 // columns))
    width = min(columns, TILE_SIDE**2 // height)
    with Path(str(array.filename)).open("rb") as given, path.open("wb") as rewritten:
        for top, left in product(range(0, rows, height), range(0, columns, width)):
            tile = np.empty((min(height, rows - top), min(width, columns - left)), array.dtype)
            for number, run in enumerate(_runs(tile, columns)):
                given.seek(array.offset + size * ((top + number) * columns + left))
                given.readinto(run)
            for number, run in enumerate(_runs(np.ascontiguousarray(tile.T), rows)):
                rewritten.seek(size * ((left + number) * rows + top))
                rewritten.write(run)
    return np.asarray(np.memmap(path, array.dtype, "r", 0, array.shape, "F"))


def _runs(tile: NDArray[Any], whole_row: int) -> Iterator[memoryview]:
    """Its rows' bytes; all in one if they are adjacent in the file."""
    return (row.data for row in (tile.reshape(1, -1) if tile.shape[1] == whole_row else tile).view(np.uint8))


def require_numbers(array: NDArray[Any], name: str) -> None:
    if array.dtype.kind not in REAL_KINDS:
        raise NotNumbers(f"{name} holds {shorten(str(array.dtype))}, not real numbers")
    if not array.size:
        raise NotNumbers(f"{name} is empty")
