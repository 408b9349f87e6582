"""Reading request bodies, never past their limits."""

import codecs
import gzip
import re
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import numpy as np
from anyio import to_thread
from fastapi import Request
from pydantic_core import from_json

from proxserve.errors import quote
from proxserve.schema.limits import MOST_NESTING, Limits
from service.http.errors import ApiError

HEAVY_BODY_BYTES = 2**20
_ADVICE = "; upload large arrays as datasets"
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


def _too_large(limit: int, advice: str) -> ApiError:
    return ApiError(413, f"the body is above the limit of {limit:,} bytes{advice}", "")


async def limited_stream(request: Request, limit: int, advice: str = "") -> AsyncIterator[bytes]:
    if int(request.headers.get("content-length", 0)) > limit:
        raise _too_large(limit, advice)
    size = 0
    async for chunk in request.stream():
        size += len(chunk)
        if size > limit:
            raise _too_large(limit, advice)
        yield chunk


@dataclass(frozen=True)
class JsonBody:
    file: IO[bytes]
    size: int
    is_compressed: bool
    _limits: Limits

    @property
    def is_heavy(self) -> bool:
        return self.is_compressed or self.size > HEAVY_BODY_BYTES

    def parse(self) -> Any:
        """NaN and Infinity are let through, so that validation can point at the entry that holds one."""
        self.file.seek(0)
        text = self._decompressed() if self.is_compressed else self.file.read()
        _check_structure(text, self._limits.max_containers)
        try:
            return from_json(text.removeprefix(codecs.BOM_UTF8), allow_inf_nan=True)
        except ValueError as error:
            raise ApiError(400, f"the body is not valid JSON: {error}", "") from None

    def _decompressed(self) -> bytes:
        """Measured before any of it is kept."""
        limit = self._limits.max_body_bytes
        try:
            with gzip.GzipFile(fileobj=self.file, mode="rb") as stream:
                while stream.read(HEAVY_BODY_BYTES):
                    if stream.tell() > limit:
                        raise _too_large(limit, " once decompressed" + _ADVICE)
                stream.seek(0)
                return stream.read()
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise ApiError(400, "the body's gzip data is damaged or cut short", "") from None


@asynccontextmanager
async def json_body(request: Request, limits: Limits, scratch: Path) -> AsyncIterator[JsonBody]:
    """A large one waits on disk for its turn to be parsed, so that many at once cannot fill the memory."""
    encoding = request.headers.get("content-encoding", "identity").strip().lower()
    if encoding not in ("identity", "gzip", "x-gzip"):
        raise ApiError(415, f"the encoding {quote(encoding)} is not read here; gzip is", "/header/content-encoding")
    with SpooledTemporaryFile(HEAVY_BODY_BYTES, dir=str(scratch)) as file:
        async for chunk in limited_stream(request, limits.max_body_bytes, _ADVICE):
            if file.tell() + len(chunk) > HEAVY_BODY_BYTES:
                await to_thread.run_sync(file.write, chunk)
            else:
                file.write(chunk)
        yield JsonBody(file, file.tell(), encoding != "identity", limits)


def _check_structure(text: bytes, most_containers: int) -> None:
    """From the brackets alone: parsed, an empty list takes twenty times its three bytes."""
    if text.count(b"[") + text.count(b"{") <= min(MOST_NESTING, most_containers):
        return
    unescaped = text.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in text else text
    brackets = re.sub(rb'"[^"]*"?', b"", unescaped.translate(None, _NOT_STRUCTURE).replace(b'""', b""))
    if len(brackets) > 2 * most_containers:
        raise ApiError(413, f"the body is above the limit of {most_containers:,} lists and objects{_ADVICE}", "")
    # The opening brackets are 0x5B and 0x7B, and the closing ones are two higher.
    steps = (np.frombuffer(brackets, np.int8) & 2) - 1
    if steps.cumsum(dtype=np.int32).max(initial=0) > MOST_NESTING:
        raise ApiError(400, f"the body's nesting is above the limit of {MOST_NESTING} levels", "")
