"""Blobs for one process, with no Redis: they all go at once."""

import os
import secrets
import shutil
import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from proxserve.store.folder import mapped


class TemporaryBlobs:
    def __init__(self) -> None:
        self.root = Path(tempfile.mkdtemp(prefix="proxserve-"))
        self.close = weakref.finalize(self, _remove, self.root, os.getpid())

    def put(self, owner: str, chunks: Iterable[bytes | memoryview]) -> str:
        name = secrets.token_hex(16)
        with (self.root / name).open("wb") as file:
            file.writelines(chunks)
        return name

    def share(self, owner: str, name: str) -> None:
        """No blob goes before the others, so owners are not counted."""

    def load(self, name: str) -> NDArray[Any]:
        return mapped(self.root / name)


def _remove(root: Path, creator: int) -> None:
    if os.getpid() == creator:  # A forked child that ends must not take its parent's files.
        shutil.rmtree(root, ignore_errors=True)
