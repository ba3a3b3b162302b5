"""numba, set up the same way for every kernel.

Kernels allocate nothing. That lets numba skip counting references to arrays, which took most of their time.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache

_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}
_HELPERS: list[Callable[..., Any]] = []


class _MendingCache(FunctionCache):
    """A cache that is damaged, as by a full disk, or cannot be written only means compiling again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        files = sorted({used.__code__.co_filename for used in _HELPERS if used.__name__ in function.__globals__})
        self._helpers_edited = tuple(os.path.getmtime(file) for file in files)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """numba itself does not notice edits to a helper in another file."""
        return super()._index_key(sig, codegen), self._helpers_edited

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Called from Python. Runs without the GIL, and is cached if there is a folder to write to."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = _MendingCache(function)
    return compiled


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Called only from kernels, which makes it quicker to compile."""
    _HELPERS.append(function)
    return numba.extending.register_jitable(**_OPTIONS)(function)
