"""Optimization as a service. `solve` runs the service's solver in the calling process, and `Client` on a server."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from proxserve.errors import InvalidInput

if TYPE_CHECKING:
    from proxserve.client import AsyncClient, Client, RemoteAnswer, ServiceError, StillRunning, Unreachable
    from proxserve.datasets.files import Files
    from proxserve.local import solve
    from proxserve.solver.answers.answer import Answer

__all__ = [
    "Answer",
    "AsyncClient",
    "Client",
    "Files",
    "InvalidInput",
    "RemoteAnswer",
    "ServiceError",
    "StillRunning",
    "Unreachable",
    "solve",
]

_MODULES = {"solve": "local", "Files": "datasets.files", "Answer": "solver.answers.answer"}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the API process, a client and `--help` never import Numba.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"proxserve.{_MODULES.get(name, 'client')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
