"""gzip and bzip2, known by their first bytes; and a look into zip archives."""

import bz2
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from isal import igzip, isal_zlib

from proxserve.formats.contents import Source, UnreadableFile

TRIAL_BYTES = 2**25
# ISA-L expands several times as fast as zlib.
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", igzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
}


def decompressed(source: Source, head: bytes) -> Source:
    for name, (magic, opener) in _COMPRESSIONS.items():
        if re.match(magic, head):
            try:
                _refuse_bomb(source, opener)
                with source.path.open("rb") as file, opener(file) as stream:
                    return replace(source, path=source.expand(stream, "expanded"), sent_bytes=source.size_as_sent)
            except (OSError, EOFError, isal_zlib.IsalError) as error:  # type: ignore[misc]
                if getattr(error, "errno", None):
                    raise  # The disk's fault, not the file's.
                raise UnreadableFile(f"the {name} data is damaged or cut short: {error}") from None
    return source


def _refuse_bomb(source: Source, opener: Callable[[IO[bytes]], Any]) -> None:
    """A file whose start expands at a worrying rate is measured to its end, before any of it is written."""
    size, expanded = source.path.stat().st_size, 0
    with source.path.open("rb") as file, opener(file) as stream:
        for chunk in source.chunks(stream):
            expanded += len(chunk)
            if expanded >= TRIAL_BYTES and expanded / file.tell() < min(100, source.limits.max_upload_bytes / size):
                return


def zip_entries(path: Path) -> list[zipfile.ZipInfo] | None:
    """None if it is no archive, or a damaged one, which is left to its reader to refuse."""
    with suppress(zipfile.BadZipFile, ValueError, OSError, NotImplementedError), zipfile.ZipFile(path) as archive:
        return archive.infolist()
    return None
