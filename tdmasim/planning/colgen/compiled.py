"""numba, set up the same way for every kernel.

Kernels allocate nothing. That lets numba skip counting references to arrays, which took most of their time.
Its cache does not notice edits to a function in another file, so a kernel's helpers live in the kernel's file.
"""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Called from Python. Runs without the GIL, and is cached if there is a folder to write to."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(nogil=True, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Called only from kernels, which makes it quicker to compile."""
    return numba.extending.register_jitable(**_OPTIONS)(function)
