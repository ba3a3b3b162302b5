"""Many tasks, on whichever workers, with each outcome kept so that a later run can carry on."""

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
from tdmasim.experiments.cluster import on_cluster
from tdmasim.experiments.measures import COLUMNS
from tdmasim.experiments.workers import Outcome, Task, Work, on_local_cores
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.versions import versions

TIMINGS = ("planning_s", "simulation_wall_s")
_ONE_AT_A_TIME = threading.Lock()  # cvxpy is not thread-safe, and a cluster's workers may have several threads.


@dataclass(frozen=True)
class Batch:
    store: Path | None
    workers: int | None
    scheduler: str | None
    progress: Callable[[str], None]

    def __post_init__(self) -> None:
        if self.workers is not None and (self.workers < 1 or self.scheduler):
            raise InputError(f"workers: got {self.workers}. Give 1 or more, and not together with a scheduler.")

    def run(self, work: Work, tasks: Mapping[str, Task], noun: str, unkept: Collection[str] = ()) -> dict[str, Outcome]:
        """Tasks go by their `identity`. The outcomes of those in `unkept` are not stored, so never reused."""
        files = {key: self.store / f"{key}.json" for key in tasks if self.store and key not in unkept}
        outcomes = {key: found for key, path in files.items() if (found := _stored(path))}
        left = {key: task for key, task in tasks.items() if key not in outcomes}
        self.progress(f"{len(outcomes)} of {len(tasks)} {noun} done")
        started = time.monotonic()
        finishing = (
            on_cluster(work, left, self.scheduler)
            if self.scheduler and left
            else on_local_cores(work, left, self.workers)
        )
        for done, (key, outcome) in enumerate(finishing, 1):
            outcomes[key] = outcome
            if key in files and "error" not in outcome:  # A failure may not come again, so it is tried anew.
                write_file(files[key], json.dumps(outcome))
            to_go = datetime.timedelta(seconds=round((time.monotonic() - started) / done * (len(left) - done)))
            self.progress(f"{len(outcomes)} of {len(tasks)} {noun} done, about {to_go} left")
        return outcomes


def as_text(scenario: Scenario) -> str:
    """Everything of a scenario that an outcome depends on."""
    return scenario.model_dump_json(exclude_none=True, exclude={"name", "warnings"})


def identity(*parts: str) -> str:
    """Of whatever follows from these texts alone, under this version."""
    return hashlib.sha256(json.dumps([versions()["tdmasim"], *parts]).encode()).hexdigest()[:32]


def attempted(work: Callable[[], Outcome]) -> Outcome:
    """On a worker. Whatever one task does, the others go on."""
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore", category=InputWarning):
            return work()
    except (InputError, SolverError) as error:
        return {"error": str(error), "bad_input": isinstance(error, InputError)}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


def _stored(path: Path) -> Outcome | None:
    """A file that is missing or damaged only means that the task is run again."""
    try:
        outcome = json.loads(path.read_bytes())
        if "plan" in outcome:
            Plan.model_validate(json.loads(outcome["plan"]))
        return outcome if set(outcome["measures"]) == set(COLUMNS) and set(outcome["timings"]) == set(TIMINGS) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
