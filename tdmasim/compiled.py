"""Sets up numba in the same way for every kernel.

Two things here lean on numba's internals: a sturdier cache, and options that skip counting references to arrays, which
took most of the kernels' time and is not needed since they allocate nothing. Each is used only if numba still looks as
expected. Otherwise kernels get numba's public behaviour, which is slower but gives the same results.
"""

import inspect
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
from numba.core import event

Function = Callable[..., Any]

_ANY_ORDER = {"reassoc", "contract", "nsz"}  # These let sums be vectorised, at the price of their last digits.
_PRIVATE_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
# The methods of numba's cache that are replaced, with the arguments that they must still take.
_CACHE_METHODS = {"_index_key": 3, "load_overload": 3, "save_overload": 3, "flush": 1}
_HELPERS: list[Function] = []


def kernel(function: Function, exact: bool = False) -> Function:
    """Compile a function that Python calls. It runs without the GIL, and is cached if there is a folder to write to.

    With `exact`, its arithmetic rounds just as Python's does.
    """
    compiled: Any = numba.njit(nogil=True, fastmath=False if exact else _ANY_ORDER, **_options())(function)
    with suppress(RuntimeError, OSError):  # There is no folder to write to.
        if hasattr(compiled, "_cache") and (cache := _sturdy_cache(function)) is not None:
            compiled._cache = cache
        else:
            compiled.enable_caching()
    return compiled


def helper(function: Function, exact: bool = False, inline: bool = False) -> Function:
    """Register a function that only kernels call, which is quicker to compile than a kernel of its own."""
    _HELPERS.append(function)
    options = {"fastmath": False if exact else _ANY_ORDER, "forceinline": inline}
    return numba.extending.register_jitable(**options, **_options())(function)


# Passing records of arrays to a function is slow, so the helpers of inner loops are inlined.
inline_helper = partial(helper, inline=True)
exact_kernel = partial(kernel, exact=True)
exact_helper = partial(helper, exact=True, inline=True)


def is_ready(compiled: Any) -> bool:
    """Return whether a kernel is known to run without being compiled first."""
    with suppress(Exception):
        return bool(compiled.signatures) or compiled._cache.has_any()
    return False


def runs_compiler(work: Callable[[], None], announce: Callable[[], None]) -> bool:
    """Do the work, and return whether numba had to compile for it. If so, `announce` is called before it starts to."""
    with event.install_listener("numba:compile", listener := _FirstCompilation(announce)):
        work()
    return listener.happened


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


def _options() -> dict[str, Any]:
    """Return the options of every kernel and helper, with those of the private ones that this numba knows."""
    options: dict[str, Any] = {"error_model": "numpy"}
    with suppress(ImportError, AttributeError):
        from numba.core.registry import cpu_target

        options |= {name: value for name, value in _PRIVATE_OPTIONS.items() if hasattr(cpu_target.options, name)}
    return options


def _sturdy_cache(function: Function) -> Any:
    """Return a cache that survives damage and notices edits to helpers, or None if numba's own has changed shape."""
    try:
        from numba.core.caching import FunctionCache

        methods = {name: len(inspect.signature(getattr(FunctionCache, name)).parameters) for name in _CACHE_METHODS}
    except (ImportError, AttributeError):
        return None
    helpers_edited = tuple(map(os.path.getmtime, sorted(_files_of_helpers(function))))

    class SturdyCache(FunctionCache):
        """A cache for which a damaged file, as after a full disk, or a failed write only means compiling again."""

        def _index_key(self, sig: Any, codegen: Any) -> Any:
            # numba itself does not notice edits to a helper in another file.
            return super()._index_key(sig, codegen), helpers_edited

        def has_any(self) -> bool:
            return any(edited == helpers_edited for _, edited in self._cache_file._load_index())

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

    with suppress(TypeError):
        return SturdyCache(function) if methods == _CACHE_METHODS else None
    return None


def _files_of_helpers(function: Function) -> set[str]:
    """Return the files of the helpers that the function's module imports by name, and that theirs import in turn."""
    files: set[str] = set()
    users = [function]
    for user in users:
        for used in _HELPERS:
            if used.__name__ in user.__globals__ and used.__code__.co_filename not in files:
                files.add(used.__code__.co_filename)
                users.append(used)
    return files
