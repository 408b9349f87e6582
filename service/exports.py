"""Solutions and tables as the bytes of JSON, CSV and npz: the same in a reply and in the command line's files."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import orjson

from proxserve.schema.solutions import Solution, flattened

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def public_fields(model: Mapping[str, Any]) -> dict[str, Any]:
    """Without what only predictions need."""
    return {name: value for name, value in model.items() if name in Solution.model_fields}


def solution_bytes(solution: dict[str, Any], file_format: str) -> bytes:
    if file_format == "npz":
        archive, categories = io.BytesIO(), {str(at): each for at, each in enumerate(solution.get("categories", ()))}
        np.savez(archive, allow_pickle=False, **dict(flattened(solution | {"categories": categories})))
        return archive.getvalue()
    return csv_bytes(*_table(solution)) if file_format == "csv" else json_bytes(solution)


def json_bytes(content: Any) -> bytes:
    """Takes NumPy arrays, and writes null for a number that is not finite."""
    return orjson.dumps(content, default=np.ascontiguousarray, option=orjson.OPT_SERIALIZE_NUMPY)


def csv_bytes(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerows([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in chain([header], rows))
    return text.getvalue().encode()


def _inert(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a user's column name as a formula."""
    return "'" + text if text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS) else text


def _table(solution: dict[str, Any]) -> tuple[Sequence[Any], Iterable[Sequence[Any]]]:
    if "U" in solution:
        return _factor_table(solution)
    x = solution["x"]
    if x.ndim == 2 and "loss" not in solution:
        return ("row", "column", "x"), (
            (i, j, value) for i, row in enumerate(x.tolist()) for j, value in enumerate(row)
        )
    names = solution.get("feature_names") or range(len(x))
    rows = ((name, *row) for name, row in zip(names, x.reshape(len(x), -1).tolist(), strict=True))
    intercept = [("(intercept)", *np.ravel(solution["intercept"]).tolist())] if "intercept" in solution else []
    return ("name", *(["x"] if x.ndim == 1 else solution.get("classes") or range(x.shape[1]))), chain(rows, intercept)


def _factor_table(solution: dict[str, Any]) -> tuple[Sequence[Any], Iterable[Sequence[Any]]]:
    """A line for s, with the mean as its effect, and one for each row and each column of the matrix."""

    def lines() -> Iterator[Sequence[Any]]:
        yield "s", None, solution.get("mean", 0.0), *solution["s"].tolist()
        for side, factor in ("row", solution["U"]), ("col", solution["Vt"].T):
            effects = solution.get(f"{side}_effects", np.zeros(len(factor))).tolist()
            for label, effect, row in zip(solution[f"{side}_ids"], effects, factor.tolist(), strict=True):
                yield side, label, effect, *row

    return ("part", "id", "effect", *range(solution["rank"])), lines()
