"""Solving in this process."""

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from proxserve.datasets.files import Files
from proxserve.errors import refusal
from proxserve.schema.jobs.submission import parse_submission
from proxserve.schema.uploads.datasets import Dataset
from proxserve.solver.answers.answer import Answer
from proxserve.solver.answers.trace import Trace
from service.commands.progress import Progress

MOST_SMALL_VARIABLES = 50


class LocalEngine:
    def __init__(self, files: Files, progress: Progress) -> None:
        self._files, self._progress = files, progress
        self.was_interrupted = False

    def add(self, path: Path, options: dict[str, Any]) -> Dataset:
        return self._files.add(path, **options)

    def solve(self, submission: dict[str, Any]) -> Answer:
        for field in "warm_start", "webhook":
            if submission.get(field) is not None:
                raise refusal(f"{field} needs a server; give --url", field)
        self._progress.stage("Checking")
        parsed = parse_submission(submission, self._files.context())
        from proxserve.solver.kernels.compile import expect_one_small_solve
        from proxserve.solver.run import run

        if math.prod(parsed.problem.variable_shape) <= MOST_SMALL_VARIABLES:
            expect_one_small_solve()
        trace = Trace()
        self._progress.stage("Solving")
        self._progress.read_from(lambda: trace.latest)
        with self._stopping_on_ctrl_c() as stop:
            return run(parsed.problem, parsed.solver, stop=stop, trace=trace)

    @contextmanager
    def _stopping_on_ctrl_c(self) -> Iterator[threading.Event]:
        """A second one abandons the solve."""
        stop, usual = threading.Event(), signal.getsignal(signal.SIGINT)

        def ask_to_stop(*_: object) -> None:
            signal.signal(signal.SIGINT, usual)
            self.was_interrupted = True
            self._progress.stage("Stopping")
            stop.set()

        if not callable(usual) or threading.current_thread() is not threading.main_thread():
            yield stop
            return
        signal.signal(signal.SIGINT, ask_to_stop)
        try:
            yield stop
        finally:
            signal.signal(signal.SIGINT, usual)
