"""The commands that make a table of runs."""

import json as json_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import tdmasim
from tdmasim.cli import options as opt
from tdmasim.cli.one_plan import given_plan
from tdmasim.cli.terminal import terminal

if TYPE_CHECKING:
    import pandas as pd


def compare(
    scenario: opt.ScenarioFile,
    out: opt.Out = None,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method", "--methods", metavar="NAMES", help="Repeat it, or use commas. By default, all that suit."
        ),
    ] = None,
    schedules: Annotated[
        list[Path] | None, typer.Option("--schedule", metavar="FILE", help="An outside schedule to add.")
    ] = None,
    plans: Annotated[list[Path] | None, typer.Option("--plan", metavar="PLAN", help="A saved plan to add.")] = None,
    objective: opt.Objective = None,
    time_limit: opt.TimeLimit = None,
    settings: opt.Set = None,
    figures: opt.Figures = "svg",
    strict: opt.Strict = False,
    json: opt.Json = False,
) -> None:
    """Run several methods side by side."""
    from tdmasim.reporting.text import study_wording

    loaded = tdmasim.load_scenario(scenario, opt.overrides(settings, None, objective, time_limit))
    names = [name.strip() for entry in methods for name in entry.split(",") if name.strip()] if methods else None
    with terminal.progress() as progress:
        table = tdmasim.compare(
            loaded,
            names,
            schedules=schedules or (),
            plans=plans or (),
            out=out,
            figure_format=figures,
            progress=progress,
        )
    if not json:
        terminal.table(study_wording.comparison_table(table))
        terminal.say(*study_wording.about_comparison(table))
    finish(table, out, strict, json)


def sweep(
    file: Annotated[Path, typer.Argument(metavar="SWEEP", help="A sweep file.", show_default=False)],
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="Keep the points, results.csv and report.html here.")
    ],
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    settings: opt.Set = None,
    figures: opt.Figures = "svg",
    strict: opt.Strict = False,
    json: opt.Json = False,
) -> None:
    """Run a grid of settings over seeds. Run it again to carry on."""
    from tdmasim.reporting.text import sweep_wording

    with terminal.progress() as progress:
        table = tdmasim.sweep(
            file,
            out,
            overrides=opt.overrides(settings),
            workers=workers,
            scheduler=scheduler,
            figure_format=figures,
            progress=progress,
        )
    if not json:
        terminal.table(sweep_wording.sweep_table(table, brief=True))
        terminal.say(*sweep_wording.about_sweep(table))
        terminal.items(sweep_wording.problems(table), 5)
    if strict and table["service"].isna().all() and table["error"].isna().all():
        terminal.warn(["--strict has no service to judge, since this sweep has simulate = false."])
    finish(table, out, strict, json)


def load_curve(
    file: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan file, or a scenario.", show_default=False)],
    schedule: opt.Schedule = None,
    adapt_rates: opt.AdaptRates = False,
    loads: Annotated[
        str | None, typer.Option(metavar="LIST", help="Multiples of the frame rates, as in 0.5,1,2.")
    ] = None,
    out: opt.Out = None,
    method: opt.Method = None,
    objective: opt.Objective = None,
    time_limit: opt.TimeLimit = None,
    settings: opt.Set = None,
    figures: opt.Figures = "svg",
    strict: opt.Strict = False,
    json: opt.Json = False,
) -> None:
    """Measure throughput and delay against offered load."""
    from tdmasim.experiments.load_curve import DEFAULT_LOADS, require_scalable_flows
    from tdmasim.reporting.text import study_wording

    try:
        levels = [float(load) for load in loads.split(",")] if loads else DEFAULT_LOADS
    except ValueError:
        raise tdmasim.InputError(
            f"--loads: got {loads!r}, but it must be numbers with commas, as in 0.5,1,2."
        ) from None
    overrides = opt.overrides(settings, method, objective, time_limit)
    with terminal.progress() as progress:
        if file.suffix.lower() == ".toml" and not schedule:
            scenario = tdmasim.load_scenario(file, overrides)
            require_scalable_flows(scenario)
            plan = tdmasim.plan(scenario, progress=progress)
            plan = tdmasim.adapt_rates(plan, {}) if adapt_rates else plan
        else:
            plan = given_plan(file, schedule, overrides, adapt_rates)
        table = tdmasim.load_curve(plan, levels, out=out, figure_format=figures, progress=progress)
    if not json:
        terminal.table(study_wording.load_table(table))
        terminal.say(*study_wording.about_loads(table))
    finish(table, out, strict, json)


def finish(table: "pd.DataFrame", out: Path | None, strict: bool, json: bool) -> None:
    from tdmasim.evaluation.result import json_records

    if json:
        terminal.json(json_module.dumps({"rows": json_records(table)}))
    elif out:
        terminal.say(f"Wrote {out / 'report.html'}")
    failed = (table["verdict"] == "fail").any() or ("error" in table and table["error"].notna().any())
    short = (table["service"] == "short").any() or ("unreachable_sites" in table and table["unreachable_sites"].any())
    raise typer.Exit(1 if failed or (strict and short) else 0)
