"""From a kernel to machine code, through Numba."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from functools import cache
from types import FunctionType
from typing import Any, Protocol, get_type_hints

from numba import njit, types
from numba.core.sigutils import _parse_signature_string

from proxserve.solver.kernels.cache import KernelCache

# Enough to vectorise sums. Full fastmath would also assume away the infinities that bounds use.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_ARRAY_MAKERS = frozenset(["arange", "copy", "empty", "zeros"])


class Kernel(Protocol):
    function: Callable[..., Any]
    signature: tuple[str | type, ...]

    def __hash__(self) -> int: ...


@cache
def compiled(kernel: Kernel) -> Callable[..., Any]:
    dispatcher: Any = _dispatcher(kernel)
    if not isinstance(dispatcher, FunctionType):  # It is one under NUMBA_DISABLE_JIT.
        dispatcher.compile(_signature(kernel))
        dispatcher.disable_compile()
    return dispatcher  # type: ignore[no-any-return]


def is_cached(kernel: Kernel) -> bool:
    dispatcher: Any = _dispatcher(kernel)
    return isinstance(dispatcher, FunctionType) or dispatcher._cache.holds(_signature(kernel), dispatcher.targetctx)


@cache
def _dispatcher(kernel: Kernel) -> Any:
    dispatcher = njit(nogil=True, **_OPTIONS)(_linked(kernel.function))
    if not isinstance(dispatcher, FunctionType):
        dispatcher._cache = KernelCache(kernel.function, _digest(kernel))
    return dispatcher


def _signature(kernel: Kernel) -> tuple[Any, ...]:
    return tuple(map(_type_of, kernel.signature))


def _type_of(declared: str | type) -> Any:
    if isinstance(declared, str):
        return _parse_signature_string(declared)
    fields = get_type_hints(declared, include_extras=True).values()
    return types.BaseTuple.from_types([_type_of(field.__metadata__[0]) for field in fields], declared)


def _callees(function: Callable[..., Any]) -> Iterator[tuple[str, Any]]:
    """The kernels, helpers, routines and twins that it names, by those names."""
    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        callee = getattr(callee, "function", callee)
        if isinstance(callee, FunctionType):
            yield name, vars(callee).get("twin", callee)


def _linked(function: Callable[..., Any]) -> FunctionType:
    """A copy that calls the compiled forms of its callees."""
    scope = function.__globals__ | {name: _inner(callee) for name, callee in _callees(function)}
    return FunctionType(function.__code__, scope, function.__name__)


@cache
def _inner(function: Any) -> Any:
    if not isinstance(function, FunctionType):
        return function
    # Counting references costs more than reading a short column, so only a function that makes arrays does it.
    makes_arrays = not _ARRAY_MAKERS.isdisjoint(function.__code__.co_names)
    options = {"forceinline": vars(function).get("is_inlined", False), "_nrt": makes_arrays, "no_cpython_wrapper": True}
    order = {"fastmath": {"contract"}} if vars(function).get("is_in_order") else {}
    return njit(**options, **_OPTIONS | order)(_linked(function))


def _digest(kernel: Kernel) -> str:
    """Of the modules that its code and types come from. Numba alone would notice changes to just the first."""
    modules = {each.__module__ for each in kernel.signature if isinstance(each, type)} | _modules(kernel.function)
    return hashlib.sha256("".join(map(_source, sorted(modules))).encode()).hexdigest()[:12]


@cache
def _modules(function: Callable[..., Any]) -> frozenset[str]:
    callees = (callee for _, callee in _callees(function) if isinstance(callee, FunctionType))
    return frozenset([function.__module__]).union(*map(_modules, callees))


@cache
def _source(module: str) -> str:
    return inspect.getsource(sys.modules[module])
