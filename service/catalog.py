"""The catalog and the example requests, both derived from the schema so that they cannot drift from it."""

from typing import Any, get_args

from proxserve.schema.base import Reply
from proxserve.schema.datasets import FileFormat
from proxserve.schema.limits import Limits
from proxserve.schema.problems import KINDS, Problem
from proxserve.solver.planning.methods import ALIASES, METHODS


class FieldEntry(Reply):
    name: str
    required: bool
    description: str | None


class KindEntry(Reply):
    name: str
    formula: str
    fields: list[FieldEntry]
    methods: list[str]
    example: dict[str, Any]
    """A body for `POST /v1/jobs`."""


class MethodEntry(Reply):
    name: str
    formula: str
    aliases: list[str]
    example: dict[str, Any]


class Catalog(Reply):
    kinds: list[KindEntry]
    functions: list[dict[str, Any]]
    """The terms that a problem may list. No kind of this version takes any."""
    operators: list[dict[str, Any]]
    """The matrix-free operators that a term may use; likewise none."""
    methods: list[MethodEntry]
    formats: list[FileFormat]
    limits: Limits


def _example(model: type[Problem]) -> dict[str, Any]:
    extra: Any = model.model_config["json_schema_extra"]
    return {"problem": extra["examples"][0]}


_LASSO = _example(KINDS["lasso"])
_SPARSE = {"format": "coo", "shape": [4, 3], "row": [0, 1, 2, 3, 3], "col": [0, 1, 2, 0, 2], "data": [2, 1, 3, 1, -1]}

EXAMPLES: dict[str, dict[str, Any]] = {
    "lasso": {"summary": "A lasso", "value": _LASSO},
    "least_squares": {"summary": "Ridge regression", "value": _example(KINDS["least_squares"])},
    "sparse": {
        "summary": "A sparse, non-negative lasso with an intercept",
        "value": {
            "problem": {
                "kind": "lasso",
                "A": _SPARSE,
                "b": [5, 1, 7, 2],
                "lambda_ratio": 0.1,
                "fit_intercept": True,
                "lower": 0,
            }
        },
    },
    "textbook": {
        "summary": "FISTA with a fixed step, returning its iterates",
        "value": {
            **_LASSO,
            "solver": {"method": "fista", "step": {"rule": "fixed", "size": 0.2}, "record_iterates": True},
        },
    },
}


def build_catalog(limits: Limits) -> Catalog:
    methods = [
        MethodEntry(
            name=method,
            formula=formula,
            aliases=[alias for alias, meant in ALIASES.items() if meant == method],
            example={**_LASSO, "solver": {"method": method}},
        )
        for method, formula in METHODS.items()
    ]
    kinds = [_kind(name, model) for name, model in KINDS.items()]
    formats = list(get_args(FileFormat))
    return Catalog(kinds=kinds, functions=[], operators=[], methods=methods, formats=formats, limits=limits)


def _kind(name: str, model: type[Problem]) -> KindEntry:
    fields = [
        FieldEntry(name=field.alias or attribute, required=field.is_required(), description=field.description)
        for attribute, field in model.model_fields.items()
        if attribute != "kind"
    ]
    return KindEntry(
        name=name, formula=model.__doc__ or "", fields=fields, methods=list(METHODS), example=_example(model)
    )
