"""The files and pages of comparisons, sweeps and load curves."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from tdmasim.experiments.comparison import Comparison
from tdmasim.formats.own.sweep_file import Sweep
from tdmasim.formats.tables.csv_output import write_csv
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.reporting import pages, study_charts, study_wording
from tdmasim.reporting.charts import Chart, styled


def write_comparison(folder: Path, scenario: Scenario, found: Comparison, figure_format: str) -> None:
    write_csv(folder / "comparison.csv", found.table)
    _write(
        folder,
        study_charts.comparison_charts(found.table),
        figure_format,
        title=f"{scenario.name or 'Scenario'}: methods compared",
        lead=f"The objective is {scenario.plan.objective}. Each gap is to the lowest bound that any method proved.",
        table=study_wording.comparison_table(found.table),
        problems=[
            f"{name}: {reason.message}" for name, result in found.results.items() for reason in result.reasons[:3]
        ],
        warnings=found.warnings,
        settings={key: value for key, value in pages.settings_of(scenario).items() if key != "plan.method"},
    )


def write_sweep(folder: Path, grid: Sweep, table: pd.DataFrame, timings: pd.DataFrame, figure_format: str) -> None:
    write_csv(folder / "results.csv", table)
    write_csv(folder / "timings.csv", timings)
    fixed = {key: value for key, value in pages.flattened(grid.scenario).items() if key not in (*grid.grid, "seed")}
    troubled = table[table["error"].notna() | (table["verdict"] == "fail")].fillna({"error": "the verdict is fail."})
    _write(
        folder,
        study_charts.sweep_charts(table, list(grid.grid)),
        figure_format,
        title=f"{grid.name}: sweep",
        lead=study_wording.sweep_outcome(table),
        table=None,
        problems=[
            f"{', '.join(f'{key} = {row[key]}' for key in (*grid.grid, 'seed'))}: {row['error']}"
            for row in troubled.to_dict("records")
        ],
        warnings=["Points with an error are left out of the means."] * bool(table["error"].notna().any()),
        settings=pages.flattened({"scenario": grid.scenario_path.name, "seeds": grid.seeds, "grid": grid.grid}) | fixed,
    )


def write_load_curve(folder: Path, plan: Plan, table: pd.DataFrame, figure_format: str) -> None:
    write_csv(folder / "load_curve.csv", table)
    _write(
        folder,
        study_charts.load_charts(table),
        figure_format,
        title=f"{plan.scenario.name or 'Scenario'}: load curve",
        lead=study_wording.saturation(table),
        table=study_wording.load_table(table),
        problems=[],
        warnings=[*plan.scenario.warnings, *plan.warnings],
        settings={key: value for key, value in pages.settings_of(plan.scenario).items() if key != "simulation.load"},
    )


def _write(folder: Path, charts: Iterable[Chart], figure_format: str, **context: Any) -> None:
    with styled():
        pages.write_page(folder, "study.html", charts, figure_format, **context)
