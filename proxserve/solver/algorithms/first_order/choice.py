"""The proximal gradient method or FISTA, as the options ask."""

from collections.abc import Callable, Iterator

from proxserve.arrays import Array
from proxserve.schema.jobs.options import Method, SolverOptions, Step
from proxserve.solver.algorithms.base.notes import Notes
from proxserve.solver.algorithms.base.objective import Composite
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.first_order import fista, proximal_gradient
from proxserve.solver.algorithms.first_order.steps import Backtracking, Constant, StepRule
from proxserve.solver.control import Control


def first_order(
    method: Method,
    problem: Composite,
    start: Array,
    options: SolverOptions,
    control: Control,
    warn: Callable[[str], None],
    notes: Notes,
    guarded: bool = False,
    has_barrier: bool = False,
) -> Iterator[State]:
    step = options.step or Step()
    rule: StepRule
    if step.rule == "backtracking" or (has_barrier and step.rule == "auto"):
        rule = Backtracking((notes.recall("backtracking") or {}).get("step", step.size), control)
        notes.keep("backtracking", lambda state: {"step": state.metrics.get("step", step.size)})
    else:
        rule = Constant(step.size, fista.STABLE_BELOW if method == "fista" else proximal_gradient.STABLE_BELOW, warn)
    if method == "fista":
        return fista.fista(problem, start, rule, options.momentum, options.restart, guarded, notes)
    return proximal_gradient.proximal_gradient(problem, start, rule)
