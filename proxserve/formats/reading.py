"""Recognising a file, and handing it to its reader."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath

from proxserve.formats.compression import decompressed, zip_entries
from proxserve.formats.contents import Contents, Source, UnreadableFile
from proxserve.formats.libsvm import read_libsvm
from proxserve.formats.mat import is_mat, read_mat
from proxserve.formats.mps.reader import read_mps
from proxserve.formats.mtx import read_mtx
from proxserve.formats.npy import read_npy
from proxserve.formats.npz import read_npz
from proxserve.formats.tables.csv import read_csv
from proxserve.formats.tables.parquet import read_parquet
from proxserve.formats.tables.workbook import read_workbook
from proxserve.formats.text import as_utf8, marked_encoding
from proxserve.schema.uploads.reading import Detected, FileFormat

HEAD_BYTES = 2**16
SUPPORTED = "CSV, Excel, Parquet, npy, npz, MATLAB, Matrix Market, LIBSVM, MPS and QPS"

_READERS: dict[FileFormat, Callable[[Source], Contents]] = {
    "npy": read_npy,
    "npz": read_npz,
    "csv": read_csv,
    "libsvm": read_libsvm,
    "mtx": read_mtx,
    "mat": read_mat,
    "mps": read_mps,
    "xlsx": read_workbook,
    "parquet": read_parquet,
}
_CONTROL_BYTES = re.compile(rb"[\x01-\x08\x0e-\x19]|\0{4}")
_TEXT_FORMATS = ("csv", "libsvm", "mtx", "mps")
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
    source = decompressed(source, _head(source.path))
    head, options = _head(source.path), source.options
    file_format = options.format or _recognise_binary(source, head)
    if head and file_format is not None and file_format not in _TEXT_FORMATS:
        return file_format, _READERS[file_format](source)
    if _CONTROL_BYTES.search(head[:2000]) and b"\0" in head[:2000] and not (options.encoding or marked_encoding(head)):
        raise UnreadableFile(f"the format is not one that this server reads: {SUPPORTED}, plain or in gzip or bzip2")
    source, encoding, warnings = as_utf8(source)
    if not (head := _head(source.path)).strip():
        raise UnreadableFile("the file is empty")
    file_format = file_format or _recognise_text(head, options.filename or "")
    contents = _READERS[file_format](source)
    detected = (contents.detected or Detected()).model_copy(update={"encoding": encoding})
    return file_format, replace(contents, warnings=warnings + contents.warnings, detected=detected)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def _recognise_binary(source: Source, head: bytes) -> FileFormat | None:
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if re.match(rb"PAR1[\x00-\x08\x15]", head):
        return "parquet"
    if head.startswith(b"\xd0\xcf\x11\xe0"):  # Excel before 2007, or with a password.
        return "xlsx"
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "xlsx" if _is_workbook(source.path, head) else "npz"
    return "mat" if is_mat(head) else None


def _is_workbook(path: Path, head: bytes) -> bool:
    if (entries := zip_entries(path)) is None:
        return b".xml" in head[:200]
    return any(each.filename.lower().startswith("xl/workbook.") or each.filename == "content.xml" for each in entries)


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
