"""A sum of terms, in the form that each method takes it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import numpy as np

from proxserve.arrays import Array
from proxserve.schema.jobs.options import Step
from proxserve.solver.algorithms.base.assembly import block_of, compact_block, whole_block
from proxserve.solver.algorithms.base.objective import Composite, SmoothSum
from proxserve.solver.algorithms.base.state import Stall, State
from proxserve.solver.algorithms.first_order.subgradient import subgradient
from proxserve.solver.algorithms.programs.runs import ProgramRuns
from proxserve.solver.algorithms.proximal_point.backward_euler import SmoothProx
from proxserve.solver.algorithms.proximal_point.inexact import SplitProx, VariationProx
from proxserve.solver.algorithms.proximal_point.outer import ExactProx, Prox, QuadraticProx, proximal_point
from proxserve.solver.algorithms.splitting.admm import Admm, admm
from proxserve.solver.algorithms.splitting.denoising import denoise
from proxserve.solver.algorithms.splitting.primal_dual import primal_dual
from proxserve.solver.driver.context import Setting
from proxserve.solver.functions.function import length
from proxserve.solver.functions.rules.additions import QuadraticAddition
from proxserve.solver.kinds.first_order import first_order
from proxserve.solver.planning.composites import gradient_split
from proxserve.solver.planning.methods import WITH_MULTIPLIERS
from proxserve.solver.problems.terms import Duals, Hints, Term, adjoint_sum_of
from proxserve.solver.problems.units import Units
from proxserve.solver.structure.lifting import Lifting
from proxserve.solver.structure.splitting import Splitting, split
from proxserve.solver.structure.structure import Structure

LANDING = 0.1
"""Times the tolerance and the largest entry: how far an entry may be moved onto a kink."""
LONGEST_REFINEMENT_STEP = 1e13
"""Times 1/L. It leaves I/t just above the rounding of the Hessian."""


@dataclass(kw_only=True)
class Solve(Setting):
    """Its `method` is the one at work, which changes if `auto` hands over, and `max_iter` is what is left."""

    structure: Structure
    is_awkward: bool = False
    """Whether these terms are the user's in other coordinates."""

    @classmethod
    def of(cls, structure: Structure, setting: Setting) -> Self:
        return cls(structure=structure, **vars(setting))

    def start(self, x: Array, duals: Duals) -> State:
        objective = 0.0
        for term in self.structure.terms:
            z, domain = term.image(x), term.function.domain
            is_outside = domain is not None and length(z - domain.prox(z, 1.0)) > 1e-12 * length(z + term.offset)
            objective += np.inf if is_outside else term.weighted.value(z)
        metrics = {"best_objective": objective} if self.method == "subgradient" else {}
        is_warm = bool(x.any()) and self.method != "closed_form"
        state = State(x, objective, metrics=metrics, hints=lambda: Hints(duals), check="now" if is_warm else "when_due")
        return replace(state, supersedes=self.method in WITH_MULTIPLIERS)

    def after(self, first: State) -> Iterator[State]:
        structure, tol, duals = self.structure, self.options.tol, first.hints().duals if first.hints else {}
        match self.method:
            case "closed_form":
                return self._closed_form()
            case "proximal_gradient" | "fista":
                return self._first_order(first, duals)
            case "proximal_point":
                return self._proximal_point(first, duals)
            case "subgradient":
                sets = [term for term in structure.terms if term.function.is_set]
                onto = self._prox(split(sets, structure.size), duals, textbook=True) if sets else None
                functions = self._sum([term for term in structure.terms if term not in sets])
                step = self.options.step or Step()
                return subgradient(functions, onto, first, step, self.max_iter, self.warn, self.notes)
            case "admm":
                return admm(self._admm(structure), first.x, duals, tol)
            case "primal_dual" if structure.is_denoising and (variation := structure.image_variation):
                distance = whole_block(split(structure.smooth, structure.size)).function
                assert isinstance(distance, QuadraticAddition)
                image, rho = distance.minimiser(), float(np.mean(distance.rho))
                return denoise(variation, image, rho, distance.value(image), first.x, duals)
            case "primal_dual":
                blocks = [block_of(term) for term in structure.whole.rest]
                units = Units(structure.terms, structure.size)
                return primal_dual(whole_block(structure.whole), blocks, units, first.x, duals, tol, self.control)
        parts = self._onto_kinks, tol, self.max_iter, self.control, self.is_awkward, first
        return ProgramRuns(Lifting(structure.terms, structure.size), self.method == "simplex", *parts).states()

    def _sum(self, terms: list[Term]) -> SmoothSum:
        return SmoothSum(terms, self.structure.size, self.control)

    @property
    def _is_textbook(self) -> bool:
        return self.options.step is not None and self.options.step.rule == "fixed"

    def _admm(self, structure: Structure) -> Admm:
        solved, rules = structure.admm_parts
        simple = compact_block(rules) if rules.members else None
        return Admm(self._sum(solved), simple, [block_of(term) for term in rules.rest], self.control)

    def _prox(self, rules: Splitting, duals: Duals, textbook: bool) -> Prox:
        """Of all the terms in the splitting."""
        if not rules.rest:
            return ExactProx(whole_block(rules))
        inner = Structure([*rules.members, *rules.additions, *rules.rest], rules.size)
        if (variation := inner.image_variation) and not inner.smooth:
            return VariationProx(variation, duals, textbook, self.control)
        return SplitProx(self._admm(inner), duals, textbook, self.control)

    def _closed_form(self) -> Iterator[State]:
        block = whole_block(self.structure.whole)
        assert isinstance(block.function, QuadraticAddition)
        x, step = block.function.minimiser(), 1 / float(np.max(block.function.rho))

        def hints() -> Hints:
            return Hints(block.duals(x, np.zeros(x.size)), step)

        yield State(x, block.function.value(x), stalled=True, hints=hints, supersedes=True, final=True)

    def _first_order(self, first: State, duals: Duals) -> Iterator[State]:
        smooth, rules = gradient_split(self.structure, self.options)
        simple, has_barrier = self._prox(rules, duals, self._is_textbook), any(term.is_barrier for term in smooth)
        problem = Composite(self._sum(smooth), simple, duals=simple.duals)
        guarded = has_barrier or not self.structure.convex
        states = first_order(problem, first.x, self, guarded, has_barrier)
        stall = Stall()
        for state in islice(states, 1, None):
            distance = state.metrics["step"] * state.metrics["gradient_mapping_norm"]
            state.stalled = stall(distance / (length(state.x) or 1.0))
            yield state

    def _proximal_point(self, first: State, duals: Duals) -> Iterator[State]:
        structure, given = self.structure, self.options.step.size if self.options.step else None
        smooth = self._sum(structure.smooth)
        # A step in the data's own units: from the curvature or, with none, from the slopes.
        curvature = float(smooth.diagonal.max())
        unit = 1 / (curvature or Units(structure.terms, structure.size).stiffness(np.ones(structure.size)))
        whole: Prox
        step, grows = unit if not structure.convex else 10 * unit, structure.convex or not structure.nonsmooth
        if not structure.whole.rest:
            whole = ExactProx(whole_block(structure.whole))
        elif structure.is_quadratic:
            whole = QuadraticProx(smooth, self._is_textbook, self.control)
            step, grows = LONGEST_REFINEMENT_STEP * unit, False
        elif all(t.function.is_smooth or t.is_barrier for t in structure.terms) and first.objective < np.inf:
            whole = SmoothProx(self._sum(structure.terms), self.options.inner, self._is_textbook, self.control)
        else:
            whole = self._prox(structure.whole, duals, self._is_textbook)
        return proximal_point(whole, first.x, given or step, grows and not given)

    def _onto_kinks(self, x: Array, duals: Duals) -> Array:
        """Interior points only come near zeros and bounds. A short prox step along the multipliers lands on them."""
        rules = split([term for term in self.structure.nonsmooth if term.operator.scaling is not None], x.size)
        if not rules.members:
            return x
        normal = adjoint_sum_of({term: duals[term] for term in rules.members}, x.size)
        gradient = (smooth := self._sum(self.structure.smooth)).gradient(smooth.at(x))
        reach = LANDING * min(self.options.tol, 1e-6) * float(np.abs(x).max())
        step = reach / (float(np.abs([normal, gradient]).max()) or np.inf)
        landed = whole_block(rules).function.prox(x + step * normal, step) if step > 0 else x
        before, after = ((whole := self._sum(self.structure.terms)).value(whole.at(point)) for point in (x, landed))
        return landed if after <= before + LANDING * self.options.tol * abs(before) else x
