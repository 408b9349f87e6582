"""The problem that `complete` solves."""

import re
from typing import Any

from proxserve.errors import quote, suggest
from proxserve.schema.uploads.datasets import Dataset
from service.commands.choices import array_named, column_named, columns_named, refuse_given, strength_fields
from service.commands.exits import Failure
from service.commands.flags import Strength
from service.commands.model_flags import Ratings
from service.commands.run import Run
from service.commands.terminal import note

DEFAULT_RATIO = 0.4
RATINGS_EFFECTS_L2 = 5.0
"""Many rows and columns have only a rating or two, which would otherwise be their whole effect."""
MOST_COLUMNS_BY_POSITION = 4

_WORDS = {
    "value": {"rating", "ratings", "score", "value", "stars", "grade", "count", "plays"},
    "row": {"user", "userid", "uid", "customer", "member", "reviewer", "rater", "person", "student", "row"},
    "col": {"item", "itemid", "iid", "movie", "movieid", "film", "product", "book", "isbn", "song", "col", "column"},
}
_TIME_WORDS = {"time", "timestamp", "date", "datetime", "ts"}
_ROLES = ("row", "col", "value")


def completion(run: Run, options: dict[str, Any], flags: Ratings, strength: Strength) -> dict[str, Any]:
    dataset = run.read(options)
    is_ratings = dataset.columns is not None and not flags.matrix
    observed = _ratings(dataset, flags) if is_ratings else _matrix(dataset, flags)
    usual_l2 = RATINGS_EFFECTS_L2 if is_ratings and flags.center else 0.0
    return {
        "kind": "matrix_completion",
        "observed": {"dataset": dataset.id, **observed},
        "center": flags.center,
        "effects_l2": usual_l2 if flags.effects_l2 is None else flags.effects_l2,
        **strength_fields(strength, DEFAULT_RATIO),
    }


def _matrix(dataset: Dataset, flags: Ratings) -> dict[str, Any]:
    named = {role: getattr(flags, role) for role in _ROLES}
    refuse_given("is for a table of ratings, and this is read as a matrix", **named, missing=flags.missing != "refuse")
    if dataset.columns is not None:
        return {"exclude": columns_named(flags.exclude, dataset, "--exclude")}
    refuse_given("is for tables", exclude=flags.exclude)
    if flags.array is None and len(dataset.arrays) > 1:
        raise Failure(f"say with --array which array to complete; {suggest('', dataset.arrays)}")
    return {} if flags.array is None else {"array": array_named(flags.array, dataset, "--array")}


def _ratings(dataset: Dataset, flags: Ratings) -> dict[str, Any]:
    refuse_given("is for a matrix, and this is read as a table of ratings", exclude=flags.exclude, array=flags.array)
    named = {role: column_named(name, dataset, f"--{role}") for role in _ROLES if (name := getattr(flags, role))}
    roles = guess_roles(dataset.columns or [], named)
    if len(named) < len(_ROLES):
        note("Using " + " ".join(f"--{role} {quote(roles[role])}" for role in _ROLES))
    return {**roles, **({"missing": flags.missing} if flags.missing == "drop_rows" else {})}


def guess_roles(columns: list[str], named: dict[str, str]) -> dict[str, str]:
    """By the words in the columns' names. What is left goes by position, unless that leaves too much to chance."""
    roles, free = (
        dict(named),
        [name for name in columns if name not in named.values() and not _words(name) & _TIME_WORDS],
    )
    for role, usual in _WORDS.items():
        fitting = [name for name in free if _words(name) & usual]
        plainest = [name for name in fitting if _words(name) <= usual | {"id"}] or fitting
        if role not in roles and len(plainest) == 1:
            roles[role] = plainest[0]
            free.remove(plainest[0])
    open_roles = [role for role in _ROLES if role not in roles]
    # A file without a header may end in a column of times, as MovieLens' own do.
    spare = MOST_COLUMNS_BY_POSITION - len(_ROLES) if all(re.fullmatch(r"column_\d+", name) for name in columns) else 0
    if open_roles and not 0 <= len(free) - len(open_roles) <= spare:
        flags = ", ".join(f"--{role}" for role in open_roles)
        raise Failure(
            f"say which columns are {flags}, or give --matrix if the table is the matrix; {suggest('', columns)}"
        )
    return roles | dict(zip(open_roles, free, strict=False))


def _words(name: str) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)}
