"""The catalog and the example requests, both derived from the schema so that they cannot drift from it."""

from typing import Any, get_args

from proxserve.schema.base import Reply, Request
from proxserve.schema.kinds.glm import Glm
from proxserve.schema.kinds.losses import LOSS_MODELS
from proxserve.schema.kinds.penalties import PENALTIES
from proxserve.schema.kinds.problems import KINDS
from proxserve.schema.kinds.regressions import LinearProblem
from proxserve.schema.limits import Limits, StatedLimits
from proxserve.schema.terms.base import BaseTerm
from proxserve.schema.terms.functions import FUNCTIONS
from proxserve.schema.terms.operators import OPERATORS
from proxserve.schema.uploads.reading import FileFormat
from proxserve.solver.planning.completion import COMPLETION_METHODS
from proxserve.solver.planning.glm import GLM_METHODS
from proxserve.solver.planning.methods import ALIASES, METHODS
from proxserve.solver.planning.regressions import Penalties


class FieldEntry(Reply):
    name: str
    required: bool
    default: bool | float | str | None
    description: str | None


class Entry(Reply):
    name: str
    formula: str
    fields: list[FieldEntry]
    example: dict[str, Any]
    """A body for `POST /v1/jobs`."""


class KindEntry(Entry):
    methods: list[str]
    """Those that can fit this kind. A dry run tells whether one fits a given problem."""


class MethodEntry(Reply):
    name: str
    formula: str
    aliases: list[str]
    example: dict[str, Any]


class Catalog(Reply):
    kinds: list[KindEntry]
    term_fields: list[FieldEntry]
    """What every term takes, beside `type` and its function's own fields."""
    functions: list[Entry]
    operators: list[Entry]
    losses: list[Entry]
    """Of a `glm`, with z = aᵀx + c."""
    penalties: list[Entry]
    """Of a `glm`."""
    methods: list[MethodEntry]
    formats: list[FileFormat]
    limits: StatedLimits


def _example(model: type[Request]) -> dict[str, Any]:
    extra: Any = model.model_config["json_schema_extra"]
    return dict(extra["examples"][0])


def _body(kind: str) -> dict[str, Any]:
    return {"problem": _example(KINDS[kind])}


def _glm(**fields: Any) -> dict[str, Any]:
    return {"problem": {name: value for name, value in (_example(Glm) | fields).items() if value is not None}}


def _prox_of(term: dict[str, Any]) -> dict[str, Any]:
    return {"problem": {"kind": "prox", "terms": [term], "point": [2, -0.5, 1, 3]}}


_LASSO = _body("lasso")
_FOR_METHOD = {
    "closed_form": _body("prox"),
    "proximal_newton": _body("glm"),
    "factored_descent": _body("matrix_completion"),
    "proximal_interior_point": _body("quadratic_program"),
    "simplex": {"problem": {"kind": "quadratic_program", "q": [-3, -5], "A": [[1, 2], [3, 1]], "u": 12, "lower": 0}},
}
_NOT_FOR_REGRESSIONS = Penalties(has_l1=False, has_bounds=False).misfit
_SPARSE = {"format": "coo", "shape": [4, 3], "row": [0, 1, 2, 3, 3], "col": [0, 1, 2, 0, 2], "data": [2, 1, 3, 1, -1]}

EXAMPLES: dict[str, dict[str, Any]] = {
    "lasso": {"summary": "A lasso", "value": _LASSO},
    "least_squares": {"summary": "Ridge regression", "value": _body("least_squares")},
    "composite": {"summary": "A sum of terms", "value": _body("composite")},
    "prox": {"summary": "The prox of total variation", "value": _body("prox")},
    "quadratic_program": {"summary": "A quadratic program", "value": _body("quadratic_program")},
    "glm": {"summary": "Logistic regression with text labels", "value": _body("glm")},
    "cv": {"summary": "A cross-validated path", "value": _glm(lambda_ratio=None, path={"count": 10}, cv={"folds": 3})},
    "matrix_completion": {"summary": "Matrix completion", "value": _body("matrix_completion")},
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
            example={**_FOR_METHOD.get(method, _LASSO), "solver": {"method": method}},
        )
        for method, formula in METHODS.items()
    ]
    return Catalog(
        kinds=[_kind(name, model) for name, model in KINDS.items()],
        term_fields=_fields(BaseTerm, ()),
        functions=[
            _entry(name, model, ("type", *BaseTerm.model_fields), _prox_of(_example(model)))
            for name, model in FUNCTIONS.items()
        ],
        operators=[
            _entry(name, model, ("operator",), _prox_of({"type": "l1", "A": _example(model)}))
            for name, model in OPERATORS.items()
        ],
        losses=[
            Entry(
                name=name,
                formula=model.formula,
                fields=[field for field in _fields(Glm, ()) if field.name == model.parameter],
                example=_glm(
                    loss=name, b=[1, 0, 1, 0, 0, 1, 1, 1] if model.targets == "two labels" else [2, 0, 2, 1, 0, 1, 2, 0]
                ),
            )
            for name, model in LOSS_MODELS.items()
        ],
        penalties=[_entry(name, model, ("type",), _glm(penalty=_example(model))) for name, model in PENALTIES.items()],
        methods=methods,
        formats=list(get_args(FileFormat)),
        limits=StatedLimits(**dict(limits)),
    )


def _kind(name: str, model: type[Request]) -> KindEntry:
    if name in ("glm", "matrix_completion"):
        fitting = GLM_METHODS if name == "glm" else COMPLETION_METHODS
    elif issubclass(model, LinearProblem):
        fitting = tuple(method for method in METHODS if not _NOT_FOR_REGRESSIONS(method))
    else:
        unfit = "proximal_newton", "factored_descent", "coordinate_descent" if name == "quadratic_program" else None
        fitting = tuple(method for method in METHODS if method not in unfit)
    methods: list[str] = list(fitting)
    return KindEntry(**dict(_entry(name, model, ("kind",), _body(name))), methods=methods)


def _entry(name: str, model: type[Request], omitted: tuple[str, ...], example: dict[str, Any]) -> Entry:
    formula = " ".join((model.__doc__ or "").split())
    return Entry(name=name, formula=formula, fields=_fields(model, omitted), example=example)


def _fields(model: type[Request], omitted: tuple[str, ...]) -> list[FieldEntry]:
    return [
        FieldEntry(
            name=field.alias or attribute,
            required=field.is_required(),
            default=field.default if isinstance(field.default, int | float | str) else None,
            description=field.description,
        )
        for attribute, field in model.model_fields.items()
        if attribute not in omitted
    ]
