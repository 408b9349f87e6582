"""Writing JSON, CSV and npz replies, and choosing among them."""

from collections.abc import AsyncIterator, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from anyio import to_thread
from fastapi import Response
from fastapi.responses import StreamingResponse

from service.exports.solutions import json_pieces
from service.exports.tables import Table, csv_pieces

SENT_AT_ONCE_BYTES = 2**18

MEDIA_TYPES = {
    "json": ("application/json",),
    "csv": ("text/csv",),
    "svg": ("image/svg+xml",),
    "npz": ("application/x-npz", "application/octet-stream", "application/zip"),
}

Format = TypeVar("Format", bound=str)


def negotiate(accept: str | None, formats: Sequence[Format]) -> Format:
    """The format that `Accept` rates highest; the first if it names none of them."""
    quality = dict.fromkeys(formats, 0.0)
    for entry in (accept or "").lower().split(","):
        media_type, *parameters = (part.strip() for part in entry.split(";"))
        weight = next((parameter[2:] for parameter in parameters if parameter.startswith("q=")), "1")
        for name in formats:
            if media_type in MEDIA_TYPES[name] and weight.isascii() and weight.replace(".", "", 1).isdigit():
                quality[name] = float(weight)
    return max(formats, key=quality.__getitem__)


def json_reply(content: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return _reply(json_pieces(content), status, headers, "application/json")


def csv_reply(filename: str, table: Table) -> Response:
    return download(csv_pieces(table), filename, "csv")


def download(pieces: Iterable[bytes], filename: str, extension: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{filename}.{extension}"', "Vary": "Accept"}
    return _reply(pieces, 200, headers, MEDIA_TYPES[extension][0])


def _reply(pieces: Iterable[bytes], status: int, headers: Mapping[str, str] | None, media_type: str) -> Response:
    """A long one is written as fast as it is read. Call it off the event loop, since it writes the start."""
    rest = iter(pieces)
    first, second = _gathered(rest), _gathered(rest)

    async def stream() -> AsyncIterator[bytes]:
        yield first + second
        while piece := await to_thread.run_sync(_gathered, rest):
            yield piece

    if second:
        return StreamingResponse(stream(), status, headers, media_type)
    return Response(first, status, headers, media_type)


def _gathered(pieces: Iterator[bytes]) -> bytes:
    held, size = [], 0
    for piece in pieces:
        held.append(piece)
        if (size := size + len(piece)) >= SENT_AT_ONCE_BYTES:
            break
    return b"".join(held)
