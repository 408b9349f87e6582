"""Optimization as a service. `solve` runs the service's solver in the calling process."""

from typing import TYPE_CHECKING, Any

from proxserve.errors import InvalidInput

if TYPE_CHECKING:
    from proxserve.files import Files
    from proxserve.local import solve
    from proxserve.solver.answer import Answer

__all__ = ["Answer", "Files", "InvalidInput", "solve"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the API process and the command line never import Numba.
    if name == "solve":
        from proxserve.local import solve

        return solve
    if name == "Files":
        from proxserve.files import Files

        return Files
    if name == "Answer":
        from proxserve.solver.answer import Answer

        return Answer
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
