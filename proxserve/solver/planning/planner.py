"""From a problem and its options to a plan."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from proxserve.errors import within
from proxserve.schema.jobs.options import SolverOptions
from proxserve.schema.jobs.results import Plan
from proxserve.schema.jobs.submission import operands_in
from proxserve.schema.kinds.completion import MatrixCompletion
from proxserve.schema.kinds.glm import Glm
from proxserve.schema.kinds.problems import Problem
from proxserve.schema.kinds.programs import QuadraticProgram
from proxserve.schema.kinds.regressions import LinearProblem
from proxserve.schema.kinds.strengths import Tunable
from proxserve.schema.limits import Limits
from proxserve.solver.control import Control
from proxserve.solver.planning.completion import plan_completion
from proxserve.solver.planning.composites import plan_terms
from proxserve.solver.planning.glm import glm_warnings, plan_glm
from proxserve.solver.planning.methods import check_options
from proxserve.solver.planning.regressions import plan_regression
from proxserve.solver.planning.translation import Translator
from proxserve.solver.structure.structure import Structure


class Route(NamedTuple):
    """A plan, with what planning has already built."""

    plan: Plan
    structure: Structure | None
    """The terms, for the kinds that are made of them."""


@np.errstate(all="ignore")
def find_route(problem: Problem, options: SolverOptions, limits: Limits, control: Control, quickly: bool) -> Route:
    """Raises `InvalidInput` if a parameter or the method that was asked for does not fit."""
    structure, warnings = None, list[str]()
    if isinstance(problem, MatrixCompletion):
        plan = plan_completion(problem, options)
    elif isinstance(problem, Glm) and not problem.is_lasso:
        plan, warnings = plan_glm(problem, options), list(glm_warnings(problem))
    elif isinstance(problem, LinearProblem):
        plan = plan_regression(problem, options)
    else:
        translator = Translator(control, warnings.append, quickly)
        with within("problem"):
            structure = Structure(translator.terms(problem), math.prod(problem.variable_shape), translator.listed)
        plan = plan_terms(structure, options, isinstance(problem, QuadraticProgram))
    if isinstance(problem, Tunable):
        plan.plan += _describe_selection(problem)
    notes = (note for _, operand in operands_in(problem, ()) for note in operand.notes)
    plan.warnings[:0] = [*check_options(options, plan.method, limits), *notes, *warnings]
    return Route(plan, structure)


def make_plan(problem: Problem, options: SolverOptions, limits: Limits) -> Plan:
    """For the API, which leaves it to a worker to find out whether a large P is convex."""
    return find_route(problem, options, limits, Control(), quickly=True).plan


def _describe_selection(problem: Tunable) -> Iterator[str]:
    if problem.has_path:
        yield "The path runs from the largest λ down, each from the last solution, and each is checked by itself."
    if problem.cv is not None:
        yield "Each fold then refits the path, scaling and centring included, with λ times its share of the weight."
