"""Run a sweep's grid over its seeds, keeping each point as it finishes."""

import datetime
import hashlib
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from tdmasim.atomic import write_file
from tdmasim.errors import InputError, warn
from tdmasim.experiments.measures import COLUMNS
from tdmasim.experiments.sweep_point import Outcome, run_point, task_for
from tdmasim.experiments.workers import on_cluster, on_local_cores
from tdmasim.formats.own.sweep_file import Sweep

_TIMINGS = ("planning_s", "simulation_wall_s")


def run_sweep(
    sweep: Sweep, store: Path | None, workers: int | None, scheduler: str | None, progress: Callable[[str], None]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Returns the results, and the timings apart from them, since only those differ from run to run."""
    if workers is not None and (workers < 1 or scheduler):
        raise InputError(f"workers: got {workers}. Give 1 or more, and not together with a scheduler.")
    progress("Checking the grid")
    points: list[tuple[dict[str, Any], str]] = []
    outcomes: dict[str, Outcome] = {}
    tasks: dict[str, str] = {}
    warnings: dict[str, None] = {}
    for settings, spec in sweep.cells:
        for seed in sweep.seeds:
            try:
                scenario = sweep.scenario_at(spec, seed)
            except InputError as error:
                outcomes[key := f"unresolved {len(points)}"] = {"error": str(error)}
            else:
                task = task_for(scenario, sweep.simulate)
                tasks[key := hashlib.sha256(task.encode()).hexdigest()[:32]] = task
                warnings |= dict.fromkeys(scenario.warnings)
            shown = {
                name: json.dumps(value) if isinstance(value, list | dict) else value for name, value in settings.items()
            }
            points.append((shown | {"seed": seed}, key))
    if not tasks:
        raise InputError(f"{sweep.name}: no point can run. The first: {outcomes[points[0][1]]['error']}")
    warn(list(warnings)[:20])

    outcomes |= {key: found for key in tasks if store and (found := _stored(store / f"{key}.json"))}
    left = {key: task for key, task in tasks.items() if key not in outcomes}
    progress(f"{len(tasks) - len(left)} of {len(tasks)} points done")
    started = time.monotonic()
    finishing = (
        on_cluster(run_point, left, scheduler) if scheduler and left else on_local_cores(run_point, left, workers)
    )
    for done, (key, outcome) in enumerate(finishing, 1):
        outcomes[key] = outcome
        if store and "error" not in outcome:  # A failure may not come again, so it is tried anew.
            write_file(store / f"{key}.json", json.dumps(outcome))
        to_go = datetime.timedelta(seconds=round((time.monotonic() - started) / done * (len(left) - done)))
        progress(f"{len(tasks) - len(left) + done} of {len(tasks)} points done, about {to_go} left")

    def table(part: str, columns: tuple[str, ...]) -> pd.DataFrame:
        rows = [cell | {name: outcomes[key].get(part, {}).get(name) for name in columns} for cell, key in points]
        return pd.DataFrame(rows).astype({name: float for name in columns if name != "verdict"})

    results = table("measures", COLUMNS).astype({"frame_slots": "Int64", "starved_flows": "Int64"})
    return results.assign(error=[outcomes[key].get("error") for _, key in points]), table("timings", _TIMINGS)


def _stored(path: Path) -> Outcome | None:
    """A file that is missing or damaged only means that the point is run again."""
    try:
        outcome = json.loads(path.read_bytes())
        return (
            outcome if set(outcome["measures"]) == set(COLUMNS) and set(outcome["timings"]) == set(_TIMINGS) else None
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None
