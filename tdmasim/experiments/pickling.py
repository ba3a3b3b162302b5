"""Send a user's scheduler function to worker processes."""

import inspect
import pickle
import sys
import sysconfig
from contextlib import suppress

from tdmasim.errors import InputError
from tdmasim.evaluation.plan import Scheduler, method_name


def pickle_scheduler(scheduler: Scheduler) -> bytes:
    """Pickle a scheduler function for a worker, which may not have the function's source file.

    Unless the function belongs to an installed library, the code of its module is pickled with it.
    """
    import cloudpickle

    module = inspect.getmodule(getattr(scheduler, "func", scheduler))
    library_folders = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    file = getattr(module, "__file__", None)
    is_users_module = file and not file.startswith(library_folders) and module in sys.modules.values()
    if module and is_users_module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
        cloudpickle.register_pickle_by_value(module)
        try:
            # This fails if the module holds something unpicklable. The function is then pickled by name, below.
            with suppress(Exception):
                return cloudpickle.dumps(scheduler)
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return cloudpickle.dumps(scheduler)
    except Exception as error:
        raise InputError(
            f"method {method_name(scheduler)}: it cannot be sent to the workers ({error}). "
            "Open files, locks and connections inside the function."
        ) from None


def unpickle_scheduler(pickled: str | bytes) -> Scheduler | None:
    """Return the pickled scheduler function, or None if `pickled` is empty and the scenario's method is to be used."""
    return pickle.loads(pickled) if isinstance(pickled, bytes) and pickled else None
