"""Files to upload, as streams that can be sent again from their start."""

import io
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import sparse

from proxserve.arrays import REAL_KINDS, as_array
from proxserve.client.frames import as_polars, is_frame
from proxserve.errors import refusal
from proxserve.schema.arrays.forms import dense_from_lists

CHUNK_BYTES = 2**20


@dataclass(frozen=True)
class Payload:
    size: int
    chunks: Callable[[], Iterator[bytes]]
    options: dict[str, Any] = field(default_factory=dict)
    """How the server is to read it."""


def payload_of(source: Any, files: ExitStack) -> Payload:
    """`files` closes what it is read from."""
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        file: IO[bytes] = files.enter_context(path.open("rb"))
        return _of_file(file if path.is_file() else _copied(file, files), filename=_label(path))
    if isinstance(source, bytes | bytearray | memoryview):
        return _of_file(io.BytesIO(source))
    if sparse.issparse(source):
        file = _scratch(files)
        sparse.save_npz(file, source if source.format in ("csr", "csc") else source.tocoo(), compressed=False)
        return _of_file(file)
    if is_frame(source):
        file = _scratch(files)
        as_polars(source).write_parquet(file, compression="lz4", statistics=False)
        return _of_file(file, format="parquet")
    if hasattr(source, "read"):
        return _of_file(_copied(source, files))
    return _of_array(dense(source))


def dense(value: Any) -> NDArray[Any]:
    """Real numbers, with NaN for those that are masked."""
    if np.ma.isMaskedArray(value) and value.dtype.kind in REAL_KINDS:
        return np.ma.filled(value.astype(np.float64), np.nan) if np.ma.is_masked(value) else value.data
    if isinstance(value, list | tuple):
        return dense_from_lists(value)
    array = as_array(value)
    if array.dtype.kind == "O" and array.ndim:
        return dense_from_lists(array.tolist())
    if array.dtype.kind not in REAL_KINDS:
        raise refusal(f"expected real numbers, found {array.dtype if array.ndim else type(value).__name__}")
    return array if array.dtype.itemsize <= 8 else array.astype(np.float64)


def _label(path: Path) -> str:
    return path.name.encode(errors="replace").decode()


def _scratch(files: ExitStack) -> IO[bytes]:
    return files.enter_context(TemporaryFile())


def _copied(stream: IO[Any], files: ExitStack) -> IO[bytes]:
    """A pipe can be read only once, and a retry needs it again."""
    copy = _scratch(files)
    if isinstance(stream, io.TextIOBase):
        copy.writelines(line.encode() for line in stream)
    else:
        shutil.copyfileobj(stream, copy)
    return copy


def _of_file(file: IO[bytes], **options: Any) -> Payload:
    size = file.seek(0, os.SEEK_END)

    def chunks() -> Iterator[bytes]:
        file.seek(0)
        for start in range(0, size, CHUNK_BYTES):
            yield file.read(min(CHUNK_BYTES, size - start))

    return Payload(size, chunks, options)


def _of_array(array: NDArray[Any]) -> Payload:
    """An npy file, straight from the array's memory."""
    header, facts = io.BytesIO(), npy.header_data_from_array_1_0(array)
    npy.write_array_header_1_0(header, facts)

    def chunks() -> Iterator[bytes]:
        yield header.getvalue()
        in_order, step = array.T if facts["fortran_order"] else array, CHUNK_BYTES // array.itemsize
        flat = in_order.reshape(-1) if in_order.flags.c_contiguous else in_order.flat
        for start in range(0, array.size, step):
            yield flat[start : start + step].tobytes()

    return Payload(header.tell() + array.nbytes, chunks)
