"""Holding a blob's bytes against the SHA-256 that its name starts with."""

import hashlib
import mmap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

Stamp = tuple[int, ...]
"""What a file system says of a file. Any write to the file changes it."""


class DamagedBlob(OSError):
    """The message names the damage and the cure."""

    @classmethod
    def of(cls, name: str, symptom: str) -> "DamagedBlob":
        return cls(
            f"a stored array is damaged: {key_of(name)} {symptom}. Restore that file from a backup; or upload the "
            "data again, which mends it for all that use it; or, if it holds a solution, run the job again"
        )


def key_of(name: str) -> str:
    """The same in a folder and in a bucket, so that copying one into the other is all that a move takes."""
    return f"{name[:2]}/{name}.npy"


def require_digest(name: str, digest: str, symptom: str = "does not match its checksum") -> None:
    if not name.startswith(digest):
        raise DamagedBlob.of(name, symptom)


@dataclass
class Mapping:
    """A file that was sound when it was mapped. A later write to it would show through."""

    name: str
    content: mmap.mmap
    stamp: Stamp
    stamp_now: Callable[[], Stamp]

    def require_intact(self) -> None:
        """Hashes it only if the file was written to, replaced or removed."""
        if (stamp := self.stamp_now()) != self.stamp:
            is_whole = self.content.size() == len(self.content)  # Reading past the end of a file is a crash.
            digest = hashlib.sha256(self.content if is_whole else b"").hexdigest()
            require_digest(self.name, digest, "was changed while it was in use")
            self.stamp = stamp


_in_use: ContextVar[list[Mapping] | None] = ContextVar("in_use", default=None)


@contextmanager
def computing_with_blobs() -> Iterator[None]:
    """Raises `DamagedBlob` at the end, in place of any outcome, if one that was loaded inside has been changed."""
    token = _in_use.set([])
    try:
        yield
    finally:
        try:
            require_all_intact()
        finally:
            _in_use.reset(token)


def note_use(mapping: Mapping) -> None:
    if (in_use := _in_use.get()) is not None:
        in_use.append(mapping)


def require_all_intact() -> None:
    """Inside `computing_with_blobs`, before anything that was computed is stored."""
    for mapping in _in_use.get() or ():
        mapping.require_intact()
