"""Send a user's scheduler or MAC policy to worker processes."""

import inspect
import pickle
import sys
import sysconfig
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tdmasim.errors import InputError
from tdmasim.evaluation.plan import method_name


def pickle_function(function: Callable[[Any], Any], role: str = "method") -> bytes:
    """Pickle a user's function or callable object for a worker, which may not have its source file.

    Unless it belongs to an installed library, the code of its module is pickled with it. An error calls it a `role`.
    """
    import cloudpickle

    module = inspect.getmodule(getattr(function, "func", function))
    library_folders = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    file = getattr(module, "__file__", None)
    is_users_module = file and not file.startswith(library_folders) and module in sys.modules.values()
    if module and is_users_module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
        cloudpickle.register_pickle_by_value(module)
        try:
            # This fails if the module holds something unpicklable. The function is then pickled by name, below.
            with suppress(Exception):
                return cloudpickle.dumps(function)
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(
            f"{role} {method_name(function)}: it cannot be sent to the workers ({error}). "
            "Open files, locks and connections inside the function."
        ) from None


def unpickle_function(pickled: str | bytes) -> Callable[[Any], Any] | None:
    """Return the pickled function, or None if `pickled` is empty and the scenario's own choice is to be used."""
    return pickle.loads(pickled) if isinstance(pickled, bytes) and pickled else None
