"""What a kernel is, and when it runs as plain Python instead of waiting for its machine code."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any, TypeVar, cast

import numpy as np

from proxserve.solver.control import OFF_THE_CLOCK
from proxserve.solver.kernels.background import build_in_background

Function = TypeVar("Function", bound=Callable[..., Any])

LARGEST_PLAIN_ARRAY = 60_000
LOADING_SECONDS = 0.7
"""About what it takes to load Numba and a few kernels from the disk."""
COMPILING_SECONDS = 6.0
"""Plain Python runs for this long in all before a process waits for the compiler. Compiling takes about as long."""
NOTICE_SECONDS = 2.0
NOTICE = "Compiling the solver for this kind of problem. That takes some seconds, and happens once."
log = logging.getLogger("proxserve")


@dataclass
class PlainTime:
    """How long this process has run kernels as plain Python, and how long it may before it looks for machine code."""

    spent: float = 0.0
    allowed: float = 0.0
    depth: int = 0
    """Of calls, since a kernel may call another."""


PLAIN, _LOCK = PlainTime(), threading.RLock()
KERNELS: dict[str, "Kernel"] = {}


def expect_one_solve() -> None:
    """A small problem is then solved sooner than Numba could be loaded."""
    PLAIN.allowed = LOADING_SECONDS


class Kernel:
    """A function with fixed argument types. Its machine code releases the GIL, so a worker's lease is renewed."""

    def __init__(self, function: Callable[..., Any], signature: tuple[str | type, ...]) -> None:
        self.function, self.signature, self.name = function, signature, f"{function.__module__}:{function.__name__}"
        self.native: Callable[..., Any] | None = None
        self._is_missing = False
        KERNELS[self.name] = self

    def __call__(self, *arguments: Any) -> Any:
        return (self.native or self._without_native)(*arguments)

    def build(self) -> None:
        """Load the machine code from the disk, or else compile it and keep it there."""
        from proxserve.solver.kernels.native import compiled

        self.native = self.native or compiled(self)

    def _without_native(self, *arguments: Any) -> Any:
        with _LOCK:
            if PLAIN.depth:
                return self.function(*arguments)
            with OFF_THE_CLOCK:
                if _is_small(arguments) and (PLAIN.spent < PLAIN.allowed or self._is_being_built()):
                    return self._run_plainly(arguments)
                self._wait()
        return self(*arguments)

    def _is_being_built(self) -> bool:
        """Whether there is no machine code yet, and time to do without. Another process then compiles it."""
        from proxserve.solver.kernels.native import is_cached

        self._is_missing = self._is_missing or not is_cached(self)
        if self._is_missing and PLAIN.spent > LOADING_SECONDS:
            build_in_background([name for name, each in KERNELS.items() if each._is_missing and not each.native])
        return self._is_missing and PLAIN.spent < COMPILING_SECONDS

    @np.errstate(all="ignore")
    def _run_plainly(self, arguments: tuple[Any, ...]) -> Any:
        started, PLAIN.depth = perf_counter(), 1
        try:
            return self.function(*(np.float64(each) if isinstance(each, float) else each for each in arguments))
        finally:
            PLAIN.spent, PLAIN.depth = PLAIN.spent + perf_counter() - started, 0

    def _wait(self) -> None:
        notice = threading.Timer(max(NOTICE_SECONDS - OFF_THE_CLOCK.seconds, 0.5), _announce)
        notice.start()
        try:
            self.build()
        finally:
            notice.cancel()


def _announce(is_said: threading.Event = threading.Event()) -> None:  # noqa: B008
    if not is_said.is_set():
        is_said.set()
        log.warning(NOTICE)


def _is_small(arguments: tuple[Any, ...]) -> bool:
    return all(
        _is_small(each) if isinstance(each, tuple) else np.size(each) <= LARGEST_PLAIN_ARRAY for each in arguments
    )


def kernel(*signature: str | type) -> Callable[[Function], Function]:
    """A type is one of `types`, or a NamedTuple whose fields are annotated with them."""

    def declared(function: Function) -> Function:
        return cast(Function, Kernel(function, signature))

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
