"""Numba's disk cache, for containers too: it is read where it cannot be written, and done without where it is not."""

import os
from contextlib import AbstractContextManager, suppress

from numba.core import caching


class _Given(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    def ensure_cache_path(self) -> None:
        """An image's kernels serve any user, on a read-only root too."""
        if not os.access(self.get_cache_path(), os.R_OK):
            super().ensure_cache_path()


class _BesideSource(caching.InTreeCacheLocator):  # type: ignore[misc]
    def ensure_cache_path(self) -> None:
        """The last resort, which need not be writable."""


class _Places(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = _Given, *caching.CompileResultCacheImpl._locator_classes, _BesideSource


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """A file error counts as a miss."""

    _impl_class = _Places

    def _guard_against_spurious_io_errors(self) -> AbstractContextManager[None]:
        return suppress(OSError)
