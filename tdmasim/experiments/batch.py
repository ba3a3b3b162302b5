"""Run many tasks locally or on a cluster, and cache their outcomes so that an interrupted study can resume."""

import datetime
import hashlib
import json
import threading
import time
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from tdmasim.atomic import write_file
from tdmasim.errors import InputError, InputWarning, SolverError
from tdmasim.experiments.cluster import run_on_cluster
from tdmasim.experiments.measures import MEASURE_COLUMNS
from tdmasim.experiments.workers import Outcome, Task, Work, run_on_local_cores
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.versions import versions

TIMING_COLUMNS = ("planning_s", "simulation_wall_s")
_SOLVER_LOCK = threading.Lock()  # cvxpy is not thread-safe, and a cluster's workers may have several threads.


@dataclass(frozen=True)
class Batch:
    """Where a study's tasks run, and where their outcomes are cached.

    Tasks run on the Dask cluster at `dask_address` if there is one, or else in `workers` local processes, by default
    one per core. Without a `cache_folder`, nothing is cached.
    """

    cache_folder: Path | None
    workers: int | None
    dask_address: str | None
    progress: Callable[[str], None]

    def __post_init__(self) -> None:
        if self.workers is not None and (self.workers < 1 or self.dask_address):
            raise InputError(f"workers: got {self.workers}. Give 1 or more, and not together with a scheduler.")

    def run(
        self,
        work: Work,
        tasks: Mapping[str, Task],
        noun: str,
        uncached: Collection[str] = (),
        prepare: Callable[[], None] = lambda: None,
        parts: Collection[str] = (),
    ) -> dict[str, Outcome]:
        """Return the outcome of `work` for each task, and run only the tasks that have no cached outcome.

        `tasks` is keyed by `cache_key`. The outcomes of the keys in `uncached` are neither read from the cache nor
        written to it. `noun` is what the progress messages call the tasks. `prepare` is called first if any task is
        to run on this machine. A cached outcome is used only if it has the `parts`, besides measures and timings.
        """
        files = {key: self.cache_folder / f"{key}.json" for key in tasks if self.cache_folder and key not in uncached}
        outcomes = {key: cached for key, path in files.items() if (cached := _cached_outcome(path, parts))}
        pending = {key: task for key, task in tasks.items() if key not in outcomes}
        self.progress(f"{len(outcomes)} of {len(tasks)} {noun} done")
        if pending and not self.dask_address:
            prepare()
        started = time.monotonic()
        finishing = (
            run_on_cluster(work, pending, self.dask_address)
            if self.dask_address and pending
            else run_on_local_cores(work, pending, self.workers)
        )
        for done, (key, outcome) in enumerate(finishing, 1):
            outcomes[key] = outcome
            if key in files and "error" not in outcome:  # Errors are not cached, since they may not recur.
                write_file(files[key], json.dumps(outcome))
            time_left = datetime.timedelta(seconds=round((time.monotonic() - started) / done * (len(pending) - done)))
            self.progress(f"{len(outcomes)} of {len(tasks)} {noun} done, about {time_left} left")
        return outcomes


def scenario_json(scenario: Scenario) -> str:
    """Return a scenario as JSON, without its name and warnings, on which no outcome depends."""
    return scenario.model_dump_json(exclude_none=True, exclude={"name", "warnings"})


def cache_key(*parts: str) -> str:
    """Hash the texts that determine a task's outcome, together with the version of tdmasim."""
    return hashlib.sha256(json.dumps([versions()["tdmasim"], *parts]).encode()).hexdigest()[:32]


def outcome_or_error(work: Callable[[], Outcome]) -> Outcome:
    """Call `work` on a worker, and return any exception as an outcome, so that the other tasks go on."""
    try:
        with _SOLVER_LOCK, warnings.catch_warnings(action="ignore", category=InputWarning):
            return work()
    except (InputError, SolverError) as error:
        return {"error": str(error), "bad_input": isinstance(error, InputError)}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


def _cached_outcome(path: Path, parts: Collection[str]) -> Outcome | None:
    """Read a cached outcome. Return None if the file is missing or damaged, so that the task is run again."""
    try:
        outcome = json.loads(path.read_bytes())
        if "plan" in outcome:
            Plan.model_validate(json.loads(outcome["plan"]))
        whole = set(outcome["measures"]) >= set(MEASURE_COLUMNS) and set(outcome["timings"]) == set(TIMING_COLUMNS)
        return outcome if whole and set(outcome) >= set(parts) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
