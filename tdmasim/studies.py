"""The public functions that run studies.

Each joins `experiments`, which does the work, to `reporting`, which writes the page if the caller gives a folder.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from tdmasim.errors import InputError, warn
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
    """Plan a scenario with several methods, and simulate those plans beside outside schedules and saved plans.

    Parameters
    ----------
    scenario : Scenario
        The network, its radios and its flows.
    methods : list of str or callable, optional
        Names of methods, or functions from a scenario to slots. By default, every method that suits the flows is run.
    schedules : list, optional
        Outside schedules, each a file's path or slots as `load_schedule` takes them.
    plans : list of Plan or path, optional
        Saved plans for the same nodes and flows.
    out : str or path-like, optional
        A folder for `comparison.csv`, `report.html` and the figures.
    figure_format : {"svg", "pdf", "png"}, default "svg"
        The format of the figures that are saved in `out`.
    progress : callable, optional
        A function that is called with a line of text as the work goes on.

    Returns
    -------
    pandas.DataFrame
        A row for each plan, with its `method`, `verdict`, `service`, rates, delays and gap to the best proven bound.

    Raises
    ------
    InputError
        If there is nothing to compare, a method, schedule or plan does not suit the scenario, or `out` cannot be used.
    SolverError
        If a solver gives no usable answer.
    """
    folder = None if out is None else prepare_folder(out, figure_format)
    chosen = None if methods is None else _as_list(methods)
    comparison = compare_plans(scenario, chosen, _as_list(schedules), _as_list(plans), progress or _ignore_progress)
    warn(warning for warning in comparison.warnings if warning not in scenario.warnings)
    warn(f"{name} fails: {result.reasons[0].message}" for name, result in comparison.results.items() if result.reasons)
    if folder:
        save_tables(folder, {"comparison.csv": comparison.table})
        from tdmasim.reporting.pages.study_pages import write_comparison

        write_comparison(folder, scenario, comparison, figure_format)
    return comparison.table


def sweep(
    path: File | Mapping[str, Any],
    out: File | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    dask_address: str | None = None,
    scheduler: str | None = None,
    figure_format: str = "svg",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Plan and simulate every combination of a grid of settings, for each of several seeds.

    Parameters
    ----------
    path : str, path-like or dict
        A sweep file, or a dict with its keys: `scenario`, `grid`, `seeds` and `simulate`. In a dict, `scenario` may be
        a path, a dict of sections or a Scenario, and the grid's "plan.method" may list functions.
    out : str or path-like, optional
        A folder for `results.csv`, `timings.csv`, `report.html` and the figures. Each finished point is kept there, and
        a later call resumes from those points.
    overrides : dict, optional
        Settings of the scenario that the grid does not vary, by dotted keys such as {"radio.beams": 3}.
    workers : int, optional
        The number of local processes. By default there is one for each core.
    dask_address : str, optional
        The address of a Dask scheduler to run on instead, such as "tcp://HOST:8786".
    scheduler : str, optional
        Another name for `dask_address`. If both are given, they must be the same.
    figure_format : {"svg", "pdf", "png"}, default "svg"
        The format of the figures that are saved in `out`.
    progress : callable, optional
        A function that is called with a line of text as the work goes on.

    Returns
    -------
    pandas.DataFrame
        A row for each point, with the grid's keys, `seed` and the measures. A point that fails has its message in the
        column `error`, and does not stop the others.

    Raises
    ------
    InputError
        If the sweep is invalid, no point can run, `out` or the cluster cannot be used, or both `workers` and a cluster
        are given.
    """
    dask_address = _one_dask_address(dask_address, scheduler)
    grid = load_sweep(path, overrides or {})
    folder = None if out is None else prepare_folder(out, figure_format)
    table, timings = run_sweep(grid, folder and folder / "points", workers, dask_address, progress or _ignore_progress)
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
    """Simulate a plan at each of several offered loads.

    Parameters
    ----------
    plan : Plan
        The plan whose frame is simulated.
    loads : iterable of float, optional
        Multiples of the flows' frame rates. By default there are twelve, from 0.1 to 2. The load does not scale flows
        that are periodic or have an `offered_bps`.
    out : str or path-like, optional
        A folder for `load_curve.csv`, `report.html` and the figures.
    figure_format : {"svg", "pdf", "png"}, default "svg"
        The format of the figures that are saved in `out`.
    progress : callable, optional
        A function that is called with a line of text as the work goes on.

    Returns
    -------
    pandas.DataFrame
        A row for each load, with its rates, delays, `verdict` and `service`. A load is `saturated` if queues, by
        overflowing or by growing, hold back more of the offered traffic than `simulation.tolerance`.

    Raises
    ------
    InputError
        If `loads` is empty or holds an invalid load, the load would change no flow, or `out` cannot be used.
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
    dask_address: str | None = None,
    scheduler: str | None = None,
    figure_format: str = "svg",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Plan a network again after each of several changes, one at a time, and rank the changes.

    Parameters
    ----------
    scenario : Scenario
        The unchanged network, its radios and its flows.
    lose : list of str, optional
        The ids of the nodes to lose.
    lose_link : list of tuple, optional
        The pairs of nodes whose link to lose, in both directions.
    add : list of str or path-like, optional
        Files of new sites. All the sites of one file are added together.
    each : str or list of str, optional
        "node" or "link" to lose each one in turn, or "gateway" to make each node a gateway in turn.
    method : str or callable, optional
        A method's name, or a function from a scenario to slots. By default, the scenario's method is used.
    time_limit_s : float, optional
        The time limit for planning each change. Unless the scenario sets one, it shrinks with the number of changes.
    out : str or path-like, optional
        A folder for `what_if.csv`, `report.html` and the figures. Each finished change is kept there, and a later call
        resumes from those changes.
    workers : int, optional
        The number of local processes. By default there is one for each core.
    dask_address : str, optional
        The address of a Dask scheduler to run on instead, such as "tcp://HOST:8786".
    scheduler : str, optional
        Another name for `dask_address`. If both are given, they must be the same.
    figure_format : {"svg", "pdf", "png"}, default "svg"
        The format of the figures that are saved in `out`.
    progress : callable, optional
        A function that is called with a line of text as the work goes on.

    Returns
    -------
    pandas.DataFrame
        A row for the unchanged network, then the losses from the worst, and then the gains from the best. Each row has
        its `rank`, its `effect` and the measures of its plan. A change that fails has its message in `error`.

    Raises
    ------
    InputError
        If no change is given, a change names an unknown node or link, a file, `out` or the cluster cannot be used, or
        both `workers` and a cluster are given.
    SolverError
        If the unchanged network cannot be planned.
    """
    dask_address = _one_dask_address(dask_address, scheduler)
    given = {"plan.method": None if callable(method) else method, "plan.time_limit_s": time_limit_s}
    scenario = scenario.with_settings({key: value for key, value in given.items() if value is not None})
    links = list(lose_link)
    one_link = bool(links) and not any(isinstance(link, Iterable) and not isinstance(link, str) for link in links)
    warnings: list[str] = []
    changes = requested_changes(
        scenario, _as_list(lose), [links] if one_link else links, _as_list(add), _as_list(each or ()), warnings
    )
    warn(warnings)
    folder = None if out is None else prepare_folder(out, figure_format)
    batch = Batch(folder and folder / "points", workers, dask_address, progress or _ignore_progress)
    analysis: WhatIfAnalysis = plan_changes(scenario, changes, method if callable(method) else None, batch)
    if folder:
        save_tables(folder, {"what_if.csv": lists_as_json(analysis.table)})
        from tdmasim.reporting.pages.what_if_page import write_what_if

        write_what_if(folder, analysis, warnings, figure_format)
    return analysis.table


def _one_dask_address(dask_address: str | None, scheduler: str | None) -> str | None:
    """Return the address that was given under either of its names, and refuse two different ones."""
    if dask_address is not None and scheduler is not None and dask_address != scheduler:
        raise InputError(
            f"dask_address is {dask_address!r} and scheduler is {scheduler!r}, but they are two names for the same "
            "setting. Give only one of them."
        )
    return scheduler if dask_address is None else dask_address


def _as_list(given: Any) -> list[Any]:
    """Return the argument as a list. A single item may be given in place of a list of one."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | Plan | pd.DataFrame) else [given]


def _ignore_progress(_: str) -> None:
    pass
