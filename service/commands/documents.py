"""Problems and submissions in JSON files."""

import bz2
import gzip
import json
import zlib
from pathlib import Path
from typing import Any

from proxserve.errors import quote, refusal, suggest
from proxserve.schema.jobs.submission import Submission
from service.commands.exits import Failure
from service.commands.sources import Source

HEAD_BYTES = 4096


def submission_in(source: Source, asked_format: str | None) -> dict[str, Any] | None:
    """None if the file is not JSON. A bare problem is wrapped."""
    if asked_format not in (None, "json"):
        return None
    try:
        if not (asked_format or _is_json(source)):
            return None
        document = json.loads(_content(source.path))
    except json.JSONDecodeError as error:
        cause = "it is empty" if not error.doc.strip() else f"{error.msg} at line {error.lineno}, column {error.colno}"
        raise Failure(f"{source.label} is not valid JSON: {cause.replace(' at at ', ' at ')}") from None
    except UnicodeDecodeError as error:
        raise Failure(
            f"{source.label} is not valid {error.encoding} at byte {error.start:,}; save it as UTF-8"
        ) from None
    except (ValueError, RecursionError) as error:
        raise Failure(f"{source.label} cannot be read as JSON: {error}") from None
    except (OSError, EOFError, zlib.error) as error:
        raise Failure(f"{source.label} is damaged or cut short: {error}") from None
    if not isinstance(document, dict) or not {"problem", "kind"} & document.keys():
        raise Failure(f'{source.label} should hold {{"kind": …}}, or {{"problem": {{"kind": …}}, "solver": …}}')
    return _checked(document if "problem" in document else {"problem": document})


def _is_json(source: Source) -> bool:
    head = _content(source.path, HEAD_BYTES)
    text = head.decode(json.detect_encoding(head), errors="ignore")
    return text.lstrip().startswith(("{", "[")) or ".json" in Path(source.label.lower()).suffixes


def _content(path: Path, size: int = -1) -> bytes:
    with path.open("rb") as file:
        magic = file.read(3)
    with (gzip.open if magic[:2] == b"\x1f\x8b" else bz2.open if magic == b"BZh" else open)(path, "rb") as stream:
        return stream.read(size)


def _checked(submission: dict[str, Any]) -> dict[str, Any]:
    """Just enough for flags to be merged in."""
    for field, value in submission.items():
        if field not in Submission.model_fields:
            raise refusal(f"unknown field {quote(field)}; {suggest(field, Submission.model_fields)}", field)
        if not isinstance(value, dict) and (field == "problem" or (field == "solver" and value is not None)):
            raise refusal(f"{field} should be a JSON object", field)
    return submission
