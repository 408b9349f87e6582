"""Logging, the same in every process: a line for each event, with the ids of the request and the job at hand."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from types import MappingProxyType

_labels: ContextVar[Mapping[str, object]] = ContextVar("labels", default=MappingProxyType({}))


@contextmanager
def labelled(**labels: object) -> Iterator[dict[str, object]]:
    """Every line that is logged inside carries these fields, and any that are added to them."""
    fields = {**_labels.get(), **labels}
    token = _labels.set(fields)
    try:
        yield fields
    finally:
        _labels.reset(token)


def add_labels(**labels: object) -> None:
    """To the innermost `labelled`, also from a thread that it started."""
    if isinstance(fields := _labels.get(), dict):
        fields.update(labels)


def label(name: str) -> str | None:
    value = _labels.get().get(name)
    return None if value is None else str(value)


def _fields() -> dict[str, object]:
    return {name: value for name, value in _labels.get().items() if value is not None}


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "process": record.process,
            "message": record.getMessage(),
            **_fields(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return super().formatMessage(record) + "".join(f" {name}={value!r}" for name, value in _fields().items())


def configure_logging(level: str, style: str = "json") -> None:
    """`level` applies to our own messages; libraries report from warnings up."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if style == "json" else _Text("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
    for package in "proxserve", "service", "worker":
        logging.getLogger(package).setLevel(level.upper())
