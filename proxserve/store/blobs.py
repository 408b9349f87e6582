"""`.npy` files named by their content, each kept for as long as some record owns it."""

import hashlib
import logging
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any, cast

from numpy.typing import NDArray
from redis import RedisError, ResponseError

from proxserve.store.bucket import BucketUnavailable
from proxserve.store.connection import PREFIX, Connection
from proxserve.store.folder import Folder
from proxserve.store.integrity import DamagedBlob

ABANDONED_AFTER_SECONDS = 6 * 3600
COMPLAINT_SECONDS = 60

_GARBAGE = PREFIX + "blobs:garbage"

log = logging.getLogger(__name__)


class BlobGone(Exception):
    """The last owner of a blob was deleted before another could take a share."""


class OverQuota(Exception):
    """The tenant would store more than it may."""


class Blobs:
    """Equal arrays share a file only within a tenant, so that none can learn what another has stored."""

    _quiet_until = 0.0

    def __init__(self, connection: Connection, files: Folder, tenant: str, quota: int) -> None:
        """A `quota` of 0 is none."""
        self._redis, self._call, self._tenant = connection.redis, connection.call, tenant
        self.files, self.quota = files, quota

    def put(self, owner: str, chunks: Iterable[bytes | memoryview]) -> str:
        """Returns the blob's name. Raises `OverQuota`."""
        with self.files.scratch() as folder:
            hasher, staged = hashlib.sha256(), folder / "blob"
            with staged.open("wb") as file:
                for chunk in chunks:
                    hasher.update(chunk)
                    file.write(chunk)
            digest, size = hasher.hexdigest(), staged.stat().st_size
            unused = f"{digest}-{secrets.token_hex(6)}"
            name: str | None = self._call("name_blob", self._tenant, owner, digest, unused, size, self.quota)
            if name is None:
                raise OverQuota
            self.files.put(name, staged)
        self._call("blob_written", name)
        return name

    def share(self, owner: str, name: str) -> None:
        if not self._call("share_blob", owner, name):
            raise BlobGone(name)

    def load(self, name: str) -> NDArray[Any]:
        """Raises `DamagedBlob`; or `FileNotFoundError`, if its last owner has been deleted."""
        try:
            return self.files.load(name)
        except FileNotFoundError:
            if self._redis.exists(_owners(name)):
                raise DamagedBlob.of(name, "is missing, unless this process has another PROXSERVE_BLOB_URL") from None
            raise

    @contextmanager
    def writing(self, *owners: str) -> Iterator[None]:
        """Around keeping blobs and writing the owners' records: lets them go if that fails."""
        try:
            yield
        except BaseException as error:
            # Without a reply, the record may yet be written. If it is not, `sweep` lets the blobs go.
            if isinstance(error, ResponseError) or not isinstance(error, RedisError):
                with suppress(Exception):
                    self.release(*owners)
            raise

    def release(self, *owners: str) -> None:
        """For each owner that has no record, remove the blobs that only it used."""
        for owner in owners:
            self._call("release", owner)
        self.collect()

    def collect(self) -> None:
        """Remove the files that have no owner. Those that cannot be removed now stay on the list."""
        while names := cast(list[str], self._redis.srandmember(_GARBAGE, 500)):
            try:
                self.files.remove(names)
            except (BucketUnavailable, OSError) as error:
                if monotonic() >= Blobs._quiet_until:
                    Blobs._quiet_until = monotonic() + COMPLAINT_SECONDS
                    waiting = self._redis.scard(_GARBAGE)
                    log.warning("%d unused blobs cannot be deleted, and will be tried again: %s", waiting, error)
                return
            self._redis.srem(_GARBAGE, *names)

    def sweep(self, abandoned_after: float = ABANDONED_AFTER_SECONDS) -> None:
        """Remove what dead processes left behind."""
        self._call("release_abandoned", int(abandoned_after * 1000))
        self.collect()
        self.sweep_this_machine(abandoned_after)

    def sweep_this_machine(self, abandoned_after: float = ABANDONED_AFTER_SECONDS) -> None:
        self.files.clear_scratch(abandoned_after)
        names = self.files.cached()
        with self._redis.pipeline(transaction=False) as together:
            for name in names:
                together.exists(_owners(name))
            self.files.forget([name for name, owned in zip(names, together.execute(), strict=True) if not owned])


def _owners(name: str) -> str:
    return f"{PREFIX}blob:{name}:owners"
