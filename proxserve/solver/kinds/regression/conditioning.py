"""A regression's method at work in good coordinates, with its states in the user's."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from proxserve.arrays import Array, Entries, Mask
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.coordinates.columns import OFF_CENTRE, Columns, Mixed
from proxserve.solver.designs.design import Design
from proxserve.solver.problems.terms import Hints


class Conditioning:
    """Between the user's coefficients x and those of the new columns, u. Both are flattened by rows."""

    def __init__(
        self,
        design: Design,
        is_free: Mask | None,
        targets: Array | None,
        bounds: tuple[Array, Array],
        control: Control,
        shift: Entries = 0.0,
    ) -> None:
        """`targets` are given if the loss depends on the residuals alone. `shift` is owed to the intercepts."""
        squares = design.squares + design.total_weight * design.means**2 if design.centre else design.squares
        columns = Columns(design.A, design.weights, design.centre, np.sqrt(squares))
        self.mixed, self.is_free, self._bounds = Mixed(columns), None, bounds
        with suppress(Interrupted):  # The driver then stops at its start.
            if is_free is not None and is_free.any():
                self.mixed = columns.mixing(is_free.nonzero()[0], (~is_free).nonzero()[0], control, targets)
                self.is_free = is_free
            elif design.centre and (is_far := squares > OFF_CENTRE**2 * design.squares).any():
                (far,) = (is_far & (design.squares > 0)).nonzero()
                self.mixed = columns.mixing(far[:0], far, control, targets)
        self.is_changed, self._columns = self.mixed.T is not None, self.mixed.columns
        self.targets = None if targets is None else self.mixed.targets(targets)
        shifts = np.broadcast_to(shift, bounds[0].size // design.shape[1]) if self.is_changed else ()
        self._changes = [self.mixed.change(task, float(each)) for task, each in enumerate(shifts)]

    def inward(self, x: Array) -> Array:
        """A start of zero stands for none."""
        if not (self.is_changed and x.any()):
            return x
        by_task = zip(self._changes, x.reshape(-1, len(self._changes)).T, strict=True)
        return np.ravel([(change.to_u(np.append(own, 0.0)) / units)[:-1] for (change, units), own in by_task], "F")

    def outward(self, u: Array) -> Array:
        if not self.is_changed:
            return u
        by_task = zip(self._changes, u.reshape(-1, len(self._changes)).T, strict=True)
        return np.ravel([change.float_x(np.append(own, 0.0) * units)[:-1] for (change, units), own in by_task], "F")

    def restored(self, states: Iterator[State]) -> Iterator[State]:
        return map(self._restored, states) if self.is_changed else states

    def _restored(self, state: State) -> State:
        incumbent = None if state.incumbent is None else self.outward(state.incumbent)
        return replace(state, x=self.outward(state.x), incumbent=incumbent, hints=partial(self._hints, state))

    def _hints(self, state: State) -> Hints:
        hints, columns = state.hints() if state.hints else Hints({}), self._columns
        u = state.x if state.incumbent is None else state.incumbent
        u = u if hints.x is None else hints.x
        U, intercepts = u.reshape(columns.A.shape[1], -1), hints.intercept
        if not columns.fit_intercept:
            intercepts = np.zeros(U.shape[1])
        elif intercepts is None:
            assert self.targets is not None
            intercepts = columns.weights @ (self.targets.T - columns.A @ U) / columns.weights.sum()
        pins = np.where((u == 0) | (u == self._bounds[0]) | (u == self._bounds[1]), self.outward(u), np.nan)
        pins[pins != u] = np.nan
        by_task = zip(self._changes, U.T, intercepts, pins.reshape(U.shape).T, strict=True)
        rounded = np.transpose(
            [change.to_x(np.append(own, c) * units, np.append(pin, np.nan)) for (change, units), own, c, pin in by_task]
        )
        return replace(hints, x=np.ravel(rounded[:-1]), intercept=rounded[-1])
