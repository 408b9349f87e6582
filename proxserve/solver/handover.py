"""The course of a solve of terms: which method works in which coordinates, and what takes over when it fails."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from proxserve.arrays import Array
from proxserve.schema.options import Method
from proxserve.solver.algorithms.notes import Note, Notes
from proxserve.solver.algorithms.state import State
from proxserve.solver.composite import Solve
from proxserve.solver.coordinates.survey import good_coordinates
from proxserve.solver.coordinates.terms import ChangedTerms
from proxserve.solver.planning.composites import choose, stages
from proxserve.solver.planning.methods import FOR_PROGRAMS, STEP_METHODS
from proxserve.solver.planning.structure import Structure
from proxserve.solver.terms import Duals

PATIENCE = 500
"""Iterations before `auto` hands over, beside one for every two variables, which a factorisation would cost."""
LONG_STEPS = 25
"""The same for the proximal point method, each of whose iterations is a solve."""


@dataclass
class Handover:
    solve: Solve
    """In the user's coordinates. Its method is the one at work."""
    has_changed: bool = False
    """Whether some method has worked in other coordinates."""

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
            for state in islice(self._within(self._good), None if is_last else patience):
                self._latest = state
                yield replace(state, stalled=False, check="now") if state.stalled and not is_last else state
                if state.stalled and not is_last:
                    break

    def _note(self, state: State) -> Note:
        duals = state.hints().duals if state.hints else {}
        held = {place: duals[term] for place, term in enumerate(self.solve.structure.terms) if term in duals}
        return {
            "method": self.solve.method,
            "holders": list(held),
            "duals": np.concatenate([np.empty(0), *held.values()]),
        }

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
        is_textbook = solve.options.step is not None or (
            solve.options.method != "auto" and solve.method in STEP_METHODS
        )
        return (
            None
            if is_textbook or solve.method == "closed_form" or solve.structure.is_denoising
            else self._changed(None)
        )

    def _changed(self, centre: Array | None) -> ChangedTerms | None:
        structure, control = self.solve.structure, self.solve.control
        change = good_coordinates(structure.terms, structure.size, control, centre)
        return change and ChangedTerms(structure.terms, change, control)

    def _program_attempts(self, is_last: bool) -> Iterator[State]:
        """PIQP and HiGHS scale their data and soon give up, so the user's coordinates cost little to try first."""
        start, best = self._latest, None
        for changed in self._coordinates_to_try(lambda: (best or self._latest).x):
            for state in self._within(changed):
                if state.is_answer:
                    best = state
                if state.check != "never":
                    self._latest = state
                yield state
        if is_last:
            yield replace(best or self._latest, stalled=True, final=True, iterations=1)
        self._latest = best or start

    def _coordinates_to_try(self, latest: Callable[[], Array]) -> Iterator[ChangedTerms | None]:
        if not self.has_changed:
            yield None
        if self._good is not None:
            yield self._good
        if recentred := self._changed(latest()):
            yield recentred

    def _within(self, changed: ChangedTerms | None) -> Iterator[State]:
        """The present method's states after the latest, in the user's coordinates."""
        solve = self.solve
        if changed is None:
            states = solve.after(self._latest)
        else:
            structure, self.has_changed = Structure(changed.terms, solve.structure.size), True
            inner = replace(solve, structure=structure, notes=Notes(), is_awkward=True)
            states = inner.after(changed.start(self._latest))
        for state in states:
            solve.max_iter -= state.iterations
            yield state if changed is None else changed.restored(state)
