"""Run a sweep's grid over its seeds."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from tdmasim.errors import InputError, warn
from tdmasim.evaluation.plan import distinct, name_of, packed, plan, unpacked
from tdmasim.evaluation.simulate import simulate
from tdmasim.experiments.batch import TIMINGS, Batch, as_text, attempted, identity
from tdmasim.experiments.measures import COLUMNS, outcome_of, typed
from tdmasim.experiments.sweep_draws import scenarios_for
from tdmasim.experiments.workers import Outcome, Task
from tdmasim.formats.native.sweep_file import Sweep
from tdmasim.model.scenario import Scenario


def run_sweep(
    sweep: Sweep, store: Path | None, workers: int | None, scheduler: str | None, progress: Callable[[str], None]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Returns the results, and the timings apart from them, since only those differ from run to run."""
    batch = Batch(store, workers, scheduler, progress)
    progress("Checking the grid")
    functions = {id(cell.scheduler): packed(cell.scheduler) for cell in sweep.cells if cell.scheduler}
    keys: dict[tuple[int, int], str] = {}
    outcomes: dict[str, Outcome] = {}
    tasks: dict[str, Task] = {}
    warnings = dict.fromkeys(sweep.warnings)
    for seed in sweep.seeds:
        for number, scenario in scenarios_for(sweep, seed):
            if isinstance(scenario, InputError):
                outcomes[key := f"unresolved {len(keys)}"] = {"error": str(scenario)}
            else:
                own = sweep.cells[number].scheduler
                texts = as_text(scenario), "simulate" if sweep.simulate else "plan"
                key = identity(*texts, str(id(own) if own else ""))
                tasks[key] = (*texts, functions[id(own)] if own else b"")
                warnings |= dict.fromkeys(scenario.warnings)
            keys[number, seed] = key
    if not tasks:
        raise InputError(
            f"{sweep.name or 'sweep'}: no point can run. The first: {outcomes[keys[0, sweep.seeds[0]]]['error']}"
        )
    warn(list(warnings)[:20])

    # A function may have changed through anything that it calls or reads, so its points are always run again.
    outcomes |= batch.run(run_point, tasks, "points", unkept={key for key, task in tasks.items() if task[2]})
    points = [
        (settings | {"seed": seed}, outcomes[keys[number, seed]])
        for number, settings in enumerate(_shown(sweep))
        for seed in sweep.seeds
    ]

    def table(part: str, columns: tuple[str, ...]) -> pd.DataFrame:
        rows = [cell | {name: outcome.get(part, {}).get(name) for name in columns} for cell, outcome in points]
        return typed(pd.DataFrame(rows), columns)

    errors = [outcome.get("error") for _, outcome in points]
    return table("measures", COLUMNS).assign(error=errors), table("timings", TIMINGS)


def run_point(task: Task) -> Outcome:
    """On a worker."""
    scenario, action, function = task

    def work() -> Outcome:
        planned = plan(Scenario.model_validate(json.loads(scenario)), unpacked(function))
        return outcome_of(planned, simulate(planned) if action == "simulate" else None)

    return attempted(work)


def _shown(sweep: Sweep) -> list[dict[str, Any]]:
    """Each cell's settings as a table holds them: lists as JSON, and functions by their names."""
    methods = [value for value in sweep.grid.get("plan.method", ()) if isinstance(value, str) or callable(value)]
    methods.sort(key=callable)
    names = dict(zip(map(id, methods), distinct(map(name_of, methods)), strict=True))

    def shown(value: Any) -> Any:
        if isinstance(value, list | tuple | dict):
            return json.dumps(value, default=lambda item: name_of(item) if callable(item) else str(item))
        return names[id(value)] if callable(value) else value

    return [{key: shown(value) for key, value in cell.settings.items()} for cell in sweep.cells]
