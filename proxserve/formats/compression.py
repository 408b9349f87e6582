"""gzip and bzip2, known by their first bytes; and the members of zip archives."""

import bz2
import copy
import lzma
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from isal import igzip, isal_zlib

from proxserve.formats.contents import COPY_BYTES, FileTooLarge, Source, UnreadableFile

TRIAL_BYTES = 2**25
LARGEST_DICTIONARY = 2**28
"""LZMA holds this much of its output in memory."""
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


def member_chunks(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    """No more than the size that it declares, which zipfile ensures for bzip2 and LZMA only after expanding them."""
    if entry.compress_type not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        with archive.open(entry) as stream:
            yield from iter(lambda: stream.read(COPY_BYTES), b"")
        return
    packed = copy.copy(entry)
    packed.compress_type, packed.file_size = zipfile.ZIP_STORED, entry.compress_size
    del packed.CRC  # It is that of the expanded bytes.
    left, checksum, is_bzip2 = entry.file_size, 0, entry.compress_type == zipfile.ZIP_BZIP2
    with archive.open(packed) as stream:
        expander = bz2.BZ2Decompressor() if is_bzip2 else _lzma_expander(stream.read(9), left)
        while left > 0 and not expander.eof:
            data = stream.read(COPY_BYTES) if expander.needs_input else None
            # A byte more exposes a false size. LZMA need not mark its end, so it is not read past it.
            chunk = expander.decompress(data or b"", min(left + is_bzip2, COPY_BYTES))
            if data == b"" and not chunk:
                break
            left, checksum = left - len(chunk), zlib.crc32(chunk, checksum)
            yield chunk
    if left or checksum != entry.CRC:
        raise zipfile.BadZipFile(f"wrong size or CRC-32 for file {entry.filename!r}")


def _lzma_expander(header: bytes, size: int) -> lzma.LZMADecompressor:
    bits, dictionary = struct.unpack("<4xBI", header)
    if (dictionary := min(dictionary, size)) > LARGEST_DICTIONARY:
        raise FileTooLarge(f"the archive's LZMA dictionary is above the limit of {LARGEST_DICTIONARY:,} bytes")
    options = {"dict_size": dictionary, "lc": bits % 9, "lp": bits // 9 % 5, "pb": bits // 45}
    return lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA1, **options}])
