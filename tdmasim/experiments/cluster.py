"""Run tasks on a Dask cluster, yielding each outcome as it comes."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from tdmasim.errors import InputError, warn
from tdmasim.experiments.workers import DIED, Outcome, Task, Work
from tdmasim.phrases import some
from tdmasim.versions import versions


def on_cluster(work: Work, tasks: Mapping[str, Task], address: str) -> Iterator[tuple[str, Outcome]]:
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
        attempt = _attempt(work.__module__, work.__name__, versions()["tdmasim"])
        threads = sum(client.nthreads().values())
        if not threads:
            warn([f"The scheduler at {address} has no workers yet. The work waits for one."])
        _require_fit(client.run(attempt, None, on_error="return"))
        waiting, keys, finishing = iter(tasks), {}, distributed.as_completed(loop=client.loop)

        def submit(number: int) -> None:
            for key in islice(waiting, number):
                future = client.submit(attempt, tasks[key], pure=False)
                keys[future.key] = key
                finishing.add(future)

        submit(4 * threads + 200)
        for future in finishing:
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = {"error": DIED}
            except Exception as error:
                if client.status != "running":
                    raise InputError(
                        f"the scheduler at {address} was lost. Run the same command again to carry on."
                    ) from None
                outcome = {"error": f"{type(error).__name__}: {error}"}
            _require_fit({outcome.get("worker", ""): outcome})  # One may have joined since the start.
            yield keys.pop(future.key), outcome
            submit(1)
    finally:
        with suppress(OSError):
            client.close()


def _attempt(module: str, name: str, version: str) -> Callable[[Task | None], Outcome]:
    """A nested function travels as code. One sent by its name would hang wherever tdmasim is missing."""

    def attempt(task: Task | None) -> Outcome:
        from importlib import import_module, metadata

        try:
            package = import_module("tdmasim")
            try:
                found = package.__version__
            except (AttributeError, metadata.PackageNotFoundError):
                found = "unknown"
            unfit = f"has tdmasim {found}" if found != version else ""
            work = None if unfit else getattr(import_module(module), name)
        except Exception as error:
            absent = isinstance(error, ModuleNotFoundError) and error.name == "tdmasim"
            unfit = "has no tdmasim" if absent else f"cannot import tdmasim ({error})"
        if task is None:
            return {"unfit": unfit}
        if unfit or work is None:
            return {"unfit": unfit, "worker": import_module("distributed").get_worker().address}
        return work(task)

    attempt.__annotations__ = {}
    return attempt


def _require_fit(answers: Mapping[str, Any]) -> None:
    """A worker that does not answer has died, which the scheduler deals with."""
    faults = {
        worker: f"cannot run tdmasim ({answer})" if isinstance(answer, Exception) else answer.get("unfit")
        for worker, answer in answers.items()
        if not isinstance(answer, OSError)
    }
    if wrong := [f"the worker at {worker} {fault}" for worker, fault in sorted(faults.items()) if fault]:
        raise InputError(
            f"{some(wrong, 10)}. Every worker needs tdmasim {versions()['tdmasim']}, as here. Install it there or stop "
            "those workers, then run the same command again to carry on."
        )
