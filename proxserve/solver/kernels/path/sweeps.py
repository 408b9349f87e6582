"""The quadratic model as columns of the data, and its minimiser by coordinate descent with Anderson's extrapolation.

The `image` is the change in the fitted values from the origin. A task's intercept follows each step exactly.
"""

import math

import numpy as np

from proxserve.arrays import Array, Indices
from proxserve.solver.kernels.compile import helper, routine
from proxserve.solver.kernels.gathers import gathered_moments, gathered_with
from proxserve.solver.kernels.lanes import lanes, summed
from proxserve.solver.kernels.path.anderson import MEMORY, mix, weigh
from proxserve.solver.kernels.path.likelihood import couple
from proxserve.solver.kernels.path.state import (
    CORRELATION,
    ENTRIES,
    GAUGE,
    L1,
    L2,
    LOWER,
    MEAN,
    MODELLED,
    ORIGIN,
    SIZE,
    SQUARE,
    STRENGTH,
    TRIED_PULL,
    UPPER,
    WORK,
    Columns,
    Likelihood,
    WorkingSet,
    X,
    add,
    assign,
    fill,
    has_intercept,
    located,
    total_of,
)


@helper
def sweep_cost(fit: Likelihood, working: WorkingSet) -> float:
    return float(2.3 * working.figures[ENTRIES] + 10 * fit.targets.size)


@helper
def _moments(columns: Columns, j: int, weights: Array) -> tuple[float, float]:
    """The weighted sum of column j, and of its squares."""
    start, end, total, square = columns.starts[j], columns.starts[j + 1], 0.0, 0.0
    rows, values = columns.rows[start:end], columns.data[start:end]
    if columns.rows.size:
        total, square = gathered_moments(values, rows, weights)
    elif start < end:
        for k in lanes(values.size):
            total, square = total + summed(values[k] * weights[k]), square + summed(values[k] ** 2 * weights[k])
    return total, square


@helper
def _weighted_dot(columns: Columns, j: int, weights: Array, vector: Array) -> float:
    start, end, total = columns.starts[j], columns.starts[j + 1], 0.0
    rows, values = columns.rows[start:end], columns.data[start:end]
    if columns.rows.size:
        total = gathered_with(values, rows, weights, vector)
    else:
        for k in lanes(values.size):
            total += summed(values[k] * weights[k] * vector[k])
    return total


@helper
def _sweep(
    columns: Columns, working: WorkingSet, order: Indices, task: int, tasks: int, curvature: Array, image: Array
) -> float:
    """Over one task's slots. Returns the largest violation that it met."""
    slots, entries, strength, largest = working.slots, working.entries, working.figures[STRENGTH], 0.0
    is_levelled = has_intercept(columns, working, tasks)
    mass = level = shift = excess = 0.0
    if is_levelled:
        for i in lanes(image.size):
            mass, shift = mass + summed(curvature[i]), shift - summed(curvature[i] * image[i])
        excess = slots[CORRELATION, task]
        level = shift = (excess + shift) / mass
        largest = abs(shift) * mass / slots[GAUGE, task]
    for place in range(order.size):
        slot = np.uint64(order[place])
        j, x, square, mean = located(entries[slot], tasks)[0], slots[X, slot], slots[SQUARE, slot], slots[MEAN, slot]
        stiffness, uncentred = square + slots[L2, slot], slots[CORRELATION, slot] + columns.means[j] * excess
        aim = square * x + uncentred - shift * mean * mass - _weighted_dot(columns, j, curvature, image)
        best = math.copysign(max(abs(aim) - strength * slots[L1, slot], 0.0), aim) / stiffness
        slots[X, slot] = min(max(best, slots[LOWER, slot]), slots[UPPER, slot])
        change = slots[X, slot] - x
        if change != 0:
            add(columns, j, 0, change, image)
            shift, level = shift - change * mean, level - change * (mean - columns.means[j])
            largest = max(largest, abs(change) * stiffness / slots[GAUGE, slot])
    if is_levelled:
        slots[X, task] += level
        for i in lanes(image.size):
            image[i] += shift
    return float(largest / strength)


@routine
def _sweep_tasks(
    columns: Columns, fit: Likelihood, working: WorkingSet, order: Indices, curvatures: Array, image: Array, room: Array
) -> float:
    """To one class, the others' changes are the same as a change of its own."""
    (tasks, rows), largest = fit.targets.shape, 0.0
    coupled = rows if tasks > 1 else 0
    mean, others = fit.curvatures[-1, :coupled], room[:coupled]
    fill(mean, 0.0)
    for task in range(tasks):
        p, own = fit.curvatures[tasks + task], image[task]
        for i in lanes(coupled):
            mean[i] += p[i] * own[i]
    for task in range(tasks):
        p, own = fit.curvatures[tasks + task], image[task]
        for i in lanes(coupled):
            mean[i] -= p[i] * own[i]
            others[i] = mean[i] / (1 - p[i] + 1e-15)
            own[i] -= others[i]
        met = _sweep(columns, working, order[task, : order[task, -1]], task, tasks, curvatures[task], own)
        largest = max(largest, met)
        for i in lanes(coupled):
            own[i] += others[i]
            mean[i] += p[i] * own[i]
    return largest


@routine
def _gain(fit: Likelihood, working: WorkingSet, old: Array, new: Array) -> float:
    """In the model and the penalty, between two points, each an x followed by its image."""
    (tasks, rows), size, slots, gain = fit.targets.shape, working.counts[SIZE], working.slots, 0.0
    l1, l2, lower, upper, correlation = slots[L1], slots[L2], slots[LOWER], slots[UPPER], slots[CORRELATION]
    strength, outside = working.figures[STRENGTH], 0.0
    for k in lanes(size):
        smooth = (correlation[k] - 0.5 * l2[k] * (new[k] + old[k])) * (new[k] - old[k])
        gain += summed(smooth - strength * l1[k] * (abs(new[k]) - abs(old[k])))
        outside += summed(1.0 * ((new[k] < lower[k]) | (new[k] > upper[k])))
    mean = fit.curvatures[-1, : rows if tasks > 1 else 0]
    fill(mean, 0.0)
    for task in range(tasks):
        p, before, after = fit.curvatures[tasks + task], old[size + task * rows :], new[size + task * rows :]
        for i in lanes(mean.size):
            mean[i] += p[i] * (after[i] + before[i])
    for task in range(tasks):
        p, before, after = fit.curvatures[tasks + task], old[size + task * rows :], new[size + task * rows :]
        if tasks == 1:
            for i in lanes(rows):
                gain -= summed(0.5 * p[i] * (after[i] - before[i]) * (after[i] + before[i]))
        else:
            for i in lanes(rows):
                gain -= summed(0.5 * fit.weights[i] * p[i] * (after[i] - before[i]) * (after[i] + before[i] - mean[i]))
    return -np.inf if outside else gain


@routine
def minimise_by_sweeps(columns: Columns, fit: Likelihood, working: WorkingSet, slack: float, most: int) -> int:
    """From the origin, until the violations are within `slack`. Returns the number of sweeps."""
    (tasks, rows), size, slots = fit.targets.shape, working.counts[SIZE], working.slots
    curvatures, masses = np.empty((tasks, rows)), np.empty(tasks)
    for task in range(tasks):
        fill(curvatures[task], 1.0)
        couple(fit, task, task, 0, curvatures[task])
        masses[task] = total_of(curvatures[task])
    is_levelled = has_intercept(columns, working, tasks)
    for slot in range(working.counts[MODELLED], size):
        j, task = located(working.entries[slot], tasks)
        total, square = _moments(columns, j, curvatures[task])
        slots[MEAN, slot] = total / masses[task] if is_levelled else 0.0
        slots[SQUARE, slot] = max(square - total * slots[MEAN, slot], 1e-14 * square)
    working.counts[MODELLED] = size

    x, image, order = slots[X, :size], np.empty((tasks, rows)), np.empty((tasks, size + 1), np.int64)
    points, moves = np.empty((MEMORY + 1, size + tasks * rows)), slots[TRIED_PULL:]
    flat, previous, sweeps = image.reshape(tasks * rows), np.inf, 0
    for task in range(tasks):
        order[task, size] = 0
    for slot in range(tasks * is_levelled, size):
        task = located(working.entries[slot], tasks)[1]
        order[task, order[task, size]] = slot
        order[task, size] += 1
    assign(x, slots[ORIGIN])
    fill(flat, 0.0)
    while sweeps < most:
        move, point, leap = moves[sweeps % MEMORY, :size], points[sweeps % MEMORY], points[MEMORY]
        assign(move, x)
        largest = _sweep_tasks(columns, fit, working, order, curvatures, image, leap)
        rate, previous, sweeps = min(largest / previous, 1.0) if sweeps else 0.5, largest, sweeps + 1
        if not largest * rate > slack:
            break
        gauges = slots[GAUGE]
        for slot in lanes(size):
            move[slot] = (x[slot] - move[slot]) * gauges[slot]
        assign(point[:size], x)
        assign(point[size:], flat)
        if sweeps > 1:
            weigh(moves[: min(sweeps, MEMORY)], size, working.room)
            mix(points, working.room[MEMORY, :sweeps], point, leap)
            if _gain(fit, working, point, leap) >= 0:
                assign(x, leap)
                assign(flat, leap[size:])
    working.figures[WORK] += sweeps * sweep_cost(fit, working)
    return sweeps
