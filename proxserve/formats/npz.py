"""`.npz` archives, from `numpy.savez` or `scipy.sparse.save_npz`."""

import errno
import lzma
import struct
import zipfile
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from proxserve.arrays import REAL_KINDS, Matrix, canonical_and_repeat
from proxserve.errors import quote, shorten
from proxserve.formats.compression import member_chunks
from proxserve.formats.contents import MOST_ARRAYS, Contents, FileTooLarge, Source, UnreadableFile
from proxserve.formats.npy import NotNumbers, by_columns, map_npy, require_numbers

_DAMAGE = zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error, EOFError, RuntimeError, ValueError, OSError


def read_npz(source: Source) -> Contents:
    members, skipped = _members(source)
    if {"format", "shape", "data"} <= members.keys() and members["format"].dtype.kind in "SU":
        matrix, repeat = _sparse_array(source, members)
        return Contents({"A": matrix}, repeat=repeat)
    arrays: dict[str, Matrix] = {}
    for name, array in members.items():
        try:
            require_numbers(array, f"array {quote(name)}")
        except NotNumbers as reason:
            skipped.append(str(reason))
        else:
            source.require_within_limits(f"array {quote(name)}", array.shape, array.size)
            arrays[name] = by_columns(array, source.scratch / f"columns-{len(arrays)}")
    if not arrays:
        raise UnreadableFile(f"the archive has no array of numbers: {skipped[0] if skipped else 'it is empty'}")
    source.require_within_limits("the archive", (), sum(array.size for array in arrays.values()))
    return Contents(arrays, warnings=[f"{reason}; it is left out" for reason in skipped])


def _members(source: Source) -> tuple[dict[str, NDArray[Any]], list[str]]:
    """The archive's arrays, and why the other members are not among them."""
    members, skipped = {}, []
    try:
        with zipfile.ZipFile(source.path) as archive:
            entries = archive.infolist()
            if len(entries) > MOST_ARRAYS:
                raise FileTooLarge(f"the archive has {len(entries):,} members, above the limit of {MOST_ARRAYS:,}")
            source.require_expansion(sum(entry.file_size for entry in entries))
            for number, entry in enumerate(entries):
                name = entry.filename.removesuffix(".npy")
                if name == entry.filename:
                    skipped.append(f"{quote(name)} is not an .npy file")
                    continue
                with (path := source.scratch / f"member-{number}").open("wb") as file:
                    file.writelines(member_chunks(archive, entry))
                try:
                    members[name] = map_npy(path, f"array {quote(name)}")
                except NotNumbers as reason:
                    skipped.append(str(reason))
    except _DAMAGE as error:
        if getattr(error, "errno", None) not in (None, errno.EINVAL):
            raise  # The disk's fault, not the file's. A bad offset in the archive gives EINVAL.
        raise UnreadableFile(f"the archive is damaged or cut short: {shorten(str(error))}") from None
    return members, skipped


def _sparse_array(source: Source, members: dict[str, NDArray[Any]]) -> tuple[Matrix, tuple[int, int] | None]:
    """Built here, not by `load_npz`, so that sizes and indices are checked before anything relies on them."""
    try:
        layout, shape = members["format"].astype(str).item(), tuple(map(int, members["shape"]))
        data = members["data"]
        if data.dtype.kind not in REAL_KINDS:
            raise ValueError(f"it holds {data.dtype}, not real numbers")
        if not shape or min(shape) < 1 or len(shape) > 2:
            raise ValueError(f"its shape is {list(shape)}")
        source.require_within_limits("the sparse array", shape, data.size)
        return canonical_and_repeat(_assemble(layout, shape, data.astype(np.float64, copy=False), members))
    except KeyError as missing:
        raise UnreadableFile(f"the sparse array lacks its member {missing}") from None
    except (ValueError, TypeError, IndexError, OverflowError, ZeroDivisionError) as error:
        raise UnreadableFile(f"the sparse array is not valid: {str(error)[:200]}") from None


def _assemble(layout: str, shape: tuple[int, ...], data: NDArray[Any], members: dict[str, NDArray[Any]]) -> Any:
    def positions(name: str) -> NDArray[Any]:
        if members[name].dtype.kind not in "iu":
            raise ValueError(f"{name} holds {members[name].dtype}, not integers")
        return members[name].astype(np.int64)

    if layout == "bsr" and (data.ndim != 3 or np.remainder(shape, np.maximum(data.shape[1:], 1)).any()):
        raise ValueError("its blocks do not tile its shape")
    if layout in ("csr", "csc", "bsr"):
        return getattr(sparse, f"{layout}_array")((data, positions("indices"), positions("indptr")), shape=shape)
    if layout == "coo":
        coordinates = tuple(positions("coords")) if "coords" in members else (positions("row"), positions("col"))
        return sparse.coo_array((data, coordinates), shape=shape)
    if layout == "dia":
        offsets = positions("offsets")
        if ((offsets < -max(shape)) | (offsets > max(shape))).any():
            raise ValueError("a diagonal's offset is outside its shape")
        return sparse.dia_array((data, offsets), shape=shape)
    raise ValueError(f"its format is {quote(layout)}")
