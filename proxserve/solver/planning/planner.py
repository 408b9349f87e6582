"""From a problem and its options to a plan."""

import math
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
from proxserve.solver.planning.selection import describe_selection
from proxserve.solver.planning.translation import Translator
from proxserve.solver.structure.structure import Structure


class Route(NamedTuple):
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
        plan.plan += describe_selection(problem)
    notes = (note for _, operand in operands_in(problem, ()) for note in operand.notes)
    plan.warnings[:0] = [*check_options(options, plan.method, limits), *notes, *warnings]
    return Route(plan, structure)


def make_plan(problem: Problem, options: SolverOptions, limits: Limits) -> Plan:
    """For the API, which leaves it to a worker to find out whether a large P is convex."""
    return find_route(problem, options, limits, Control(), quickly=True).plan
