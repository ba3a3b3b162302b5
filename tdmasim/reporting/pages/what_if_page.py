"""The page of a what-if study: a map for each kind of change, and the tables."""

from pathlib import Path

from tdmasim.experiments.what_if.replanning import WhatIfAnalysis
from tdmasim.reporting.charts.figures import styled
from tdmasim.reporting.charts.what_if_maps import what_if_maps
from tdmasim.reporting.pages import rendering
from tdmasim.reporting.pages.study_pages import write_study
from tdmasim.reporting.text import what_if_wording


def write_what_if(folder: Path, analysis: WhatIfAnalysis, warnings: list[str], figure_format: str) -> None:
    table, plan = analysis.table, analysis.unchanged
    with styled():
        maps = what_if_maps(analysis)
    settings = rendering.settings_of(plan.scenario)
    write_study(
        folder / "what_if.tex",
        what_if_wording.ranked_table(table),
        maps,
        figure_format,
        title=f"{plan.scenario.name or 'Scenario'}: what if",
        lead=what_if_wording.about_changes(table, plan.scenario.plan.method),
        leading_charts=len(maps),
        table_heading="Every change, ranked",
        failures=what_if_wording.failure_table(table),
        problems=what_if_wording.problems(table),
        warnings=[*plan.scenario.warnings, *warnings, *plan.warnings],
        settings=settings | {"plan.method": plan.method},
    )
