"""The problem that `fit` solves."""

import json
import math
from pathlib import Path
from typing import Any

from proxserve.errors import quote, suggest
from proxserve.schema.kinds.losses import CLASSIFIERS
from proxserve.schema.uploads.datasets import Dataset
from service.commands.choices import (
    array_named,
    column_named,
    columns_named,
    matching,
    refuse_given,
    strength_fields,
    without_nulls,
)
from service.commands.exits import Failure
from service.commands.flags import Strength
from service.commands.model_flags import Columns, Model
from service.commands.outputs import check_report
from service.commands.run import Run
from service.commands.sources import opened
from service.commands.terminal import note

DEFAULT_RATIO = 0.01

_FEATURES, _TARGETS = ("X", "A", "data", "features"), ("y", "b", "target", "labels")


def regression(run: Run, options: dict[str, Any], columns: Columns, model: Model, strength: Strength) -> dict[str, Any]:
    penalty, dataset = _penalty(model.penalty), run.read(options)
    if dataset.columns is None:
        arrays = _from_arrays(run, dataset, columns)
    else:
        arrays = _from_table(dataset, columns, model.loss)
    return {
        "kind": "glm",
        **arrays,
        "loss": model.loss,
        "penalty": penalty,
        "fit_intercept": model.intercept,
        "standardize": model.standardize,
        **without_nulls({name: getattr(model, name) for name in ("l2", "lower", "upper", "delta", "quantile")}),
        **strength_fields(strength, DEFAULT_RATIO),
    }


def _penalty(text: str) -> Any:
    if text in ("l2", "ridge", "none"):
        raise Failure("--penalty: for none, give --lambda 0; for a ridge alone, give that and --l2")
    try:
        return json.loads(text) if text.lstrip().startswith("{") else {"type": text}
    except ValueError as error:
        raise Failure(f"--penalty is not valid JSON: {error}") from None


def _from_table(dataset: Dataset, flags: Columns, loss: str) -> dict[str, Any]:
    assert dataset.columns is not None
    refuse_given("is for npz and .mat files; a table has --columns", array=flags.array)
    if not (targets := columns_named(flags.target, dataset, "--target")):
        raise Failure(f"say with --target which column to predict; {suggest('', dataset.columns)}")
    text = set(dataset.text_columns)
    if loss not in CLASSIFIERS and len(targets) == 1 and targets[0] in text:
        raise Failure(f"--target: {quote(targets[0])} is text; for classes, give --loss logistic or --loss multinomial")
    weights = [] if flags.weights is None else [column_named(flags.weights, dataset, "--weights")]
    chosen = columns_named(flags.columns, dataset, "--columns")
    if leaked := next((name for name in targets if name in chosen), None):
        raise Failure(f"--columns: {quote(leaked)} is the target, so it cannot also be a feature")
    left_out = {*targets, *weights, *columns_named(flags.exclude, dataset, "--exclude")}
    if not (features := [name for name in chosen or dataset.columns if name not in left_out]):
        raise Failure("no column is left to predict from")
    categorical = columns_named(flags.categorical, dataset, "--categorical")
    if unused := next((name for name in categorical if name not in features), None):
        raise Failure(f"--categorical: {quote(unused)} is not among the features")
    encoded = [name for name in features if name in categorical or (flags.one_hot and name in text)]

    table = {"dataset": dataset.id} | ({"missing": flags.missing} if flags.missing == "drop_rows" else {})
    return {
        "A": table | {"columns": features, "one_hot": encoded or None},
        "b": table | ({"column": targets[0]} if len(targets) == 1 else {"columns": targets}),
        **({"sample_weights": table | {"column": weights[0]}} if weights else {}),
    }


def _from_arrays(run: Run, dataset: Dataset, flags: Columns) -> dict[str, Any]:
    refuse_given(
        f"is for tables, and {run.source.label} has no column names",
        **{name: getattr(flags, name) for name in ("columns", "exclude", "one_hot", "categorical")},
        missing=flags.missing == "drop_rows",
    )
    if len(flags.target or ()) > 1:
        raise Failure("--target: name one array; a matrix holds several targets")
    target, others = flags.target[0] if flags.target else None, list(dataset.arrays)
    fields: dict[str, Any] = {}
    for field, name, flag in ("b", target, "--target"), ("sample_weights", flags.weights, "--weights"):
        if name is not None:
            fields[field] = _array_or_file(run, dataset, name, flag)
            others = [each for each in others if fields[field] != {"dataset": dataset.id, "array": each}]
    features = array_named(flags.array, dataset, "--array") if flags.array else _guess(dataset, others, _FEATURES, True)
    if features is None:
        raise Failure(f"say with --array which array has the features; {suggest('', dataset.arrays)}")
    if target is None:
        if (target := _guess(dataset, [name for name in others if name != features], _TARGETS, False)) is None:
            raise Failure(
                f"say with --target which array, or which other file, to predict; {suggest('', dataset.arrays)}"
            )
        fields["b"] = {"dataset": dataset.id, "array": target}
    note(f"Predicting {quote(target)} from {quote(features)}, whose columns are numbered from 0")
    return {"A": {"dataset": dataset.id, "array": features}, **fields}


def _array_or_file(run: Run, dataset: Dataset, name: str, flag: str) -> dict[str, str]:
    if matching(name, list(dataset.arrays)) is None and Path(name).is_file():
        check_report(run.report, Path(name))
        with opened(name) as source:
            return {"dataset": run.read({}, source).id}
    is_label = dataset.format == "libsvm" and flag == "--target" and name.casefold() in (*_TARGETS, "label")
    return {"dataset": dataset.id, "array": "b" if is_label else array_named(name, dataset, flag)}


def _guess(dataset: Dataset, names: list[str], usual: tuple[str, ...], is_matrix: bool) -> str | None:
    """By its usual name, or as the only array of its kind."""
    shapes = {name: dataset.arrays[name].shape for name in names if math.prod(dataset.arrays[name].shape) > 1}
    fitting = [name for name, shape in shapes.items() if (len(shape) == 2 and min(shape) > 1) == is_matrix]
    named = next((found for name in usual if (found := matching(name, names))), None)
    return named or (fitting[0] if len(fitting) == 1 else None)
