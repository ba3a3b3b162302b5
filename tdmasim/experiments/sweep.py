"""Run a parameter sweep. A point is one cell of the grid with one seed."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from tdmasim.errors import InputError, warn
from tdmasim.evaluation.plan import method_name, plan
from tdmasim.evaluation.running.mac_choice import choose_mac
from tdmasim.evaluation.simulate import simulate
from tdmasim.experiments.batch import TIMING_COLUMNS, Batch, cache_key, outcome_or_error, scenario_json
from tdmasim.experiments.bounds import objective_key, problem_key, share_bounds
from tdmasim.experiments.measures import (
    FLOW_COLUMNS,
    MEASURE_COLUMNS,
    RUN_COLUMNS,
    flow_rows,
    study_row,
    timings_of,
    with_column_types,
)
from tdmasim.experiments.pickling import pickle_function, unpickle_function
from tdmasim.experiments.sweep_draws import scenarios_for
from tdmasim.experiments.workers import Outcome, Task
from tdmasim.formats.native.sweep_file import Sweep, names_a_contender
from tdmasim.model.scenario import Scenario
from tdmasim.phrases import unique_names
from tdmasim.planning.planner import compile_for, plan_from
from tdmasim.simulation.violations import find_violations

Point = tuple[int, int]  # The index of a cell of the grid, and a seed.
_REFUTED = ("objective_value", "gap", "headroom")  # These rank a point, and assume that its slots break no rule.
_PARTS = ("flows", "problem", "objective", "warnings")  # What a point's outcome has besides measures and timings.


@dataclass(frozen=True)
class SweepTables:
    """What a sweep found. The timings are kept apart from the results because only they differ from run to run."""

    results: pd.DataFrame  # A row for each point.
    timings: pd.DataFrame
    flows: pd.DataFrame  # A row for each flow at each point that ran.
    warnings: list[list[str]]  # The warnings of each row of `results`.


def run_sweep(
    sweep: Sweep,
    cache_folder: Path | None,
    workers: int | None,
    dask_address: str | None,
    progress: Callable[[str], None],
) -> SweepTables:
    """Run every point of a sweep that is not in the cache."""
    batch = Batch(cache_folder, workers, dask_address, progress)
    progress("Checking the grid")
    pickled = {id(cell.scheduler): pickle_function(cell.scheduler) for cell in sweep.cells if cell.scheduler}
    pickled |= {id(cell.policy): pickle_function(cell.policy, "MAC") for cell in sweep.cells if cell.policy}
    keys: dict[Point, str] = {}
    outcomes: dict[str, Outcome] = {}
    tasks: dict[str, Task] = {}
    kinds: dict[tuple[Any, ...], Scenario] = {}  # One scenario of each kind that may need kernels of its own.
    warnings: dict[Point, tuple[str, ...]] = {}
    for seed in sweep.seeds:
        for number, scenario in scenarios_for(sweep, seed):
            if isinstance(scenario, InputError):
                outcomes[key := f"unresolved {len(keys)}"] = {"error": str(scenario)}
            else:
                functions = sweep.cells[number].scheduler, sweep.cells[number].policy
                texts = scenario_json(scenario), "simulate" if sweep.simulate else "plan"
                key = cache_key(*texts, *(str(id(function) if function else "") for function in functions))
                tasks[key] = (*texts, *(pickled.get(id(function), b"") for function in functions))
                if not functions[0]:
                    radio, nodes = scenario.radio, len(scenario.topology.nodes)
                    kinds[scenario.plan.method, radio.interference, radio.channels, nodes] = scenario
                warnings[number, seed] = scenario.warnings
            keys[number, seed] = key
    if not tasks:
        raise InputError(
            f"{sweep.name or 'sweep'}: no point can run. The first: {outcomes[keys[0, sweep.seeds[0]]]['error']}"
        )
    warn(list(dict.fromkeys([*sweep.warnings, *(text for texts in warnings.values() for text in texts)]))[:20])

    # A user's function may change through anything that it calls or reads, so its points are never cached.
    uncached = {key for key, task in tasks.items() if any(task[2:])}
    outcomes |= batch.run(
        run_point, tasks, "points", uncached, lambda: compile_for(kinds.values(), batch.progress), _PARTS
    )
    return _tables(sweep, {point: outcomes[key] for point, key in keys.items()}, warnings)


def run_point(task: Task) -> Outcome:
    """Plan one point on a worker, and simulate the plan if the task asks for that."""
    scenario, action, pickled_scheduler, pickled_policy = task

    def work() -> Outcome:
        point, scheduler = Scenario.model_validate(json.loads(scenario)), unpickle_function(pickled_scheduler)
        policy = unpickle_function(pickled_policy)
        if action == "simulate":
            choose_mac(point, policy)  # A MAC that cannot run here is refused before any planning.
        planned = plan(point, scheduler) if scheduler else plan_from(point, None)
        result = simulate(planned, mac=policy) if action == "simulate" else None
        of_a_mac = result is not None and not result.uses_frame
        measures = study_row(planned, result, of_a_mac)
        warnings = list(result.warnings if result else (*planned.scenario.warnings, *planned.warnings))
        if scheduler and result is None and find_violations(planned):
            measures |= dict.fromkeys(_REFUTED)
            warnings.append(
                "The slots break a rule of the radios, so they do not carry what they predict, and the point has no "
                "objective. Remove simulate = false to measure it."
            )
        return {
            "measures": measures,
            "timings": timings_of(planned, result),
            "flows": flow_rows(planned, result, of_a_mac),
            "problem": problem_key(planned.scenario),
            "objective": objective_key(planned.scenario),
            "warnings": warnings,
        }

    return outcome_or_error(work)


def _tables(sweep: Sweep, outcomes: dict[Point, Outcome], warnings: dict[Point, tuple[str, ...]]) -> SweepTables:
    """Gather the points' outcomes, and give those that differ only in method or MAC the lowest of their bounds."""
    points = [(number, seed) for number in range(len(sweep.cells)) for seed in sweep.seeds]
    ran = [point for point in points if "error" not in outcomes[point]]
    measures = {point: dict(outcomes[point]["measures"]) for point in ran}
    conditions = [repr(_without_contenders(cell.settings)) for cell in sweep.cells]
    share_bounds(
        list(measures.values()),
        [(conditions[number], seed, outcomes[number, seed]["problem"]) for number, seed in ran],
        [outcomes[point]["objective"] for point in ran],
    )

    cells = _settings_columns(sweep)
    results, timings, flows, noted = [], [], [], []
    for point in points:
        outcome, place = outcomes[point], cells[point[0]] | {"seed": point[1]}
        noted.append(list(dict.fromkeys((*warnings.get(point, ()), *outcome.get("warnings", ())))))
        row = measures.get(point, {}) | {"error": outcome.get("error"), "warnings": " ".join(noted[-1]) or None}
        results.append(row | {"mac": place.get("mac.protocol") or row.get("mac")} | place)
        timings.append(outcome.get("timings", {}) | place)
        flows += [[*place.values(), *flow, row["verdict"]] for flow in outcome.get("flows", ())]

    def table(rows: list[dict[str, Any]], columns: tuple[str, ...]) -> pd.DataFrame:
        names = dict.fromkeys((*sweep.grid, "seed", *columns))  # The grid may have the key "mac" too.
        filled = pd.DataFrame([{name: row.get(name) for name in names} for row in rows])
        return with_column_types(filled, [name for name in columns if name != "error"])

    return SweepTables(
        table(results, (*MEASURE_COLUMNS, "error", *RUN_COLUMNS)),
        table(timings, TIMING_COLUMNS),
        pd.DataFrame(flows, columns=[*sweep.grid, "seed", *FLOW_COLUMNS, "verdict"]),
        noted,
    )


def _without_contenders(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return a cell's settings without those that choose its method or MAC, also where they are inside a table."""
    return {
        key: _without_contenders(value, f"{prefix}{key}.") if isinstance(value, Mapping) else value
        for key, value in settings.items()
        if not names_a_contender(f"{prefix}{key}")
    }


def _settings_columns(sweep: Sweep) -> list[dict[str, Any]]:
    """Return each cell's settings as values for a table: by their labels, lists as JSON, and functions by name."""

    def table_value(value: Any) -> Any:
        if isinstance(value, list | tuple | dict):
            return json.dumps(value, default=lambda item: method_name(item) if callable(item) else str(item))
        return value

    def table_values(values: list[Any]) -> list[Any]:
        named = sorted((value for value in values if isinstance(value, str) or callable(value)), key=callable)
        names = dict(zip(map(id, named), unique_names(map(method_name, named)), strict=True))
        return [names[id(value)] if callable(value) else table_value(value) for value in values]

    shown = {key: sweep.labels.get(key) or table_values(values) for key, values in sweep.grid.items()}
    return [{key: shown[key][place] for key, place in zip(shown, cell.places, strict=True)} for cell in sweep.cells]
