"""Flags that `fit` and `complete` turn into fields in the same way."""

from typing import Any

from proxserve.errors import quote, suggest
from proxserve.schema.arrays.cells import Names
from proxserve.schema.uploads.datasets import Dataset
from service.commands.exits import Failure
from service.commands.flags import Strength
from service.commands.terminal import note


def strength_fields(strength: Strength, default_ratio: float) -> dict[str, Any]:
    if strength.seed is not None and strength.cv is None:
        raise Failure("--seed is for the folds of --cv")
    path = without_nulls({"count": strength.path, "min_ratio": strength.min_ratio})
    cv = None if strength.cv is None else without_nulls({"folds": strength.cv, "seed": strength.seed})
    fields = without_nulls(
        {"lambda": strength.lambda_, "lambda_ratio": strength.lambda_ratio, "path": path or None, "cv": cv}
    )
    if len(fields) > 1 and fields.keys() != {"path", "cv"}:
        first, second, *_ = (f"--{name.replace('_', '-')}" for name in fields)
        raise Failure(f"give {first} or {second}, not both")
    if not fields:
        note(f"Using --lambda-ratio {default_ratio}; --cv 5 would choose λ from the data")
    return fields or {"lambda_ratio": default_ratio}


def without_nulls(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def columns_named(names: list[str] | None, dataset: Dataset, flag: str) -> list[str]:
    """As the table spells them. Commas separate names, unless a column has that very name."""
    known, found = dataset.columns or [], []
    for entry in names or ():
        parts = [entry] if matching(entry, known) is not None else filter(str.strip, entry.split(","))
        found += [column_named(part, dataset, flag) for part in parts]
    return list(dict.fromkeys(found))


def column_named(name: str, dataset: Dataset, flag: str) -> str:
    if (column := matching(name, dataset.columns or [])) is None:
        raise Failure(f"{flag}: the table has no column {quote(name)}; {suggest(name, dataset.columns or [])}")
    return column


def array_named(name: str, dataset: Dataset, flag: str) -> str:
    if (array := matching(name, list(dataset.arrays))) is None:
        raise Failure(f"{flag}: the file has no array {quote(name)}; {suggest(name, dataset.arrays)}")
    return array


def matching(name: str, known: list[str]) -> str | None:
    position = Names(known).position(name)
    return None if position is None else known[position]


def refuse_given(reason: str, **flags: object) -> None:
    if name := next((name for name, value in flags.items() if value), None):
        raise Failure(f"--{name.replace('_', '-')} {reason}")
