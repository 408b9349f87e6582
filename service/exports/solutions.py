"""Solutions as the bytes of JSON, CSV and npz: the same in a reply and in the command line's files.

JSON and CSV come in pieces, so that a large one neither holds the GIL nor fills the memory.
"""

import io
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import orjson

from proxserve.schema.jobs.solutions import Solution, flattened
from service.exports.tables import PIECE_VALUES, csv_pieces, solution_table


def public_fields(model: Mapping[str, Any]) -> dict[str, Any]:
    """Without what only predictions need."""
    return {name: value for name, value in model.items() if name in Solution.model_fields}


def solution_pieces(solution: dict[str, Any], file_format: str) -> Iterable[bytes]:
    if file_format == "npz":
        archive, categories = io.BytesIO(), {str(at): each for at, each in enumerate(solution.get("categories", ()))}
        np.savez(archive, allow_pickle=False, **dict(flattened(solution | {"categories": categories})))
        return [archive.getvalue()]
    return csv_pieces(solution_table(solution)) if file_format == "csv" else json_pieces(solution)


def json_bytes(content: Any) -> bytes:
    """Takes NumPy arrays, and writes null for a number that is not finite."""
    return orjson.dumps(content, default=np.ascontiguousarray, option=orjson.OPT_SERIALIZE_NUMPY)


def json_pieces(content: Any) -> Iterator[bytes]:
    """Together they are `json_bytes`."""
    if not _has_large_array(content):
        yield json_bytes(content)
    elif isinstance(content, dict):
        for place, (name, value) in enumerate(content.items()):
            yield (b"," if place else b"{") + json_bytes(name) + b":"
            yield from json_pieces(value)
        yield b"}"
    else:
        height = PIECE_VALUES // math.prod(content.shape[1:])
        for first in range(0, len(content), height or 1):
            yield b"," if first else b"["
            yield from [json_bytes(content[first : first + height])[1:-1]] if height else json_pieces(content[first])
        yield b"]"


def _has_large_array(content: Any) -> bool:
    if type(content) is dict:
        return any(map(_has_large_array, content.values()))
    return isinstance(content, np.ndarray) and content.size > PIECE_VALUES
