"""The one loop that runs every algorithm: stopping, tracing, limits and cancellation."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from time import perf_counter

from proxserve.schema.jobs.results import Termination
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.answers.trace import IterateLog, Trace
from proxserve.solver.certificates.verdict import Certificate, Verdict
from proxserve.solver.control import Control, Interrupted

BLOW_UP = 1e15
"""An objective this many times the first finite one counts as divergence."""
LARGEST_OBJECTIVE = 1e290
"""So does one below minus this, which is about to overflow."""
LAST_CHECK_SECONDS = 0.2
"""What the check may still spend on improving its dual point after a cancel or a time limit."""
LONGEST_WARINESS = 1.3
"""After a check that fails, the next is put off until at most this multiple of its iteration."""
LONGEST_COAST_SECONDS = 0.005
"""Iterations that the trace would not keep go unrecorded and unchecked for a stop, but for no longer than this."""


@dataclass(frozen=True)
class Outcome:
    termination: Termination
    verdict: Verdict
    iterations: int
    stalled: bool = False
    escaped: bool = False


@dataclass
class Driver:
    certificate: Certificate
    max_iter: int
    control: Control
    trace: Trace = field(default_factory=Trace)
    log: IterateLog | None = None
    first: int = 0
    """The number of the start, if it is a checkpoint."""
    on_progress: Callable[[int, State, State], None] | None = None
    """Gets the iteration, its state and the best state, wherever a checkpoint could be taken."""
    _credible_gap: float = field(default=math.inf, init=False)
    _wary_until: int = field(default=0, init=False)
    _closest: Verdict | None = field(default=None, init=False)
    """Among the answers of libraries. The method that takes over from one may end further away."""

    def run(self, states: Iterator[State]) -> Outcome:
        try:
            return self._iterate(states)
        finally:
            self.trace.close()
            if isinstance(states, Generator):
                states.close()

    def _iterate(self, states: Iterator[State]) -> Outcome:
        state = best = next(states)
        iteration, last_gain, last_check, ceiling = self.first, self.first, self.first - 1, math.inf
        while True:
            if state.objective < best.objective or state.supersedes:
                last_gain = iteration
            if ceiling == math.inf and not state.supersedes:
                ceiling = BLOW_UP * self._size(state)
            diverged = iteration > 0 and _has_diverged(state, ceiling)
            is_better = state.objective <= best.objective or state.supersedes or math.isnan(best.objective)
            if is_better and state.check != "never" and not diverged:
                best = state
            stalled = state.stalled and self.certificate.tol > 0
            last = not diverged and (iteration >= self.max_iter or stalled or state.final)
            verdict = None
            if last or (not diverged and self._worth_checking(state, iteration, last_check)):
                exhausted = state.stalled or iteration > 2 * last_gain + 200
                verdict = self._check(best if state.check == "never" else state, self.control, last, exhausted)
                last_check = iteration
                self._learn_from(verdict, state, iteration)
                if state.is_answer and verdict.relative_gap < math.inf:
                    self._closest = self._closer(verdict)
            self._record(iteration, state, verdict)

            if verdict is not None and self._is_proof(verdict):
                return Outcome(verdict.claim, verdict, iteration)
            if verdict is not None and last and verdict.complete:
                return Outcome("iteration_limit", self._closer(verdict), iteration, stalled)
            if diverged:
                return self._stop_at(best, "diverged", iteration)
            if state.escapes:
                return replace(self._stop_at(state, "diverged", iteration), escaped=True)
            self._report(iteration, state, best)
            recorded = iteration
            try:
                self.control.check()
                due, wake = self._next_due(last_check), perf_counter() + LONGEST_COAST_SECONDS
                iteration += (state := next(states)).iterations
                while iteration < due and perf_counter() < wake and self._is_uneventful(state, ceiling):
                    if state.objective <= best.objective:
                        best, last_gain = state, iteration if state.objective < best.objective else last_gain
                    iteration += (state := next(states)).iterations
            except (Interrupted, ArithmeticError) as interruption:
                if iteration > recorded:
                    self._record(iteration, state, None)
                if not isinstance(interruption, Interrupted):  # Python's floats raise where NumPy's would overflow.
                    return self._stop_at(best, "diverged", iteration)
                self._report(iteration, state, best)
                if parting := _parting_state(states, interruption):
                    best, iteration = parting, iteration + parting.iterations
                    self._record(iteration, parting, None)
                return self._stop_at(best, interruption.reason, iteration)

    def _next_due(self, last_check: int) -> int:
        """The first iteration that the trace, the limit or the routine check needs."""
        if self.log is not None:
            return 0
        due = min(self.trace.next_kept, self.max_iter)
        return min(due, _routine_check_after(last_check)) if self.certificate.tol else due

    def _is_uneventful(self, state: State, ceiling: float) -> bool:
        if state.check != "when_due" or state.supersedes or state.final or state.escapes:
            return False
        if self.certificate.tol and (state.stalled or self._is_suspected(state)):
            return False
        return -LARGEST_OBJECTIVE < state.objective < ceiling < math.inf

    def _report(self, iteration: int, state: State, best: State) -> None:
        if self.on_progress is not None and iteration > self.first and state.check != "never":
            self.on_progress(iteration, state, best)

    def _check(self, state: State, control: Control, thorough: bool, exhausted: bool = False) -> Verdict:
        x, hints = state.x if state.incumbent is None else state.incumbent, state.hints() if state.hints else None
        return self.certificate.check(
            x if hints is None or hints.x is None else hints.x, control, thorough, exhausted, hints
        )

    def _worth_checking(self, state: State, iteration: int, last_check: int) -> bool:
        """When the method suspects success, but ever more rarely if it is wrong; and now and then regardless."""
        if self.certificate.tol == 0 or state.check != "when_due":
            return self.certificate.tol > 0 and state.check == "now"
        if iteration <= 1.1 * last_check:
            return False
        knows_its_gap = state.gap is not None and state.supersedes
        is_hasty = iteration < self._wary_until and state.suspected_gap > self._credible_gap
        is_routine = iteration >= _routine_check_after(last_check) and not knows_its_gap
        return is_routine or (self._is_suspected(state) and not is_hasty)

    def _learn_from(self, verdict: Verdict, state: State, iteration: int) -> None:
        """A guess that proved too hopeful must fall by as much before it is believed again, or for a while."""
        if verdict.relative_gap > self.certificate.tol:
            self._credible_gap = state.suspected_gap * self.certificate.tol / verdict.relative_gap
            self._wary_until = int(LONGEST_WARINESS * iteration)

    def _is_suspected(self, state: State) -> bool:
        return state.suspected_gap <= self.certificate.tol * self.certificate.scale(state.objective) < math.inf

    def _size(self, state: State) -> float:
        return max(abs(state.objective), self.certificate.scale(state.objective))

    def _is_proof(self, verdict: Verdict) -> bool:
        return verdict.ray is not None or (self.certificate.tol > 0 and verdict.relative_gap <= self.certificate.tol)

    def _record(self, iteration: int, state: State, verdict: Verdict | None) -> None:
        gap = None if state.gap is None else max(state.gap, 0.0) / self._size(state)
        if verdict is not None and verdict.complete and verdict.measure != "gradient_mapping":
            gap = verdict.relative_gap if verdict.kkt is None else verdict.kkt[2]
        self.trace.add(iteration, seconds=self.control.elapsed(), objective=state.objective, gap=gap, **state.metrics)
        if self.log is not None and state.check != "never":
            self.log.add(state.x, state.metrics.get("step", 0.0))

    def _stop_at(self, best: State, termination: Termination, iteration: int) -> Outcome:
        verdict = self._check(best, Control(LAST_CHECK_SECONDS), True)
        may_claim = termination == "time_limit" or (termination == "diverged" and verdict.ray is not None)
        if may_claim and self._is_proof(verdict):
            termination = verdict.claim
        return Outcome(termination, self._closer(verdict), iteration)

    def _closer(self, verdict: Verdict) -> Verdict:
        is_nearer = self._closest is not None and not verdict.relative_gap <= self._closest.relative_gap
        return self._closest if self._closest and is_nearer and verdict.ray is None else verdict


def _routine_check_after(last_check: int) -> int:
    return 2 * last_check + 50


def _has_diverged(state: State, ceiling: float) -> bool:
    if state.supersedes:
        return state.check != "never" and math.isnan(state.objective)
    return not -LARGEST_OBJECTIVE < state.objective < ceiling


def _parting_state(states: Iterator[State], interruption: Interrupted) -> State | None:
    """A method that keeps its point elsewhere may answer the interruption with one last state."""
    if isinstance(states, Generator):
        with suppress(Interrupted, StopIteration):
            parting: State = states.throw(interruption)
            return parting
    return None
