"""Recognising a file, and handing it to its reader."""

import bz2
import codecs
import gzip
import re
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from proxserve.formats.contents import Contents, Source, UnreadableFile
from proxserve.formats.csv import read_csv
from proxserve.formats.libsvm import read_libsvm
from proxserve.formats.npy import read_npy
from proxserve.formats.npz import read_npz
from proxserve.schema.datasets import FileFormat

HEAD_BYTES = 2**16
SUPPORTED = "npy, npz, CSV and LIBSVM files, plain or compressed with gzip or bzip2"

_READERS: dict[FileFormat, Callable[[Source], Contents]] = {
    "npy": read_npy,
    "npz": read_npz,
    "csv": read_csv,
    "libsvm": read_libsvm,
}
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[Path], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
}
# Comments and rows of zeros, then a label and a first pair.
_LABEL = rb"[-+]?[.\d]+(?:[eE][-+]?\d+)?"
_LIBSVM_START = re.compile(
    rb"(?:\s*+(?:#.*+|%s[ \t]*+)\n)*+\s*+%s[ \t]+(?:qid|\d+):[^\s,:]+(?:\s|$)" % (_LABEL, _LABEL)
)
_LIBSVM_SUFFIXES = {".svm", ".libsvm", ".svmlight"}


def read_file(source: Source) -> tuple[FileFormat, Contents]:
    """Raises `UnreadableFile`. The content decides the format, unless the options name one."""
    source = _decompressed(source)
    head = _head(source.path)
    if not head.strip():
        raise UnreadableFile("the file is empty")
    file_format = source.options.format or _recognise(head, source.options.filename or "")
    if file_format in ("csv", "libsvm"):
        _require_text(head)
    return file_format, _READERS[file_format](source)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES).removeprefix(codecs.BOM_UTF8)


def _decompressed(source: Source) -> Source:
    head = _head(source.path)
    for name, (magic, opener) in _COMPRESSIONS.items():
        if re.match(magic, head):
            try:
                stream: IO[bytes]
                with opener(source.path) as stream:
                    return replace(source, path=source.expand(stream, "expanded"))
            except (OSError, EOFError, zlib.error) as error:
                if getattr(error, "errno", None):
                    raise  # The disk's fault, not the file's.
                raise UnreadableFile(f"the {name} data is damaged or cut short: {error}") from None
    return source


def _recognise(head: bytes, filename: str) -> FileFormat:
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npz"
    named_libsvm = _LIBSVM_SUFFIXES.intersection(PurePosixPath(filename.lower()).suffixes)
    return "libsvm" if named_libsvm or _LIBSVM_START.match(head.replace(b"\r", b"\n")) else "csv"


def _require_text(head: bytes) -> None:
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        raise UnreadableFile("the file is UTF-16 or UTF-32 text; save it as UTF-8")
    if b"\0" in head or head.startswith(b"%%MatrixMarket"):
        raise UnreadableFile(f"the format is not one that this server reads: {SUPPORTED}, with text in UTF-8")
