"""The losses of a `glm`, as a request names them."""

from typing import TYPE_CHECKING, Literal, NamedTuple


class LossModel(NamedTuple):
    formula: str
    targets: Literal["numbers", "columns of numbers", "counts", "two labels", "labels"] = "numbers"
    parameter: str | None = None
    """The field of a `glm` that only this loss takes."""
    is_smooth: bool = True

    @property
    def classifies(self) -> bool:
        return self.targets in ("two labels", "labels")


LOSS_MODELS = {
    "squared": LossModel("½(z − b)². A matrix b has one column per task.", "columns of numbers"),
    "logistic": LossModel("log(1 + e^(−bz)), for any two labels, the greater being +1", "two labels"),
    "poisson": LossModel("e^z − bz, for counts b ≥ 0", "counts"),
    "huber": LossModel("½r² where |r| ≤ δ, else δ(|r| − δ/2), with r = z − b", parameter="delta"),
    "quantile": LossModel("max(τr, (τ − 1)r), with r = b − z", parameter="quantile", is_smooth=False),
    "multinomial": LossModel("log Σₖ e^(zₖ) − z_b, with a column of x for each class", "labels"),
}
CLASSIFIERS = tuple(name for name, model in LOSS_MODELS.items() if model.classifies)

if TYPE_CHECKING:
    LossName = str
else:
    LossName = Literal[*LOSS_MODELS]
