"""The kind `glm`."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from proxserve.arrays import Array, Mask, Shape
from proxserve.errors import MOST_LISTED, quote, refusal, suggest, within
from proxserve.schema.arrays.operands import require_usable, require_within_limit
from proxserve.schema.arrays.parameters import Positive
from proxserve.schema.arrays.shapes import refuse_any
from proxserve.schema.base import example
from proxserve.schema.kinds.losses import LOSS_MODELS, LossModel, LossName
from proxserve.schema.kinds.penalties import L1Penalty, PenaltyField
from proxserve.schema.kinds.regressions import PenalisedProblem
from proxserve.schema.limits import MOST_CLASSES
from proxserve.schema.tables.labels import Coded, TargetField, coded, column_cells, require_distinguishable


class Glm(PenalisedProblem):
    """Minimise Σᵢ wᵢ loss(aᵢᵀx + c, bᵢ) + λ penalty(x) + (l2/2)‖x‖², with lower ≤ x ≤ upper."""

    model_config = example(
        kind="glm",
        loss="logistic",
        A=[[1, 0, 2], [0, 1, -1], [2, 1, 0], [-1, 1, 1], [1, 0, 2], [0, 1, -1], [2, 2, 1], [-1, 1, 1]],
        b=["yes", "no", "yes", "no", "no", "yes", "yes", "yes"],
        fit_intercept=True,
        lambda_ratio=0.2,
    )

    kind: Literal["glm"]
    b: TargetField
    """One target or label per row of A. Labels are numbers or text."""
    loss: LossName = "squared"
    penalty: PenaltyField = L1Penalty(type="l1")
    delta: Positive | None = None
    """δ, for `huber`; default 1."""
    quantile: Annotated[float, Field(gt=0, lt=1)] | None = None
    """τ, for `quantile`; default 0.5."""

    @field_validator("loss", mode="before")
    @classmethod
    def _known_loss(cls, name: Any) -> Any:
        if isinstance(name, str) and name not in LOSS_MODELS:
            raise refusal(f"this server has no loss {quote(name)}; {suggest(name, LOSS_MODELS)}")
        return name

    @property
    def loss_model(self) -> LossModel:
        return LOSS_MODELS[self.loss]

    @property
    def classifies(self) -> bool:
        return self.loss_model.classifies

    @property
    def has_counts(self) -> bool:
        return self.loss_model.targets == "counts"

    @property
    def is_lasso(self) -> bool:
        return self.loss == "squared" and self.tasks == 1 and isinstance(self.penalty, L1Penalty)

    @cached_property
    def labels(self) -> Coded:
        if len(self.b.names or ()) == 1:
            return coded(column_cells(self.b, 0, self.b.text()))
        return coded(require_distinguishable(require_usable(self.b, "b").vector))

    @property
    def tasks(self) -> int:
        """The columns of x."""
        return (
            len(self.labels.levels)
            if self.loss_model.targets == "labels"
            else math.prod(self.b.shape) // self.A.shape[0]
        )

    @property
    def variable_shape(self) -> Shape:
        return self.A.shape[1:] if self.tasks == 1 else (self.A.shape[1], self.tasks)

    def describe_variable(self) -> str:
        return super().describe_variable() if self.tasks == 1 else f"x has shape {list(self.variable_shape)}"

    def penalised(self) -> Mask:
        reach = self.penalty.reach(self.A.shape[1], self.tasks).reshape(-1, self.tasks)
        return super().penalised() & reach.any(axis=1)

    def check_targets(self, info: ValidationInfo) -> None:
        rows, shape = self.A.shape[0], self.b.shape
        if len(shape) == 2 and shape[1] > 1 and shape != (1, rows):
            if self.loss_model.targets != "columns of numbers":
                advice = "; give one label per row" if self.classifies else ""
                raise refusal(f"b has shape {list(shape)}, but only the squared loss takes a matrix{advice}", "b")
            if shape[0] != rows:
                raise refusal(f"b has {shape[0]} rows but A has {rows}", "b")
        elif len(shape) not in (1, 2):
            raise refusal(f"b should be a vector or a matrix, but its shape is {list(shape)}", "b")
        else:
            self.require_length(self.b, 0, "b")
        if self.b.is_sparse:
            require_within_limit(shape, "b", info, "b")
        with within("b"):
            _ = self.labels if self.classifies else require_usable(self.b, "b")

    @model_validator(mode="after")
    def _check_model(self, info: ValidationInfo) -> Self:
        for loss, model in LOSS_MODELS.items():
            if (field := model.parameter) and getattr(self, field) is not None and field != self.loss_model.parameter:
                raise refusal(f"{field} is for the loss {loss!r}, and the loss is {self.loss!r}", field)
        if self.classifies:
            self._check_classes()
        if self.has_counts:
            refuse_any(self.b.vector < 0, self.b, "b", "a count cannot be negative")
        if cause := self.obstacle(self.weights() > 0):
            raise refusal(cause, "b")
        if self.tasks > 1:
            require_within_limit((max(self.A.shape), self.tasks), "x or the fit, with a column per task,", info, "b")
        with within("penalty"):
            self.penalty.check(self.A.shape[1], self.tasks)
        self.check_strengths()
        return self

    def _check_classes(self) -> None:
        levels = self.labels.levels
        listed = ", ".join(map(quote, levels[:MOST_LISTED])) + (", …" if len(levels) > MOST_LISTED else "")
        if len(levels) == 1:
            raise refusal(f"b has only one class, {listed}, which leaves nothing to tell apart", "b")
        if len(levels) > 2 and self.loss_model.targets == "two labels":
            raise refusal(f"{self.loss} needs two labels, but b has {len(levels)} ({listed}); use multinomial", "b")
        if len(levels) > MOST_CLASSES:
            raise refusal(f"b has {len(levels):,} different labels, above the limit of {MOST_CLASSES:,} classes", "b")

    def obstacle(self, rows: Mask) -> str | None:
        """Why the model cannot be fitted to just these rows."""
        if self.classifies:
            counts = np.bincount(self.labels.codes[rows], minlength=len(self.labels.levels))
            if not counts.all():
                return f"class {quote(self.labels.levels[int(counts.argmin())])} has no row with a weight"
        if self.has_counts and self.fit_intercept and not self.b.vector[rows].any():
            return "every count is zero, so the intercept would be −∞"
        return None

    def targets(self) -> Array:
        """One row per task. A label is its place among the classes."""
        if self.classifies:
            return self.labels.codes.astype(np.float64)[None]
        return np.ascontiguousarray(self.b.vector.reshape(-1, self.tasks).T)
