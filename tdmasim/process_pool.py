"""A pool of local worker processes."""

import os
import signal
import threading
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import loky


def process_pool(size: int) -> "loky.ProcessPoolExecutor":
    """Each process keeps to one core."""
    import loky

    one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return loky.ProcessPoolExecutor(size, initializer=_serve, initargs=(os.getpid(),), env=one_thread)


def _serve(parent: int) -> None:
    """Ctrl-C is for the parent to act on, and a worker must not outlive a parent that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
