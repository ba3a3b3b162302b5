"""Run a parameter sweep. A point is one cell of the grid with one seed."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from tdmasim.errors import InputError, warn
from tdmasim.evaluation.plan import method_name, plan
from tdmasim.evaluation.simulate import simulate
from tdmasim.experiments.batch import TIMING_COLUMNS, Batch, cache_key, outcome_or_error, scenario_json
from tdmasim.experiments.measures import MEASURE_COLUMNS, outcome_of, with_column_types
from tdmasim.experiments.pickling import pickle_scheduler, unpickle_scheduler
from tdmasim.experiments.sweep_draws import scenarios_for
from tdmasim.experiments.workers import Outcome, Task
from tdmasim.formats.native.sweep_file import Sweep
from tdmasim.model.scenario import Scenario
from tdmasim.phrases import unique_names
from tdmasim.planning.planner import compile_for, plan_from


def run_sweep(
    sweep: Sweep,
    cache_folder: Path | None,
    workers: int | None,
    dask_address: str | None,
    progress: Callable[[str], None],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Run every point, and return a table of results and a table of timings, each with a row per point.

    The timings are kept apart because only they differ from run to run.
    """
    batch = Batch(cache_folder, workers, dask_address, progress)
    progress("Checking the grid")
    pickled = {id(cell.scheduler): pickle_scheduler(cell.scheduler) for cell in sweep.cells if cell.scheduler}
    keys: dict[tuple[int, int], str] = {}
    outcomes: dict[str, Outcome] = {}
    tasks: dict[str, Task] = {}
    kinds: dict[tuple[Any, ...], Scenario] = {}  # One scenario of each kind that may need kernels of its own.
    warnings = dict.fromkeys(sweep.warnings)
    for seed in sweep.seeds:
        for number, scenario in scenarios_for(sweep, seed):
            if isinstance(scenario, InputError):
                outcomes[key := f"unresolved {len(keys)}"] = {"error": str(scenario)}
            else:
                scheduler = sweep.cells[number].scheduler
                texts = scenario_json(scenario), "simulate" if sweep.simulate else "plan"
                key = cache_key(*texts, str(id(scheduler) if scheduler else ""))
                tasks[key] = (*texts, pickled[id(scheduler)] if scheduler else b"")
                if not scheduler:
                    radio, nodes = scenario.radio, len(scenario.topology.nodes)
                    kinds[scenario.plan.method, radio.interference, radio.channels, nodes] = scenario
                warnings |= dict.fromkeys(scenario.warnings)
            keys[number, seed] = key
    if not tasks:
        raise InputError(
            f"{sweep.name or 'sweep'}: no point can run. The first: {outcomes[keys[0, sweep.seeds[0]]]['error']}"
        )
    warn(list(warnings)[:20])

    # A user's scheduler may change through anything that it calls or reads, so its points are never cached.
    uncached = {key for key, task in tasks.items() if task[2]}
    outcomes |= batch.run(run_point, tasks, "points", uncached, lambda: compile_for(kinds.values(), batch.progress))
    points = [
        (settings | {"seed": seed}, outcomes[keys[number, seed]])
        for number, settings in enumerate(_settings_columns(sweep))
        for seed in sweep.seeds
    ]

    def table(part: str, columns: tuple[str, ...]) -> pd.DataFrame:
        rows = [cell | {name: outcome.get(part, {}).get(name) for name in columns} for cell, outcome in points]
        return with_column_types(pd.DataFrame(rows), columns)

    errors = [outcome.get("error") for _, outcome in points]
    return table("measures", MEASURE_COLUMNS).assign(error=errors), table("timings", TIMING_COLUMNS)


def run_point(task: Task) -> Outcome:
    """Plan one point on a worker, and simulate the plan if the task asks for that."""
    scenario, action, pickled_scheduler = task

    def work() -> Outcome:
        point, scheduler = Scenario.model_validate(json.loads(scenario)), unpickle_scheduler(pickled_scheduler)
        planned = plan(point, scheduler) if scheduler else plan_from(point, None)
        return outcome_of(planned, simulate(planned) if action == "simulate" else None)

    return outcome_or_error(work)


def _settings_columns(sweep: Sweep) -> list[dict[str, Any]]:
    """Return each cell's settings as values for a table: lists as JSON, and functions by their names."""
    methods = [value for value in sweep.grid.get("plan.method", ()) if isinstance(value, str) or callable(value)]
    methods.sort(key=callable)
    names = dict(zip(map(id, methods), unique_names(map(method_name, methods)), strict=True))

    def table_value(value: Any) -> Any:
        if isinstance(value, list | tuple | dict):
            return json.dumps(value, default=lambda item: method_name(item) if callable(item) else str(item))
        return names[id(value)] if callable(value) else value

    return [{key: table_value(value) for key, value in cell.settings.items()} for cell in sweep.cells]
