"""The one loop that runs every algorithm: stopping, tracing, limits and cancellation."""

from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from time import perf_counter

from proxserve.schema.jobs.results import Termination
from proxserve.solver.algorithms.base.state import State
from proxserve.solver.answers.trace import IterateLog, Trace
from proxserve.solver.certificates.verdict import Certificate, Verdict
from proxserve.solver.control import Control, Interrupted
from proxserve.solver.driver.checking import Checker
from proxserve.solver.driver.stopping import History

LAST_CHECK_SECONDS = 0.2
"""What the check may still spend on improving its dual point after a cancel or a time limit."""
LONGEST_COAST_SECONDS = 0.005
"""Iterations that the trace would not keep go unrecorded and unchecked for a stop, but for no longer than this."""


@dataclass(frozen=True)
class Outcome:
    """How a run of the driver ended."""

    termination: Termination
    verdict: Verdict
    iterations: int
    stalled: bool = False
    escaped: bool = False


@dataclass
class Driver:
    """Takes states from a method until a proof, a limit or an interruption ends the solve."""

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
            self._state, self._iteration = next(states), self.first
            self._history = History(self._state, self.first, self.certificate)
            self._checker = Checker(self.certificate, self.first)
            while not (outcome := self._examine(self._state, self._iteration) or self._advance(states)):
                pass
            return outcome
        finally:
            self.trace.close()
            if isinstance(states, Generator):
                states.close()

    def _examine(self, state: State, iteration: int) -> Outcome | None:
        """Check the state if that is due, record it, and say whether the solve ends here."""
        history, checker, verdict = self._history, self._checker, None
        history.add(state, iteration)
        stalled = state.stalled and self.certificate.tol > 0
        is_last = iteration >= self.max_iter or stalled or state.final
        if not history.has_diverged and (is_last or checker.is_due(state, iteration)):
            checked = history.best if state.check == "never" else state
            verdict = checker.check(checked, iteration, self.control, is_last, history.is_exhausted(state, iteration))
        self._record(verdict)
        if verdict is not None and checker.is_proof(verdict):
            return Outcome(verdict.claim, verdict, iteration)
        if verdict is not None and is_last and verdict.complete:
            return Outcome("iteration_limit", checker.closest(verdict), iteration, stalled)
        if history.has_diverged:
            return self._stop_at(history.best, "diverged")
        return replace(self._stop_at(state, "diverged"), escaped=True) if state.escapes else None

    def _advance(self, states: Iterator[State]) -> Outcome | None:
        """To the next state that the trace, a limit or a check needs, unless the method is interrupted."""
        history, checker, recorded = self._history, self._checker, self._iteration
        self._offer_checkpoint()
        due = min(self.trace.next_kept, self.max_iter, checker.next_routine) if self.log is None else 0
        wake, may_stall = perf_counter() + LONGEST_COAST_SECONDS, self.certificate.tol > 0
        try:
            self.control.check()
            while True:
                self._state = state = next(states)
                self._iteration += state.iterations
                is_due = self._iteration >= due or perf_counter() >= wake or (may_stall and state.stalled)
                if is_due or not history.is_uneventful(state) or checker.is_suspected(state):
                    return None
                history.add(state, self._iteration)
        except (Interrupted, ArithmeticError) as interruption:
            if self._iteration > recorded:
                self._record(None)
            if not isinstance(interruption, Interrupted):  # Python's floats raise where NumPy's would overflow.
                return self._stop_at(history.best, "diverged")
            self._offer_checkpoint()
            if parting := _parting_state(states, interruption):
                self._state, self._iteration = parting, self._iteration + parting.iterations
                self._record(None)
            return self._stop_at(parting or history.best, interruption.reason)

    def _offer_checkpoint(self) -> None:
        if self.on_progress is not None and self._iteration > self.first and self._state.check != "never":
            self.on_progress(self._iteration, self._state, self._history.best)

    def _record(self, verdict: Verdict | None) -> None:
        state, seconds = self._state, self.control.elapsed()
        gap = None if state.gap is None else max(state.gap, 0.0) / self._history.size(state)
        if verdict is not None and verdict.complete and verdict.measure != "gradient_mapping":
            gap = verdict.relative_gap if verdict.kkt is None else verdict.kkt[2]
        self.trace.add(self._iteration, seconds=seconds, objective=state.objective, gap=gap, **state.metrics)
        if self.log is not None and state.check != "never":
            self.log.add(state.x, state.metrics.get("step", 0.0))

    def _stop_at(self, best: State, termination: Termination) -> Outcome:
        verdict = self._checker.check(best, self._iteration, Control(LAST_CHECK_SECONDS), True, False)
        may_claim = termination == "time_limit" or (termination == "diverged" and verdict.ray is not None)
        if may_claim and self._checker.is_proof(verdict):
            termination = verdict.claim
        return Outcome(termination, self._checker.closest(verdict), self._iteration)


def _parting_state(states: Iterator[State], interruption: Interrupted) -> State | None:
    """A method that keeps its point elsewhere may answer the interruption with one last state."""
    if isinstance(states, Generator):
        with suppress(Interrupted, StopIteration):
            parting: State = states.throw(interruption)
            return parting
    return None
