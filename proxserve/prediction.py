"""Predictions from a solution."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import softmax

from proxserve.arrays import Array, Indices, Matrix
from proxserve.errors import quote, refusal, suggest
from proxserve.schema.labels import plain, spelling
from proxserve.schema.operands import Operand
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
    if names and A.names and A.names != names:
        place = {name: position for position, name in enumerate(A.names)}
        if absent := [name for name in names if name not in place]:
            raise refusal(
                f"A has no column {quote(absent[0])}, which the model needs; {suggest(absent[0], place)}", "A"
            )
        return A.values[:, [place[name] for name in names]]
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
    ids, labels = solution[f"{side}_ids"], wanted.tolist() if isinstance(wanted, np.ndarray) else wanted
    if isinstance(ids, list):
        place_of = {spelling(label): place for place, label in enumerate(ids)}
        places, advice = [place_of.get(spelling(label), -1) for label in labels], "it was not among the observed"
    else:
        spelt = map(spelling, labels)
        places = [int(text) if text.isascii() and text.isdigit() and len(text) < 12 else -1 for text in spelt]
        places, advice = [place if place < len(ids) else -1 for place in places], f"they are 0 to {len(ids) - 1}"
    if -1 in places:
        label, name = labels[index := places.index(-1)], "row" if side == "row" else "column"
        detail = f"there is no {name} {quote(plain(label) if isinstance(label, float) else label)}; {advice}"
        raise refusal(detail, *((side,) if field is None else (field, index)))
    return np.array(places, np.int64)
