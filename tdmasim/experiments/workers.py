"""Run tasks on local processes or on a Dask cluster, yielding each outcome as it comes."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from itertools import islice

from tdmasim.errors import InputError, warn
from tdmasim.experiments.sweep_point import Outcome

Work = Callable[[str], Outcome]
_DIED = "the worker process died on this point, perhaps for lack of memory."


def on_local_cores(work: Work, tasks: Mapping[str, str], workers: int | None) -> Iterator[tuple[str, Outcome]]:
    """A worker that dies takes the pool with it. The tasks under way then run alone, to find the one at fault."""
    import loky

    waiting, suspects = deque(tasks), deque[str]()
    while waiting or suspects:
        queue = suspects or waiting
        size = 1 if queue is suspects else min(workers or loky.cpu_count(), len(queue))
        one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        pool = loky.ProcessPoolExecutor(size, initializer=_serve, initargs=(os.getpid(),), env=one_thread)
        running: dict[Future[Outcome], str] = {}
        try:
            while queue or running:
                # One task more than there are workers, so that none waits for the next.
                while queue and len(running) < size + (queue is waiting):
                    future = pool.submit(work, tasks[queue[0]])
                    running[future] = queue.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    outcome = future.result()
                    yield running.pop(future), outcome
        except BrokenExecutor:
            if queue is suspects:
                yield from ((key, {"error": _DIED}) for key in running.values())
            else:
                suspects.extend(running.values())
        finally:
            pool.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Ctrl-C is for the parent to act on, and a worker must not outlive a parent that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def on_cluster(work: Work, tasks: Mapping[str, str], address: str) -> Iterator[tuple[str, Outcome]]:
    """The scheduler gives the tasks of a worker that dies to another."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask. Install tdmasim with its extra: pip install '.[cluster]'.") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Check the address, as in tcp://HOST:8786."
        ) from None
    try:
        threads = sum(client.nthreads().values())
        if not threads:
            warn([f"The scheduler at {address} has no workers yet. The sweep waits for one."])
        waiting, keys, finishing = iter(tasks), {}, distributed.as_completed(loop=client.loop)

        def submit(number: int) -> None:
            for key in islice(waiting, number):
                future = client.submit(work, tasks[key], pure=False)
                keys[future.key] = key
                finishing.add(future)

        submit(4 * threads + 200)
        for future in finishing:
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = {"error": _DIED}
            except Exception as error:
                if client.status != "running":
                    raise InputError(
                        f"the scheduler at {address} was lost. Run the same command again to carry on."
                    ) from None
                outcome = {"error": f"{type(error).__name__}: {error}"}
            yield keys.pop(future.key), outcome
            submit(1)
    finally:
        with suppress(OSError):
            client.close()
