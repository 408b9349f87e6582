"""A solve's peak memory, from shapes and counts alone. The rates are fitted to `benchmarks/memory.py`."""

import math

from proxserve.arrays import Shape
from proxserve.errors import refusal
from proxserve.schema.arrays.operands import NO_BOUND_MAGNITUDE, Operand
from proxserve.schema.jobs.options import SolverOptions
from proxserve.schema.kinds.completion import MatrixCompletion
from proxserve.schema.kinds.composites import Composite, Prox
from proxserve.schema.kinds.glm import Glm
from proxserve.schema.kinds.problems import Problem
from proxserve.schema.kinds.programs import QuadraticProgram
from proxserve.schema.kinds.regressions import LinearProblem, PenalisedProblem
from proxserve.schema.terms.functions import AnyTerm, OfNorm, Quadratic
from proxserve.schema.terms.operators import Convolution, Difference
from proxserve.solver.linear.factors import MOST_SPARSE_WORK
from proxserve.solver.linear.normal import MOST_SPARSE_ENTRIES

# Bytes for any job, for each term or λ, and for each entry of what the other names say.
ANY_JOB, RECORD = 20_000_000, 5000
COEFFICIENT, FITTED, PATH_COEFFICIENT = 250, 170, 24
OBSERVED, SIDE, FACTOR, DENSE_COMPLETION = 70, 1100, 80, 100
DIRECT_VARIABLE, VARIABLE, MERGED_IMAGE, IMAGE, COPY, STENCIL, GRAM = 100, 250, 16, 60, 140, 50, 32
PROGRAM_VARIABLE, PROGRAM_ROW, PROGRAM_ENTRY, LIFTED_IMAGE = 1000, 350, 110, 2000
LONGEST_SQUARED_ROW = 50
BOUNDS = ("box", "nonnegative", "nonpositive")


def estimated_bytes(problem: Problem, options: SolverOptions) -> int:
    """Above an idle process, with the data. Shapes do not tell the following, so they are left out: a factor's
    fill-in, a completion's final rank, a working set's size, and whether `auto` takes a sum of terms to PIQP.
    """
    if isinstance(problem, LinearProblem):
        return ANY_JOB + _regression(problem, options)
    if isinstance(problem, MatrixCompletion):
        return ANY_JOB + _completion(problem, options)
    if isinstance(problem, QuadraticProgram):
        rows, entries = problem.A.shape[0] if problem.A else 0, _entries(problem.P) + _entries(problem.A)
        return ANY_JOB + PROGRAM_VARIABLE * problem.variable_shape[0] + PROGRAM_ROW * rows + PROGRAM_ENTRY * entries
    return ANY_JOB + _sum_of_terms(problem, options)


def require_memory(estimate: int, most: int, *place: str | int) -> None:
    if estimate > most:
        sizes = (
            f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.1f} MiB" for size in (estimate, most)
        )
        raise refusal("this would need about {} of memory, above the limit of {}".format(*sizes), *place)


def _entries(matrix: Operand | None) -> int:
    return 0 if matrix is None else int(matrix.values.nnz) if matrix.is_sparse else math.prod(matrix.shape)


def _stored(matrix: Operand) -> int:
    return 12 * _entries(matrix) + 8 * matrix.shape[1] if matrix.is_sparse else 8 * _entries(matrix)


def _gram(A: Operand) -> int:
    """A sparse AᵀA is written out to see if it can be factored, unless it is too large or too full for that."""
    entries, (rows, columns) = _entries(A), A.shape
    is_written = A.is_sparse and entries <= min(MOST_SPARSE_ENTRIES, 1.1 * LONGEST_SQUARED_ROW * rows)
    fullest = max(MOST_SPARSE_ENTRIES, math.sqrt(8 * MOST_SPARSE_WORK * columns))
    return int(GRAM * min(entries**2 // rows, columns**2, fullest)) if is_written else 0


def _regression(problem: LinearProblem, options: SolverOptions) -> int:
    A, (rows, columns), tasks = problem.A, problem.A.shape, math.prod(problem.variable_shape[1:])
    vectors = tasks * (COEFFICIENT * columns + FITTED * rows)
    total = vectors + int((2.0 if isinstance(problem, Glm) else 1.4) * _stored(A))  # With the working set.
    if options.method in ("admm", "primal_dual", "proximal_point"):
        total += vectors + 2 * _stored(A) + _gram(A)
    if not isinstance(problem, PenalisedProblem) or not problem.has_path:
        return total
    path = problem.path
    count = math.prod(path.lambdas.shape) if path and path.lambdas else (path and path.count) or 100
    # A path keeps only the nonzeros, which the data limit unless a bound keeps all of x from zero.
    sides = (1, problem.lower), (-1, problem.upper)
    ends = [sign * float(end.values) for sign, end in sides if end and not end.shape]
    support = columns if any(0 < end < NO_BOUND_MAGNITUDE for end in ends) else min(rows, columns, _entries(A))
    fold = vectors // 2 + _stored(A) if problem.cv else 0
    return total + fold + count * (RECORD + PATH_COEFFICIENT * tasks * support)


def _completion(problem: MatrixCompletion, options: SolverOptions) -> int:
    (rows, columns), rank = problem.variable_shape, options.factors0.U.shape[1] if options.factors0 else 0
    is_dense = options.method not in ("auto", "factored_descent")
    fit = DENSE_COMPLETION * rows * columns if is_dense else SIDE * (rows + columns)
    one = fit + OBSERVED * int(problem.observations.matrix.nnz)
    return (3 * one // 2 if problem.cv else one) + FACTOR * rank * (rows + columns) + _stored(problem.observed)


def _sum_of_terms(problem: Composite | Prox, options: SolverOptions) -> int:
    shape, method = problem.variable_shape, options.method
    others = [term for term in problem.terms if term.A is not None or term.type != "sum_squares"]
    split = [term for term in others if term.A is not None or term.type not in BOUNDS]
    # One prox, or the method for denoising, needs no copy of x for each term.
    is_single = len(others) <= 1 or [term.type for term in split] == ["total_variation"]
    is_direct = method in ("auto", "closed_form") and is_single and all(term.A is None for term in split)
    total = math.prod(shape) * ((DIRECT_VARIABLE if is_direct else VARIABLE) + IMAGE * isinstance(problem, Prox))
    total += sum(RECORD + MERGED_IMAGE * _image(term, shape) + _matrices(term, shape) for term in problem.terms)
    total += (IMAGE - MERGED_IMAGE) * sum(_image(term, shape) for term in others)
    matrices = [term.A for term in split if isinstance(term.A, Operand) and term.A.shape]
    is_lasso = [term.type for term in split if term.type != "l1" or term.A or term.b] == ["sum_squares"]
    if method in ("admm", "proximal_point") or (method == "auto" and not is_lasso):
        total += sum(map(_gram, matrices))
    if method in ("proximal_interior_point", "simplex"):
        total += PROGRAM_VARIABLE * math.prod(shape) + LIFTED_IMAGE * sum(_image(term, shape) for term in split)
        total += PROGRAM_ENTRY * sum(map(_entries, matrices))
    elif not is_direct and method != "primal_dual":
        total += COPY * sum(_image(term, shape) for term in split)
    return total


def _image(term: AnyTerm, variable: Shape) -> int:
    shape = term.image_shape(variable)
    return math.prod(shape) * (len(shape) if term.type == "total_variation" else 1)


def _matrices(term: AnyTerm, variable: Shape) -> int:
    """What a term's operator and parameters take."""
    A, grid, total = term.A, term.input_shape(variable), 0
    if isinstance(A, Operand) and A.shape:
        total = 3 * _stored(A)
    elif isinstance(A, Difference) and (entries := (A.order + 1) * _image(term, variable)) <= MOST_SPARSE_ENTRIES:
        total = STENCIL * entries
    elif isinstance(A, Convolution):  # Its spectrum is on a grid that is padded by the kernel, however sparse that is.
        kernel = A.kernel.shape if len(grid) == 2 else (math.prod(A.kernel.shape),)
        total = STENCIL * math.prod(a + b - 1 for a, b in zip(grid, kernel, strict=True))
    if isinstance(term, Quadratic) and term.P is not None:
        total += 5 * _stored(term.P)
    return total + (_matrices(term.inner, (1,)) if isinstance(term, OfNorm) else 0)
