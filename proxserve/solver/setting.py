"""What every part of one solve is told."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from proxserve.schema.options import Method, SolverOptions
from proxserve.solver.algorithms.state import State
from proxserve.solver.certificates.verdict import Certificate
from proxserve.solver.control import Control
from proxserve.solver.driver import Driver, Outcome
from proxserve.solver.trace import IterateLog, Trace


@dataclass(frozen=True)
class Setting:
    options: SolverOptions
    method: Method
    max_iter: int
    control: Control
    warn: Callable[[str], None]
    trace: Trace
    log: IterateLog | None = None

    def drive(self, certificate: Certificate, states: Iterator[State]) -> Outcome:
        return Driver(certificate, self.max_iter, self.control, self.trace, self.log).run(states)
