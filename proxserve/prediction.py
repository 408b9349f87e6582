"""Predictions from a solution."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import softmax

from proxserve.arrays import Array, Indices, Matrix, find_flaw
from proxserve.errors import quote, refusal, suggest, within
from proxserve.schema.labels import number_in, plain, spelling
from proxserve.schema.operands import Operand, require_usable
from proxserve.schema.predictions import PredictionRequest
from proxserve.solver.completion.factors import LowRank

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
    z = np.asarray(_features(request.A, solution.get("feature_names"), len(x)) @ x + intercept)
    if "classes" not in solution:
        return {"predictions": np.exp(z) if solution.get("loss") == "poisson" else z}
    scores, classes = np.column_stack([0 * z, z]) if z.ndim == 1 else z, solution["classes"]
    likeliest = [classes[code] for code in scores.argmax(axis=1).tolist()]
    return {"predictions": likeliest, "probabilities": softmax(scores, axis=1), "classes": classes}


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


def _features(A: Operand, names: list[str] | None, count: int) -> Matrix:
    if len(A.shape) != 2:
        raise refusal(f"A should be a matrix (a list of rows), but its shape is {list(A.shape)}", "A")
    if names and A.names and A.names != names:
        place = {name: position for position, name in enumerate(A.names)}
        if absent := [name for name in names if name not in place]:
            raise refusal(
                f"A has no column {quote(absent[0])}, which the model needs; {suggest(absent[0], place)}", "A"
            )
        values = A.values[:, [place[name] for name in names]]
        if (flaw := find_flaw(values)) and flaw.position:
            raise refusal(f"row {flaw.position[0] + 1} of column {quote(names[flaw.position[1]])} {flaw.cause}", "A")
        return values
    with within("A"):
        require_usable(A, "A")
    if A.shape[1] != count:
        raise refusal(f"A has {A.shape[1]} columns but the model has {count}", "A")
    return A.values


def _entries(solution: Solution, request: PredictionRequest) -> Array:
    return _values(
        solution, _places(solution, "row", request.rows, "rows"), _places(solution, "col", request.cols, "cols")
    )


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
