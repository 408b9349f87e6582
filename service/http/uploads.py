"""Streaming an uploaded file to disk, from a raw or a multipart body."""

from collections.abc import AsyncIterator
from pathlib import Path
from typing import IO

from anyio import to_thread
from fastapi import Request
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from proxserve.schema.uploads.reading import ReadOptions
from service.http.bodies import limited_stream
from service.http.errors import ApiError

PIECE_BYTES = 2**21
# Ignoring one of these would change what is read.
_QUERY_ONLY = ReadOptions.model_fields.keys() - {"filename"}


async def receive_file(request: Request, path: Path, limit: int) -> str | None:
    """Returns the file's name, if the body gives one."""
    media_type, options = parse_options_header(request.headers.get("content-type"))
    with path.open("wb") as file:
        try:
            form = _Form(options.get(b"boundary", b""), file) if media_type == b"multipart/form-data" else None
            async for piece in _gathered(limited_stream(request, limit)):
                await to_thread.run_sync(form.parser.write if form else file.write, piece)
        except FormParserError as error:
            raise ApiError(400, f"the multipart body is malformed: {error}", "") from None
    return form.finish() if form else None


async def _gathered(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """A turn in a thread costs as much as writing a chunk."""
    held, size = list[bytes](), 0
    async for chunk in chunks:
        held.append(chunk)
        if (size := size + len(chunk)) >= PIECE_BYTES:
            yield b"".join(held)
            held, size = [], 0
    yield b"".join(held)


class _Form:
    """Writes the one file of a form as it arrives. Starlette's parser would spool it to the system's /tmp first."""

    def __init__(self, boundary: bytes, file: IO[bytes]) -> None:
        if not boundary:
            raise ApiError(400, "the multipart Content-Type has no boundary", "/header/content-type")
        self._file = file
        self._header_name = self._header_value = b""
        self._filename: bytes | None = None
        self._files, self._in_file, self._complete = 0, False, False
        self.parser = MultipartParser(
            boundary,
            {
                "on_header_field": self._on_header_name,
                "on_header_value": self._on_header_value,
                "on_header_end": self._on_header_end,
                "on_part_data": self._on_data,
                "on_part_end": self._on_part_end,
                "on_end": self._on_end,
            },
        )

    def finish(self) -> str | None:
        if not self._complete:
            raise ApiError(400, "the multipart body ends before its closing boundary", "")
        if not self._files:
            raise ApiError(422, "the form has no file; send it as the field 'file'", "")
        return self._filename.decode(errors="replace") if self._filename else None

    def _on_header_name(self, data: bytes, start: int, end: int) -> None:
        self._header_name += data[start:end]

    def _on_header_value(self, data: bytes, start: int, end: int) -> None:
        self._header_value += data[start:end]

    def _on_header_end(self) -> None:
        if self._header_name.lower() == b"content-disposition":
            _, options = parse_options_header(self._header_value)
            if b"filename" in options or options.get(b"name") == b"file":
                self._files, self._in_file, self._filename = self._files + 1, True, options.get(b"filename")
            elif (name := options.get(b"name", b"")).decode("latin-1") in _QUERY_ONLY:
                raise ApiError(422, f"{name.decode()} belongs in the query string, not in the form", "")
            if self._files > 1:
                raise ApiError(422, "the form has more than one file; upload one at a time", "")
        self._header_name = self._header_value = b""

    def _on_data(self, data: bytes, start: int, end: int) -> None:
        if self._in_file:
            self._file.write(data[start:end])

    def _on_part_end(self) -> None:
        self._in_file = False

    def _on_end(self) -> None:
        self._complete = True
