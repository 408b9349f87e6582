"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

from proxserve.solver.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough to vectorise sums. Full fastmath would also assume away the infinities that bounds use.
_FAST_MATH = {"reassoc", "contract", "nsz"}


def kernel(*argument_types: Any) -> Callable[[Function], Function]:
    """Compile now, for these argument types. The GIL is released, so a worker's lease thread keeps running."""

    def compiled(function: Function) -> Function:
        dispatcher = njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
        if dispatcher is not function:  # It is, under NUMBA_DISABLE_JIT.
            dispatcher._cache = KernelCache(function)
            dispatcher.compile(argument_types)
            dispatcher.disable_compile()
        return cast(Function, dispatcher)

    return compiled


def helper(function: Function) -> Function:
    """A function that only kernels call. A real call would count references to its arrays, at 50 ns or more."""
    return cast(Function, njit(fastmath=_FAST_MATH, error_model="numpy", forceinline=True)(function))
