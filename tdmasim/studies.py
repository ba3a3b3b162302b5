"""Each study joined to its page: experiments/ does the work, and reporting/ draws it if there is a folder."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from tdmasim.errors import warn
from tdmasim.evaluation.plan import Scheduler
from tdmasim.experiments.batch import Batch
from tdmasim.experiments.compare import compare_plans
from tdmasim.experiments.load_curve import DEFAULT_LOADS, simulate_loads
from tdmasim.experiments.sweep import run_sweep
from tdmasim.experiments.what_if.replanning import WhatIfAnalysis, plan_changes
from tdmasim.experiments.what_if.requests import requested_changes
from tdmasim.formats.native.sweep_file import load_sweep
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.reporting.saving import lists_as_json, prepare_folder, save_tables

File = str | os.PathLike[str]
Progress = Callable[[str], None]


def compare(
    scenario: Scenario,
    methods: Sequence[str | Scheduler] | None = None,
    *,
    schedules: Sequence[Any] = (),
    plans: Sequence[File | Plan] = (),
    out: File | None = None,
    figure_format: str = "svg",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Plan with each method, and simulate those plans beside outside schedules and saved plans. A row for each.

    A method is a name, or a function from a scenario to slots. By default, all that suit the flows are run.
    """
    folder = None if out is None else prepare_folder(out, figure_format)
    chosen = None if methods is None else _several(methods)
    found = compare_plans(scenario, chosen, _several(schedules), _several(plans), progress or _quiet)
    warn(warning for warning in found.warnings if warning not in scenario.warnings)
    warn(f"{name} fails: {result.reasons[0].message}" for name, result in found.results.items() if result.reasons)
    if folder:
        save_tables(folder, {"comparison.csv": found.table})
        from tdmasim.reporting.pages.study_pages import write_comparison

        write_comparison(folder, scenario, found, figure_format)
    return found.table


def sweep(
    path: File | Mapping[str, Any],
    out: File | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    figure_format: str = "svg",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Run a sweep file, or a dict with its keys, on all local cores or on a Dask scheduler. Returns a row per point.

    In a dict, `scenario` may be a path, a dict of sections or a Scenario, and "plan.method" may be a function.
    With `out`, each finished point is kept there, and a later call carries on from them. `overrides` sets
    keys of the scenario that the grid does not.
    """
    grid = load_sweep(path, overrides or {})
    folder = None if out is None else prepare_folder(out, figure_format)
    table, timings = run_sweep(grid, folder and folder / "points", workers, scheduler, progress or _quiet)
    if folder:
        save_tables(folder, {"results.csv": table, "timings.csv": timings})
        from tdmasim.reporting.pages.study_pages import write_sweep

        write_sweep(folder, grid, table, figure_format)
    return table


def load_curve(
    plan: Plan,
    loads: Iterable[float] = DEFAULT_LOADS,
    *,
    out: File | None = None,
    figure_format: str = "svg",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Simulate a plan at each load, as a multiple of its frame rates. Returns a row per load.

    A load is `saturated` when queues, by overflowing or by growing, keep back more of the offered traffic than
    `simulation.tolerance`.
    """
    folder = None if out is None else prepare_folder(out, figure_format)
    table = simulate_loads(plan, loads, progress)
    if folder:
        save_tables(folder, {"load_curve.csv": table})
        from tdmasim.reporting.pages.study_pages import write_load_curve

        write_load_curve(folder, plan, table, figure_format)
    return table


def what_if(
    scenario: Scenario,
    *,
    lose: Sequence[str] = (),
    lose_link: Sequence[tuple[str, str]] = (),
    add: Sequence[File] = (),
    each: str | Sequence[str] | None = None,
    method: str | Scheduler | None = None,
    time_limit_s: float | None = None,
    out: File | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    figure_format: str = "svg",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Plan again after each change, one at a time. Returns a row for the network as it is, then the changes, ranked.

    `lose` names nodes, `lose_link` pairs of nodes, and `add` files of new sites. `each` is "node" or "link" to lose
    each one, or "gateway" to make each node a gateway. The time limit is for each change. With `out`, each finished
    change is kept there, and a later call carries on from them.
    """
    given = {"plan.method": None if callable(method) else method, "plan.time_limit_s": time_limit_s}
    scenario = scenario.with_settings({key: value for key, value in given.items() if value is not None})
    links = list(lose_link)
    one_link = bool(links) and not any(isinstance(link, Iterable) and not isinstance(link, str) for link in links)
    warnings: list[str] = []
    changes = requested_changes(
        scenario, _several(lose), [links] if one_link else links, _several(add), _several(each or ()), warnings
    )
    warn(warnings)
    folder = None if out is None else prepare_folder(out, figure_format)
    batch = Batch(folder and folder / "points", workers, scheduler, progress or _quiet)
    analysis: WhatIfAnalysis = plan_changes(scenario, changes, method if callable(method) else None, batch)
    if folder:
        save_tables(folder, {"what_if.csv": lists_as_json(analysis.table)})
        from tdmasim.reporting.pages.what_if_page import write_what_if

        write_what_if(folder, analysis, warnings, figure_format)
    return analysis.table


def _several(given: Any) -> list[Any]:
    """One thing may stand for a list of it."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | Plan | pd.DataFrame) else [given]


def _quiet(_: str) -> None:
    pass
