"""The pages of comparisons, sweeps and load curves."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from tdmasim.atomic import write_file
from tdmasim.evaluation.plan import method_name
from tdmasim.experiments.compare import Comparison
from tdmasim.experiments.load_curve import LoadCurves
from tdmasim.experiments.sweep import SweepTables
from tdmasim.formats.native.sweep_file import Sweep
from tdmasim.model.scenario import Scenario
from tdmasim.reporting.charts.figures import Chart, styled
from tdmasim.reporting.charts.studies.comparison import comparison_charts
from tdmasim.reporting.charts.studies.load_curve import load_charts
from tdmasim.reporting.charts.studies.sweep import sweep_charts
from tdmasim.reporting.pages import rendering
from tdmasim.reporting.text.latex import as_latex
from tdmasim.reporting.text.studies import sweep
from tdmasim.reporting.text.studies.comparison import about_comparison, comparison_table
from tdmasim.reporting.text.studies.load_curve import about_loads, load_table
from tdmasim.reporting.text.tables import TextTable

_NO_DELAYS = (
    "Delays are left out, since the methods were offered different traffic. To compare them, give the flows an "
    "offered_bps, or use the command compare."
)


def write_comparison(folder: Path, scenario: Scenario, comparison: Comparison, figure_format: str) -> None:
    write_study(
        folder / "comparison.tex",
        comparison_table(comparison.table),
        comparison_charts(comparison.table),
        figure_format,
        title=f"{scenario.name or 'Scenario'}: comparison",
        lead=about_comparison(comparison.table),
        problems=[
            f"{name}: {reason.message}"
            for name, result in comparison.results.items()
            for reason in (*result.reasons[:3], *result.service_reasons[:3])
        ],
        warnings=comparison.warnings,
        settings=_settings(scenario, comparison.table, "plan.method"),
    )


def write_sweep(folder: Path, grid: Sweep, tables: SweepTables, figure_format: str) -> None:
    fixed = {
        key: value
        for key, value in rendering.flatten_settings(grid.scenario).items()
        if key not in (*grid.grid, "seed")
    }
    values: dict[str, Any] = {}
    for key, given in grid.grid.items():
        plain = [method_name(value) if callable(value) else value for value in given]
        values[key] = dict(zip(grid.labels[key], plain, strict=True)) if key in grid.labels else plain
    table, with_delay = tables.results, sweep.delays_are_comparable(tables)
    shown = sweep.sweep_table(table, with_delay=with_delay)
    write_study(
        folder / "results.tex",
        shown if with_delay else dataclasses.replace(shown, note=f"{shown.note} {_NO_DELAYS}".strip()),
        sweep_charts(table, with_delay),
        figure_format,
        title=f"{grid.name or 'Scenario'}: sweep",
        lead=sweep.about_sweep(table),
        problems=sweep.problems(table),
        warnings=[*grid.warnings, *sweep.point_warnings(tables)],
        settings=rendering.flatten_settings({"scenario": grid.base.name or (), "seeds": grid.seeds, "grid": values})
        | fixed,
    )


def write_load_curve(folder: Path, curves: LoadCurves, figure_format: str) -> None:
    plan, table = curves.first, curves.table
    write_study(
        folder / "load_curve.tex",
        load_table(table),
        load_charts(table),
        figure_format,
        title=f"{plan.scenario.name or 'Scenario'}: load curve",
        lead=about_loads(table),
        problems=[],
        warnings=[*plan.scenario.warnings, *plan.warnings, *curves.warnings],
        settings=_settings(plan.scenario, table, "simulation.load"),
    )


def _settings(scenario: Scenario, table: pd.DataFrame, varied: str) -> dict[str, str]:
    """Return the settings that all rows share. Those of [mac] are left out if only frames ran."""
    left_out = varied, "mac." if (table["mac"] == "tdma").all() else "mac.protocol"
    return {key: value for key, value in rendering.settings_of(scenario).items() if not key.startswith(left_out)}


def write_study(latex: Path, table: TextTable, charts: Iterable[Chart], figure_format: str, **context: Any) -> None:
    """Write a study's table to the file `latex`, and its figures and page into the same folder.

    `context` holds the other variables of templates/study.html.
    """
    write_file(latex, as_latex(table))
    with styled():
        shown = {"table": table, "failures": None, "leading_charts": 2, "table_heading": "Results"} | context
        rendering.write_page(latex.parent, "study.html", charts, figure_format, **shown)
