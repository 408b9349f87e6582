"""An upload as clients see it."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from proxserve.schema.base import Reply, Request, is_none

LONGEST_FILENAME = 255

FileFormat = Literal["npy", "npz", "csv", "libsvm", "mtx", "mat", "mps"]
Preview = dict[str, list[list[float | str | None]]]


class ReadOptions(Request):
    """How to read a file: an upload's query string, and the keywords of `Files.add`."""

    filename: Annotated[str, Field(max_length=LONGEST_FILENAME)] | None = None
    """A label for the dataset, and a hint at its format."""
    format: FileFormat | None = None
    """Overrides recognition by content."""
    header: bool | None = None
    """Whether the first row of a CSV file names the columns. By default it does, unless it is all numbers."""


class ArrayInfo(Reply):
    shape: list[int]
    sparse: bool
    stored_entries: int


class Dataset(Reply):
    id: str
    filename: str | None
    format: FileFormat | Literal["job"]
    """`job` stands for the arrays that a job keeps, which its `request` refers to."""
    created_at: datetime
    expires_at: datetime | None = None
    """When it will be removed, unless a request uses it before then."""
    arrays: dict[str, ArrayInfo]
    columns: list[str] | None
    """The column names of a table."""
    maximize: bool | None = Field(default=None, exclude_if=is_none)
    """For an MPS or QPS model: whether its objective is maximised."""
    warnings: list[str]
    preview: Preview | None = Field(default=None, exclude_if=is_none)
    """The first rows and columns of each array. Lists leave it out."""


class DatasetPage(Reply):
    items: list[Dataset]
    next: str | None
    """The `cursor` of the next page, or null on the last."""
