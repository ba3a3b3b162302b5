"""numba, set up the same way for every kernel.

Kernels allocate nothing. That lets numba skip counting references to arrays, which took most of their time.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_ANY_ORDER = {"reassoc", "contract", "nsz"}  # Lets sums be vectorised, at the price of their last digits.
_HELPERS: list[Callable[..., Any]] = []


class _MendingCache(FunctionCache):
    """A cache that is damaged, as by a full disk, or cannot be written only means compiling again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._helpers_edited = tuple(map(os.path.getmtime, sorted(_files_of_helpers(function))))

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """numba itself does not notice edits to a helper in another file."""
        return super()._index_key(sig, codegen), self._helpers_edited

    def has_any(self) -> bool:
        return any(edited == self._helpers_edited for _, edited in self._cache_file._load_index())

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


def _files_of_helpers(function: Callable[..., Any]) -> set[str]:
    """Those that its module imports by name, and that theirs do in turn."""
    files: set[str] = set()
    users = [function]
    for user in users:
        for used in _HELPERS:
            if used.__name__ in user.__globals__ and used.__code__.co_filename not in files:
                files.add(used.__code__.co_filename)
                users.append(used)
    return files


def kernel(function: Callable[..., Any], exact: bool = False) -> Callable[..., Any]:
    """Called from Python. Runs without the GIL, and is cached if there is a folder to write to."""
    compiled: Any = numba.njit(nogil=True, fastmath=False if exact else _ANY_ORDER, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = _MendingCache(function)
    return compiled


def helper(function: Callable[..., Any], exact: bool = False, inline: bool = False) -> Callable[..., Any]:
    """Called only from kernels, which makes it quicker to compile."""
    _HELPERS.append(function)
    options = {"fastmath": False if exact else _ANY_ORDER, "forceinline": inline}
    return numba.extending.register_jitable(**options, **_OPTIONS)(function)


# Passing records of arrays to a function is slow, so the helpers of inner loops are inlined.
inline_helper = partial(helper, inline=True)
# These round exactly as Python does.
exact_kernel = partial(kernel, exact=True)
exact_helper = partial(helper, exact=True, inline=True)


def is_ready(compiled: Any) -> bool:
    """Whether a kernel can run without being compiled first."""
    with suppress(Exception):
        return bool(compiled.signatures) or compiled._cache.has_any()
    return False


class _FirstCompilation(event.Listener):
    """Calls a function when numba starts to compile, the first time only. Reading the cache does not count."""

    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce, self.happened = announce, False

    def on_start(self, _: event.Event) -> None:
        if not self.happened:
            self.happened = True
            self._announce()

    def on_end(self, _: event.Event) -> None:
        pass


def runs_compiler(work: Callable[[], None], announce: Callable[[], None]) -> bool:
    """Do the work, and return whether numba had to compile for it. If so, `announce` is called before it starts to."""
    with event.install_listener("numba:compile", listener := _FirstCompilation(announce)):
        work()
    return listener.happened
