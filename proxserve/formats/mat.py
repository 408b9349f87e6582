"""MATLAB's `.mat`, versions 4 to 7. SciPy's parser can crash on a damaged file, so it runs in a child process."""

import os
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from scipy import sparse

from proxserve.arrays import REAL_KINDS, Matrix, canonical_sparse
from proxserve.errors import quote, shorten
from proxserve.formats.contents import COPY_BYTES, MOST_ARRAYS, Contents, FileTooLarge, Source, UnreadableFile
from proxserve.formats.isolation import read_apart

HEADER_BYTES, TAG_BYTES = 128, 8
MOST_WARNINGS = 20
DEEPEST_STRUCT = 8
_COMPRESSED = 15
_BYTE_ORDERS = {b"\0\x01IM": "<", b"\x01\0MI": ">"}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_OCTAVE = (b"# Created by Octave", b"Octave-1-")
_NOT_NUMBERS = {"O": "is a cell array", "U": "is text", "S": "is text", "c": "is complex"}


def is_mat(head: bytes) -> bool:
    """Also what goes by that name but cannot be read, so that the refusal can say how to save it."""
    is_version_5 = head[124:HEADER_BYTES] in _BYTE_ORDERS or head.startswith(b"MATLAB 5.0 MAT-file")
    return is_version_5 or _is_version_4(head) or _other_kind(head) is not None


def read_mat(source: Source) -> Contents:
    with source.path.open("rb") as file:
        head, size = file.read(1024), os.fstat(file.fileno()).st_size
        if kind := _other_kind(head):
            raise UnreadableFile(f"the file is {kind}, which cannot be read; save it with save('data.mat', '-v7')")
        if order := _BYTE_ORDERS.get(head[124:HEADER_BYTES]):
            size = _expanded_size(file, size, order, source.limits.max_upload_bytes)
        elif not _is_version_4(head):
            raise UnreadableFile("the file has no complete header of a MATLAB .mat file")
    return read_apart(parse_mat, source, size)


def _other_kind(head: bytes) -> str | None:
    if head.startswith(b"MATLAB 7.3 MAT-file") or _HDF5 in (head[:8], head[512:520]):
        return "HDF5 (MATLAB's -v7.3)"
    return "in Octave's own format" if head.startswith(_OCTAVE) else None


def _is_version_4(head: bytes) -> bool:
    """It has no signature: a code for the type, rows, columns, a flag for complex, and a name with its length."""
    for order, machine in ("<", 0), (">", 1):
        code, rows, columns, is_complex, length = struct.unpack(f"{order}5i", head[:20].ljust(20))
        is_type = code // 100 == 10 * machine and code // 10 % 10 <= 5 and code % 10 <= 2
        is_named = re.fullmatch(rb"[ -~]+\0+", head[20 : 20 + max(length, 0)])
        if is_type and is_named and min(rows, columns) >= 0 and is_complex in (0, 1):
            return True
    return False


def _expanded_size(file: IO[bytes], size: int, order: str, limit: int) -> int:
    """Goes through the variables, keeping none. SciPy has no limit, and may stop short of a checksum."""
    start, expanded, count = HEADER_BYTES, 0, 0
    while start < size:
        file.seek(start)
        kind, length = struct.unpack(f"{order}2I", file.read(TAG_BYTES).ljust(TAG_BYTES))
        start, count = start + TAG_BYTES + length, count + 1
        if start > size:
            raise UnreadableFile(f"the file is cut short or damaged: variable {count} goes past its end")
        if count > MOST_ARRAYS:
            raise FileTooLarge(f"the file has more variables than the limit of {MOST_ARRAYS:,}")
        try:
            for piece in _inflated_sizes(file, length) if kind == _COMPRESSED else (length,):
                expanded += piece
                if expanded > limit:
                    raise FileTooLarge(f"the file expands past the limit of {limit:,} bytes")
        except zlib.error as error:
            raise UnreadableFile(f"variable {count} is damaged: {error}") from None
    return expanded


def _inflated_sizes(file: IO[bytes], length: int) -> Iterator[int]:
    """Some sound files end a stream before its checksum, so that is no fault."""
    stream = zlib.decompressobj()
    while not stream.eof and (chunk := file.read(min(length, COPY_BYTES))):
        length -= len(chunk)
        while chunk and not stream.eof:
            yield len(stream.decompress(chunk, COPY_BYTES))
            chunk = stream.unconsumed_tail


def parse_mat(source: Source) -> Contents:
    variables, notes = _variables(source)
    arrays: dict[str, Matrix] = {}
    skipped = []
    for name, value in _leaves(variables):
        if reason := _why_not_numbers(value):
            skipped.append(f"{quote(name)} {reason}")
            continue
        source.require_within_limits(f"array {quote(name)}", value.shape, value.size)
        try:
            arrays[name] = canonical_sparse(value) if sparse.issparse(value) else value
        except ValueError as error:
            raise UnreadableFile(f"the sparse array {quote(name)} is damaged: {shorten(str(error))}") from None
        if len(arrays) > MOST_ARRAYS:
            raise FileTooLarge(f"the file has more arrays than the limit of {MOST_ARRAYS:,}")
    if not arrays:
        raise UnreadableFile(f"the file has no array of real numbers: {skipped[0] if skipped else 'it is empty'}")
    source.require_within_limits("the file", (), sum(array.size for array in arrays.values()))
    notes += [f"{reason}; it is left out" for reason in skipped]
    more = [f"and {len(notes) - MOST_WARNINGS:,} more are left out"] if len(notes) > MOST_WARNINGS else []
    return Contents(arrays, warnings=notes[:MOST_WARNINGS] + more)


def _variables(source: Source) -> tuple[dict[str, Any], list[str]]:
    from scipy.io import loadmat  # Only the child needs it.

    with warnings.catch_warnings(record=True) as complaints, source.path.open("rb") as file:
        warnings.simplefilter("always")
        try:
            variables = loadmat(file, spmatrix=False)
        except MemoryError:
            raise
        except Exception as error:  # Damage shows as a dozen kinds of exception.
            raise UnreadableFile(f"the .mat file is damaged or cut short: {shorten(str(error))}") from None
    # SciPy calls every object, such as a table or a string, None.
    notes = [str(each.message).partition("\n")[0][:200] for each in complaints if '"None"' not in str(each.message)]
    return {name: value for name, value in variables.items() if not name.startswith("__")}, notes


def _leaves(variables: dict[str, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The fields of a single struct go by such names as `Problem.A`."""
    for name, value in variables.items():
        if type(value) is np.ndarray and value.dtype.names and value.size == 1 and depth < DEEPEST_STRUCT:
            yield from _leaves(dict(zip(value.dtype.names, value.item(), strict=True)), f"{prefix}{name}.", depth + 1)
        else:
            yield prefix + name, value


def _why_not_numbers(value: Any) -> str | None:
    if type(value) is not np.ndarray and not sparse.issparse(value):
        return "is an object, such as a table, a string or a function"
    if value.dtype.kind not in REAL_KINDS:
        return _NOT_NUMBERS.get(value.dtype.kind, "is an array of structs")
    return "is empty" if 0 in value.shape else None
