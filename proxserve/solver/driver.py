"""The one loop that runs every algorithm: stopping, tracing, limits and cancellation."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from proxserve.schema.results import Termination
from proxserve.solver.algorithms.state import State
from proxserve.solver.certificates.verdict import Certificate, Verdict
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.trace import IterateLog, Trace

BLOW_UP = 1e15
"""An objective this many times the first finite one counts as divergence."""
LARGEST_OBJECTIVE = 1e290
"""So does one below minus this, which is about to overflow."""
LAST_CHECK_SECONDS = 0.2
"""What the check may still spend on improving its dual point after a cancel or a time limit."""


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
                ceiling = BLOW_UP * self.certificate.scale(state.objective)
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
            self._record(iteration, state, verdict)

            if verdict is not None and self._is_proof(verdict):
                return Outcome(verdict.claim, verdict, iteration)
            if verdict is not None and last and verdict.complete:
                return Outcome("iteration_limit", verdict, iteration, stalled)
            if diverged:
                return self._stop_at(best, "diverged", iteration)
            if state.escapes:
                return replace(self._stop_at(state, "diverged", iteration), escaped=True)
            self._report(iteration, state, best)
            try:
                self.control.check()
                state = next(states)
            except Interrupted as interruption:
                self._report(iteration, state, best)
                if parting := _parting_state(states, interruption):
                    best, iteration = parting, iteration + 1
                    self._record(iteration, parting, None)
                return self._stop_at(best, interruption.reason, iteration)
            except ArithmeticError:  # Python's floats raise where NumPy's would overflow or vanish.
                return self._stop_at(best, "diverged", iteration)
            iteration += 1

    def _report(self, iteration: int, state: State, best: State) -> None:
        if self.on_progress is not None and iteration > self.first and state.check != "never":
            self.on_progress(iteration, state, best)

    def _check(self, state: State, control: Control, thorough: bool, exhausted: bool = False) -> Verdict:
        x = state.x if state.incumbent is None else state.incumbent
        return self.certificate.check(x, control, thorough, exhausted, state.hints() if state.hints else None)

    def _worth_checking(self, state: State, iteration: int, last_check: int) -> bool:
        """When the method suspects success, but ever more rarely if it is wrong; and now and then regardless."""
        if self.certificate.tol == 0 or state.check != "when_due":
            return self.certificate.tol > 0 and state.check == "now"
        if iteration <= 1.1 * last_check:
            return False
        suspected = state.suspected_gap <= self.certificate.tol * self.certificate.scale(state.objective) < math.inf
        knows_its_gap = state.gap is not None and state.supersedes
        return suspected or (iteration >= 2 * last_check + 50 and not knows_its_gap)

    def _is_proof(self, verdict: Verdict) -> bool:
        return verdict.ray is not None or (self.certificate.tol > 0 and verdict.relative_gap <= self.certificate.tol)

    def _record(self, iteration: int, state: State, verdict: Verdict | None) -> None:
        gap = None if state.gap is None else max(state.gap, 0.0) / self.certificate.scale(state.objective)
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
        return Outcome(termination, verdict, iteration)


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
