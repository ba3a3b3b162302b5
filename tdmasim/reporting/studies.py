"""Comparisons, sweeps and load curves. Each returns a table and, given a folder, writes it with a page."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from tdmasim.errors import warn
from tdmasim.experiments.comparison import compare_plans
from tdmasim.experiments.load_curve import LOADS, simulate_loads
from tdmasim.experiments.sweeping import run_sweep
from tdmasim.formats.own.sweep_file import load_sweep
from tdmasim.formats.tables.csv_output import write_csv
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.settings import Method
from tdmasim.reporting import wording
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
        from tdmasim.reporting import pages, study_charts

        write_csv(folder / "comparison.csv", found.table)
        _write(
            folder,
            study_charts.comparison_charts(found.table),
            figure_format,
            title=f"{scenario.name or 'Scenario'}: methods compared",
            lead=f"The objective is {scenario.plan.objective}. Each gap is to the lowest bound that any method proved.",
            table=wording.comparison_table(found.table),
            problems=[
                f"{name}: {reason.message}" for name, result in found.results.items() for reason in result.reasons[:3]
            ],
            warnings=found.warnings,
            settings={key: value for key, value in pages.settings_of(scenario).items() if key != "plan.method"},
        )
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
        from tdmasim.reporting import pages, study_charts

        write_csv(folder / "results.csv", table)
        write_csv(folder / "timings.csv", timings)
        fixed = {key: value for key, value in pages.flattened(grid.scenario).items() if key not in (*grid.grid, "seed")}
        troubled = table[table["error"].notna() | (table["verdict"] == "fail")].fillna(
            {"error": "the verdict is fail."}
        )
        _write(
            folder,
            study_charts.sweep_charts(table, list(grid.grid)),
            figure_format,
            title=f"{grid.name}: sweep",
            lead=wording.sweep_outcome(table),
            table=None,
            problems=[
                f"{', '.join(f'{key} = {row[key]}' for key in (*grid.grid, 'seed'))}: {row['error']}"
                for row in troubled.to_dict("records")
            ],
            warnings=["Points with an error are left out of the means."] * bool(table["error"].notna().any()),
            settings=pages.flattened({"scenario": grid.scenario_path.name, "seeds": grid.seeds, "grid": grid.grid})
            | fixed,
        )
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
        from tdmasim.reporting import pages, study_charts

        write_csv(folder / "load_curve.csv", table)
        _write(
            folder,
            study_charts.load_charts(table),
            figure_format,
            title=f"{plan.scenario.name or 'Scenario'}: load curve",
            lead=wording.saturation(table),
            table=wording.load_table(table),
            problems=[],
            warnings=[*plan.scenario.warnings, *plan.warnings],
            settings={
                key: value for key, value in pages.settings_of(plan.scenario).items() if key != "simulation.load"
            },
        )
    return table


def _write(folder: Path, charts: Any, figure_format: str, **context: Any) -> None:
    from tdmasim.reporting import charts as style
    from tdmasim.reporting import pages

    with style.styled():
        pages.write_page(folder, "study.html", charts, figure_format, **context)


def _quiet(_: str) -> None:
    pass
