"""Running a reader in a child process, where it can crash, hold the GIL or run out of memory without harm.

The request is JSON on standard input. The reply is JSON and `.npy` files in the scratch folder.
"""

import errno
import json
import os
import pkgutil
import resource
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from proxserve.arrays import Matrix
from proxserve.formats.contents import Contents, FileTooLarge, Source, Table, UnreadableFile
from proxserve.runtime.deaths import CRASHES
from proxserve.schema.limits import Limits
from proxserve.schema.uploads.reading import Detected, ReadOptions

# Several times what a sound file takes, so only one that declares more than it holds, or loops, meets them.
BASE_BYTES, BYTES_PER_BYTE = 512 * 2**20, 64
BASE_SECONDS, BYTES_PER_SECOND = 30, 2**17
_SPARSE_PARTS = ("data", "indices", "indptr")


def read_apart(reader: Callable[[Source], Contents], source: Source, size: int) -> Contents:
    """`size` is the bytes that the reader will go through."""
    request = {
        "reader": f"{reader.__module__}:{reader.__name__}",
        "path": str(source.path.resolve()),
        "scratch": str(source.scratch),
        "limits": source.limits.model_dump(),
        "options": source.options.model_dump(),
        "sent_bytes": source.sent_bytes,
        "size": size,
    }
    import_path = os.pathsep.join(path or os.curdir for path in sys.path)
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=json.dumps(request).encode(),
        capture_output=True,
        env={**os.environ, "PYTHONPATH": import_path, "OPENBLAS_NUM_THREADS": "1", "POLARS_MAX_THREADS": "2"},
    )
    if -child.returncode in (*CRASHES, signal.SIGXCPU):
        raise UnreadableFile(f"the file is damaged: its parser stopped with {signal.Signals(-child.returncode).name}")
    if child.returncode == -signal.SIGKILL:
        raise FileTooLarge("there is too little memory to read the file")
    if child.returncode:
        raise RuntimeError(f"the reader's process failed: {child.stderr.decode(errors='replace')[-2000:]}")
    reply = json.loads(child.stdout)
    if "errno" in reply:
        raise OSError(reply["errno"], os.strerror(reply["errno"]))
    if "refusal" in reply:
        raise (FileTooLarge if reply["is_too_large"] else UnreadableFile)(reply["refusal"])
    arrays = {name: _load(source.scratch, number, shape) for number, (name, shape) in enumerate(reply.pop("arrays"))}
    table, detected = reply.pop("table"), reply.pop("detected")
    return Contents(arrays, table and Table(**table), detected=detected and Detected(**detected), **reply)


def _load(folder: Path, number: int, sparse_shape: list[int] | None) -> Matrix:
    def part(name: str) -> Any:
        return np.asarray(np.load(folder / f"{number}-{name}.npy", mmap_mode="r"))

    if sparse_shape is None:
        return part("values")
    return sparse.csc_array(tuple(map(part, _SPARSE_PARTS)), shape=tuple(sparse_shape))


def _save(folder: Path, number: int, values: Matrix) -> tuple[int, ...] | None:
    is_sparse = sparse.issparse(values)
    for name in _SPARSE_PARTS if is_sparse else ("values",):
        np.save(folder / f"{number}-{name}.npy", getattr(values, name) if is_sparse else values, allow_pickle=False)
    return values.shape if is_sparse else None


def _confine(size: int) -> None:
    for kind, most in (
        (resource.RLIMIT_DATA, BASE_BYTES + BYTES_PER_BYTE * size),
        (resource.RLIMIT_CPU, BASE_SECONDS + size // BYTES_PER_SECOND),
        (resource.RLIMIT_CORE, 0),
    ):
        with suppress(ValueError, OSError):  # The limit is lower already, or this system has none.
            resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))


def _answer(request: dict[str, Any]) -> dict[str, Any]:
    reader = pkgutil.resolve_name(request["reader"])
    limits, options = Limits(**request["limits"]), ReadOptions(**request["options"])
    source = Source(Path(request["path"]), Path(request["scratch"]), limits, options, request["sent_bytes"])
    _confine(request["size"])
    try:
        contents = reader(source)
        arrays = [(name, _save(source.scratch, n, values)) for n, (name, values) in enumerate(contents.arrays.items())]
    except UnreadableFile as error:
        return {"refusal": str(error), "is_too_large": isinstance(error, FileTooLarge)}
    except MemoryError:
        return {"refusal": "the file is damaged: it declares arrays far larger than it holds", "is_too_large": False}
    except OSError as error:
        return {"errno": error.errno or errno.ENOSPC}  # NumPy reports a short write with no number.
    table, detected = contents.table and vars(contents.table), contents.detected and contents.detected.model_dump()
    return {**vars(contents), "arrays": arrays, "table": table, "detected": detected, "repeat": None}


if __name__ == "__main__":
    json.dump(_answer(json.load(sys.stdin)), sys.stdout)
