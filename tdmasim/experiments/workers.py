"""Run a study's tasks in local worker processes."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from tdmasim.process_pool import process_pool

Task = tuple[str | bytes, ...]  # A task is plain data, so that a worker needs none of the user's files.
Outcome = dict[str, Any]  # An outcome has the keys "measures" and "timings", or the key "error".
Work = Callable[[Task], Outcome]
WORKER_DIED = "the worker process died on this point, perhaps for lack of memory."


def run_on_local_cores(work: Work, tasks: Mapping[str, Task], workers: int | None) -> Iterator[tuple[str, Outcome]]:
    """Call `work` on each task, and yield the task's key and outcome as soon as it finishes.

    A worker that dies breaks the whole pool. The tasks that were running are then repeated one at a time, so that only
    the task at fault gets an error.
    """
    import loky

    waiting, suspects = deque(tasks), deque[str]()
    while waiting or suspects:
        queue = suspects or waiting
        size = 1 if queue is suspects else min(workers or loky.cpu_count(), len(queue))
        pool = process_pool(size)
        running: dict[Future[Outcome], str] = {}
        try:
            while queue or running:
                # Submit one task more than there are workers, so that no worker waits for its next task.
                while queue and len(running) < size + (queue is waiting):
                    future = pool.submit(work, tasks[queue[0]])
                    running[future] = queue.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    outcome = future.result()
                    yield running.pop(future), outcome
        except BrokenExecutor:
            if queue is suspects:
                yield from ((key, {"error": WORKER_DIED}) for key in running.values())
            else:
                suspects.extend(running.values())
        finally:
            pool.shutdown(kill_workers=True)
