"""The files and the page of one run."""

import os
from pathlib import Path

from tdmasim.experiments.result import Result
from tdmasim.formats.tables.csv_output import write_csv
from tdmasim.model.plan import Plan
from tdmasim.reporting import run_charts, wording
from tdmasim.reporting.charts import styled
from tdmasim.reporting.folder import prepare_folder
from tdmasim.reporting.maps import route_map
from tdmasim.reporting.pages import settings_of, write_page
from tdmasim.reporting.player import player_data


def write_report(plan: Plan, result: Result, folder: str | os.PathLike[str], *, figure_format: str = "svg") -> Path:
    """Write plan.json, result.json, flows.csv, links.csv, figures/ and report.html. Returns the page's path."""
    path = prepare_folder(folder, figure_format, for_run=True)
    plan.save(path / "plan.json")
    result.save(path / "result.json")
    write_csv(path / "flows.csv", result.flows)
    write_csv(path / "links.csv", result.links)
    with styled():
        optional = {
            "frame": run_charts.frame_chart(plan),
            "delays": run_charts.delays(result),
            "queues": run_charts.queues(result),
            "drops": run_charts.drops(result),
            "search": run_charts.search_history(plan),
        }
        for name in (name for name, chart in optional.items() if chart is None):
            for suffix in ("svg", "pdf", "png", "csv"):  # An earlier run's figure must not pass for this one's.
                (path / "figures" / f"{name}.{suffix}").unlink(missing_ok=True)
        charts = [
            run_charts.funnel(plan, result),
            route_map(plan),
            run_charts.flow_rates(result),
            run_charts.over_time(result),
        ]
        return write_page(
            path,
            "run.html",
            [*charts, *optional.values()],
            figure_format,
            title=f"{plan.scenario.name or 'Scenario'}: {plan.method}, {plan.objective}",
            plan=plan,
            result=result,
            wording=wording,
            warnings=result.warnings,
            settings=settings_of(plan.scenario),
            versions=result.versions,
            player=player_data(plan),
        )
