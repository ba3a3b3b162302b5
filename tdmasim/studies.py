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
from tdmasim.experiments.macs import Mac
from tdmasim.experiments.sweep import run_sweep
from tdmasim.experiments.what_if.replanning import WhatIfAnalysis, plan_changes
from tdmasim.experiments.what_if.requests import requested_changes
from tdmasim.formats.native.sweep_file import load_sweep
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.reporting.saving import lists_as_json, name_for_sweep_flows, prepare_folder, save_tables

File = str | os.PathLike[str]
Progress = Callable[[str], None]


def compare(
    scenario: Scenario,
    methods: Sequence[str | Scheduler] | Mapping[str, str | Scheduler] | None = None,
    *,
    macs: Sequence[Mac] | Mapping[str, Mac] | None = None,
    schedules: Sequence[Any] | Mapping[str, Any] = (),
    plans: Sequence[File | Plan] | Mapping[str, File | Plan] = (),
    out: File | None = None,
    figure_format: str = "svg",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Plan a scenario with several methods, and simulate those plans beside MACs, outside schedules and saved plans.

    Each of `methods`, `macs`, `schedules` and `plans` may be a dict, whose keys then label the rows.

    Parameters
    ----------
    scenario : Scenario
        The network, its radios and its flows.
    methods : list or dict of str or callable, optional
        Names of methods, or functions from a scenario to slots. By default, every method that suits the flows is run.
    macs : list or dict of str or callable, optional
        Names of MACs such as "csma", or policies as `simulate` takes them. Each runs on the routes of the plan with the
        best objective, at the highest load that it sustains. By default there is the scenario's, unless that is "tdma".
    schedules : list or dict, optional
        Outside schedules, each a file's path or slots as `load_schedule` takes them.
    plans : list or dict of Plan or path, optional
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
        A row for each plan and MAC, with its label in `method`, its `mac`, `verdict`, `service`, rates and gap to the
        best proven bound. `common_delay_s` is its mean delay when all rows are offered the same traffic. The
        `objective_value` of a MAC, or of a plan that fails, is worked out from the measured rates.

    Raises
    ------
    InputError
        If there is nothing to compare, a method, MAC, schedule or plan does not suit the scenario, or `out` cannot be
        used.
    SolverError
        If a solver gives no usable answer.
    """
    folder = None if out is None else prepare_folder(out, figure_format)
    comparison = compare_plans(scenario, methods, schedules, plans, macs, progress or _ignore_progress)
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
        a path, a dict of sections or a Scenario, and the grid's "plan.method" and "mac.protocol" may list functions.
        Any list of the grid may be a dict, whose keys then label its values.
    out : str or path-like, optional
        A folder for `results.csv`, `flows.csv`, `timings.csv`, `report.html` and the figures. Each finished point is
        kept there, and a later call resumes from those points.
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
        A row for each point, with the grid's keys, `seed` and the measures. A point that crashes has its message in the
        column `error`, and does not stop the others. Points that differ only in method or MAC share their lowest bound.

    Raises
    ------
    InputError
        If the sweep is invalid, no point can run, `out` or the cluster cannot be used, or both `workers` and a cluster
        are given.
    """
    dask_address = _one_dask_address(dask_address, scheduler)
    grid = load_sweep(path, overrides or {})
    folder = None if out is None else prepare_folder(out, figure_format)
    tables = run_sweep(grid, folder and folder / "points", workers, dask_address, progress or _ignore_progress)
    if folder:
        flows = {name_for_sweep_flows(folder): tables.flows}
        save_tables(folder, {"results.csv": tables.results, "timings.csv": tables.timings} | flows)
        from tdmasim.reporting.pages.study_pages import write_sweep

        write_sweep(folder, grid, tables, figure_format)
    return tables.results


def load_curve(
    plan: Plan | Mapping[str, Plan],
    loads: Iterable[float] = DEFAULT_LOADS,
    *,
    macs: Sequence[Mac] | Mapping[str, Mac] | None = None,
    out: File | None = None,
    figure_format: str = "svg",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Simulate one or more plans, under one or more MACs, at each of several offered loads.

    Parameters
    ----------
    plan : Plan or dict of Plan
        The plan to simulate, or several for the same flows by their labels. The first gives the traffic for all.
    loads : iterable of float, optional
        Multiples of the flows' frame rates. By default there are twelve, from 0.1 to 2. The load does not scale flows
        that are periodic or have an `offered_bps`.
    macs : list or dict of str or callable, optional
        Names of MACs such as "tdma" and "csma", or policies as `simulate` takes them. A dict's keys are their labels.
        Each plan runs under each. By default there is only the MAC of the first plan's scenario.
    out : str or path-like, optional
        A folder for `load_curve.csv`, `report.html` and the figures.
    figure_format : {"svg", "pdf", "png"}, default "svg"
        The format of the figures that are saved in `out`.
    progress : callable, optional
        A function that is called with a line of text as the work goes on.

    Returns
    -------
    pandas.DataFrame
        A row for each plan (`method`), `mac` and `load`, with its rates, delays, `queue_mean_packets`, `verdict` and
        `service`. A load is `saturated` if queues, by overflowing or by growing, hold back more of the offered traffic
        than `simulation.tolerance`. Under MACs other than "tdma", losses to collisions count too.

    Raises
    ------
    InputError
        If `loads` is empty or holds an invalid load, the load would change no flow, the plans have different flows, a
        MAC does not suit them, or `out` cannot be used.
    """
    folder = None if out is None else prepare_folder(out, figure_format)
    curves = simulate_loads(plan, loads, macs, progress)
    warn(curves.warnings)
    if folder:
        save_tables(folder, {"load_curve.csv": curves.table})
        from tdmasim.reporting.pages.study_pages import write_load_curve

        write_load_curve(folder, curves, figure_format)
    return curves.table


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
    if scenario.mac.protocol != "tdma":
        warnings.append(
            f"The changes are ranked by what their plans predict for a frame. mac.protocol = '{scenario.mac.protocol}' "
            "decides only the measured figures and the service."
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
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _ignore_progress(_: str) -> None:
    pass
