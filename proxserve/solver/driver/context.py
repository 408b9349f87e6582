"""What every part of one solve is told."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

from proxserve.arrays import Array
from proxserve.schema.jobs.options import Method, SolverOptions
from proxserve.solver.algorithms.base.state import Notes, State
from proxserve.solver.answers.trace import IterateLog, Trace
from proxserve.solver.certificates.verdict import Certificate
from proxserve.solver.control import Control
from proxserve.solver.driver.journal import Journal
from proxserve.solver.driver.loop import Driver, Outcome


@dataclass
class Setting:
    """The options, limits and records of one solve."""

    options: SolverOptions
    method: Method
    max_iter: int
    control: Control
    warn: Callable[[str], None]
    trace: Trace = field(default_factory=Trace)
    log: IterateLog | None = None
    journal: Journal | None = None
    notes: Notes = field(default_factory=Notes)

    def drive(self, certificate: Certificate, states: Iterator[State]) -> Outcome:
        """With no checkpoints."""
        return self._run(self._driver(certificate), states)

    def drive_from(self, start: Array, certificate: Certificate, states: Callable[[Array], Iterator[State]]) -> Outcome:
        """From `start`, or from the checkpoint that an earlier attempt took in this solve."""
        driver = self._driver(certificate)
        if self.journal is not None:
            start, driver.first = self.journal.take_up(start, self.notes)
            driver.on_progress = partial(self.journal.iterated, self.notes)
        return self._run(driver, states(start))

    def _driver(self, certificate: Certificate) -> Driver:
        return Driver(certificate, self.max_iter, self.control, self.trace, self.log)

    def _run(self, driver: Driver, states: Iterator[State]) -> Outcome:
        try:
            return driver.run(states)
        finally:
            self.notes.clear()
