"""Lending a worker's idle cores to its only job."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

from proxserve.runtime.container import usable_cores
from proxserve.runtime.settings import Settings
from proxserve.schema.jobs.submission import Submission
from proxserve.solver.algorithms.base.state import Note
from proxserve.solver.driver.journal import Checkpoints
from worker.slots import Slot

FEWEST_ENTRIES = 10**6
"""Of a dense array. The products of a smaller one gain nothing from threads."""


class Cores:
    def __init__(self, settings: Settings, slots: Sequence[Slot]) -> None:
        self._slots, self._pools = slots, ThreadpoolController()
        self._all = 1 if settings.threads else min(usable_cores(), settings.workers * settings.threads_per_worker)

    def is_alone(self) -> bool:
        return sum(bool(slot.token) for slot in self._slots) == 1

    @contextmanager
    def lent_to(self, submission: Submission, checkpoints: Checkpoints) -> Iterator[Checkpoints]:
        """Until another job starts. A cross-validation has other processes take its folds instead."""
        if (
            self._all == 1
            or not _is_large(submission)
            or getattr(submission.problem, "cv", None)
            or not self.is_alone()
        ):
            yield checkpoints
            return
        with ExitStack() as loan:
            loan.enter_context(self._pools.limit(limits=self._all, user_api="blas"))
            yield _Borrowing(checkpoints, self, loan)


def _is_large(submission: Submission) -> bool:
    return any(not array.is_sparse and array.values.size >= FEWEST_ENTRIES for _, array in submission.operands())


class _Borrowing:
    """BLAS's threads can only be changed between its calls, and checkpoints are asked about between iterations."""

    def __init__(self, checkpoints: Checkpoints, cores: Cores, loan: ExitStack) -> None:
        self.earlier, self._checkpoints, self._cores, self._loan = checkpoints.earlier, checkpoints, cores, loan

    def is_due(self) -> bool:
        if not self._cores.is_alone():
            self._loan.close()
        return self._checkpoints.is_due()

    def save(self, checkpoint: Note) -> None:
        self._checkpoints.save(checkpoint)
