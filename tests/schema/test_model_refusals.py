"""Each refusal of a model or a prediction names its place and its cause."""

import numpy as np
import pytest
from scipy import sparse

import proxserve

GLM = {"kind": "glm", "A": [[1, 0], [0, 2], [1, 1], [2, 1]], "b": [0, 1, 0, 1], "lambda": 1}
MATRIX = {"kind": "matrix_completion", "observed": [[1, None], [2, 3]], "lambda": 1}
RATINGS = {"row": ["ann", "bo", "ann"], "col": [1, 1, 7], "value": [5, 3, 4]}
PATH = {"lambda": None, "path": {}}


def assert_refused(attempt, pointer, words):
    with pytest.raises(proxserve.InvalidInput) as refusal:
        attempt()
    assert refusal.value.errors[0].pointer == pointer
    assert words in refusal.value.errors[0].detail


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        ({"loss": "logistc"}, "/loss", "did you mean 'logistic'"),
        ({"loss": "logistic", "b": ["a"] * 4}, "/b", "only one class, 'a'"),
        ({"loss": "multinomial", "b": [2] * 4}, "/b", "only one class, 2"),
        ({"loss": "logistic", "b": list("abca")}, "/b", "use multinomial"),
        ({"loss": "logistic", "b": ["a", None, "b", "a"]}, "/b/1", "missing"),
        ({"loss": "logistic", "b": ["a", "b", "", "a"]}, "/b/2", "missing"),
        ({"loss": "logistic", "b": [0, 1, np.nan, 1]}, "/b/2", "missing"),
        ({"loss": "logistic", "sample_weights": [1, 0, 1, 0]}, "/b", "class 1 has no row with a weight"),
        ({"loss": "multinomial", "b": np.eye(4)}, "/b", "one label per row"),
        ({"b": list("abab")}, "/b", "'a', not a number"),
        ({"b": [[1, 2]] * 3}, "/b", "b has 3 rows but A has 4"),
        ({"loss": "poisson", "b": [1, 0, -2, 1]}, "/b/2", "cannot be negative"),
        ({"loss": "poisson", "b": [0] * 4, "fit_intercept": True}, "/b", "every count is zero"),
        ({"delta": 2}, "/delta", "for the loss 'huber'"),
        ({"loss": "quantile", "quantile": 1}, "/quantile", "less than 1"),
        ({"penalty": {"type": "l2"}}, "/penalty/type", "no type 'l2'"),
        ({"penalty": {"type": "l1", "A": 2}}, "/penalty/A", "unknown field"),
        ({"penalty": {"type": "group_l2"}}, "/penalty/groups", "required"),
        ({"penalty": {"type": "group_l2", "groups": [[0, 1], [1]]}}, "/penalty/groups/1", "overlap"),
        ({"penalty": {"type": "group_l2", "groups": [[0, 2]]}}, "/penalty/groups/0/1", "out of range"),
        ({"penalty": {"type": "slope", "weights": [1, 2]}}, "/penalty/weights/1", "must not increase"),
        ({"penalty": {"type": "slope", "weights": [3, 2, 1]}}, "/penalty/weights", "3 entries"),
        ({"path": {}}, "/lambda", "not both"),
        ({"cv": {}}, "/lambda", "not both"),
        (PATH | {"path": {"lambdas": [1, -1]}}, "/path/lambdas/1", "negative"),
        (PATH | {"path": {"lambdas": [1], "count": 3}}, "/path/lambdas", "not both"),
        (PATH | {"lower": 1}, "/path", "give path.lambdas"),
        (PATH | {"cv": {}}, "/cv/folds", "5 folds need as many rows, but there are 4"),
        (PATH | {"cv": {"fold_ids": [0, 2, 0, 2]}}, "/cv/fold_ids", "fold 1 has no rows"),
        (PATH | {"cv": {"fold_ids": [0, 1]}}, "/cv/fold_ids", "2 entries but there are 4 rows"),
        (PATH | {"cv": {"folds": 2}, "loss": "logistic", "b": [0, 0, 0, 1]}, "/cv", "held out, class 1 has no row"),
    ],
)
def test_a_bad_glm(fields, pointer, words):
    assert_refused(lambda: proxserve.solve(GLM | fields), "/problem" + pointer, words)


@pytest.mark.parametrize(
    ("observed", "pointer", "words"),
    [
        ([[None, None]], "", "no entry is observed"),
        ([1, 2], "", "should be a matrix"),
        ([[1, "x"]], "/0/1", "expected a number"),
        ([[1, np.inf]], "", "observed[0, 1] is not finite"),
        (sparse.coo_array(([1, 2], ([1, 1], [0, 0]))), "", "entry [1, 0] is given more than once"),
        ({"format": "csr", "shape": [1, 3], "indptr": [0, 2], "indices": [2, 2], "data": [1, 1]}, "", "entry [0, 2]"),
        (RATINGS | {"col": [1, 1, "1"]}, "", "rows 1 and 3 of the table both rate 'ann' and '1'"),
        (RATINGS | {"row": ["ann", None, "cy"]}, "/row/1", "missing"),
        (RATINGS | {"value": [1, 2]}, "/row", "3 entries but value has 2"),
        (RATINGS | {"value": [1, None, 2]}, "/value/1", "missing"),
        ({"row": [1], "col": [1]}, "/value", "required"),
    ],
)
def test_bad_observations(observed, pointer, words):
    assert_refused(lambda: proxserve.solve(MATRIX | {"observed": observed}), "/problem/observed" + pointer, words)


@pytest.mark.parametrize(
    ("problem", "solver", "pointer", "words"),
    [
        (GLM | {"loss": "quantile"}, {"method": "fista"}, "/method", "smooth loss"),
        (GLM | {"loss": "huber"}, {"method": "admm"}, "/method", "These do: auto, coordinate_descent, proximal_newton"),
        (GLM, {"method": "soft_impute"}, "/method", "for matrix_completion"),
        (GLM | {"loss": "multinomial"}, {"x0": [0, 0]}, "/x0", "x has shape [2, 2]"),
        (MATRIX, {"method": "coordinate_descent"}, "/method", "soft_impute"),
        (MATRIX, {"factors0": {"U": [[1]], "s": [1], "Vt": [[1, 0]]}}, "/factors0", "observed has shape [2, 2]"),
    ],
)
def test_a_solver_that_does_not_fit(problem, solver, pointer, words):
    assert_refused(lambda: proxserve.solve(problem, solver), "/solver" + pointer, words)


@pytest.mark.parametrize(
    ("problem", "request_", "pointer", "words"),
    [
        (GLM, {"A": [[1, 2, 3]]}, "/A", "A has 3 columns but the model has 2"),
        (GLM, {"A": [[1, None]]}, "/A/0/1", "missing"),
        (GLM, {"A": [[1, 2], [1, "x"]], "missing": "drop_rows"}, "/A/1/1", "expected a number"),
        (GLM, {"A": np.array([[1, np.nan]]), "missing": "drop_rows"}, "/A", "every row has a missing"),
        (GLM, {"row": 0, "top": 1}, "/A", "new rows"),
        (GLM, {"A": [[1, 2]], "lambda": "best"}, "/lambda", "one_se"),
        (GLM, {}, "", "give A, or rows and cols"),
        (GLM, {"A": [[1, 2]], "lambda": 1}, "/lambda", "no path"),
        (GLM | PATH | {"path": {"lambdas": [2, 1]}}, {"A": [[1, 2]], "lambda": 1.2}, "/lambda", "the nearest is 1.0"),
        (MATRIX, {"A": [[1, 2]]}, "/A", "rows and cols"),
        (MATRIX, {"rows": [0, 2], "cols": [0, 0]}, "/rows/1", "no row 2; they are 0 to 1"),
        (MATRIX, {"rows": [0], "cols": [-1]}, "/cols/0", "no column -1"),
        (MATRIX, {"rows": [0], "cols": [0, 1]}, "/cols", "2 entries but rows has 1"),
        (MATRIX, {"row": 0}, "/top", "go together"),
        (MATRIX | {"observed": RATINGS}, {"row": "cy", "top": 1}, "/row", "no row 'cy'"),
        (MATRIX | {"observed": RATINGS}, {"rows": ["bo"], "cols": [0]}, "/cols/0", "no column 0"),
    ],
)
def test_a_bad_prediction(problem, request_, pointer, words):
    answer = proxserve.solve(problem)
    assert_refused(lambda: answer.predict(**request_), pointer, words)
