"""Blob files in a folder, which every process must share."""

import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxserve.store.integrity import Mapping, Stamp, key_of, note_use, require_digest

MOST_REMEMBERED = 20_000


class Folder:
    def __init__(self, root: Path) -> None:
        self.root, self.scratch_root = root, root / "scratch"
        self.scratch_root.mkdir(parents=True, exist_ok=True)
        self._sound: dict[str, Stamp] = {}
        """The blobs that this process has hashed, as they were then."""

    def path(self, name: str) -> Path:
        return self.root / key_of(name)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A temporary folder on the same file system."""
        with tempfile.TemporaryDirectory(dir=self.scratch_root, ignore_cleanup_errors=True) as folder:
            yield Path(folder)

    def put(self, name: str, staged: Path) -> None:
        """Moves a file in from `scratch`, where it was hashed. It appears whole and on disk, or not at all."""
        path = self.path(name)
        try:
            self._verify(name)  # A sound one stays: over NFS, replacing it would break other machines' mappings.
        except OSError:
            sync(staged)
            if not path.parent.exists():
                path.parent.mkdir(exist_ok=True)
                sync(self.root)
            staged.replace(path)
            self._remember(name, self._stamp(path))
        sync(path.parent)

    def load(self, name: str) -> NDArray[Any]:
        """Memory-mapped, so it stays readable if the file is removed. Raises `FileNotFoundError` or `DamagedBlob`."""
        path, stamp = self.path(name), self._verify(name)
        values: Any = np.load(path, mmap_mode="r")
        note_use(Mapping(name, values.base, stamp, partial(self._stamp, path)))
        return np.asarray(values)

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

    def _verify(self, name: str) -> Stamp:
        path = self.path(name)
        if not (stamp := self._stamp(path)) or stamp != self._sound.get(name):
            with path.open("rb") as file:
                require_digest(name, hashlib.file_digest(file, "sha256").hexdigest())
            self._remember(name, stamp)
        return stamp

    def _stamp(self, path: Path) -> Stamp:
        try:
            facts = path.stat()
        except FileNotFoundError:
            return ()
        return facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns

    def _remember(self, name: str, stamp: Stamp) -> None:
        if len(self._sound) >= MOST_REMEMBERED:
            self._sound.clear()
        self._sound[name] = stamp


def mapped(path: Path) -> NDArray[Any]:
    return np.asarray(np.load(path, mmap_mode="r"))


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
