"""Predictions from a solution."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from proxserve.arrays import Array, Indices, Matrix
from proxserve.errors import quote, refusal, suggest, within
from proxserve.schema.arrays.cells import Names
from proxserve.schema.arrays.operands import Operand, require_usable
from proxserve.schema.jobs.predictions import PredictionRequest
from proxserve.schema.tables.categories import codes_among, encoded, original_names
from proxserve.schema.tables.dropping import complete_rows, gaps_in, with_rows
from proxserve.schema.tables.labels import column_cells, number_in, plain, spelling
from proxserve.schema.tables.preparation import flaw_outside
from proxserve.solver.functions.losses.loss import LOSSES
from proxserve.solver.problems.low_rank import LowRank

SAME_STRENGTH = 1e-6

Solution = Mapping[str, Any]


@np.errstate(all="ignore")
def predict(solution: Solution, request: PredictionRequest) -> dict[str, Any]:
    """The fields of `Predictions`, with arrays for lists of numbers. Raises `InvalidInput`."""
    if "U" in solution:
        if request.A is not None:
            raise refusal("a completed matrix predicts from rows and cols, or from row and top, not from A", "A")
        return {"predictions": _entries(solution, request) if request.top is None else _top(solution, request)}
    if request.A is None:
        raise refusal("this model predicts from new rows, given as A", "A")
    x, intercept = _coefficients(solution, request.lambda_)
    with within("A"):
        features, rows = _features(request.A, solution, len(x), request.missing == "drop_rows")
    z = np.full((request.A.shape[0], *np.shape(x)[1:]), np.nan)
    z[rows] = features @ x + intercept
    predictions = LOSSES[solution.get("loss", "squared")].inverse_link(z)
    if "classes" not in solution:
        return {"predictions": predictions}
    likeliest, classes = np.full(len(z), None), solution["classes"]
    likeliest[rows] = np.array(classes, object)[predictions[rows].argmax(axis=1)]
    return {"predictions": likeliest.tolist(), "probabilities": predictions, "classes": classes}


def _coefficients(solution: Solution, strength: float | str | None) -> tuple[Array, Array | float]:
    if strength is None:
        return solution["x"], solution.get("intercept", 0.0)
    needed = "cv" if strength == "one_se" else "path"
    if needed not in solution:
        raise refusal(f"this job has no {needed} to take a λ from", "lambda")
    path, wanted = solution["path"], solution["cv"]["one_se_lambda"] if isinstance(strength, str) else strength
    index = int(np.abs(path["lambdas"] - wanted).argmin())
    if abs(path["lambdas"][index] - wanted) > SAME_STRENGTH * wanted:
        raise refusal(f"that λ is not on the path; the nearest is {float(path['lambdas'][index])!r}", "lambda")
    rows, x = path["coefficients"], np.zeros(solution["x"].size)
    span = slice(*rows["indptr"][index : index + 2])
    x[rows["indices"][span]] = rows["data"][span]
    return x.reshape(solution["x"].shape), path["intercepts"][index]


def _features(A: Operand, solution: Solution, count: int, drops: bool) -> tuple[Matrix, Indices | slice]:
    """The model's columns, and which rows of A they are from."""
    if len(A.shape) != 2:
        raise refusal(f"A should be a matrix (a list of rows), but its shape is {list(A.shape)}")
    names = solution.get("feature_names")
    categories = {each["column"]: each["values"] for each in solution.get("categories", ())}
    if names and A.names and A.names != names:
        A = _with_columns(A, original_names(names, categories))
    else:
        categories = {}
    if drops and A.shape[0]:
        rows, _ = complete_rows(A.shape[0], gaps_in(A, list(categories)))
        A = A if rows is None else with_rows(A, rows)
    kept = slice(None) if A.row_numbers is None else A.row_numbers
    if categories and A.names:
        text = A.text()
        cells = {name: column_cells(A, at, text) for at, name in enumerate(A.names) if name in categories}
        codes = {name: codes_among(categories[name], name, cells[name], A.row_numbers) for name in cells}
        require_usable(replace(A, flaw=flaw_outside(A, categories)), "A")
        return encoded(A.names, A.values, categories, codes), kept
    require_usable(A, "A")
    if A.shape[1] != count:
        raise refusal(f"A has {A.shape[1]} columns but the model has {count}")
    return A.values, kept


def _with_columns(table: Operand, names: list[str]) -> Operand:
    """Under the model's names for them."""
    known, text = table.names or [], table.text()
    positions = list(map(Names(known).position, names))
    if None in positions:
        absent = names[positions.index(None)]
        raise refusal(f"A has no column {quote(absent)}, which the model needs; {suggest(absent, known)}")
    values = table.values[:, positions]
    sources = {name: known[at] for name, at in zip(names, positions, strict=True) if at is not None}
    text = {name: text[source] for name, source in sources.items() if source in text}
    return Operand.of_table(values, names, text)


def _entries(solution: Solution, request: PredictionRequest) -> Array:
    rows, cols = _places(solution, "row", request.rows, "rows"), _places(solution, "col", request.cols, "cols")
    return _values(solution, rows, cols)


def _top(solution: Solution, request: PredictionRequest) -> list[dict[str, Any]]:
    (row,), ids, seen = _places(solution, "row", [request.row], None), solution["col_ids"], solution["seen"]
    cols = np.delete(np.arange(len(ids)), seen["indices"][seen["indptr"][row] : seen["indptr"][row + 1]])
    values = _values(solution, np.full(cols.size, row), cols)
    best = np.argsort(-values, kind="stable")[: request.top]
    pairs = zip(cols[best].tolist(), values[best].tolist(), strict=True)
    return [{"col": ids[col] if isinstance(ids, list) else col, "value": value} for col, value in pairs]


def _values(solution: Solution, rows: Indices, cols: Indices) -> Array:
    U, V = np.ascontiguousarray(solution["U"]), np.ascontiguousarray(solution["Vt"].T)
    values = LowRank(U, solution["s"], V).at(rows, cols)
    if "mean" in solution:
        values += solution["mean"] + solution["row_effects"][rows] + solution["col_effects"][cols]
    return values


def _places(solution: Solution, side: str, wanted: Array | list[Any], field: str | None) -> Indices:
    """A number stands for its spelling among ids that are text, and text for its number among ids that are numbers."""
    ids, labels = solution[f"{side}_ids"], wanted.tolist() if isinstance(wanted, np.ndarray) else wanted
    keys: list[Any] = [spelling(label) for label in labels]
    place_of: dict[Any, int]
    if isinstance(ids, list) and isinstance(ids[0], str | bool):
        place_of = {spelling(label): place for place, label in enumerate(ids)}
    else:
        keys = list(map(number_in, keys))
        known = ids if isinstance(ids, list) else [int(key) for key in keys if key is not None and 0 <= key < len(ids)]
        place_of = {label: place if known is ids else label for place, label in enumerate(known)}
    places = [place_of.get(key, -1) for key in keys]
    if -1 in places:
        label, name = labels[index := places.index(-1)], "row" if side == "row" else "column"
        advice = "it was not among the observed" if isinstance(ids, list) else f"they are 0 to {len(ids) - 1}"
        detail = f"there is no {name} {quote(plain(label) if isinstance(label, float) else label)}; {advice}"
        raise refusal(detail, *((side,) if field is None else (field, index)))
    return np.array(places, np.int64)
