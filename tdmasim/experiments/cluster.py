"""Run a study's tasks on a Dask cluster."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from tdmasim.errors import InputError, warn
from tdmasim.experiments.workers import WORKER_DIED, Outcome, Task, Work
from tdmasim.phrases import some
from tdmasim.versions import versions


def run_on_cluster(work: Work, tasks: Mapping[str, Task], address: str) -> Iterator[tuple[str, Outcome]]:
    """Call `work` on each task at the cluster at `address`, and yield the task's key and outcome as it finishes.

    If a worker dies, the Dask scheduler gives its tasks to another.
    """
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
        run_task = _remote_function(work.__module__, work.__name__, versions()["tdmasim"])
        threads = sum(client.nthreads().values())
        if not threads:
            warn([f"The scheduler at {address} has no workers yet. The work waits for one."])
        _require_compatible(client.run(run_task, None, on_error="return"))
        waiting, keys, finishing = iter(tasks), {}, distributed.as_completed(loop=client.loop)

        def submit(number: int) -> None:
            for key in islice(waiting, number):
                future = client.submit(run_task, tasks[key], pure=False)
                keys[future.key] = key
                finishing.add(future)

        submit(4 * threads + 200)
        for future in finishing:
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = {"error": WORKER_DIED}
            except Exception as error:
                if client.status != "running":
                    raise InputError(
                        f"the scheduler at {address} was lost. Run the same command again to carry on."
                    ) from None
                outcome = {"error": f"{type(error).__name__}: {error}"}
            _require_compatible({outcome.get("worker", ""): outcome})  # This worker may have joined since the start.
            yield keys.pop(future.key), outcome
            submit(1)
    finally:
        with suppress(OSError):
            client.close()


def _remote_function(module: str, name: str, version: str) -> Callable[[Task | None], Outcome]:
    """Return a function that checks a worker's version of tdmasim, and then calls `module.name` on a task.

    Given None for a task, it makes only the check. It is a nested function so that it is pickled with its code: a
    function pickled by name would hang on a worker that lacks tdmasim.
    """

    def run_task(task: Task | None) -> Outcome:
        from importlib import import_module, metadata

        try:
            package = import_module("tdmasim")
            try:
                installed = package.__version__
            except (AttributeError, metadata.PackageNotFoundError):
                installed = "unknown"
            problem = f"has tdmasim {installed}" if installed != version else ""
            work = None if problem else getattr(import_module(module), name)
        except Exception as error:
            absent = isinstance(error, ModuleNotFoundError) and error.name == "tdmasim"
            problem = "has no tdmasim" if absent else f"cannot import tdmasim ({error})"
        if task is None:
            return {"incompatible": problem}
        if problem or work is None:
            return {"incompatible": problem, "worker": import_module("distributed").get_worker().address}
        return work(task)

    run_task.__annotations__ = {}
    return run_task


def _require_compatible(answers: Mapping[str, Any]) -> None:
    """Raise InputError if any worker's answer shows that it cannot run this version of tdmasim.

    `answers` maps workers' addresses to outcomes or exceptions. An OSError means that the worker has died, which is
    left to the Dask scheduler.
    """
    faults = {
        worker: f"cannot run tdmasim ({answer})" if isinstance(answer, Exception) else answer.get("incompatible")
        for worker, answer in answers.items()
        if not isinstance(answer, OSError)
    }
    if wrong := [f"the worker at {worker} {fault}" for worker, fault in sorted(faults.items()) if fault]:
        raise InputError(
            f"{some(wrong, 10)}. Every worker needs tdmasim {versions()['tdmasim']}, as here. Install it there or stop "
            "those workers, then run the same command again to carry on."
        )
