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
from proxserve.formats.mat import is_mat, read_mat
from proxserve.formats.mps.reader import read_mps
from proxserve.formats.mtx import read_mtx
from proxserve.formats.npy import read_npy
from proxserve.formats.npz import read_npz
from proxserve.schema.datasets import FileFormat

HEAD_BYTES = 2**16
SUPPORTED = "CSV, npy, npz, MATLAB, Matrix Market, LIBSVM, MPS and QPS files, plain or compressed with gzip or bzip2"

_READERS: dict[FileFormat, Callable[[Source], Contents]] = {
    "npy": read_npy,
    "npz": read_npz,
    "csv": read_csv,
    "libsvm": read_libsvm,
    "mtx": read_mtx,
    "mat": read_mat,
    "mps": read_mps,
}
_TEXT_FORMATS = ("csv", "libsvm", "mtx", "mps")
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[Path], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
}
# Comments and rows of zeros, then a label and a first pair.
_LABEL = rb"[-+]?[.\d]+(?:[eE][-+]?\d+)?"
_LIBSVM_START = re.compile(
    rb"(?:\s*+(?:#.*+|%s[ \t]*+)\n)*+\s*+%s[ \t]+(?:qid|\d+):[^\s,:]+(?:\s|$)" % (_LABEL, _LABEL)
)
_MTX_START = re.compile(rb"\s*+%+ ?MatrixMarket\b", re.IGNORECASE)
# Past any comments: ROWS, or NAME or the sense and within a few lines ROWS; and then a first row.
_MPS_START = re.compile(
    rb"%s(?:(?:NAME|OBJ).*+%s(?:.++%s){0,6}?)?ROWS%s[NLGE][ \t]+\S" % ((rb"(?:\s|\*.*+)*+",) * 4), re.IGNORECASE
)
_SUFFIXES: dict[str, FileFormat] = {
    **dict.fromkeys((".svm", ".libsvm", ".svmlight"), "libsvm"),
    **dict.fromkeys((".mps", ".qps"), "mps"),
    ".mtx": "mtx",
    ".csv": "csv",
    ".tsv": "csv",
}


def read_file(source: Source) -> tuple[FileFormat, Contents]:
    """Raises `UnreadableFile`. The content decides the format, unless the options name one."""
    source = _decompressed(source)
    head = _head(source.path)
    if not head.strip():
        raise UnreadableFile("the file is empty")
    file_format = source.options.format or _recognise(head, source.options.filename or "")
    if file_format in _TEXT_FORMATS:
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
    return "mat" if is_mat(head) else _recognise_text(head, filename)


def _recognise_text(head: bytes, filename: str) -> FileFormat:
    """The name decides only what the content leaves open, so that a damaged model is refused as a model."""
    head = head.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if _MTX_START.match(head):
        return "mtx"
    if _MPS_START.match(head):
        return "mps"
    if _LIBSVM_START.match(head):
        return "libsvm"
    suffixes = reversed(PurePosixPath(filename.lower()).suffixes)
    return next((_SUFFIXES[suffix] for suffix in suffixes if suffix in _SUFFIXES), "csv")


def _require_text(head: bytes) -> None:
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        raise UnreadableFile("the file is UTF-16 or UTF-32 text; save it as UTF-8")
    if b"\0" in head:
        raise UnreadableFile(f"the format is not one that this server reads: {SUPPORTED}, with text in UTF-8")
