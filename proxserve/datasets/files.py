"""Datasets in the calling process."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from proxserve.datasets.ingestion import ingest
from proxserve.errors import quote, refusal
from proxserve.formats.contents import Source, UnreadableFile
from proxserve.schema.arrays.forms import DatasetReference
from proxserve.schema.arrays.operands import Context, Operand
from proxserve.schema.base import parse
from proxserve.schema.limits import Limits
from proxserve.schema.uploads.datasets import Dataset
from proxserve.schema.uploads.reading import ReadOptions
from proxserve.store.arrays import Arrays
from proxserve.store.dataset_record import DatasetRecord
from proxserve.store.ids import new_id
from proxserve.store.references import operand_for, program_in, select
from proxserve.store.temporary import TemporaryBlobs


class Files:
    """Reads files as a server reads uploads, for `proxserve.solve(problem, files=...)` to refer to.

    The arrays are kept in a temporary folder until this object is closed or collected.
    """

    def __init__(self, limits: Limits | None = None) -> None:
        self.limits = limits or Limits()
        self._blobs = TemporaryBlobs()
        self._arrays = Arrays(self._blobs)
        self._datasets: dict[str, DatasetRecord] = {}

    def add(self, path: str | os.PathLike[str], **options: Any) -> Dataset:
        """`options` are those of an upload's query string. Raises `InvalidInput`."""
        if not self._blobs.close.alive:
            raise ValueError("these Files are closed")
        path, dataset_id = Path(path), new_id("ds")
        asked = parse(ReadOptions, options, None)
        asked.filename = asked.filename or os.fsencode(path.name).decode(errors="replace")
        with tempfile.TemporaryDirectory(dir=self._blobs.root, ignore_cleanup_errors=True) as scratch:
            try:
                source = _rereadable(Source(path, Path(scratch), self.limits, asked))
                record = ingest(self._arrays, source, dataset_id, dataset_id)
            except UnreadableFile as error:
                raise refusal(str(error)) from None
        self._datasets[dataset_id] = record
        return record.describe(with_preview=True)

    def resolve(self, reference: DatasetReference | Mapping[str, Any]) -> Operand:
        """The array that `{"dataset": ID, ...}` means; its numbers are `.values`. Raises `InvalidInput`."""
        if not isinstance(reference, DatasetReference):
            reference = parse(DatasetReference, dict(reference), None)
        return operand_for(self._arrays, select(self._dataset(reference.dataset), reference))

    def context(self) -> Context:
        """For validating a request that refers to these files."""
        return Context(self.resolve, self.limits.max_dimension, lambda name: program_in(self._dataset(name)))

    def _dataset(self, dataset_id: str) -> DatasetRecord:
        if dataset_id not in self._datasets:
            raise refusal(f"there is no dataset {quote(dataset_id)}", "dataset")
        return self._datasets[dataset_id]

    def close(self) -> None:
        self._datasets.clear()
        self._blobs.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _rereadable(source: Source) -> Source:
    """Readers go through a file more than once, so a pipe is copied first."""
    try:
        file = source.path.open("rb")
    except OSError as error:
        raise UnreadableFile(f"cannot open {str(source.path)!r}: {error.strerror}") from None
    with file:
        if source.path.is_file():
            return source
        return Source(source.expand(file, "piped"), source.scratch, source.limits, source.options)
