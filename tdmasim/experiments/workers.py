"""Run tasks on local processes, yielding each outcome as it comes."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from tdmasim.process_pool import process_pool

Task = tuple[str | bytes, ...]  # Plain data, so that a worker needs none of the user's files.
Outcome = dict[str, Any]  # "measures" and "timings", or "error".
Work = Callable[[Task], Outcome]
DIED = "the worker process died on this point, perhaps for lack of memory."


def on_local_cores(work: Work, tasks: Mapping[str, Task], workers: int | None) -> Iterator[tuple[str, Outcome]]:
    """A worker that dies takes the pool with it. The tasks under way then run alone, to find the one at fault."""
    import loky

    waiting, suspects = deque(tasks), deque[str]()
    while waiting or suspects:
        queue = suspects or waiting
        size = 1 if queue is suspects else min(workers or loky.cpu_count(), len(queue))
        pool = process_pool(size)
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
                yield from ((key, {"error": DIED}) for key in running.values())
            else:
                suspects.extend(running.values())
        finally:
            pool.shutdown(kill_workers=True)
