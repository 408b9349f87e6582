"""Writing JSON, CSV and npz replies, and choosing among them."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import orjson
from fastapi import Response

MEDIA_TYPES = {
    "json": ("application/json",),
    "csv": ("text/csv",),
    "npz": ("application/x-npz", "application/octet-stream", "application/zip"),
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")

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
    """Takes NumPy arrays, and writes null for a number that is not finite."""
    body = orjson.dumps(content, default=np.ascontiguousarray, option=orjson.OPT_SERIALIZE_NUMPY)
    return Response(body, status, headers, "application/json")


def csv_reply(filename: str, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> Response:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerows([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in chain([header], rows))
    return _download(text.getvalue().encode(), filename, "csv")


def npz_reply(filename: str, arrays: Mapping[str, Any]) -> Response:
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, **arrays)
    return _download(archive.getvalue(), filename, "npz")


def _download(body: bytes, filename: str, extension: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{filename}.{extension}"', "Vary": "Accept"}
    return Response(body, 200, headers, MEDIA_TYPES[extension][0])


def _inert(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a user's column name as a formula."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text
