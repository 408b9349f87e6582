"""Blob files in a folder, which every process must share."""

import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Folder:
    def __init__(self, root: Path) -> None:
        self.root, self.scratch_root = root, root / "scratch"
        self.scratch_root.mkdir(parents=True, exist_ok=True)

    def path(self, name: str) -> Path:
        return self.root / name[:2] / f"{name}.npy"

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A temporary folder on the same file system."""
        with tempfile.TemporaryDirectory(dir=self.scratch_root, ignore_cleanup_errors=True) as folder:
            yield Path(folder)

    def put(self, name: str, staged: Path) -> None:
        """Moves a file in from `scratch`. It appears whole and on disk, or not at all."""
        sync(staged)
        path = self.path(name)
        if not path.parent.exists():
            path.parent.mkdir(exist_ok=True)
            sync(self.root)
        staged.replace(path)
        sync(path.parent)

    def load(self, name: str) -> NDArray[Any]:
        """Memory-mapped, so it stays readable if the file is removed. Raises `FileNotFoundError`."""
        return mapped(self.path(name))

    def remove(self, names: Sequence[str]) -> None:
        for name in names:
            self.path(name).unlink(missing_ok=True)

    def cached(self) -> list[str]:
        """The names of local copies."""
        return []

    def forget(self, names: Sequence[str]) -> None:
        """Remove local copies."""

    def clear_scratch(self, idle_seconds: float) -> None:
        """Remove what dead processes left."""
        for folder in self.scratch_root.iterdir():
            with suppress(FileNotFoundError, NotADirectoryError):
                last_write = max(path.stat().st_mtime for path in (folder, *folder.iterdir()))
                if last_write <= time.time() - idle_seconds:
                    shutil.rmtree(folder, ignore_errors=True)


def mapped(path: Path) -> NDArray[Any]:
    return np.asarray(np.load(path, mmap_mode="r"))


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
