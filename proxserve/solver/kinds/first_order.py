"""The proximal gradient method or FISTA, as the options ask."""

from collections.abc import Iterator

from proxserve.arrays import Array
from proxserve.schema.jobs.options import Step
from proxserve.solver.algorithms.base.objective import Composite
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.algorithms.first_order import fista, proximal_gradient
from proxserve.solver.algorithms.first_order.steps import Backtracking, Constant, StepRule
from proxserve.solver.driver.context import Setting


def first_order(
    problem: Composite, start: Array, setting: Setting, guarded: bool = False, has_barrier: bool = False
) -> Iterator[State]:
    options, notes, is_fista = setting.options, setting.notes, setting.method == "fista"
    step = options.step or Step()
    rule: StepRule
    if step.rule == "backtracking" or (has_barrier and step.rule == "auto"):
        rule = Backtracking((notes.recall("backtracking") or {}).get("step", step.size), setting.control)
        notes.keep("backtracking", lambda state: {"step": state.metrics.get("step", step.size)})
    else:
        rule = Constant(step.size, fista.STABLE_BELOW if is_fista else proximal_gradient.STABLE_BELOW, setting.warn)
    if is_fista:
        return fista.fista(problem, start, rule, options.momentum, options.restart, guarded, notes)
    return proximal_gradient.proximal_gradient(problem, start, rule)
