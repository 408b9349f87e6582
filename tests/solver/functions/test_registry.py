"""Every request has one definition, and one that has none is an error."""

import numpy as np
import pytest
from scipy.optimize import minimize

import proxserve
from proxserve.schema.kinds import penalties
from proxserve.schema.kinds.losses import LOSS_MODELS
from proxserve.solver.functions.losses.loss import LOSSES
from proxserve.solver.functions.penalties.cauchy import Cauchy
from proxserve.solver.functions.penalties.penalty import PENALTIES
from tests.support import models

_rng = np.random.default_rng(0)
A = _rng.standard_normal((60, 5)) @ np.triu(np.ones((5, 5)))
b = A @ [2, 0, -1, 0, 0] + _rng.standard_normal(60)


def test_every_loss_is_defined_as_its_request_describes_it_and_has_an_oracle():
    for name, model in LOSS_MODELS.items():
        z = np.ones((2, 3) if model.targets == "labels" else 2)
        predictions = LOSSES[name].inverse_link(z)
        assert (predictions.ndim == 2 and np.allclose(predictions.sum(axis=1), 1)) == model.classifies
    assert set(LOSS_MODELS) <= set(models.LOSSES)


def test_every_penalty_is_defined():
    assert all(callable(PENALTIES[model]) for model in penalties.PENALTIES.values())


def test_a_request_with_no_definition_is_an_error_even_if_its_parent_has_one():
    class Unlisted(penalties.L1Penalty):
        pass

    with pytest.raises(NotImplementedError, match="Unlisted"):
        PENALTIES[Unlisted]
    with pytest.raises(NotImplementedError, match="gamma"):
        LOSSES["gamma"]


@pytest.mark.parametrize(
    ("loss", "term", "targets"),
    [
        ({"loss": "squared"}, {"type": "sum_squares", "b": b}, b),
        ({"loss": "huber", "delta": 0.4}, {"type": "huber", "delta": 0.4, "b": b}, b),
        ({"loss": "quantile", "quantile": 0.3}, {"type": "pinball", "quantile": 0.7, "b": b}, b),
        ({"loss": "logistic"}, {"type": "logistic", "labels": np.sign(b)}, np.sign(b)),
    ],
)
@pytest.mark.parametrize(
    "penalty",
    [
        {"type": "sparse_group", "groups": [[0, 1], [2, 3, 4]], "alpha": 0.3},
        {"type": "slope", "weights": [3, 2, 2, 1, 0.5]},
    ],
)
def test_a_glm_and_its_terms_have_one_optimum(loss, term, targets, penalty):
    model = proxserve.solve({"kind": "glm", "A": A, "b": targets, "penalty": penalty, "lambda": 2} | loss).result
    terms = [term | {"A": A}, penalty | {"weight": 2}]
    composite = proxserve.solve({"kind": "composite", "shape": [5], "terms": terms}).result
    assert (model.termination, composite.termination) == ("optimal", "optimal")
    assert model.objective == pytest.approx(composite.objective, rel=2e-6)


@pytest.fixture
def smooth_glm(monkeypatch):
    """Cauchy's function, under a request model that stands in for one of its own."""
    PENALTIES[penalties.McpPenalty]
    monkeypatch.setitem(PENALTIES._definitions, penalties.McpPenalty, lambda model, *_: (Cauchy(model.scale), 1.0))
    return {"kind": "glm", "A": A, "b": b, "penalty": {"type": "mcp", "scale": 0.5}, "standardize": True}


def test_a_smooth_penalty_needs_only_its_function(smooth_glm):
    def objective(x):
        return 0.5 * np.sum((A @ x - b) ** 2) + 9 * 0.125 * np.log1p((A.std(axis=0) * x / 0.5) ** 2).sum()

    answer = proxserve.solve(smooth_glm | {"lambda": 9})
    assert answer.result.termination == "stationary"
    assert answer.result.objective == pytest.approx(objective(answer.x), rel=1e-12)
    np.testing.assert_allclose(minimize(objective, answer.x, tol=1e-12).x, answer.x, atol=1e-4)


def test_a_smooth_penalty_has_no_lambda_max(smooth_glm):
    with pytest.raises(proxserve.InvalidInput, match="no λ_max"):
        proxserve.solve(smooth_glm | {"lambda_ratio": 0.1})
