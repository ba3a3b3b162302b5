"""The report of one run: its files, its figures and its page."""

import os
from pathlib import Path

from tdmasim.evaluation.result import Result
from tdmasim.model.plan import Plan
from tdmasim.reporting.charts import frame_charts, mac_charts, run_charts
from tdmasim.reporting.charts.beams import PATTERN_DEPTH_DB
from tdmasim.reporting.charts.figures import Chart, styled
from tdmasim.reporting.charts.layout import layout_of
from tdmasim.reporting.charts.maps import route_map, traffic_map
from tdmasim.reporting.pages.page_data import frame_data, network_data, recording_data
from tdmasim.reporting.pages.rendering import settings_of, write_page
from tdmasim.reporting.saving import prepare_folder, save_run
from tdmasim.reporting.text import advice, plan_wording, run_tables
from tdmasim.reporting.text.summary.answer import Question
from tdmasim.reporting.text.summary.sections import summarise


def write_report(plan: Plan, result: Result, folder: str | os.PathLike[str], *, figure_format: str = "svg") -> Path:
    """Write a run's report into a folder: plan.json, result.json, the CSV tables, figures/ and report.html.

    The data is saved before anything is drawn, so it remains if the drawing fails.

    Parameters
    ----------
    plan : Plan
        The plan that was simulated.
    result : Result
        What `simulate` returned for that plan.
    folder : str or os.PathLike
        The folder to write into. It is created if need be, and an earlier report in it is replaced.
    figure_format : {"svg", "pdf", "png"}, default "svg"
        The format of the files in figures/.

    Returns
    -------
    pathlib.Path
        The path of report.html, a single file that works offline.

    Raises
    ------
    InputError
        If the format is unknown, if the folder cannot be written, or if it holds a flows.csv, links.csv or nodes.csv
        that is not from a result.
    """
    path = prepare_folder(folder, figure_format, for_run=True)
    save_run(path, plan, result)
    return write_run_page(plan, result, path, figure_format)


def write_run_page(plan: Plan, result: Result, path: Path, figure_format: str) -> Path:
    """Draw the figures and the page of a run that is already saved in the folder `path`."""
    summary = summarise(plan, result)
    with styled():
        return write_page(
            path,
            "run.html",
            _draw_charts(plan, result, summary.question, path / "figures"),
            figure_format,
            title=f"{plan.scenario.name or 'Scenario'}: {summary.label}",
            result=result,
            summary=summary,
            idealised=plan_wording.idealised_warning(plan, "plan.json", result.uses_frame),
            most_rows=run_tables.MOST_UNFOLDED_ROWS,
            limit_tables=run_tables.limit_tables(advice.bottlenecks_shown(plan)) if result.uses_frame else [],
            flows=run_tables.flow_tables(plan, result),
            gateways=run_tables.gateway_table(result),
            links=run_tables.link_table(result),
            nodes=run_tables.node_table(result),
            settings=settings_of(plan.scenario) | _settings_of_run(result),
            versions=result.versions,
            network=network_data(plan, result),
            frame=frame_data(plan, result) if result.uses_frame else recording_data(plan, result),
            layout_note=f"{(layout := layout_of(plan.scenario.network)).key} {layout.note}".strip(),
            pattern_depth_db=PATTERN_DEPTH_DB,
        )


def _settings_of_run(result: Result) -> dict[str, str]:
    """Return the settings that the arguments of `simulate` may have set otherwise than the scenario does."""
    return {"mac.protocol": result.mac, "simulation.load": "max" if result.load_trials else f"{result.load:.10g}"}


def _draw_charts(plan: Plan, result: Result, question: Question, figures: Path) -> list[Chart | None]:
    """Draw the run's charts, and delete from the folder `figures` the files of any that this run does not have."""
    headroom = run_charts.headroom(plan, result) if question in ("headroom", "load") else None
    # A frame at a given load has steady queues, and its losses are in the verdict.
    dynamic = not result.uses_frame or question == "load"
    charts = {
        "headroom": headroom,
        "throughput": None if headroom else run_charts.objective_stages(plan, result),
        "network": route_map(plan) if result.uses_frame else traffic_map(plan, result),
        "flows": run_charts.flow_rates(result),
        "time": run_charts.throughput_over_time(result),
        "frame": frame_charts.frame_chart(plan) if result.uses_frame else None,
        "channels": frame_charts.channel_chart(plan) if result.uses_frame else None,
        "transmissions": mac_charts.transmissions(result),
        "lost-tries": mac_charts.lost_tries(result) if dynamic else None,
        "backlog": mac_charts.queues_over_time(result) if dynamic else None,
        "loads": mac_charts.load_trials(result),
        "deadlines": run_charts.deadlines(result),
        "delays": run_charts.delays(result),
        "queues": run_charts.queues(result),
        "drops": run_charts.drops(result),
        "nodes": run_charts.batteries(result),
        "search": run_charts.search_history(plan) if result.uses_frame else None,
    }
    for name in (name for name, chart in charts.items() if chart is None):
        for suffix in ("svg", "pdf", "png", "csv"):  # An earlier run's figure must not pass for this one's.
            (figures / f"{name}.{suffix}").unlink(missing_ok=True)
    return list(charts.values())
