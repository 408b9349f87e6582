"""The one loop that runs every algorithm: stopping, tracing, limits and cancellation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from proxserve.schema.results import Termination
from proxserve.solver.algorithms.state import State
from proxserve.solver.certificates.verdict import Certificate, Verdict
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.trace import IterateLog, Trace

BLOW_UP = 1e15
"""An objective this many times the first finite one counts as divergence."""
LAST_CHECK_SECONDS = 0.2
"""What the check may still spend on improving its dual point after a cancel or a time limit."""


@dataclass(frozen=True)
class Outcome:
    termination: Termination
    verdict: Verdict
    iterations: int
    stalled: bool = False


@dataclass
class Driver:
    certificate: Certificate
    max_iter: int
    control: Control
    trace: Trace = field(default_factory=Trace)
    log: IterateLog | None = None

    def run(self, states: Iterator[State]) -> Outcome:
        try:
            return self._iterate(states)
        finally:
            self.trace.close()

    def _iterate(self, states: Iterator[State]) -> Outcome:
        state = best = next(states)
        iteration, last_gain, last_check, ceiling = 0, 0, -1, math.inf
        while True:
            if state.objective < best.objective:
                last_gain = iteration
            if state.objective <= best.objective or math.isnan(best.objective):
                best = state
            if ceiling == math.inf:
                ceiling = BLOW_UP * self.certificate.scale(state.objective)
            diverged = iteration > 0 and not state.objective < ceiling
            stalled = state.stalled and self.certificate.tol > 0
            last = not diverged and (iteration >= self.max_iter or stalled)
            verdict = None
            if last or (not diverged and self._worth_checking(state, iteration, last_check)):
                exhausted = state.stalled or iteration > 2 * last_gain + 200
                verdict, last_check = self.certificate.check(state.x, self.control, last, exhausted), iteration
            self._record(iteration, state, verdict)

            if verdict is not None and self._proves_optimal(verdict):
                return Outcome("optimal", verdict, iteration)
            if verdict is not None and last and verdict.complete:
                return Outcome("iteration_limit", verdict, iteration, stalled)
            if diverged:
                return self._stop_at(best, "diverged", iteration)
            try:
                self.control.check()
                state = next(states)
            except Interrupted as interruption:
                return self._stop_at(best, interruption.reason, iteration)
            iteration += 1

    def _worth_checking(self, state: State, iteration: int, last_check: int) -> bool:
        """When the method suspects success, but ever more rarely if it is wrong; and now and then regardless."""
        if self.certificate.tol == 0 or iteration <= 1.1 * last_check:
            return False
        suspected = state.suspected_gap <= self.certificate.tol * self.certificate.scale(state.objective)
        return suspected or iteration >= 2 * last_check + 50

    def _proves_optimal(self, verdict: Verdict) -> bool:
        return self.certificate.tol > 0 and verdict.relative_gap <= self.certificate.tol

    def _record(self, iteration: int, state: State, verdict: Verdict | None) -> None:
        gap = None if state.gap is None else max(state.gap, 0.0) / self.certificate.scale(state.objective)
        if verdict is not None and verdict.complete:
            gap = verdict.relative_gap
        self.trace.add(iteration, seconds=self.control.elapsed(), objective=state.objective, gap=gap, **state.metrics)
        if self.log is not None:
            self.log.add(state.x, state.metrics.get("step", 0.0))

    def _stop_at(self, best: State, termination: Termination, iteration: int) -> Outcome:
        verdict = self.certificate.check(best.x, Control(LAST_CHECK_SECONDS), True)
        if termination == "time_limit" and self._proves_optimal(verdict):
            termination = "optimal"
        return Outcome(termination, verdict, iteration)
