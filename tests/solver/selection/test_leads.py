"""Running ahead along a path: the compiled follower, the check of many points at once, and reduced samples."""

import numpy as np
import pytest
from scipy import sparse

import proxserve
from proxserve.solver.algorithms import following
from proxserve.solver.certificates.regression.path import PathCertificate
from proxserve.solver.control import Control
from proxserve.solver.kinds.family import Family
from proxserve.solver.kinds.regression import family
from proxserve.solver.problems.sample import Sample
from tests.support.models import PENALTIES, objective_at, oracle_objective, random_glm, targets

FOLLOWED = ("squared", "logistic", "poisson", "multinomial")


@pytest.fixture
def solved_alone(monkeypatch):
    """The λ that a lead has left to the single solve."""
    strengths, solve = [], Family.solve
    monkeypatch.setattr(Family, "solve", lambda self, *given: strengths.append(given[0]) or solve(self, *given))
    return strengths


def random_path(loss, seed, penalty="l1", count=20):
    problem = random_glm(loss, penalty, seed)
    del problem["lambda_ratio"]
    return problem | {"path": {"count": count, "min_ratio": 0.03}}


def plain_path(loss, A, **fields):
    b = targets(loss, A.toarray() if sparse.issparse(A) else A, np.random.default_rng(1))
    return {"kind": "glm", "A": A, **b, "fit_intercept": True, "standardize": True, "path": {}, **fields}


@pytest.mark.parametrize("largest_gram", [3000, 0], ids=["gram", "sweeps"])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("loss", FOLLOWED)
def test_a_followed_path_is_as_good_as_cvxpy(loss, seed, largest_gram, monkeypatch):
    monkeypatch.setattr(following, "LARGEST_GRAM", largest_gram)
    problem = random_path(loss, 100 * FOLLOWED.index(loss) + seed)
    answer = proxserve.solve(problem)
    assert answer.result.termination == "optimal"
    for index in 9, 19:
        strength, x = answer.path["lambdas"][index], answer.path["coefficients"][[index]].toarray()
        value = objective_at(problem, strength, x.reshape(answer.x.shape), answer.path["intercepts"][index])
        assert answer.path["objectives"][index] == pytest.approx(value, rel=1e-11)
        assert value <= oracle_objective(problem, strength, answer.x.shape) + 1e-6 * abs(value)


SHAPES = {
    "small": lambda rng: rng.standard_normal((200, 10)) + 5,
    "tall": lambda rng: np.asfortranarray(rng.standard_normal((2500, 15))),
    "wide": lambda rng: rng.standard_normal((50, 400)),
    "sparse": lambda rng: sparse.random_array((400, 300), density=0.03, rng=rng, format="csc"),
}


@pytest.mark.parametrize(
    "fields",
    [{}, {"l2": 1.0}, {"lower": 0}, {"fit_intercept": False}, {"penalty_factors": "first"}, {"sample_weights": "some"}],
    ids=lambda fields: next(iter(fields), "plain"),
)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("loss", FOLLOWED)
def test_usual_paths_are_proven_in_bulk(loss, shape, fields, solved_alone):
    A = SHAPES[shape](np.random.default_rng(0))
    A = A if "penalty_factors" not in fields or shape != "sparse" else sparse.hstack([np.sin(range(400))[:, None], A])
    vectors = {"first": 1.0 * (np.arange(A.shape[1]) > 0), "some": (1 + np.arange(A.shape[0])) % 5 / 2}
    answer = proxserve.solve(plain_path(loss, A, **{name: vectors.get(each, each) for name, each in fields.items()}))
    assert (answer.result.termination, answer.result.warnings) == ("optimal", [])
    assert len(solved_alone) <= 3


@pytest.mark.parametrize("shape", ["wide", "sparse"])
def test_the_follower_goes_on_where_its_allowance_ran_out(shape, monkeypatch, solved_alone):
    problem, calls, follow = plain_path("logistic", SHAPES[shape](np.random.default_rng(0))), [], following.follow
    whole = proxserve.solve(problem)
    monkeypatch.setattr(following, "WORK_PER_CALL", 6e4)
    monkeypatch.setattr(following, "follow", lambda *given: calls.append(found := follow(*given)) or found)
    pieces = proxserve.solve(problem)
    assert (0, True) in calls
    assert len(solved_alone) <= 3
    np.testing.assert_allclose(pieces.path["objectives"], whole.path["objectives"], rtol=1e-6)


def test_a_wrong_proposal_is_solved_again(monkeypatch, solved_alone):
    problem, propose = plain_path("logistic", SHAPES["small"](np.random.default_rng(0))), following.Follower.propose
    right = proxserve.solve(problem)

    def spoilt(*given):
        proposals = propose(*given)
        proposals.X[50] *= 1.01
        return proposals

    monkeypatch.setattr(following.Follower, "propose", spoilt)
    answer = proxserve.solve(problem)
    assert solved_alone == [answer.path["lambdas"][50]]
    np.testing.assert_allclose(answer.path["objectives"], right.path["objectives"], rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", [*FOLLOWED, "multi_task"])
def test_a_gap_in_bulk_is_never_below_the_true_excess(loss, penalty, seed, monkeypatch):
    problem, checks, check = random_path(loss, seed, penalty, 6), [], PathCertificate.check
    problem["A"] = problem["A"].toarray() if sparse.issparse(problem["A"]) and penalty != "l1" else problem["A"]
    if "penalty_factors" in problem:  # An unpenalised column with a bound needs the single check.
        problem |= {"lower": None, "upper": None}
    monkeypatch.setattr(family, "FEWEST_TRUSTED_ENTRIES", 0)
    monkeypatch.setattr(family, "FEWEST_REDUCED_ROWS", 0)
    monkeypatch.setattr(PathCertificate, "check", lambda *given: checks.append(given) or check(*given))
    proxserve.solve(problem, {"tol": 1e-9})
    rng, finite = np.random.default_rng(seed), 0
    for certificate, strengths, X, support, intercepts, control in checks:
        with np.errstate(all="ignore"):
            least, _ = check(certificate, strengths, X, support, intercepts, control)
            for size in 10.0 ** np.arange(-7, 1):
                moved = X * (1 + size * rng.standard_normal(X.shape)) * (rng.random(X.shape[1]) > size / 2)
                moved = moved.clip(*certificate.unit.table[-2:, support])
                levels = None if intercepts is None else intercepts + size * rng.standard_normal(intercepts.shape)
                objectives, gaps = check(certificate, strengths, moved, support, levels, control)
                assert not (gaps * np.abs(objectives) < objectives - least).any()
                finite += np.isfinite(gaps).sum()
    assert finite > 6


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("centre", [False, True])
def test_a_fold_is_reduced_from_the_whole_to_the_same_loss(layout, centre):
    rng = np.random.default_rng(0)
    A, b, weights = (
        rng.standard_normal((2500, 6)) + 3,
        rng.standard_normal((2, 2500)) + 7,
        rng.choice([0, 1, 2.5], 2500),
    )
    A[:, 5], held, X = A[:, 0] - A[:, 1], np.arange(2500) % 4 == 0, rng.standard_normal((6, 2))
    small = Sample(layout(A), b, weights).split(held)[0].reduced(centre, Control())
    residuals = b.T[~held] - A[~held] @ X
    intercepts = np.average(residuals, 0, weights[~held]) * centre
    np.testing.assert_allclose(small.means[6:] - small.means[:6] @ X, intercepts, atol=1e-12)
    losses = weights[~held] @ (residuals - intercepts) ** 2
    np.testing.assert_allclose(((small.R @ X - small.targets.T) ** 2).sum(axis=0), losses, rtol=1e-11)


def test_a_sentinel_in_the_held_rows_does_not_spoil_their_fold():
    rng = np.random.default_rng(0)
    A, ids, strengths = rng.standard_normal((2000, 8)), np.arange(2000) % 2, np.array([100.0, 10.0])
    b = A[:, 0] + rng.standard_normal(2000)
    A[0, 0] = b[0] = 1e9  # Its square takes all the digits of the whole sample's Gram matrix.
    lasso = {"kind": "lasso", "fit_intercept": True}
    answer = proxserve.solve(lasso | {"A": A, "b": b, "path": {"lambdas": strengths}, "cv": {"fold_ids": ids}})
    for strength, score in zip(strengths, answer.cv["scores"][0], strict=True):
        half = proxserve.solve(lasso | {"A": A[1::2], "b": b[1::2], "lambda": strength / 2})
        assert score == pytest.approx(np.mean((half.predict(A=A[::2])["predictions"] - b[::2]) ** 2), rel=1e-5)


def test_a_column_that_varies_in_its_last_digits_is_not_reduced_to_a_constant():
    steps = np.arange(20_000) % 3
    answer = proxserve.solve(
        {"kind": "lasso", "A": 1.7e15 + steps[:, None], "b": steps, "fit_intercept": True, "path": {"lambdas": [2, 1]}}
    )
    assert answer.result.termination != "optimal" or answer.x[0] > 0.99


def test_rows_that_a_free_column_separates_still_draw_their_warning():
    A = np.random.default_rng(0).standard_normal((200, 5))
    A[:, 0] = np.arange(200) < 10
    b = (A[:, 1] + np.random.default_rng(1).logistic(size=200) > 0) | (A[:, 0] > 0)
    fields = {"loss": "logistic", "fit_intercept": True, "penalty_factors": [0, 1, 1, 1, 1], "path": {"count": 10}}
    assert "some rows are separable" in proxserve.solve({"kind": "glm", "A": A, "b": b, **fields}).result.warnings[0]
