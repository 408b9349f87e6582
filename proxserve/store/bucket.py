"""Blob files in an S3 bucket, with the recently used ones kept in a local folder of bounded size."""

import hashlib
import logging
import os
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from proxserve.store.folder import Folder, mapped
from proxserve.store.integrity import DamagedBlob, Stamp, key_of, require_digest

if TYPE_CHECKING:
    from obstore.store import S3Store

MOST_CACHED_FILES = 2000
"""Each addition lists them all."""
CHUNK_BYTES, CHUNKS_AT_ONCE = 8 * 2**20, 4

log = logging.getLogger(__name__)


class BucketUnavailable(Exception):
    pass


class _Forbidden(BucketUnavailable):
    """S3 says that of a missing object too, to whoever may not list the bucket."""


class Bucket(Folder):
    """The folder is the cache. A name's content never changes, so a copy is never stale."""

    def __init__(self, url: str, cache: Path, cache_bytes: int) -> None:
        super().__init__(cache)
        self._url, self._cache_bytes = url, cache_bytes
        self._opened: S3Store | None = None

    def put(self, name: str, staged: Path) -> None:
        with self._client() as client:
            client.put(key_of(name), staged, chunk_size=CHUNK_BYTES, max_concurrency=CHUNKS_AT_ONCE)
        self._cache(name, staged)

    def load(self, name: str) -> NDArray[Any]:
        try:
            path = self.path(name)
            os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
            return super().load(name)
        except DamagedBlob:
            log.warning("this machine's copy of %s is damaged, so it is fetched again", key_of(name))
            self.forget([name])
        except FileNotFoundError:
            pass
        with self.scratch() as folder:
            self._download(name, staged := folder / "blob")
            values = mapped(staged)  # First, since another process may evict it at once.
            self._cache(name, staged)
        with suppress(FileNotFoundError):
            return super().load(name)
        return values

    def remove(self, names: Sequence[str]) -> None:
        with self._client() as client, suppress(FileNotFoundError):
            client.delete([key_of(name) for name in names])
        self.forget(names)

    def cached(self) -> list[str]:
        return [path.stem for path in self.root.glob("??/*.npy")]

    def forget(self, names: Sequence[str]) -> None:
        super().remove(names)

    def check(self) -> None:
        """Raises `BucketUnavailable` unless an object can be written, read back and deleted."""
        key = f"probe-{secrets.token_hex(8)}"
        with self._trying("write", if_missing="there is no such bucket") as client:
            client.put(key, key.encode())
        try:
            with self._trying("read") as client:
                if bytes(client.get(key).bytes()) != key.encode():
                    raise BucketUnavailable("it came back with other content")
        finally:
            with self._trying("delete") as client:
                client.delete(key)

    @contextmanager
    def _trying(self, verb: str, if_missing: str = "it is gone, though it was just written") -> Iterator["S3Store"]:
        try:
            with self._client() as client:
                yield client
        except (BucketUnavailable, FileNotFoundError) as error:
            cause = if_missing if isinstance(error, FileNotFoundError) else error
            raise BucketUnavailable(f"cannot {verb} an object: {cause}") from None

    def _download(self, name: str, path: Path) -> None:
        hasher = hashlib.sha256()
        try:
            with self._client() as client, path.open("wb") as file:
                for chunk in client.get(key_of(name)).stream(CHUNK_BYTES):
                    hasher.update(chunk)
                    file.write(chunk)
        except _Forbidden:
            self.check()  # If another object can be read, this one is not there.
            raise FileNotFoundError(key_of(name)) from None
        require_digest(name, hasher.hexdigest(), "in the bucket does not match its checksum")

    def _stamp(self, path: Path) -> Stamp:
        """Without the time of the last change of status, which each use of a copy sets."""
        return super()._stamp(path)[:-1]

    def _cache(self, name: str, staged: Path) -> None:
        """Makes room first, from the least recently used. A file that is larger than the cache is not kept."""
        if (room := self._cache_bytes - staged.stat().st_size) < 0:
            return
        files = []
        for path in self.root.glob("??/*.npy"):
            with suppress(FileNotFoundError):
                files.append(((facts := path.stat()).st_atime_ns, facts.st_size, path))
        for count, (_, size, path) in enumerate(sorted(files, reverse=True), start=2):
            room -= size
            if room < 0 or count > MOST_CACHED_FILES:
                path.unlink(missing_ok=True)
        super().put(name, staged)

    @contextmanager
    def _client(self) -> Iterator["S3Store"]:
        """Opened on first use: its threads would not survive the fork of a worker."""
        from obstore.exceptions import BaseError, PermissionDeniedError
        from obstore.store import S3Store

        try:
            self._opened = self._opened or S3Store.from_url(
                self._url,
                credential_provider=_profile(),
                client_options={
                    "allow_http": _endpoint().startswith("http://"),
                    "read_timeout": timedelta(seconds=30),
                    "timeout": timedelta(hours=1),
                },
                retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=10)},
            )
            yield self._opened
        except BaseError as error:
            kind = _Forbidden if isinstance(error, PermissionDeniedError) else BucketUnavailable
            raise kind(str(error).partition("\n")[0]) from None


def _profile() -> Any:
    """obstore reads no profiles, and would go on to the machine's own role in silence."""
    if not os.environ.get("AWS_PROFILE") or os.environ.get("AWS_ACCESS_KEY_ID"):
        return None
    try:
        from obstore.auth.boto3 import Boto3CredentialProvider

        return Boto3CredentialProvider()
    except ImportError:
        raise BucketUnavailable("AWS_PROFILE needs boto3; install it with `pip install boto3`") from None
    except Exception as error:  # botocore's own kinds, which cannot be named without it.
        raise BucketUnavailable(f"AWS_PROFILE gives no credentials: {error}") from None


def _endpoint() -> str:
    names = "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"
    return next((os.environ[name] for name in names if name in os.environ), "")
