"""A predictor–corrector method for the path of a smooth loss with an L1 penalty, a ridge and bounds.

At each λ, a quadratic model of the loss is minimised with the penalty until the optimality conditions hold. The first
model is expanded about a point and a gradient that are both extrapolated from earlier λ, so it reads no data and is
right to second order. The model's Hessian is kept until its staleness has cost as much as a new one would.
"""

import math

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.kernels.compile import helper, kernel, routine
from proxserve.solver.kernels.path.anderson import MEMORY, mix, weigh
from proxserve.solver.kernels.path.gram import extend, minimise_by_gram, row_cost
from proxserve.solver.kernels.path.likelihood import evaluate, evaluation_cost
from proxserve.solver.kernels.path.state import (
    CORRELATION,
    DEPTH,
    EARLIER_CORRELATION,
    EARLIER_STRENGTH,
    EARLIER_X,
    ENTRIES,
    FACTORED,
    GAUGE,
    L1,
    MODELLED,
    ORIGIN,
    PASSED,
    PLACE,
    RATE,
    SIZE,
    SQUARED,
    STEPS,
    STRENGTH,
    SWEEPS,
    TARGET,
    TRIED,
    TRIED_CORRELATION,
    TRIED_PULL,
    TRIED_X,
    USES_GRAM,
    VIOLATION,
    WASTE,
    WORK,
    WRITTEN,
    Columns,
    Gram,
    Likelihood,
    WorkingSet,
    X,
    assign,
    cost_of,
    fill,
    pull,
)
from proxserve.solver.kernels.path.sweeps import minimise_by_sweeps, sweep_cost
from proxserve.solver.kernels.path.working_set import admit, dismiss
from proxserve.solver.kernels.types import COUNT, OUT_MATRIX, REAL, VECTOR

LONGEST_STEP = 0.75
"""No λ is less than this share of the last. Others are put between those that are asked for."""
SAFETY, NEGLIGIBLE, ROUNDING = 0.8, 0.1, 2e-14
"""The share of the tolerance that a violation may use; the share of that which is left alone; and the least aim."""
CAUTION, MOST_TRUST = 3.0, 100.0
"""A last step goes unchecked if it may be this many times worse than those before, and need gain no more than this."""
DRIFT, SLOW_RATE, REFRESH_PERIOD = 0.25, 0.4, 8.0
"""A Gram matrix's rate worsens by the first multiple of each fall in λ, until it is seen again. The matrix is
renewed at the second rate, and lasts for about so many λ."""
USUAL_SWEEPS, SWEEPS_PER_STEP, MOST_SWEEPS = 12.0, 100, 1000
STALE_VIOLATION = 1e-3
"""Sweeps get a new curvature after a step that leaves this much."""
DILUTION, LARGEST = 100.0, 1e300


@helper
def _refresh(fit: Likelihood, working: WorkingSet) -> None:
    """The model takes the latest curvature."""
    tasks = len(fit.targets)
    for task in range(tasks):
        assign(fit.curvatures[tasks + task], fit.curvatures[task])
    working.counts[MODELLED], working.counts[FACTORED], working.figures[WASTE] = 0, 0, 0.0


@helper
def _gram_costs(columns: Columns, fit: Likelihood, working: WorkingSet) -> tuple[float, float]:
    """Of a step, and of a new model."""
    size = working.counts[SIZE]
    return 3.0 * size * (size + 100), size * (row_cost(columns, fit, working) / 2 + size * (size / 6 + 50))


@routine
def _choose_model(columns: Columns, fit: Likelihood, working: WorkingSet, capacity: int) -> None:
    """By what this λ is likely to cost either way; and renew it, if it is stale."""
    counts, figures, (step, fresh) = working.counts, working.figures, _gram_costs(columns, fit, working)
    by_gram = 2 * step + fresh / 10 if fit.loss == SQUARED else 3 * step + fresh / REFRESH_PERIOD
    by_sweeps = max(figures[SWEEPS], USUAL_SWEEPS / (2 if columns.rows.size else 1)) * sweep_cost(fit, working)
    uses_gram = counts[SIZE] <= capacity and by_gram <= by_sweeps * (1.5 if counts[USES_GRAM] else 1.0)
    if uses_gram:
        is_stale = figures[WASTE] >= fresh or figures[RATE] > SLOW_RATE
    else:
        is_stale = counts[STEPS] == 0 or figures[VIOLATION] > STALE_VIOLATION
    if (is_stale and fit.loss != SQUARED) or uses_gram != counts[USES_GRAM]:
        _refresh(fit, working)
    counts[USES_GRAM], figures[RATE] = uses_gram, figures[RATE] if figures[RATE] <= SLOW_RATE else 0.5 * SLOW_RATE


@routine
def _predict(working: WorkingSet, is_linear: bool) -> None:
    """The origin and its correlation, by Lagrange's polynomial, in λ or its logarithm, through the earlier ones.

    Sweeps start at the origin, and a line takes less harm from the kinks that lie between.
    """
    slots, size, strength = working.slots, working.counts[SIZE], working.figures[STRENGTH]
    earlier = working.figures[EARLIER_STRENGTH:]
    count = min(working.counts[PASSED], DEPTH if working.counts[USES_GRAM] else 2)
    for back in range(1, count):
        if not earlier[back] - earlier[back - 1] > 0.3 * (earlier[0] - strength) > 0:
            count = back
            break
    weights = working.room[0, :count]
    for back in range(count):
        weights[back] = 1.0
        for other in range(count):
            if other != back and is_linear:
                weights[back] *= (strength - earlier[other]) / (earlier[back] - earlier[other])
            elif other != back:
                weights[back] *= math.log(strength / earlier[other]) / math.log(earlier[back] / earlier[other])
    for row, source in (ORIGIN, EARLIER_X), (CORRELATION, EARLIER_CORRELATION):
        mix(slots[source:], weights, slots[source], slots[row, :size])


@routine
def _remember(fit: Likelihood, working: WorkingSet) -> None:
    slots, size, tasks, figures = working.slots, working.counts[SIZE], len(fit.targets), working.figures
    for back in range(DEPTH - 1, -1, -1):
        assign(slots[EARLIER_X + back, :size], slots[EARLIER_X + back - 1 if back else ORIGIN])
        assign(slots[EARLIER_CORRELATION + back, :size], slots[EARLIER_CORRELATION + back - 1 if back else CORRELATION])
        figures[EARLIER_STRENGTH + back] = figures[EARLIER_STRENGTH + back - 1 if back else STRENGTH]
        for task in range(tasks):
            assign(fit.residuals[(back + 1) * tasks + task], fit.residuals[back * tasks + task])
            working.sums[(back + 1) * tasks + task] = working.sums[back * tasks + task]
    working.counts[PASSED] += 1


@routine
def _violation(working: WorkingSet) -> tuple[float, float]:
    """As a share of the thresholds; and the L1 penalty. The gap is at most their product. The point counts as tried."""
    slots, size, strength = working.slots, working.counts[SIZE], working.figures[STRENGTH]
    place = working.counts[TRIED] % MEMORY
    largest = norm = drift = 0.0
    for slot in range(size):
        x, correlation = slots[X, slot], slots[CORRELATION, slot]
        steepness = pull(slots, slot, x, correlation, strength)
        share = steepness / slots[GAUGE, slot]
        largest = largest if abs(share) <= largest or np.isnan(largest) else abs(share)
        norm, drift = norm + slots[L1, slot] * abs(x), drift + steepness * x * (slots[L1, slot] > 0)
        slots[TRIED_X + place, slot], slots[TRIED_CORRELATION + place, slot] = x, correlation
        slots[TRIED_PULL + place, slot] = share
    working.counts[TRIED] += 1
    return (largest + (abs(drift) / norm if norm else 0.0)) / strength, norm * strength


@routine
def _accelerate(working: WorkingSet) -> None:
    """Move the origin to the best mean of the points tried at this λ, which makes up for much of a stale Hessian."""
    slots, size, tried = working.slots, working.counts[SIZE], working.counts[TRIED]
    if tried > 1:
        weigh(slots[TRIED_PULL : TRIED_PULL + min(tried, MEMORY)], size, working.room)
        for row, source in (ORIGIN, TRIED_X), (CORRELATION, TRIED_CORRELATION):
            mix(slots[source:], working.room[MEMORY, :tried], slots[source + (tried - 1) % MEMORY], slots[row, :size])


@helper
def _sweeps_slack(fit: Likelihood, working: WorkingSet) -> float:
    """Sweeps go no further than the model is good for. They aim lower once several steps have fallen short."""
    violation = working.figures[VIOLATION] if working.counts[STEPS] > 1 else 0.02
    expected = 0.0 if fit.loss == SQUARED else violation * min(10 * violation + 0.003, 0.15)
    return float(max(expected, 0.7 * working.figures[TARGET] / max(working.counts[STEPS] - 3, 1)))


@routine
def _write(table: Array, working: WorkingSet, number: int, out: Array) -> None:
    for slot in range(working.counts[SIZE]):
        e, x = working.entries[slot], working.slots[X, slot]
        if x != 0:
            if not table[PLACE, e]:
                working.counts[WRITTEN] += 1
                table[PLACE, e] = working.counts[WRITTEN]
                fill(out[working.counts[WRITTEN]], 0.0)
            out[int(table[PLACE, e]), number] = x


@helper
def _start(columns: Columns, fit: Likelihood, table: Array, working: WorkingSet, first: float) -> None:
    """At the λ for which x is about right, unless the first is larger."""
    figures = working.figures
    for slot in range(working.counts[SIZE]):
        figures[ENTRIES] += cost_of(columns, working.entries[slot] // len(fit.targets))
    evaluate(columns, fit, working)
    _refresh(fit, working)
    figures[STRENGTH] = LARGEST  # So that this scan gives no slots.
    figures[STRENGTH] = max(admit(columns, fit, table, working, LARGEST / 2), first)
    admit(columns, fit, table, working, max(first, LONGEST_STEP * figures[STRENGTH]))


@helper
def _step(columns: Columns, fit: Likelihood, working: WorkingSet, gram: Gram, slack: float, allowance: float) -> bool:
    """To the model's minimiser. False if the allowance ran out first; the next call then goes on."""
    counts = working.counts
    if not counts[USES_GRAM]:
        most = 3 + int(min(allowance / sweep_cost(fit, working), SWEEPS_PER_STEP))
        working.figures[SWEEPS] += minimise_by_sweeps(columns, fit, working, _sweeps_slack(fit, working), most)
        counts[TRIED] = 0
        return True
    if counts[MODELLED] < counts[SIZE]:
        affordable = 4 + int(allowance / row_cost(columns, fit, working))
        extend(columns, fit, working, gram.matrix, min(counts[MODELLED] + affordable, counts[SIZE]))
    if counts[MODELLED] < counts[SIZE]:
        return False
    has_ended = minimise_by_gram(working, gram, slack, max(allowance, 10 * _gram_costs(columns, fit, working)[0]))
    counts[STEPS] += not has_ended  # So that a cycle ends.
    return has_ended


@helper
def _is_solved(columns: Columns, fit: Likelihood, working: WorkingSet, tol: float, null_value: float) -> bool:
    """On the working set: at x, or else after one more step that can be trusted."""
    counts, figures, value = working.counts, working.figures, evaluate(columns, fit, working)
    violation, penalty = _violation(working)
    scale = min(abs(value + penalty), DILUTION * penalty, DILUTION * abs(null_value - value - penalty))
    target = max(SAFETY * tol * (scale / penalty if penalty else 1.0), ROUNDING)
    if counts[STEPS] > 1 and figures[VIOLATION] > 0:
        figures[RATE] = max(min(violation / figures[VIOLATION], 1.0), 0.5 * figures[RATE])
        figures[WASTE] += evaluation_cost(fit, working) + _gram_costs(columns, fit, working)[0]
    figures[VIOLATION], figures[TARGET], counts[STEPS] = violation, target, counts[STEPS] + 1
    if not counts[USES_GRAM] or violation <= NEGLIGIBLE * target:
        return bool(violation <= target)
    _accelerate(working)
    return bool(violation * min(max(CAUTION * figures[RATE], 1 / MOST_TRUST), 1.0) <= target)


@kernel(Columns, Likelihood, OUT_MATRIX, WorkingSet, Gram, VECTOR, REAL, REAL, COUNT, REAL, OUT_MATRIX, is_long=True)
def follow(
    columns: Columns,
    fit: Likelihood,
    table: Array,
    working: WorkingSet,
    gram: Gram,
    strengths: Array,
    tol: float,
    null_value: float,
    most_steps: int,
    allowance: float,
    out: Array,
) -> tuple[int, bool]:
    """Write the solutions at the first strengths into the columns of `out`, until the work passes the allowance.

    Returns how many, and whether the method can go on. The strengths fall, and have one to spare. A gap is relative
    to the objective's distance from `null_value` too, where that is small.
    """
    counts, figures, done, slack = working.counts, working.figures, 0, max(NEGLIGIBLE * SAFETY * tol, ROUNDING)
    figures[WORK], counts[WRITTEN] = 0.0, 0
    fill(table[PLACE], 0.0)
    if counts[PASSED] == counts[STEPS] == 0:
        figures[TARGET] = slack
        _start(columns, fit, table, working, strengths[0])
    while done < out.shape[1] and figures[WORK] < allowance:
        is_new, previous = counts[STEPS] == 0, figures[STRENGTH]
        if is_new:
            figures[STRENGTH] = max(strengths[done], LONGEST_STEP * previous)
            figures[RATE] += DRIFT * (1 - figures[STRENGTH] / previous) * (fit.loss != SQUARED)
        if is_new or not counts[USES_GRAM] or counts[SIZE] > len(gram.members) or figures[RATE] > SLOW_RATE:
            _choose_model(columns, fit, working, len(gram.members))
        if is_new:
            dismiss(columns, len(fit.targets), table, working, gram)
            _predict(working, fit.loss == SQUARED)
            counts[STEPS], counts[TRIED], figures[SWEEPS] = 1, 0, figures[SWEEPS] if counts[USES_GRAM] else 0.0
        has_stepped = _step(columns, fit, working, gram, slack, allowance)
        if not (has_stepped and _is_solved(columns, fit, working, tol, null_value)):
            is_crawling = not counts[USES_GRAM] and figures[SWEEPS] > MOST_SWEEPS
            if is_crawling or counts[STEPS] > most_steps or not figures[VIOLATION] < np.inf:
                return done, False
            continue
        strength, is_asked = figures[STRENGTH], figures[STRENGTH] == strengths[done]
        following = max(strengths[done + is_asked], LONGEST_STEP * strength)
        if admit(columns, fit, table, working, following) > strength * (1 + figures[TARGET]):
            figures[VIOLATION], counts[TRIED] = 0.0, 0
            continue
        _remember(fit, working)
        if counts[USES_GRAM] and figures[VIOLATION] > NEGLIGIBLE * figures[TARGET]:
            minimise_by_gram(working, gram, slack, np.inf)
        if is_asked:
            _write(table, working, done, out)
        counts[STEPS], done = 0, done + is_asked
    return done, True
