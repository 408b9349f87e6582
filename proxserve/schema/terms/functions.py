"""The functions that a term's `type` names. Each docstring is the formula that the catalog shows."""

import math
from functools import cached_property
from itertools import chain
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from proxserve.arrays import Shape
from proxserve.errors import refusal, within
from proxserve.schema.arrays.operands import BoundArrayField, EntriesField, MatrixField
from proxserve.schema.arrays.parameters import (
    AboveOne,
    Count,
    Groups,
    Positive,
    Share,
    Size,
    check_groups,
    require_falling,
    require_nonnegative,
)
from proxserve.schema.arrays.shapes import describe_shape, refuse_any, require_ordered
from proxserve.schema.arrays.symmetry import Hessian, Triangle, whole_hessian
from proxserve.schema.base import by_tag, example, require_tag
from proxserve.schema.terms.base import BaseTerm


class _OfMatrix(BaseTerm):
    def check_parameters(self, image: Shape) -> None:
        if len(image) != 2:
            raise refusal(
                f"this function needs a matrix, but z is a vector of {image[0]} entries; "
                'give the problem, or else this term, a "shape" of [rows, columns]',
                "type",
            )


class _OfSquareMatrix(_OfMatrix):
    def check_parameters(self, image: Shape) -> None:
        super().check_parameters(image)
        if image[0] != image[1]:
            raise refusal(f"this function needs a square matrix, but z has shape {list(image)}", "type")


class _Labelled(BaseTerm):
    per_entry = ("labels",)
    labels: EntriesField
    """y, each 1 or −1."""

    def check_parameters(self, image: Shape) -> None:
        refuse_any(np.abs(self.labels.vector) != 1, self.labels, "labels", "a label is 1 or -1")


class _Grouped(BaseTerm):
    groups: Groups
    """Lists of indices into z. They may overlap, and need not cover it."""
    weights: EntriesField | None = None
    """w ≥ 0, one per group; default 1."""

    def check_parameters(self, image: Shape) -> None:
        check_groups(self.groups, self.weights, math.prod(image))

    def members(self) -> list[int]:
        return list(chain.from_iterable(self.groups))


class SumSquares(BaseTerm):
    """½‖z‖²"""

    model_config = example(type="sum_squares")
    type: Literal["sum_squares"]


class Linear(BaseTerm):
    """cᵀz"""

    model_config = example(type="linear", c=[1, 0, -1, 2])
    per_entry = ("c",)
    type: Literal["linear"]
    c: EntriesField


class Quadratic(BaseTerm):
    """½zᵀPz + qᵀz + r. Not convex if P is indefinite."""

    model_config = example(type="quadratic", P=[[2, 1], [1, 2]], q=[1, -1], indices=[0, 1])
    per_entry = ("q",)
    type: Literal["quadratic"]
    P: MatrixField | None = None
    """Symmetric; default 0."""
    q: EntriesField | None = None
    r: float = 0.0
    triangle: Triangle | None = None
    """Says that P holds only this triangle."""

    @cached_property
    def hessian(self) -> Hessian | None:
        return None if self.P is None else whole_hessian(self.P.values, self.triangle)

    def check_parameters(self, image: Shape) -> None:
        if self.P is not None and self.P.shape != 2 * (math.prod(image),):
            raise refusal(f"P has shape {list(self.P.shape)} but the term's z has {describe_shape(image)}", "P")
        _ = self.hessian


class Huber(BaseTerm):
    """Σ ½zᵢ² where |zᵢ| ≤ δ, else δ(|zᵢ| − δ/2)"""

    model_config = example(type="huber", delta=0.5)
    per_entry = ("delta",)
    type: Literal["huber"]
    delta: EntriesField | None = None
    """δ > 0; default 1."""

    def check_parameters(self, image: Shape) -> None:
        if self.delta is not None:
            refuse_any(self.delta.vector <= 0, self.delta, "delta", "it should be greater than 0")


class Logistic(_Labelled):
    """Σ log(1 + exp(−yᵢzᵢ))"""

    model_config = example(type="logistic", labels=[1, -1, -1, 1])
    type: Literal["logistic"]


class Hinge(_Labelled):
    """Σ max(0, 1 − yᵢzᵢ)"""

    model_config = example(type="hinge", labels=[1, -1, -1, 1])
    type: Literal["hinge"]


class Pinball(BaseTerm):
    """Σ max(τzᵢ, (τ − 1)zᵢ). With z = Ax − b, the fit is the 1 − τ quantile of b."""

    model_config = example(type="pinball", quantile=0.8)
    type: Literal["pinball"]
    quantile: Share
    """τ, from 0 to 1."""


class L1(BaseTerm):
    """Σ wᵢ|zᵢ|"""

    model_config = example(type="l1")
    per_entry = ("weights",)
    type: Literal["l1"]
    weights: EntriesField | None = None
    """w ≥ 0; default 1."""

    def check_parameters(self, image: Shape) -> None:
        require_nonnegative(self.weights)


class L2(BaseTerm):
    """‖z‖₂"""

    model_config = example(type="l2")
    type: Literal["l2"]


class Linf(BaseTerm):
    """max |zᵢ|"""

    model_config = example(type="linf")
    type: Literal["linf"]


class GroupL2(_Grouped):
    """Σ w_g‖z_g‖₂ over the groups g"""

    model_config = example(type="group_l2", groups=[[0, 1], [2, 3]])
    type: Literal["group_l2"]


class SparseGroup(_Grouped):
    """α‖z‖₁ + (1 − α) Σ w_g‖z_g‖₂"""

    model_config = example(type="sparse_group", groups=[[0, 1], [2, 3]], alpha=0.5)
    type: Literal["sparse_group"]
    alpha: Share
    """α, from 0 to 1."""


class Slope(BaseTerm):
    """Σ wᵢ|z|₍ᵢ₎, with the magnitudes sorted downward"""

    model_config = example(type="slope", weights=[1, 0.75, 0.5, 0.25])
    per_entry = ("weights",)
    type: Literal["slope"]
    weights: EntriesField
    """w ≥ 0, not increasing."""

    def check_parameters(self, image: Shape) -> None:
        require_falling(self.weights)


class Nuclear(_OfMatrix):
    """The sum of the singular values of Z"""

    model_config = example(type="nuclear", shape=[2, 2])
    type: Literal["nuclear"]


class TotalVariation(BaseTerm):
    """Σ |zᵢ₊₁ − zᵢ| for a vector. For a matrix, the norms of its forward differences, zero past the edge, summed."""

    model_config = example(type="total_variation")
    type: Literal["total_variation"]
    isotropic: bool = True
    """For a matrix: the 2-norm of each entry's two differences, or else their 1-norm."""


class LogBarrier(BaseTerm):
    """−Σ log zᵢ"""

    model_config = example(type="log_barrier")
    type: Literal["log_barrier"]


class NegLogDet(_OfSquareMatrix):
    """−log det Z, for Z symmetric and positive definite"""

    model_config = example(type="neg_log_det", shape=[2, 2])
    type: Literal["neg_log_det"]


class OfNorm(BaseTerm):
    """h(‖z‖₂)"""

    model_config = example(type="of_norm", inner={"type": "huber", "delta": 1.5})
    type: Literal["of_norm"]
    inner: "TermField"
    """h: a term of one number, convex and not decreasing from 0 on."""

    def check_parameters(self, image: Shape) -> None:
        with within("inner"):
            if isinstance(self.inner, OfNorm | TotalVariation | GroupL2 | SparseGroup):
                raise refusal(f"{self.inner.type} cannot be the inner term", "type")
            self.inner.check((1,))
            if self.inner.image_shape((1,)) != (1,):
                raise refusal("the inner term must be a function of one number")


class Box(BaseTerm):
    """The set lower ≤ z ≤ upper"""

    model_config = example(type="box", lower=-1, upper=1)
    per_entry = ("lower", "upper")
    type: Literal["box"]
    lower: BoundArrayField | None = None
    """`null`, `"inf"`, `"-inf"` and magnitudes from 1e20 mean no bound."""
    upper: BoundArrayField | None = None
    """As `lower`."""

    def check_parameters(self, image: Shape) -> None:
        require_ordered(self.lower, self.upper, ("lower", "upper"))


class Nonnegative(BaseTerm):
    """The set z ≥ 0"""

    model_config = example(type="nonnegative")
    type: Literal["nonnegative"]


class Nonpositive(BaseTerm):
    """The set z ≤ 0, which is Ax ≤ b"""

    model_config = example(type="nonpositive", A=[[1, 1, 1, 1]], b=1)
    type: Literal["nonpositive"]


class EqualZero(BaseTerm):
    """The set z = 0, which is Ax = b"""

    model_config = example(type="equal_zero", A=[[1, 1, 1, 1]], b=1)
    type: Literal["equal_zero"]


class Simplex(BaseTerm):
    """The set z ≥ 0, Σ zᵢ = total"""

    model_config = example(type="simplex")
    type: Literal["simplex"]
    total: Size = 1.0


class L1Ball(BaseTerm):
    """The set ‖z‖₁ ≤ radius"""

    model_config = example(type="l1_ball", radius=2)
    type: Literal["l1_ball"]
    radius: Size = 1.0


class L2Ball(BaseTerm):
    """The set ‖z‖₂ ≤ radius"""

    model_config = example(type="l2_ball", radius=2)
    type: Literal["l2_ball"]
    radius: Size = 1.0


class NuclearBall(_OfMatrix):
    """The set of Z whose singular values sum to at most radius"""

    model_config = example(type="nuclear_ball", radius=2, shape=[2, 2])
    type: Literal["nuclear_ball"]
    radius: Size = 1.0


class SecondOrderCone(BaseTerm):
    """The set ‖z[1:]‖₂ ≤ z[0]"""

    model_config = example(type="second_order_cone")
    type: Literal["second_order_cone"]


class PsdCone(_OfSquareMatrix):
    """The set of symmetric positive semidefinite Z"""

    model_config = example(type="psd_cone", shape=[2, 2])
    type: Literal["psd_cone"]


class Cauchy(BaseTerm):
    """Σ (s²/2) log(1 + (zᵢ/s)²). Not convex."""

    model_config = example(type="cauchy", scale=1)
    type: Literal["cauchy"]
    scale: Positive = 1.0
    """s."""


class L0(BaseTerm):
    """The number of nonzero entries. Not convex."""

    model_config = example(type="l0")
    type: Literal["l0"]


class Mcp(BaseTerm):
    """Σ s|zᵢ| − zᵢ²/(2γ) where |zᵢ| ≤ γs, else γs²/2. Not convex."""

    model_config = example(type="mcp", gamma=3)
    type: Literal["mcp"]
    gamma: Positive = 3.0
    """γ > 0."""
    scale: Positive = 1.0
    """s, the λ of the statistics literature."""


class Scad(BaseTerm):
    """Σ s|zᵢ| up to |zᵢ| = s, then with a slope that falls linearly to 0 at γs. Not convex."""

    model_config = example(type="scad", gamma=3.7)
    type: Literal["scad"]
    gamma: AboveOne = 3.7
    """γ > 1."""
    scale: Positive = 1.0
    """s, the λ of the statistics literature."""


class Cardinality(BaseTerm):
    """The set of z with at most k nonzero entries. Not convex."""

    model_config = example(type="cardinality", k=2)
    type: Literal["cardinality"]
    k: Count


class Rank(_OfMatrix):
    """The set of Z of rank at most k. Not convex."""

    model_config = example(type="rank", k=1, shape=[2, 2])
    type: Literal["rank"]
    k: Count


AnyTerm = (
    SumSquares | Linear | Quadratic | Huber | Logistic | Hinge | Pinball
    | L1 | L2 | Linf | GroupL2 | SparseGroup | Slope | Nuclear | TotalVariation
    | LogBarrier | NegLogDet | OfNorm
    | Box | Nonnegative | Nonpositive | EqualZero | Simplex | L1Ball | L2Ball | NuclearBall | SecondOrderCone | PsdCone
    | Cauchy | L0 | Mcp | Scad | Cardinality | Rank
)  # fmt: skip
FUNCTIONS: dict[str, type[AnyTerm]] = by_tag(AnyTerm, "type")
TermField = Annotated[
    AnyTerm, Field(discriminator="type"), BeforeValidator(lambda fields: require_tag(fields, "type", FUNCTIONS))
]
OfNorm.model_rebuild()
