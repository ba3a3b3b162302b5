"""Each study joined to its page: experiments/ does the work, and reporting/ draws it if there is a folder."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, get_args

import pandas as pd

from tdmasim.errors import warn
from tdmasim.experiments.comparison import compare_plans
from tdmasim.experiments.load_curve import LOADS, simulate_loads
from tdmasim.experiments.sweeping import run_sweep
from tdmasim.formats.own.sweep_file import load_sweep
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.settings import Method
from tdmasim.reporting.folder import prepare_folder

File = str | os.PathLike[str]
Progress = Callable[[str], None]
METHODS: tuple[str, ...] = tuple(method for method in get_args(Method) if method != "deadline")


def compare(
    scenario: Scenario,
    methods: Sequence[str] = METHODS,
    *,
    schedules: Sequence[File] = (),
    plans: Sequence[File | Plan] = (),
    out: File | None = None,
    figure_format: str = "svg",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Plan with each method, and simulate those plans beside outside schedules and saved plans. A row for each."""
    folder = None if out is None else prepare_folder(out, figure_format)
    methods = [methods] if isinstance(methods, str) else methods
    found = compare_plans(scenario, methods, schedules, plans, progress or _quiet)
    warn(warning for warning in found.warnings if warning not in scenario.warnings)
    warn(f"{name} fails: {result.reasons[0].message}" for name, result in found.results.items() if result.reasons)
    if folder:
        from tdmasim.reporting.study_pages import write_comparison

        write_comparison(folder, scenario, found, figure_format)
    return found.table


def sweep(
    path: File,
    out: File | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    figure_format: str = "svg",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Run a sweep file on all local cores, or on a Dask scheduler. Returns a row per point.

    With `out`, each finished point is kept there, and a later call carries on from them. `overrides` sets
    keys of the scenario that the grid does not.
    """
    grid = load_sweep(path, overrides or {})
    folder = None if out is None else prepare_folder(out, figure_format)
    table, timings = run_sweep(grid, folder / "points" if folder else None, workers, scheduler, progress or _quiet)
    if folder:
        from tdmasim.reporting.study_pages import write_sweep

        write_sweep(folder, grid, table, timings, figure_format)
    return table


def load_curve(
    plan: Plan,
    loads: Iterable[float] = LOADS,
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
        from tdmasim.reporting.study_pages import write_load_curve

        write_load_curve(folder, plan, table, figure_format)
    return table


def _quiet(_: str) -> None:
    pass
