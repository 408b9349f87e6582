"""The penalties of a `glm`. Each docstring is the formula that the catalog shows, which λ multiplies."""

from itertools import chain
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from proxserve.arrays import Array, Indices
from proxserve.errors import refusal
from proxserve.schema.arrays.operands import EntriesField
from proxserve.schema.arrays.parameters import (
    AboveOne,
    Groups,
    Positive,
    Share,
    check_groups,
    require_falling,
    require_nonnegative,
)
from proxserve.schema.arrays.shapes import fits, require_entries
from proxserve.schema.base import NullsAsDefaults, by_tag, example, require_tag

UNGROUPED = -1


class BasePenalty(NullsAsDefaults):
    is_norm: ClassVar[bool] = True
    """If not, it is minimised through convex majorisers, and the answer is `stationary`."""

    def check(self, columns: int, tasks: int) -> None:
        """Refuse parameters that do not fit an x of this many rows and columns."""

    def reach(self, columns: int, tasks: int) -> Array:
        """For each entry of x, flattened by rows, a number that is zero just if the penalty leaves it alone."""
        return np.ones(columns * tasks)


class L1Penalty(BasePenalty):
    """Σ wᵢ|xᵢ|"""

    model_config = example(type="l1")
    type: Literal["l1"]
    weights: EntriesField | None = None
    """w ≥ 0, one per column of A or per entry of x; default 1."""

    def check(self, columns: int, tasks: int) -> None:
        if self.weights is not None and not fits(self.weights.shape, (columns,)):
            require_entries(self.weights, "weights", (columns, tasks), "x")
        require_nonnegative(self.weights)

    def reach(self, columns: int, tasks: int) -> Array:
        weights = np.ones(1) if self.weights is None else self.weights.vector
        return np.repeat(weights, columns * tasks // weights.size)


class GroupPenalty(BasePenalty):
    """Σ w_g‖x_g‖₂ over the groups g"""

    model_config = example(type="group_l2", groups=[[0, 1], [2]])
    type: Literal["group_l2"]
    groups: Groups | None = None
    """Disjoint lists of columns of A; others are not penalised. For a matrix x, the default is each column alone."""
    weights: EntriesField | None = None
    """w ≥ 0, one per group; default 1."""

    def check(self, columns: int, tasks: int) -> None:
        if self.groups is None:
            if tasks == 1:
                raise refusal("groups is required, unless x is a matrix", "groups")
            require_entries(self.weights, "weights", (columns,), "groups")
            require_nonnegative(self.weights)
            return
        check_groups(self.groups, self.weights, columns * tasks)
        owner: dict[int, int] = {}
        for number, group in enumerate(self.groups):
            for index in group:
                if (first := owner.setdefault(index, number)) != number:
                    detail = (
                        f"groups {first} and {number} share index {index}; only a composite takes groups that overlap"
                    )
                    raise refusal(detail, "groups", number)

    def lists_entries(self, columns: int) -> bool:
        """Whether the groups index the flattening of a matrix x, as an index past the columns of A shows."""
        return self.groups is not None and max(map(max, self.groups)) >= columns

    def membership(self, columns: int, tasks: int) -> tuple[Indices, Array]:
        """The group of each entry of x, and that group's weight."""
        if self.groups is None:
            group, count = np.arange(columns), columns
        else:
            group, count = np.full(columns * (tasks if self.lists_entries(columns) else 1), UNGROUPED), len(self.groups)
            members = np.fromiter(chain.from_iterable(self.groups), np.int64)
            group[members] = np.repeat(np.arange(count), list(map(len, self.groups)))
        group = np.repeat(group, columns * tasks // group.size)
        weights = np.broadcast_to(1.0 if self.weights is None else self.weights.vector, count)
        return group, np.where(group == UNGROUPED, 0.0, weights[group])

    def reach(self, columns: int, tasks: int) -> Array:
        return self.membership(columns, tasks)[1]


class SparseGroupPenalty(GroupPenalty):
    """α‖x‖₁ + (1 − α) Σ w_g‖x_g‖₂"""

    model_config = example(type="sparse_group", groups=[[0, 1], [2]], alpha=0.5)
    type: Literal["sparse_group"]  # type: ignore[assignment]
    alpha: Share
    """α, from 0 to 1."""

    def reach(self, columns: int, tasks: int) -> Array:
        return self.alpha + super().reach(columns, tasks)


class SlopePenalty(BasePenalty):
    """Σ wᵢ|x|₍ᵢ₎, with the magnitudes sorted downward"""

    model_config = example(type="slope", weights=[1, 0.75, 0.5])
    type: Literal["slope"]
    weights: EntriesField
    """w ≥ 0, not increasing, one per entry of x."""

    def check(self, columns: int, tasks: int) -> None:
        require_entries(self.weights, "weights", (columns * tasks,), "x")
        require_falling(self.weights)

    def reach(self, columns: int, tasks: int) -> Array:
        return np.full(columns * tasks, self.weights.vector[0])


class McpPenalty(BasePenalty):
    """Σ s|xᵢ| − xᵢ²/(2γ) where |xᵢ| ≤ γs, else γs²/2. Not convex."""

    model_config = example(type="mcp", gamma=3)
    is_norm = False
    type: Literal["mcp"]
    gamma: Positive = 3.0
    """γ > 0."""
    scale: Positive = 1.0
    """s. The statistics literature's λ is this, with `lambda` the number of rows."""


class ScadPenalty(BasePenalty):
    """Σ s|xᵢ| up to |xᵢ| = s, then with a slope that falls linearly to 0 at γs. Not convex."""

    model_config = example(type="scad", gamma=3.7)
    is_norm = False
    type: Literal["scad"]
    gamma: AboveOne = 3.7
    """γ > 1."""
    scale: Positive = 1.0
    """s, as for `mcp`."""


AnyPenalty = L1Penalty | GroupPenalty | SparseGroupPenalty | SlopePenalty | McpPenalty | ScadPenalty
PENALTIES: dict[str, type[AnyPenalty]] = by_tag(AnyPenalty, "type")


def _tagged(fields: Any) -> Any:
    return {"type": "l1"} if fields is None else require_tag(fields, "type", PENALTIES)


PenaltyField = Annotated[AnyPenalty, Field(discriminator="type"), BeforeValidator(_tagged)]
