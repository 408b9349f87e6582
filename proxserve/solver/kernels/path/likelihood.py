"""The losses' derivatives on the working set. These only propose points: the check uses `functions.losses`."""

from proxserve.arrays import Array
from proxserve.solver.kernels.compile import helper, routine
from proxserve.solver.kernels.lanes import exp, lanes, summed
from proxserve.solver.kernels.path.state import (
    BAND,
    CORRELATION,
    ENTRIES,
    LOGISTIC,
    MULTINOMIAL,
    ORIGIN,
    POISSON,
    ROW_COST,
    SIZE,
    WORK,
    Columns,
    Likelihood,
    WorkingSet,
    X,
    add,
    assign,
    dot,
    fill,
    located,
    total_of,
)


@helper
def _differentiate(loss: int, b: Array, w: Array, z: Array, curvature: Array) -> float:
    """Turn z into the residual. Returns about the loss, which only sets how accurate a point must be."""
    value = 0.0
    if loss == LOGISTIC:
        for i in lanes(z.size):
            odds = exp((1 - 2 * b[i]) * z[i])
            right = 1 / (1 + odds)
            wrong = odds * right
            value += summed(w[i] * wrong * (1 + 0.5 * wrong))
            z[i], curvature[i] = w[i] * (2 * b[i] - 1) * wrong, w[i] * wrong * right
    elif loss == POISSON:
        for i in lanes(z.size):
            mean = exp(z[i])
            value += summed(w[i] * (mean - b[i] * z[i]))
            z[i], curvature[i] = w[i] * (b[i] - mean), w[i] * mean
    else:
        for i in lanes(z.size):
            value += summed(0.5 * w[i] * (b[i] - z[i]) ** 2)
            z[i], curvature[i] = w[i] * (b[i] - z[i]), w[i]
    return value


@helper
def _differentiate_classes(fit: Likelihood, first: int, end: int) -> float:
    """As `_differentiate`, for these rows."""
    w, totals, value = fit.weights[first:end], fit.curvatures[-1, : end - first], 0.0
    fill(totals, 0.0)
    for task in range(len(fit.targets)):
        z = fit.residuals[task, first:end]
        for i in lanes(z.size):
            z[i] = exp(z[i])
            totals[i] += z[i]
    for i in lanes(totals.size):
        totals[i] = 1 / totals[i]
    for task in range(len(fit.targets)):
        z, b, p = fit.residuals[task, first:end], fit.targets[task, first:end], fit.curvatures[task, first:end]
        for i in lanes(z.size):
            p[i] = z[i] * totals[i]
            z[i] = w[i] * (b[i] - p[i])
            value += summed(b[i] * z[i] * (1.5 - 0.5 * p[i]))
    return value


@helper
def evaluation_cost(fit: Likelihood, working: WorkingSet) -> float:
    return float(2 * working.figures[ENTRIES] + ROW_COST * fit.targets.size)


@routine
def evaluate(columns: Columns, fit: Likelihood, working: WorkingSet) -> float:
    """Make x the origin. Returns about the loss there."""
    (tasks, rows), size, value = fit.targets.shape, working.counts[SIZE], 0.0
    x, correlation, entries = working.slots[X, :size], working.slots[CORRELATION, :size], working.entries
    levels, sums, band = working.sums[-tasks:], working.sums[:tasks], rows if columns.rows.size else BAND
    fill(levels, 0.0)
    fill(sums, 0.0)
    for slot in range(size):
        j, task = located(entries[slot], tasks)
        levels[task] -= x[slot] * columns.means[j]
    fill(correlation, 0.0)
    for first in range(0, rows, band):
        end = min(first + band, rows)
        for task in range(tasks):
            fill(fit.residuals[task, first:end], levels[task])
        for slot in range(size):
            if x[slot] != 0:
                j, task = located(entries[slot], tasks)
                add(columns, j, first, x[slot], fit.residuals[task, first:end])
        if fit.loss == MULTINOMIAL:
            value += _differentiate_classes(fit, first, end)
        else:
            z, curvature = fit.residuals[0, first:end], fit.curvatures[0, first:end]
            value += _differentiate(fit.loss, fit.targets[0, first:end], fit.weights[first:end], z, curvature)
        for task in range(tasks):
            sums[task] += total_of(fit.residuals[task, first:end])
        for slot in range(size):
            j, task = located(entries[slot], tasks)
            correlation[slot] += dot(columns, j, first, fit.residuals[task, first:end])
    for slot in range(size):
        j, task = located(entries[slot], tasks)
        correlation[slot] -= columns.means[j] * sums[task]
    assign(working.slots[ORIGIN, :size], x)
    working.figures[WORK] += evaluation_cost(fit, working)
    return value


@helper
def couple(fit: Likelihood, task: int, other: int, first: int, vector: Array) -> None:
    """Multiply these rows by the model's curvature between two tasks."""
    tasks = len(fit.targets)
    own = fit.curvatures[tasks + task, first:]
    if tasks == 1:
        for i in lanes(vector.size):
            vector[i] *= own[i]
    else:
        w, theirs, same = fit.weights[first:], fit.curvatures[tasks + other, first:], 1.0 * (task == other)
        for i in lanes(vector.size):
            vector[i] *= w[i] * own[i] * (same - theirs[i])
