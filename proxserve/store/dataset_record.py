"""What is kept of a dataset beside its arrays, in Redis or in the calling process."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from proxserve.schema.uploads.datasets import ArrayInfo, Dataset, Preview
from proxserve.schema.uploads.reading import Detected, FileFormat
from proxserve.store.arrays import StoredArray


class DatasetRecord(BaseModel):
    id: str
    filename: str | None = None
    format: FileFormat | Literal["job"]
    created_at: datetime
    expires_at: datetime | None = Field(default=None, exclude=True)
    """Not stored: it follows from the last use and the server's setting."""
    arrays: dict[str, StoredArray]
    column_flaws: dict[str, str] = {}
    """For a table: the first unusable cell of each column that has one."""
    text: StoredArray | None = None
    """For a table: the cells of the columns that numbers do not render, as UTF-8 JSON, {name: [cell, …]}."""
    text_columns: list[str] = []
    hidden: dict[str, int] = {}
    """For a table: the columns that a request gets only by naming them, and where its blob has them."""
    detected: Detected | None = None
    maximize: bool = False
    """For a model."""
    warnings: list[str] = []
    preview: Preview | None = None

    def describe(self, with_preview: bool) -> Dataset:
        return Dataset(
            id=self.id,
            filename=self.filename,
            format=self.format,
            created_at=self.created_at,
            expires_at=self.expires_at,
            arrays={
                name: ArrayInfo(shape=list(array.shape), sparse=array.is_sparse, stored_entries=array.entries)
                for name, array in self.arrays.items()
            },
            columns=self.arrays["table"].names if "table" in self.arrays else None,
            text_columns=self.text_columns,
            detected=self.detected,
            maximize=self.maximize if self.format == "mps" else None,
            warnings=self.warnings,
            preview=self.preview if with_preview else None,
        )
