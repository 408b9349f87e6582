"""Blob files in an S3 bucket, with the recently used ones kept in a local folder of bounded size."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from proxserve.store.folder import Folder, mapped

if TYPE_CHECKING:
    from obstore.store import S3Store

MOST_CACHED_FILES = 2000
"""Each addition lists them all."""
CHUNK_BYTES, CHUNKS_AT_ONCE = 8 * 2**20, 4


class BucketUnavailable(Exception):
    pass


class DamagedBlob(OSError):
    pass


class Bucket(Folder):
    """The folder is the cache. A name's content never changes, so a copy is never stale."""

    def __init__(self, url: str, cache: Path, cache_bytes: int) -> None:
        super().__init__(cache)
        self._url, self._cache_bytes = url, cache_bytes
        self._opened: S3Store | None = None

    def put(self, name: str, staged: Path) -> None:
        with self._client() as client:
            client.put(_key(name), staged, chunk_size=CHUNK_BYTES, max_concurrency=CHUNKS_AT_ONCE)
        self._cache(name, staged)

    def load(self, name: str) -> NDArray[Any]:
        with suppress(FileNotFoundError):
            os.utime(self.path(name))
            return super().load(name)
        with self.scratch() as folder:
            self._download(name, staged := folder / "blob")
            values = mapped(staged)  # First, since another process may evict it at once.
            self._cache(name, staged)
        return values

    def remove(self, names: Sequence[str]) -> None:
        with self._client() as client, suppress(FileNotFoundError):
            client.delete([_key(name) for name in names])
        self.forget(names)

    def cached(self) -> list[str]:
        return [path.stem for path in self.root.glob("??/*.npy")]

    def forget(self, names: Sequence[str]) -> None:
        super().remove(names)

    def check(self) -> None:
        """Raises `BucketUnavailable` unless it can be written to."""
        with self._client() as client:
            try:
                client.put("probe", b"")
            except FileNotFoundError:
                raise BucketUnavailable("there is no such bucket") from None
            client.delete("probe")

    def _download(self, name: str, path: Path) -> None:
        hasher = hashlib.sha256()
        with self._client() as client, path.open("wb") as file:
            for chunk in client.get(_key(name)).stream(CHUNK_BYTES):
                hasher.update(chunk)
                file.write(chunk)
        if not name.startswith(hasher.hexdigest()):
            raise DamagedBlob(f"a stored array is damaged: the bucket's object {_key(name)} does not match its name")

    def _cache(self, name: str, staged: Path) -> None:
        """Makes room first, from the least recently used. A file that is larger than the cache is not kept."""
        if (room := self._cache_bytes - staged.stat().st_size) < 0:
            return
        files = []
        for path in self.root.glob("??/*.npy"):
            with suppress(FileNotFoundError):
                files.append(((facts := path.stat()).st_mtime_ns, facts.st_size, path))
        for count, (_, size, path) in enumerate(sorted(files, reverse=True), start=2):
            room -= size
            if room < 0 or count > MOST_CACHED_FILES:
                path.unlink(missing_ok=True)
        super().put(name, staged)

    @contextmanager
    def _client(self) -> Iterator["S3Store"]:
        """Opened on first use: its threads would not survive the fork of a worker."""
        from obstore.exceptions import BaseError
        from obstore.store import S3Store

        try:
            self._opened = self._opened or S3Store.from_url(
                self._url,
                client_options={
                    "allow_http": _endpoint().startswith("http://"),
                    "read_timeout": timedelta(seconds=30),
                    "timeout": timedelta(hours=1),
                },
                retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=10)},
            )
            yield self._opened
        except BaseError as error:
            raise BucketUnavailable(str(error).partition("\n")[0]) from None


def _key(name: str) -> str:
    """As in a folder, so that copying one into a bucket is all that a move takes."""
    return f"{name[:2]}/{name}.npy"


def _endpoint() -> str:
    names = "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"
    return next((os.environ[name] for name in names if name in os.environ), "")
