"""Content-addressed `.npy` files, each kept for as long as some record owns it."""

import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from redis import Redis

from proxserve.store.connection import operations

COLLECTING_MILLISECONDS = 30_000
ABANDONED_AFTER_SECONDS = 6 * 3600


class BlobGone(Exception):
    """The last owner of a blob was deleted before another could take a share."""


class Blobs:
    def __init__(self, redis: Redis, root: Path) -> None:
        self._call = operations(redis, "blobs.lua")
        self._root, self._scratch = root, root / "scratch"
        self._scratch.mkdir(parents=True, exist_ok=True)

    def path(self, digest: str) -> Path:
        return self._root / digest[:2] / f"{digest}.npy"

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A temporary folder on the same file system as the blobs."""
        with tempfile.TemporaryDirectory(dir=self._scratch, ignore_cleanup_errors=True) as folder:
            yield Path(folder)

    def put(self, owner: str, chunks: Iterable[bytes | memoryview]) -> str:
        """Returns the digest. The file appears whole and on disk, or not at all."""
        with self.scratch() as folder:
            hasher, staged = hashlib.sha256(), folder / "blob"
            with staged.open("wb") as file:
                for chunk in chunks:
                    hasher.update(chunk)
                    file.write(chunk)
                file.flush()
                os.fsync(file.fileno())
            digest = hasher.hexdigest()
            while not self._call("retain", owner, digest, 0):
                time.sleep(0.01)  # An unowned copy is being removed just now.
            path = self.path(digest)
            path.parent.mkdir(exist_ok=True)
            staged.replace(path)
            _sync_folder(path.parent)
        return digest

    def share(self, owner: str, digest: str) -> None:
        if not self._call("retain", owner, digest, 1):
            raise BlobGone(digest)

    @contextmanager
    def writing(self, owner: str) -> Iterator[None]:
        """Around keeping blobs and writing the owner's record: lets them go if that fails."""
        try:
            yield
        except BaseException:
            with suppress(Exception):
                self.release(owner)
            raise

    @contextmanager
    def deleting(self, owner: str) -> Iterator[None]:
        """Around removing the owner's record. If this process dies inside, `sweep` lets its blobs go."""
        self._call("doubt", owner)
        yield
        self.release(owner)

    def release(self, owner: str) -> None:
        """If the owner has no record, remove the blobs that only it used."""
        self._call("release", owner)
        self._collect()

    def sweep(self, abandoned_after: float = ABANDONED_AFTER_SECONDS) -> None:
        """Remove what dead processes left behind."""
        self._call("release_abandoned", int(abandoned_after * 1000))
        self._collect()
        for folder in self._scratch.iterdir():
            with suppress(FileNotFoundError):
                last_write = max(path.stat().st_mtime for path in (folder, *folder.iterdir()))
                if last_write <= time.time() - abandoned_after:
                    shutil.rmtree(folder, ignore_errors=True)

    def _collect(self) -> None:
        while digests := self._call("start_collecting", COLLECTING_MILLISECONDS):
            for digest in digests:
                self.path(digest).unlink(missing_ok=True)
                self._call("finish_collecting", digest)


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
