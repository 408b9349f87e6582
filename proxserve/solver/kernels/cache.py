"""Numba's disk cache, for containers too: it is read where it cannot be written, and done without where it is not."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any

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

    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        """Code of another digest has other files."""
        super().__init__(function)
        name = f"{self._impl.filename_base}-{digest}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, digest)

    def holds(self, signature: tuple[Any, ...], context: Any) -> bool:
        with suppress(OSError):
            return self._index_key(signature, context.codegen()) in self._cache_file._load_index()
        return False

    def _guard_against_spurious_io_errors(self) -> AbstractContextManager[None]:
        return suppress(OSError)
