"""Writing JSON, CSV and npz replies, and choosing among them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from fastapi import Response

from service.exports import csv_bytes, json_bytes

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
    return Response(json_bytes(content), status, headers, "application/json")


def csv_reply(filename: str, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> Response:
    return download(csv_bytes(header, rows), filename, "csv")


def download(body: bytes, filename: str, extension: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{filename}.{extension}"', "Vary": "Accept"}
    return Response(body, 200, headers, MEDIA_TYPES[extension][0])
