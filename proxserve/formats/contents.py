"""What readers take and give."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from proxserve.arrays import Matrix
from proxserve.schema.limits import Limits
from proxserve.schema.uploads.reading import Detected, ReadOptions

COPY_BYTES = 2**20
MOST_ARRAYS = 1000
HARMLESS_BYTES = 128 * 2**20
"""Any file may expand to this, which takes a fraction of a second."""


class UnreadableFile(Exception):
    """The message names the place and the cause."""


class FileTooLarge(UnreadableFile):
    pass


@dataclass(frozen=True)
class Source:
    path: Path
    scratch: Path
    """A folder that readers may write in. It must outlive the arrays, which may be mapped from it."""
    limits: Limits
    options: ReadOptions = field(default_factory=ReadOptions)
    sent_bytes: int | None = None
    """The size of the file that this one was made from."""

    def require_expansion(self, size: int) -> None:
        """Refuse a file that expands to this many bytes, if they are too many in all or for its size."""
        if size > self.limits.max_upload_bytes:
            raise FileTooLarge(f"the file expands past the limit of {self.limits.max_upload_bytes:,} bytes")
        if size > HARMLESS_BYTES and (sent := self.size_as_sent) and size > self.limits.max_expansion * sent:
            raise FileTooLarge(
                f"the file expands past the limit of {self.limits.max_expansion:,} times its size; "
                "send it uncompressed or in gzip, or save what is mostly zeros as a sparse matrix"
            )

    @property
    def size_as_sent(self) -> int:
        """0 for a pipe."""
        return self.sent_bytes or (self.path.stat().st_size if self.path.is_file() else 0)

    def require_within_limits(self, name: str, shape: tuple[int, ...], entries: int) -> None:
        if max(shape, default=0) > self.limits.max_dimension:
            limit = f"{self.limits.max_dimension:,} rows or columns"
            raise FileTooLarge(f"{name} has shape {list(shape)}, above the limit of {limit}")
        if 8 * entries > self.limits.max_upload_bytes:
            limit = f"{self.limits.max_upload_bytes:,} bytes"
            raise FileTooLarge(f"{name} needs {8 * entries:,} bytes as float64, above the limit of {limit}")

    def chunks(self, stream: IO[bytes]) -> Iterator[bytes]:
        """Of a decompressing stream, up to the size limit."""
        size = 0
        while chunk := stream.read(COPY_BYTES):
            self.require_expansion(size := size + len(chunk))
            yield chunk

    def expand(self, stream: IO[bytes], name: str) -> Path:
        """Copies its `chunks` to the scratch folder."""
        with (path := self.scratch / name).open("wb") as file:
            file.writelines(self.chunks(stream))
        return path


@dataclass(frozen=True)
class Table:
    names: list[str]
    flaws: dict[str, str]
    """The first unusable cell of each column that has one; the array holds NaN there."""
    text: dict[str, list[str]]
    """The columns that are not all numbers, or that hold ids which numbers would confuse, as written."""
    hidden: list[str]
    """The index, and columns with neither a name nor a value. A request gets them only by naming them."""
    index: str | None


@dataclass(frozen=True)
class Contents:
    arrays: dict[str, Matrix]
    """Dense arrays of any real type, or canonical sparse ones."""
    table: Table | None = None
    warnings: list[str] = field(default_factory=list)
    repeat: tuple[int, int] | None = None
    """An entry of a sparse array that the file has more than once. It is summed."""
    labels: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    """By array: a model's `feature_names` go with q, and its `row_names` with A."""
    maximize: bool = False
    """Whether a model's objective is to be maximised."""
    detected: Detected | None = None
