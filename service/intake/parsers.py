"""Processes that take in large JSON bodies. Parsing holds the GIL, so in the API's own it would stall every request.

A message, either way, is a line of JSON and then as many bytes as its `size` says.
"""

import io
import os
import pkgutil
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from typing import IO, Any

import orjson

from proxserve.runtime.deaths import cause_of_death
from proxserve.runtime.logs import configure_logging, label, labelled
from proxserve.runtime.out_of_memory import ask_to_be_killed_first
from proxserve.runtime.settings import Settings
from proxserve.schema.jobs.status import ProblemDetails
from proxserve.store.store import Store
from service.http.bodies import JsonBody
from service.http.errors import ApiError, problem_of
from service.intake.checking import Intake, Taken, Work
from service.launch.children import environment, python_module

IDLE_SECONDS = 120
NICENESS = 10
PIECE_BYTES = 2**20


class _Parser:
    def __init__(self, settings: Settings) -> None:
        pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(python_module(__name__), env=environment(settings, 1), **pipes)
        self.used_at = time.monotonic()

    def ask(self, request: dict[str, Any], file: IO[bytes]) -> tuple[dict[str, Any], bytes]:
        """Raises `EOFError` or `BrokenPipeError` if the process dies."""
        requests, replies = self.process.stdin, self.process.stdout
        assert requests is not None
        assert replies is not None
        requests.write(orjson.dumps(request) + b"\n")
        file.seek(0)
        shutil.copyfileobj(file, requests, PIECE_BYTES)
        requests.flush()
        reply, self.used_at = _receive(replies), time.monotonic()
        return reply

    def close(self) -> None:
        with suppress(BrokenPipeError), self.process:
            self.process.kill()


class Parsers:
    """Each is started when it is first needed, which takes a second."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._idle = settings, list[_Parser]()

    def take_in(self, tenant: str, body: JsonBody, work: Work, arguments: dict[str, Any]) -> Taken:
        """Blocks until the process has done `work`."""
        request: dict[str, Any] = {
            "work": f"{work.__module__}:{work.__name__}",
            "arguments": arguments,
            "tenant": tenant,
        }
        request |= {"request_id": label("request_id"), "is_compressed": body.is_compressed, "size": body.size}
        parser = self._borrow()
        try:
            reply, content = parser.ask(request, body.file)
        except (EOFError, BrokenPipeError):
            parser.close()
            cause = cause_of_death(parser.process.returncode)
            raise ApiError(503, f"the process that read this request {cause}") from None
        self._idle.append(parser)
        if "taken" not in reply:
            raise ApiError.of(ProblemDetails.model_validate_json(content))
        return Taken(content, *reply["taken"])

    def retire_idle(self, seconds: float = IDLE_SECONDS) -> None:
        """To give their memory back."""
        for parser in list(self._idle):
            if time.monotonic() - parser.used_at >= seconds:
                with suppress(ValueError):  # A request has just taken it.
                    self._idle.remove(parser)
                    parser.close()

    def _borrow(self) -> _Parser:
        with suppress(IndexError):
            while (parser := self._idle.pop()).process.poll() is not None:
                parser.close()
            return parser
        return _Parser(self._settings)


def _receive(pipe: IO[bytes]) -> tuple[dict[str, Any], bytes]:
    if not (line := pipe.readline()).endswith(b"\n"):
        raise EOFError
    fields = orjson.loads(line)
    if len(content := pipe.read(fields["size"])) < fields["size"]:
        raise EOFError
    return fields, content


def _answer(settings: Settings, store: Store, request: dict[str, Any], content: bytes) -> None:
    intake = Intake(store.of(request["tenant"]), store.limits, settings.webhook_networks)
    body = JsonBody(io.BytesIO(content), len(content), request["is_compressed"], store.limits)
    with labelled(request_id=request["request_id"], tenant=request["tenant"]):
        try:
            taken: Taken = pkgutil.resolve_name(request["work"])(intake, body.parse(), **request["arguments"])
            reply: dict[str, Any] = {"taken": taken[1:]}
            content = taken.reply()
        except Exception as error:
            reply, content = {}, problem_of(error, store.limits).model_dump_json().encode()
    sys.stdout.buffer.writelines([orjson.dumps(reply | {"size": len(content)}), b"\n", content])
    sys.stdout.buffer.flush()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # It ends when its input does.
    os.nice(NICENESS)
    ask_to_be_killed_first()
    settings = Settings()
    configure_logging(settings.log_level, settings.log_format)
    store = Store(settings)
    with suppress(EOFError, BrokenPipeError):
        while True:
            _answer(settings, store, *_receive(sys.stdin.buffer))


if __name__ == "__main__":
    _serve()
