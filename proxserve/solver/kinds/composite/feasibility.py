"""Finding a point in all the terms' domains. A direction of endless descent proves nothing without one."""

import numpy as np

from proxserve.schema.jobs.options import Method, SolverOptions
from proxserve.solver.certificates.composite.convex import ConvexCertificate
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.control import Control
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.kinds.composite.handover import Handover
from proxserve.solver.kinds.composite.methods import Solve
from proxserve.solver.operators.chain import Chain
from proxserve.solver.problems.terms import Term
from proxserve.solver.structure.structure import Structure

MOST_ITERATIONS = 20_000


def find_feasible(structure: Structure, control: Control) -> Verdict:
    """The shortest such point, which exists if any does."""
    size, options = structure.size, SolverOptions(tol=1e-9)
    terms = [term for term in structure.terms if term.function.domain is not None and term.function.convex]
    nearest = Structure([*terms, Term("the length of x", Squared(), Chain(size))], size)
    method: Method = "proximal_interior_point" if nearest.interior_work < np.inf else "admm"
    solve = Solve(options, method, MOST_ITERATIONS, control, lambda _: None, structure=nearest)
    certificate = ConvexCertificate(nearest.terms, size, options.tol)
    return solve.drive(certificate, Handover(solve).states(np.zeros(size), {})).verdict
