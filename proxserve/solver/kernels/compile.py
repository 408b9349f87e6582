"""What a kernel is, and when it runs as plain Python instead of waiting for its machine code."""

import logging
import math
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any, TypeVar, cast

import numpy as np

from proxserve.solver.control import OFF_THE_CLOCK
from proxserve.solver.kernels.background import Builder

Function = TypeVar("Function", bound=Callable[..., Any])

LARGEST_PLAIN_ARRAY = 200_000
LOADING_SECONDS, COMPILING_SECONDS = 0.7, 20.0
"""About what it takes to load Numba and some kernels from the disk, and to compile the longest. Plain Python runs for
no longer than the wait that it saves."""
PATIENCE_SECONDS = 1.0
NOTICE = "Compiling the solver for this kind of problem. That takes up to half a minute, and happens once."


@dataclass
class _Process:
    """What this process has done without machine code."""

    seconds: float = 0.0
    unhurried_seconds: float = 0.0
    """Until then it does not even look for machine code."""
    solves: int = 0
    is_in_kernel: bool = False
    has_told: bool = False


PROCESS, _BUILDER, _LOCK = _Process(), Builder(), threading.RLock()
KERNELS: dict[str, "Kernel"] = {}


def expect_one_small_solve() -> None:
    """It then ends sooner than Numba could be loaded."""
    PROCESS.unhurried_seconds = LOADING_SECONDS


def count_solve() -> None:
    """Only the first does without machine code. A process that solves again will solve often, or time it."""
    PROCESS.solves += 1


def build_all() -> None:
    """Those that have been imported. Another process compiles the long ones meanwhile, if there is a core for it."""
    from proxserve.solver.kernels.native import is_cached

    kernels = sorted(KERNELS.values(), key=lambda each: each.is_long)
    for each in kernels:
        if each.is_long and (os.cpu_count() or 1) > 1 and not is_cached(each):
            _BUILDER.ask(each.name)
    for each in kernels:
        if each.is_long:
            _BUILDER.finish()
        each.build()


class Kernel:
    """A function with fixed argument types. Its machine code releases the GIL, so a worker's lease is renewed."""

    def __init__(self, function: Callable[..., Any], signature: tuple[str | type, ...], is_long: bool) -> None:
        self.function, self.signature, self.name = function, signature, f"{function.__module__}:{function.__name__}"
        self.native: Callable[..., Any] | None = None
        self.is_long, self._missing_until = is_long, -math.inf
        KERNELS[self.name] = self

    def __call__(self, *arguments: Any) -> Any:
        return (self.native or self._without_native)(*arguments)

    def build(self) -> None:
        """Load the machine code from the disk, or else compile it and keep it there."""
        from proxserve.solver.kernels.native import compiled

        self.native = self.native or compiled(self)

    def _without_native(self, *arguments: Any) -> Any:
        with _LOCK:
            if PROCESS.is_in_kernel:
                return self.function(*arguments)
            with OFF_THE_CLOCK:
                may_be_plain = PROCESS.solves <= 1 and PROCESS.seconds < COMPILING_SECONDS and _is_small(arguments)
                if may_be_plain and PROCESS.seconds < PROCESS.unhurried_seconds:
                    return self._run_plainly(arguments)
                is_new = self._missing_until < 0
                is_missing = self._is_missing()
                if is_missing and (not may_be_plain or PROCESS.seconds > PATIENCE_SECONDS) and not PROCESS.has_told:
                    PROCESS.has_told = True
                    logging.getLogger("proxserve").warning(NOTICE)
                if is_missing and may_be_plain:
                    if is_new:
                        _BUILDER.ask(self.name)
                    return self._run_plainly(arguments)
                self.build()
        return self(*arguments)

    def _is_missing(self) -> bool:
        """From the disk, which is looked at only now and then."""
        from proxserve.solver.kernels.native import is_cached

        if PROCESS.seconds >= self._missing_until and not is_cached(self):
            self._missing_until = PROCESS.seconds + PATIENCE_SECONDS
        return PROCESS.seconds < self._missing_until

    @np.errstate(all="ignore")
    def _run_plainly(self, arguments: tuple[Any, ...]) -> Any:
        """NumPy's floats overflow and divide by zero as machine code does, where Python's would raise."""
        started, PROCESS.is_in_kernel = perf_counter(), True
        try:
            return self.function(*(np.float64(each) if isinstance(each, float) else each for each in arguments))
        finally:
            PROCESS.seconds, PROCESS.is_in_kernel = PROCESS.seconds + perf_counter() - started, False


def _is_small(arguments: tuple[Any, ...]) -> bool:
    return all(
        _is_small(each) if isinstance(each, tuple) else np.size(each) <= LARGEST_PLAIN_ARRAY for each in arguments
    )


def kernel(*signature: str | type, is_long: bool = False) -> Callable[[Function], Function]:
    """A type is one of `types`, or a NamedTuple whose fields are annotated with them. `is_long` is of compiling it."""

    def declared(function: Function) -> Function:
        return cast(Function, Kernel(function, signature, is_long))

    return declared


def helper(function: Function) -> Function:
    """A short function that only kernels call. It is inlined."""
    vars(function)["is_inlined"] = True
    return function


def in_order(function: Function) -> Function:
    """A helper whose sums keep their order, and so are not vectorised."""
    vars(function)["is_in_order"] = True
    return helper(function)


def routine(function: Function) -> Function:
    """A long function that only kernels call. It compiles sooner for not being inlined."""
    vars(function)["is_inlined"] = False
    return function


def compiled_as(twin: Callable[..., Any]) -> Callable[[Function], Function]:
    """For a function that plain Python does best in one way, and machine code in another."""

    def paired(function: Function) -> Function:
        vars(function)["twin"] = twin
        return function

    return paired
