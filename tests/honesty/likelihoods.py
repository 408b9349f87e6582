"""Minimisers of the losses that cannot be planted in rational numbers, by Newton's method on the easy problem."""

import numpy as np
from scipy.special import expit, log_softmax, softmax

from tests.honesty.exact import exp, product, rationals, require

# Norms are smoothed to √(‖z‖² + ε²), which moves the optimum by at most ε times their weights.
SMOOTHINGS = [10.0**-power for power in range(14)]
DECREMENT = 1e-18


def _derivatives(kind, z, labels):
    """Each row's value, slopes and Hessian; z has a column per class."""
    if kind == "multinomial":
        shares, chosen = softmax(z, axis=1), np.eye(z.shape[1])[labels]
        curvature = shares[:, :, None] * (np.eye(z.shape[1]) - shares[:, None, :])
        return -log_softmax(z, axis=1)[chosen > 0], shares - chosen, curvature
    labels = labels[:, None]
    if kind == "poisson":
        mean = np.exp(np.minimum(z, 100))
        return (mean - labels * z)[:, 0], mean - labels, mean[:, :, None]
    wrong = expit(-labels * z)
    return np.logaddexp(0, -labels * z)[:, 0], -labels * wrong, (wrong * (1 - wrong))[:, :, None]


def _precise_slopes(kind, z, labels):
    if kind == "logistic":
        return np.array([[-label / (1 + exp(label * each))] for (each,), label in zip(z, labels, strict=True)])
    powers = np.vectorize(exp, otypes=[object])(z)
    if kind == "poisson":
        return powers - labels[:, None]
    return powers / powers.sum(axis=1, keepdims=True) - np.eye(z.shape[1], dtype=int)[labels.astype(int)]


def _penalty_parts(penalty, size, classes):
    """Which entries of the flattened x are in each norm, their factors, and the weight."""
    if penalty is None:
        return np.zeros((0, size * classes)), np.zeros(size * classes), 0.0
    members = np.eye(size * classes)
    if penalty.type == "group_l2":
        members = np.array([np.isin(range(size), group).repeat(classes) for group in penalty.parameters["groups"]])
    return members.astype(float), penalty.A.diagonal().astype(float).repeat(classes), float(penalty.weight)


def minimiser(loss, penalty, classes):
    """Of a loss plus an `l1` or `group_l2` behind a diagonal, or None. The last step is checked in high precision."""
    A, labels, size = loss.A.astype(float), loss.parameters["labels"].astype(int), loss.A.shape[1]
    weights = np.ones(len(A)) * np.asarray(loss.row_weights, dtype=float)
    members, factors, weight = _penalty_parts(penalty, size, classes)

    def expansion(x, smoothing):
        values, slopes, curvature = _derivatives(loss.type, A @ x.reshape(size, classes), labels)
        norms = np.sqrt(members @ (factors * x) ** 2 + smoothing**2)
        pulls = members * factors**2 * x / norms[:, None]
        hessian = np.einsum("ij,ikl,im->jkml", weights[:, None] * A, curvature, A).reshape(x.size, x.size)
        hessian += weight * (np.diag(factors**2 * (members.T @ (1 / norms))) - pulls.T @ (pulls / norms[:, None]))
        # Adding one number to every class changes nothing, so the Hessian can be singular.
        hessian += np.diag(1e-10 * hessian.diagonal())
        pull = weight * pulls.sum(axis=0)
        return weights @ values + weight * norms.sum(), (A.T @ (weights[:, None] * slopes)).ravel(), pull, hessian

    x = np.zeros(size * classes)
    for smoothing in SMOOTHINGS if penalty else SMOOTHINGS[-1:]:
        value, slope, pull, hessian = expansion(x, smoothing)
        for _ in range(100):
            step = np.linalg.solve(hessian, slope + pull)
            if (decrement := step @ (slope + pull)) < (DECREMENT if smoothing == SMOOTHINGS[-1] else smoothing) / 100:
                break
            while (trial := expansion(x - step, smoothing))[0] > value - decrement / 4 + 1e-14 * (1 + abs(value)):
                step, decrement = step / 2, decrement / 2
            x, (value, slope, pull, hessian) = x - step, trial
    point = rationals(x.reshape(size, classes))
    slopes = _precise_slopes(loss.type, product(loss.A, point), loss.parameters["labels"]).astype(float)
    gradient = product(loss.A.T * loss.row_weights, rationals(slopes)).astype(float).ravel() + pull
    require(gradient @ np.linalg.solve(hessian, gradient) < DECREMENT)
    return point if loss.type == "multinomial" else point[:, 0]
