"""The plan for a sum of terms."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Final

import numpy as np
from scipy import sparse

from proxserve.errors import refusal
from proxserve.schema.jobs.options import Method, SolverOptions
from proxserve.schema.jobs.results import Plan
from proxserve.solver.functions.quadratics import Linear
from proxserve.solver.planning.methods import FOR_PROGRAMS, Choice, describe_step, requested
from proxserve.solver.planning.regressions import TUNED_PATH
from proxserve.solver.problems.terms import Term, labels
from proxserve.solver.structure.splitting import Splitting, split
from proxserve.solver.structure.structure import Structure, is_finite_at

INTERIOR: Final = "proximal_interior_point"
# Measured: the point at which 15 factorisations cost as much as the few thousand iterations that ADMM needs.
INTERIOR_FIRST_BELOW = 100
# Measured: on a dense program PIQP is several times as fast, from about this size.
DENSE, FEWEST_DENSE_ENTRIES, MOST_SIMPLEX_ROWS = 0.2, 20_000, 10_000


def plan_terms(structure: Structure, options: SolverOptions, is_program: bool) -> Plan:
    asked = requested(options, partial(_misfit, structure)) or _by_step(structure, options)
    method, why = asked or choose(structure, is_program)
    reasons = [_describe(structure, is_program), why, *_treatment(structure, options, method)]
    for before, after in pairwise(stages(structure, options, method)):
        failure = "fails the check" if before in FOR_PROGRAMS else "proves slow"
        reasons.append(f"If {before} {failure}, {after} takes over.")
    return Plan(method=method, plan=reasons, warnings=[])


def stages(structure: Structure, options: SolverOptions, method: Method) -> list[Method]:
    """The method, and those that `auto` turns to if it does not finish, which bad conditioning hurts less."""
    if options.method != "auto" or options.step or options.tol == 0:
        return [method]
    libraries: list[Method] = [INTERIOR, "simplex"] if _is_linear(structure) else [INTERIOR]
    if method in FOR_PROGRAMS:
        return [method, *(other for other in libraries if other != method), "admm"]
    is_exact = method == "proximal_point" and (structure.is_quadratic or not structure.whole.rest)
    if method in ("closed_form", "coordinate_descent") or is_exact or structure.is_denoising:
        return [method]
    if structure.interior_work < np.inf:
        return [method, *libraries, "admm"]
    if method in ("fista", "proximal_point") and not structure.simple.rest and structure.is_factorable:
        return [method, "admm"]
    return [method]


def _is_linear(structure: Structure) -> bool:
    """Whether it can be written as a linear program."""
    return structure.is_polyhedral and all(isinstance(term.function, Linear) for term in structure.smooth)


def _suits_simplex(structure: Structure) -> bool:
    """Pivots grow in number with the rows and in cost with their fill. An interior method takes a few dozen steps."""
    if not _is_linear(structure):
        return False
    matrices = [term.operator.matrix() for term in structure.nonsmooth if not term.operator.is_entrywise]
    rows = sum(matrix.shape[0] for matrix in matrices)
    entries = sum(matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix) for matrix in matrices)
    is_dense = entries >= max(FEWEST_DENSE_ENTRIES, DENSE * rows * structure.size)
    return not is_dense and (min(rows, structure.size) <= MOST_SIMPLEX_ROWS or structure.interior_work == np.inf)


def gradient_split(structure: Structure, options: SolverOptions) -> tuple[list[Term], Splitting]:
    """f and g for the proximal gradient methods. A barrier is in f where the method's name or the rules require it."""
    by_name = options.method in ("gradient_descent", "projected_gradient")
    barriers = [term for term in (structure.nonsmooth if by_name else structure.simple.rest) if term.is_barrier]
    outside = [term for term in barriers if not is_finite_at(term, None if options.x0 is None else options.x0.vector)]
    if outside and by_name:
        raise refusal(f"{options.method} must start where {labels(outside)} is finite; give an x0", "solver", "x0")
    if outside or not barriers:
        return structure.smooth, structure.simple
    others = [term for term in structure.nonsmooth if term not in barriers]
    return structure.smooth + barriers, split(others, structure.size)


def _misfit(structure: Structure, name: str) -> str | None:
    kinked = [term for term in structure.nonsmooth if not term.is_barrier]
    bent = [term for term in structure.terms if not term.function.convex]
    match name:
        case "closed_form" if not structure.has_closed_form:
            return "the prox rules do not give this minimum without iterating"
        case "coordinate_descent" if not structure.is_regression:
            return "it needs one sum_squares term with a matrix, beside l1 penalties, ridges and bounds on x itself"
        case "proximal_newton":
            return "it is for glm and lasso"
        case "factored_descent" | "soft_impute":
            return "it is for matrix_completion"
        case "gradient_descent" if kinked:
            return f"it needs a smooth objective, and {labels(kinked)} is not smooth"
        case "projected_gradient" if penalties := [term for term in kinked if not term.function.is_set]:
            return f"it needs a smooth objective over a set, and {labels(penalties)} is neither"
        case "proximal_gradient" | "fista" | "ista" | "projected_gradient" if rest := structure.simple.rest:
            if any(not term.function.convex for term in structure.nonsmooth):
                return f"no rule gives the prox with {labels(rest)}, and an inner method needs convex terms"
            if not structure.smooth and not any(term.is_barrier for term in rest):
                return f"there is no smooth term to step on, and no rule gives the prox with {labels(rest)}"
        case "proximal_point" if bent and structure.nonsmooth and structure.whole.rest:
            return f"no rule gives the prox of the sum, and {labels(bent)} is not convex"
        case "subgradient" | "primal_dual" | "proximal_interior_point" | "simplex" if bent:
            return f"it needs a convex problem, and {labels(bent)} is not convex"
        case "subgradient" if barriers := [term for term in structure.nonsmooth if term.is_barrier]:
            return f"a step can leave the domain of {labels(barriers)}"
        case "proximal_interior_point" if not structure.is_polyhedral:
            return "it needs terms that are quadratic or piecewise so, with operators small enough to write out"
        case "simplex" if not _is_linear(structure):
            return "it needs terms that are linear or piecewise so, with operators small enough to write out"
    return None


def _by_step(structure: Structure, options: SolverOptions) -> Choice | None:
    """A step rule that only some methods have says which one is meant."""
    if options.step is None or options.step.rule in ("auto", "fixed"):
        return None
    method: Method = "fista" if options.step.rule == "backtracking" else "subgradient"
    return None if _misfit(structure, method) else (method, f"The step rule {options.step.rule} calls for {method}.")


def choose(structure: Structure, is_program: bool) -> Choice:
    if is_program and _suits_simplex(structure):
        return "simplex", "The simplex method is the fastest on a linear program like this one, and ends at a vertex."
    if is_program:
        why = "An interior-point method is the most reliable on quadratic programs, and on dense or huge linear ones."
        return INTERIOR, why
    if structure.has_closed_form:
        return "closed_form", "The minimum is one prox, which the rules give without iterating."
    if not structure.convex:
        if _misfit(structure, "fista"):
            return "admm", "A term that is not convex has no prox with the others, so each gets a copy of x."
        return "fista", "Proximal gradient steps never raise the objective, so they lead to a stationary point."
    if structure.is_regression:
        return "coordinate_descent", f"The terms are a lasso. {TUNED_PATH}"
    if structure.is_denoising:
        return "primal_dual", "This is total variation denoising, whose strong convexity accelerates the method."
    if not structure.nonsmooth or not structure.whole.rest:
        return "proximal_point", "A few long proximal steps on the whole objective are enough."
    if not structure.simple.rest:
        return "fista", "The objective is smooth plus simple, so accelerated proximal gradient steps are cheap."
    composed = labels(structure.simple.rest)
    if structure.interior_work <= INTERIOR_FIRST_BELOW:
        return "proximal_interior_point", (
            f"No rule covers {composed}, but every term is piecewise linear or quadratic and the system is cheap to "
            "factor, so the problem is solved as a quadratic program."
        )
    if structure.is_factorable:
        return "admm", f"No rule covers {composed}, so the terms are split, and joined by a linear system."
    if structure.image_variation and any(not term.operator.is_entrywise for term in structure.smooth):
        return "fista", "Total variation has a fast inner method, so steps on the smooth part are all that is needed."
    return "primal_dual", f"No rule covers {composed}, and the operators are too large to factor."


def _describe(structure: Structure, is_program: bool) -> str:
    if is_program:
        rows = sum(term.size for term in structure.nonsmooth if term.operator.factors)
        degree = "linear" if isinstance(structure.terms[0].function, Linear) else "quadratic"
        return f"A {degree} program in {structure.size} variables, with {rows} rows."
    parts = {"smooth": structure.smooth, "simple": structure.simple.members, "composed": structure.simple.rest}
    sorts = "; ".join(f"{sort}: {labels(terms)}" for sort, terms in parts.items() if terms)
    return f"A {'convex' if structure.convex else 'non-convex'} problem in {structure.size} variables, with {sorts}."


def _treatment(structure: Structure, options: SolverOptions, method: Method) -> Iterator[str]:
    match method:
        case "closed_form":
            yield from structure.whole.explain()
        case "proximal_gradient" | "fista":
            smooth, simple = gradient_split(structure, options)
            yield from simple.explain()
            if simple.rest:
                yield f"The prox with {labels(simple.rest)} is solved by an inner method, ever more accurately."
            if any(term.is_barrier for term in smooth) and not (options.step and options.step.size):
                yield "A barrier has no Lipschitz constant, so the step is found by backtracking."
                return
        case "proximal_point" if not structure.whole.rest:
            yield from structure.whole.explain()
        case "proximal_point" if structure.is_quadratic:
            yield "The objective is quadratic, so this is iterative refinement, with one factorisation."
        case "proximal_point":
            inner = "admm" if structure.nonsmooth else options.inner
            yield f"Each prox is solved by {inner}, warm-started and ever more accurately."
        case "admm":
            yield from structure.admm_parts[1].explain()
        case "primal_dual" if not structure.is_denoising:
            yield from structure.whole.explain()
        case "proximal_interior_point" | "simplex" if options.x0 is not None:
            yield "The starting point is checked first; the method itself starts from its own."
    yield from describe_step(options, method)
