"""Reading request bodies, never past their limit."""

import codecs
from collections.abc import AsyncIterator
from typing import Any

from fastapi import Request
from pydantic_core import from_json

from service.errors import ApiError

HEAVY_BODY_BYTES = 2**20


async def limited_stream(request: Request, limit: int, advice: str = "") -> AsyncIterator[bytes]:
    too_large = ApiError(413, f"the body is above the limit of {limit:,} bytes{advice}", "")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    async for chunk in request.stream():
        limit -= len(chunk)
        if limit < 0:
            raise too_large
        yield chunk


async def read_json_body(request: Request, limit: int) -> bytes:
    if request.headers.get("content-encoding", "identity") != "identity":
        raise ApiError(415, "a JSON body cannot be compressed; upload large arrays as datasets", "")
    return b"".join([chunk async for chunk in limited_stream(request, limit, "; upload large arrays as datasets")])


def parse_json(body: bytes) -> Any:
    """NaN and Infinity are let through, so that validation can point at the entry that holds one."""
    try:
        return from_json(body.removeprefix(codecs.BOM_UTF8), allow_inf_nan=True)
    except ValueError as error:
        raise ApiError(400, f"the body is not valid JSON: {error}", "") from None
