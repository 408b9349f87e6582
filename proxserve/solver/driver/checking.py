"""When a state is worth the cost of a certificate."""

import math

from proxserve.solver.algorithms.base.state import State
from proxserve.solver.certificates.verdict import Certificate, Verdict
from proxserve.solver.control import Control

MAX_CHECK_BACKOFF = 1.3
"""After a check that fails, the next is put off until at most this multiple of its iteration."""


class Checker:
    """Checks when the method suspects success, but ever more rarely if it is wrong; and now and then regardless."""

    def __init__(self, certificate: Certificate, first: int) -> None:
        self._certificate, self._tol, self._last = certificate, certificate.tol, first - 1
        self._credible_gap, self._backoff_until = math.inf, 0
        self._best_answer: Verdict | None = None

    @property
    def next_routine(self) -> float:
        return 2 * self._last + 50 if self._tol else math.inf

    def is_suspected(self, state: State) -> bool:
        return self._tol > 0 and state.suspected_gap <= self._tol * self._certificate.scale(state.objective) < math.inf

    def is_due(self, state: State, iteration: int) -> bool:
        if self._tol == 0 or state.check != "when_due" or iteration <= 1.1 * self._last:
            return self._tol > 0 and state.check == "now"
        knows_its_gap = state.gap is not None and state.supersedes
        is_hasty = iteration < self._backoff_until and state.suspected_gap > self._credible_gap
        return (iteration >= self.next_routine and not knows_its_gap) or (self.is_suspected(state) and not is_hasty)

    def check(self, state: State, iteration: int, control: Control, thorough: bool, exhausted: bool) -> Verdict:
        x, hints = state.x if state.incumbent is None else state.incumbent, state.hints() if state.hints else None
        x, self._last = x if hints is None or hints.x is None else hints.x, iteration
        verdict = self._certificate.check(x, control, thorough, exhausted, hints)
        if verdict.relative_gap > self._tol:  # The guess must fall by as much before it is believed again.
            self._credible_gap = state.suspected_gap * self._tol / verdict.relative_gap
            self._backoff_until = int(MAX_CHECK_BACKOFF * iteration)
        if state.is_answer and verdict.relative_gap < math.inf:
            self._best_answer = self.closest(verdict)
        return verdict

    def is_proof(self, verdict: Verdict) -> bool:
        return verdict.ray is not None or (self._tol > 0 and verdict.relative_gap <= self._tol)

    def closest(self, verdict: Verdict) -> Verdict:
        """This verdict or an earlier run's, since the method that took over may have ended further away."""
        earlier = self._best_answer
        is_nearer = earlier is not None and verdict.ray is None and not verdict.relative_gap <= earlier.relative_gap
        return earlier if earlier and is_nearer else verdict
