"""Messages between a solve and its child process: one line of JSON, then the bytes of the arrays that it lists."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

READY = b"ready\n"
"""What the process says once its imports are done."""
MARK, PROGRESS = b"message ", b"progress "
"""These start a line, which tells it from PIQP's own output."""
Arrays = dict[str, NDArray[Any]]


def progress(*cells: str) -> bytes:
    """The iteration, the objective, and the primal and dual residuals."""
    return PROGRESS + " ".join(cells).encode() + b"\n"


def encode(fields: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> bytes:
    listed = [(name, array.dtype.str, array.nbytes) for name, array in arrays.items()]
    header = MARK + json.dumps([fields, listed]).encode() + b"\n"
    return b"".join([header, *(np.ascontiguousarray(array).data for array in arrays.values())])


def decode(line: bytes, read: Callable[[int], bytes]) -> tuple[dict[str, Any], Arrays]:
    fields, listed = json.loads(line.removeprefix(MARK))
    return fields, {name: np.frombuffer(bytearray(read(size)), kind) for name, kind, size in listed}
