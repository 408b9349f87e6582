"""Between the terms' multipliers and a solution's `dual`, `bound_dual` and `certificate`."""

import numpy as np

from proxserve.arrays import Array
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.driver.context import Setting
from proxserve.solver.planning.translation import BOUNDS, ROWS
from proxserve.solver.problems.terms import Duals, Term, adjoint_sum_of
from proxserve.solver.structure.structure import Structure


def of_program(structure: Structure, verdict: Verdict) -> dict[str, Array]:
    by_label = {term.label: y + 0.0 for term, y in (verdict.duals or {}).items()}
    if verdict.ray is not None:
        return {"certificate": by_label.get(ROWS, verdict.ray)}
    rows = sum(term.size for term in structure.terms if term.label == ROWS)
    return {"dual": by_label.get(ROWS, np.zeros(rows)), "bound_dual": by_label.get(BOUNDS, np.zeros(structure.size))}


def of_terms(structure: Structure, verdict: Verdict, with_dual: bool) -> dict[str, Array]:
    if verdict.ray is not None:
        return {"certificate": verdict.ray}
    duals, terms = verdict.duals or {}, _laid_out(structure)
    if not (with_dual and terms and (duals or not structure.nonsmooth)):
        return {}
    return {"dual": np.concatenate([duals.get(term, np.zeros(term.size)) for term in terms]) + 0.0}


def _laid_out(structure: Structure) -> list[Term]:
    terms = structure.listed or structure.terms
    return [term for term in terms if not term.function.is_smooth and term.label != BOUNDS]


def starting_duals(structure: Structure, x: Array, setting: Setting) -> Duals:
    """From `dual0`, which is laid out as a solution's `dual`."""
    terms, dual = _laid_out(structure), None if setting.options.dual0 is None else setting.options.dual0.vector
    sizes = [term.size for term in terms]
    if dual is None or not terms:
        return {}
    if dual.size != sum(sizes):
        setting.warn(f"the starting multipliers are ignored: there are {dual.size}, and this problem has {sum(sizes)}")
        return {}
    given = dict(zip(terms, np.split(dual, np.cumsum(sizes)[:-1]), strict=True))
    duals = {term: given[term] for term in structure.nonsmooth if term in given}
    for bounds in (term for term in structure.nonsmooth if term.label == BOUNDS):
        gradients = {term: term.subgradient_at(x) for term in structure.smooth}
        duals[bounds] = bounds.function.dual_point(-adjoint_sum_of(duals | gradients, x.size))
    return duals
