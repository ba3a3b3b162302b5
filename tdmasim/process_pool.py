"""A pool of local worker processes."""

import os
import signal
import threading
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import loky


def process_pool(size: int) -> "loky.ProcessPoolExecutor":
    """Start a pool of `size` processes, in each of which the numerical libraries use only one thread."""
    import loky

    one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return loky.ProcessPoolExecutor(size, initializer=_initialise_worker, initargs=(os.getpid(),), env=one_thread)


def _initialise_worker(parent: int) -> None:
    """Make a worker leave Ctrl-C to its parent, and exit if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=exit_with_parent, daemon=True).start()
