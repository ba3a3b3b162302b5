"""The pages of comparisons, sweeps and load curves."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from tdmasim.atomic import write_file
from tdmasim.evaluation.plan import method_name
from tdmasim.experiments.compare import Comparison
from tdmasim.formats.native.sweep_file import Sweep
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.reporting.charts import study_charts
from tdmasim.reporting.charts.figures import Chart, styled
from tdmasim.reporting.charts.sweep_charts import sweep_charts
from tdmasim.reporting.pages import rendering
from tdmasim.reporting.text import study_wording, sweep_wording
from tdmasim.reporting.text.latex import as_latex
from tdmasim.reporting.text.tables import TextTable


def write_comparison(folder: Path, scenario: Scenario, comparison: Comparison, figure_format: str) -> None:
    write_study(
        folder / "comparison.tex",
        study_wording.comparison_table(comparison.table),
        study_charts.comparison_charts(comparison.table),
        figure_format,
        title=f"{scenario.name or 'Scenario'}: methods compared",
        lead=study_wording.about_comparison(comparison.table),
        problems=[
            f"{name}: {reason.message}"
            for name, result in comparison.results.items()
            for reason in (*result.reasons[:3], *result.service_reasons[:3])
        ],
        warnings=comparison.warnings,
        settings={key: value for key, value in rendering.settings_of(scenario).items() if key != "plan.method"},
    )


def write_sweep(folder: Path, grid: Sweep, table: pd.DataFrame, figure_format: str) -> None:
    fixed = {
        key: value
        for key, value in rendering.flatten_settings(grid.scenario).items()
        if key not in (*grid.grid, "seed")
    }
    values = {key: [method_name(value) if callable(value) else value for value in grid.grid[key]] for key in grid.grid}
    write_study(
        folder / "results.tex",
        sweep_wording.sweep_table(table),
        sweep_charts(table),
        figure_format,
        title=f"{grid.name or 'Scenario'}: sweep",
        lead=sweep_wording.about_sweep(table),
        problems=sweep_wording.problems(table),
        warnings=grid.warnings
        + ["Points with an error are left out of the means."] * bool(table["error"].notna().any()),
        settings=rendering.flatten_settings({"scenario": grid.base.name or (), "seeds": grid.seeds, "grid": values})
        | fixed,
    )


def write_load_curve(folder: Path, plan: Plan, table: pd.DataFrame, figure_format: str) -> None:
    write_study(
        folder / "load_curve.tex",
        study_wording.load_table(table),
        study_charts.load_charts(table),
        figure_format,
        title=f"{plan.scenario.name or 'Scenario'}: load curve",
        lead=study_wording.about_loads(table),
        problems=[],
        warnings=[*plan.scenario.warnings, *plan.warnings],
        settings={
            key: value for key, value in rendering.settings_of(plan.scenario).items() if key != "simulation.load"
        },
    )


def write_study(latex: Path, table: TextTable, charts: Iterable[Chart], figure_format: str, **context: Any) -> None:
    """Write a study's table to the file `latex`, and its figures and page into the same folder.

    `context` holds the other variables of templates/study.html.
    """
    write_file(latex, as_latex(table))
    with styled():
        shown = {"table": table, "failures": None, "leading_charts": 0} | context
        rendering.write_page(latex.parent, "study.html", charts, figure_format, **shown)
