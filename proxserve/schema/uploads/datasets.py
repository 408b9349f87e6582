"""An upload as clients see it."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from proxserve.schema.base import Reply, is_none
from proxserve.schema.uploads.reading import Detected, FileFormat

Preview = dict[str, list[list[float | str | None]]]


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
    text_columns: list[str] = Field(default_factory=list)
    """Those that are mostly words, which `"one_hot": true` encodes."""
    detected: Detected | None = None
    maximize: bool | None = Field(default=None, exclude_if=is_none)
    """For an MPS or QPS model: whether its objective is maximised."""
    warnings: list[str]
    preview: Preview | None = Field(default=None, exclude_if=is_none)
    """The first rows and columns of each array. Lists leave it out."""


class ArrayValues(Reply):
    shape: list[int]
    values: list[float | None]
    """Row by row, with the zeros of a sparse array. Null where a cell is not a finite number."""


class DatasetPage(Reply):
    items: list[Dataset]
    next: str | None
    """The `cursor` of the next page, or null on the last."""
