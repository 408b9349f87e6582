"""Arrays as records hold them: a description, and blobs in the layout that the solver wants."""

import base64
import io
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import BaseModel
from scipy import sparse

from proxserve.arrays import Matrix, pieces_of

# Below this, a file and its two syncs would cost more than the solve.
LARGEST_INLINE_BYTES = 4096
CHUNK_BYTES = 32 * 2**20
_BLOB, _INLINE = "sha256:", "base64:"
_JSON_PARTS = ("text", "labels")


class StoredArray(BaseModel):
    shape: tuple[int, ...]
    entries: int
    parts: dict[str, str]
    """`values` (column-major), or `data`, `indices` and `indptr` (CSC): each an `.npy`, by name or inline.

    Part of a table may also have `text`: the bytes of a JSON object with the cells of some columns, by name.
    Part of a model or of a table may have `labels`: those of a JSON object with `feature_names` or `row_names`.
    """
    columns: list[int] | None = None
    """Which columns of `values` are meant, if not all."""
    names: list[str] | None = None
    flaw: str | None = None
    """The first value that cannot be computed with."""
    repeat: tuple[int, int] | None = None
    """An entry of a sparse array that was given more than once, and summed."""
    is_ratings: bool = False

    @property
    def is_sparse(self) -> bool:
        return "indptr" in self.parts


class BlobKeeper(Protocol):
    """Where `.npy` files are kept: a server's `Blobs`, or `TemporaryBlobs` in the calling process."""

    def put(self, owner: str, chunks: Iterable[bytes | memoryview]) -> str: ...

    def share(self, owner: str, name: str) -> None: ...

    def load(self, name: str) -> NDArray[Any]: ...


class Arrays:
    def __init__(self, blobs: BlobKeeper) -> None:
        self._blobs = blobs

    def save(self, owner: str, values: Matrix, dtype: type[np.generic] = np.float64) -> StoredArray:
        if sparse.issparse(values):
            parts = {name: getattr(values, name) for name in ("data", "indices", "indptr")}
            saved = {name: self._save_part(owner, part, part.dtype) for name, part in parts.items()}
        else:
            saved = {"values": self._save_part(owner, values, np.dtype(dtype))}
        return StoredArray(shape=values.shape, entries=values.size, parts=saved)

    def save_json(self, owner: str, document: Any) -> StoredArray:
        return self.save(owner, np.frombuffer(orjson.dumps(document), np.uint8), np.uint8)

    def load_json(self, array: StoredArray, part: str = "values") -> Any:
        return orjson.loads(self._load_part(array.parts[part]).data)

    def share(self, owner: str, array: StoredArray) -> StoredArray:
        """Keep an array of another record alive for `owner` too. Raises `BlobGone` if it is too late."""
        for part in array.parts.values():
            if part.startswith(_BLOB):
                self._blobs.share(owner, part.removeprefix(_BLOB))
        return array

    def load(self, array: StoredArray) -> Matrix:
        """Memory-mapped and read-only; only a scattered choice of columns is copied."""
        parts = {name: self._load_part(part) for name, part in array.parts.items() if name not in _JSON_PARTS}
        if array.is_sparse:
            return sparse.csc_array((parts["data"], parts["indices"], parts["indptr"]), shape=array.shape)
        columns = array.columns
        if columns is None:
            return parts["values"]
        if columns == list(range(columns[0], columns[-1] + 1)):
            return parts["values"][:, columns[0] : columns[-1] + 1]
        return parts["values"].T[columns].T

    def _save_part(self, owner: str, values: NDArray[Any], dtype: np.dtype[Any]) -> str:
        chunks = _npy_chunks(values, dtype)
        if values.size * dtype.itemsize <= LARGEST_INLINE_BYTES:
            return _INLINE + base64.b64encode(b"".join(chunks)).decode()
        return _BLOB + self._blobs.put(owner, chunks)

    def _load_part(self, part: str) -> NDArray[Any]:
        if part.startswith(_INLINE):
            return np.asarray(np.load(io.BytesIO(base64.b64decode(part.removeprefix(_INLINE)))))
        return self._blobs.load(part.removeprefix(_BLOB))


def _npy_chunks(values: NDArray[Any], dtype: np.dtype[Any]) -> Iterator[bytes | memoryview]:
    """A column-major `.npy` file, converted a slice at a time so that the whole is never in memory."""
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": dtype.str, "fortran_order": True, "shape": values.shape})
    yield header.getvalue()
    for part in _in_column_order(values, dtype):
        with np.errstate(over="ignore"):
            chunk = np.ascontiguousarray(part, dtype)
        yield chunk.data.cast("B")


def _in_column_order(values: NDArray[Any], dtype: np.dtype[Any]) -> Iterator[NDArray[Any]]:
    if values.flags.f_contiguous:
        return (piece for _, piece in pieces_of(values.ravel(order="F")))
    count = max(1, CHUNK_BYTES // (values.T[0].size * dtype.itemsize))
    return (values.T[first : first + count] for first in range(0, values.shape[-1], count))
