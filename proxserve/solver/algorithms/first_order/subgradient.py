"""The projected subgradient method (Shor, 1985), for a convex Lipschitz F over convex sets: x⁺ = Π(x − t_k g)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from proxserve.arrays import Array
from proxserve.schema.jobs.options import Step
from proxserve.solver.algorithms.base.objective import SmoothSum
from proxserve.solver.algorithms.base.state import Notes, State
from proxserve.solver.algorithms.proximal_point.outer import Prox
from proxserve.solver.functions.function import length
from proxserve.solver.problems.terms import Hints

StepSize = Callable[[int, float, float], float]
"""From k, F(x_k) and ‖g_k‖."""


def step_sizes(step: Step, max_iter: int, value: float, slope: float) -> StepSize:
    """`auto` starts with the step at which the first linearisation would reach zero, halved."""
    size = step.size or (0.5 * abs(value) / slope**2 if value and slope else 1 / (slope or 1.0))
    match step:
        case Step(rule="fixed"):
            return lambda k, value, slope: size
        case Step(rule="diminishing"):
            return lambda k, value, slope: size / (k + 1)
        case Step(rule="optimal_fixed", radius=float(radius), lipschitz=float(lipschitz)):
            return lambda k, value, slope: radius / (lipschitz * math.sqrt(max_iter + 1))
        case Step(rule="polyak", optimal_value=float(optimum)):
            return lambda k, value, slope: max(value - optimum, 0.0) / slope / slope if slope else 0.0
    return lambda k, value, slope: size / math.sqrt(k + 1)


def subgradient(
    functions: SmoothSum,
    sets: Prox | None,
    first: State,
    step: Step,
    max_iter: int,
    warn: Callable[[str], None],
    notes: Notes,
) -> Iterator[State]:
    """The states after the first. `functions` may have kinks, where its gradient is a subgradient."""
    earlier = notes.recall("subgradient")
    best, point = first, functions.at(earlier["x"] if earlier else first.x)
    value, direction = functions.value(point), functions.gradient(point)
    if not earlier and step.optimal_value is not None and step.optimal_value > first.objective:
        warn("optimal_value is above the objective at the start, so every polyak step is 0")
    k, origin = (earlier["k"], earlier["origin"].tolist()) if earlier else (0, [value, length(direction)])
    rule = step_sizes(step, max_iter, *origin)
    notes.keep("subgradient", lambda state: {"x": state.x, "k": k, "origin": np.array(origin)})
    while True:
        size = rule(k, value, length(direction))
        moved = point.x - size * direction
        point = functions.at(sets.prox(moved, 1.0) if sets else moved)
        value, direction = functions.value(point), functions.gradient(point)
        state = State(point.x, value, suspected_gap=np.inf if direction.any() else 0.0, stalled=size == 0)
        if sets and size:
            state.hints = partial(_hints, sets, point.x, (moved - point.x) / size)
        if not value >= best.objective and not math.isnan(value):
            best = state
        k += 1
        metrics = {"step": size, "best_objective": best.objective}
        yield replace(state, incumbent=best.x, metrics=metrics)


def _hints(sets: Prox, x: Array, normal: Array) -> Hints:
    return Hints(sets.duals(x, normal))
