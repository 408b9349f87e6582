"""The course of a solve of terms: which method works in which coordinates, and what takes over when it fails."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from proxserve.arrays import Array
from proxserve.schema.jobs.options import Method, SolverOptions
from proxserve.solver.algorithms.base.state import Note, Notes, State
from proxserve.solver.certificates.composite.convex import ConvexCertificate
from proxserve.solver.certificates.verdict import Verdict
from proxserve.solver.control import Control
from proxserve.solver.coordinates.survey import MOST_MIXED_COLUMNS, good_coordinates
from proxserve.solver.functions.losses.squared import Squared
from proxserve.solver.kinds.composite.changed_terms import ChangedTerms
from proxserve.solver.kinds.composite.methods import Solve
from proxserve.solver.operators.chain import Chain
from proxserve.solver.planning.composites import choose, stages
from proxserve.solver.planning.methods import FOR_PROGRAMS, SPLITTINGS, STEP_METHODS
from proxserve.solver.problems.terms import Duals, Term
from proxserve.solver.structure.structure import Structure

PATIENCE = 500
"""Iterations before `auto` hands over, beside one for every two variables, which a factorisation would cost."""
LONG_STEPS = 25
"""The same for the proximal point method, each of whose iterations is a solve."""
FAR, FEASIBILITY_ITERATIONS = 1e6, 20_000


@dataclass
class Handover:
    """Joins the states of several methods into one run."""

    solve: Solve
    """In the user's coordinates. Its method is the one at work."""
    has_changed: bool = False
    """Whether some method has worked in other coordinates."""
    _is_far: bool = False
    _answer: State | None = None
    """The last point that a library took for a solution."""

    def states(self, x: Array, duals: Duals) -> Iterator[State]:
        solve, terms = self.solve, self.solve.structure.terms
        methods = stages(solve.structure, solve.options, solve.method)
        if note := solve.notes.recall("terms"):
            solve.method, holders = note["method"], [terms[place] for place in note["holders"]]
            duals = dict(zip(holders, np.split(note["duals"], np.cumsum([t.size for t in holders])), strict=False))
        solve.notes.keep("terms", self._note)
        # The start comes before any set-up, which a cancel could interrupt.
        yield (start := solve.start(x, duals))
        self._latest, methods = start, self._replanned(methods)
        methods = methods[methods.index(solve.method) :] if note and solve.method in methods else methods
        for solve.method in methods:
            is_last = solve.method == methods[-1]
            if solve.method in FOR_PROGRAMS:
                yield from self._program_attempts(is_last)
                continue
            patience = LONG_STEPS if solve.method == "proximal_point" else PATIENCE + x.size // 2
            states = self._within(self._good, self._latest)
            if is_last and self._takes_turns():
                states = _in_turns(states, self._within(None, self._latest), patience)
            for state in islice(states, None if is_last else patience):
                self._latest = state
                yield replace(state, stalled=False, check="now") if state.stalled and not is_last else state
                if state.stalled and not is_last:
                    break

    def _note(self, state: State) -> Note:
        duals = state.hints().duals if state.hints else {}
        held = {place: duals[term] for place, term in enumerate(self.solve.structure.terms) if term in duals}
        joined = np.concatenate([np.empty(0), *held.values()])
        return {"method": self.solve.method, "holders": list(held), "duals": joined}

    def _replanned(self, methods: list[Method]) -> list[Method]:
        """Other coordinates can cost a term its simple prox, so `auto` chooses again."""
        if self.solve.options.method != "auto" or methods[0] in FOR_PROGRAMS or self._good is None:
            return methods
        structure = Structure(self._good.terms, self.solve.structure.size)
        method = choose(structure, False)[0]
        return stages(structure, self.solve.options, "admm" if method == "coordinate_descent" else method)

    @cached_property
    def _good(self) -> ChangedTerms | None:
        """None if the user's coordinates will do, or if a textbook method has been promised its exact iterates."""
        solve = self.solve
        is_named = solve.options.method != "auto" and solve.method in STEP_METHODS
        is_textbook = solve.options.step is not None or is_named
        is_direct = solve.method == "closed_form" or solve.structure.is_denoising
        return None if is_textbook or is_direct else self._changed(None)

    def _takes_turns(self) -> bool:
        """Not with a tolerance of 0: no turn is checked then, so the worse run's point could be returned."""
        is_mixed = self._good is not None and self._good.change.mixes
        return is_mixed and self.solve.method in SPLITTINGS and self.solve.options.tol > 0

    def _changed(self, centre: Array | None) -> ChangedTerms | None:
        structure, control = self.solve.structure, self.solve.control
        change = good_coordinates(structure.terms, structure.size, control, centre)
        return None if change is None else ChangedTerms(structure.terms, change, control)

    def _program_attempts(self, is_last: bool) -> Iterator[State]:
        start, self._answer = self._latest, None
        for changed in self._coordinates_to_try():
            for state in self._within(changed, self._latest):
                self._answer = state if state.is_answer else self._answer
                self._latest = self._latest if state.check == "never" else state
                if changed is None and not self._is_far and state.is_answer and self._lies_far(state.x):
                    self._is_far = True
                    yield replace(state, check="never")
                    break
                yield state
        if is_last:
            yield replace(self._answer or self._latest, stalled=True, final=True, iterations=1)
        self._latest = self._answer or start

    def _lies_far(self, x: Array) -> bool:
        """An interior method's accuracy is relative to x, so a small program far out is worth a second run."""
        is_affordable = x.size <= MOST_MIXED_COLUMNS and self.solve.max_iter > 0 and self.solve.options.tol > 0
        return self.solve.method != "simplex" and is_affordable and bool(np.abs(x).max() > FAR)

    def _coordinates_to_try(self) -> Iterator[ChangedTerms | None]:
        """PIQP and HiGHS scale their data and soon give up, so the user's coordinates cost little to try first."""
        if not self.has_changed:
            yield None
        if self._is_far:
            yield self._changed(self._latest.x)
        if self._good is not None:
            yield self._good
        if recentred := self._changed((self._answer or self._latest).x):
            yield recentred
        if self._is_far:
            yield None

    def _within(self, changed: ChangedTerms | None, first: State) -> Iterator[State]:
        """The present method's states after the first, in the user's coordinates."""
        solve = self.solve
        if changed is None:
            states = solve.after(first)
        else:
            structure, self.has_changed = Structure(changed.terms, solve.structure.size), True
            inner = replace(solve, structure=structure, notes=Notes(), is_awkward=True)
            states = inner.after(changed.start(first))
        for state in states:
            solve.max_iter -= state.iterations
            yield state if changed is None else changed.restored(state)


def _in_turns(run: Iterator[State], other: Iterator[State], turn: int) -> Iterator[State]:
    """Two runs of one method, in ever longer turns, until one of them can go no further.

    Mixing makes rows of the bounds, which slows a splitting if they bind. That is not known in advance.
    """
    while True:
        for count, state in enumerate(run, start=1):
            has_ended = state.stalled or np.isnan(state.objective)
            if has_ended or count == turn:
                break
            yield state
        if not np.isnan(state.objective):
            yield replace(state, stalled=False, check="now", is_answer=True)
        if has_ended:
            yield from other
            return
        run, other, turn = other, run, turn + turn // 4


def find_feasible(structure: Structure, control: Control) -> Verdict:
    """The shortest point in all the terms' domains. A direction of endless descent proves nothing without one."""
    size, options = structure.size, SolverOptions(tol=1e-9)
    terms = [term for term in structure.terms if term.function.domain is not None and term.function.convex]
    nearest = Structure([*terms, Term("the length of x", Squared(), Chain(size))], size)
    method: Method = "proximal_interior_point" if nearest.interior_work < np.inf else "admm"
    solve = Solve(options, method, FEASIBILITY_ITERATIONS, control, lambda _: None, structure=nearest)
    certificate = ConvexCertificate(nearest.terms, size, options.tol)
    return solve.drive(certificate, Handover(solve).states(np.zeros(size), {})).verdict
