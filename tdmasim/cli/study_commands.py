"""The commands that run a study and print its table: compare, sweep, load-curve and what-if."""

import json as json_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

import tdmasim
from tdmasim.cli import options as opt
from tdmasim.cli.plan_commands import plan_from_files
from tdmasim.cli.terminal import terminal
from tdmasim.phrases import unique_names

if TYPE_CHECKING:
    import pandas as pd

    from tdmasim.reporting.text.tables import TextTable

Macs = Annotated[
    list[str] | None,
    typer.Option("--mac", "--macs", metavar="NAMES", help="tdma, csma, aloha, greedy or max-weight. Use commas."),
]


def compare(
    scenario: opt.ScenarioFile,
    out: opt.Out = None,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method", "--methods", metavar="NAMES", help="Repeat it, or use commas. By default, all that suit."
        ),
    ] = None,
    macs: Macs = None,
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
    """Run several methods and MACs side by side."""
    from tdmasim.reporting.text.studies.comparison import about_comparison, comparison_table

    loaded = tdmasim.load_scenario(scenario, opt.overrides(settings, None, objective, time_limit))
    with terminal.progress() as progress:
        table = tdmasim.compare(
            loaded,
            _names(methods),
            macs=_names(macs),
            schedules=schedules or (),
            plans=plans or (),
            out=out,
            figure_format=figures,
            progress=progress,
        )
    if not json:
        _show(about_comparison(table), comparison_table(table))
    _finish(table, out, strict, json)


def sweep(
    file: Annotated[Path, typer.Argument(metavar="SWEEP", help="A sweep file.", show_default=False)],
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="Keep the points, results.csv and report.html here.")
    ],
    workers: opt.Workers = None,
    dask_address: opt.DaskAddress = None,
    scheduler: opt.Scheduler = None,
    settings: opt.Set = None,
    figures: opt.Figures = "svg",
    strict: opt.Strict = False,
    json: opt.Json = False,
) -> None:
    """Run a grid of settings over seeds. Run it again to carry on."""
    from tdmasim.reporting.text.studies.sweep import about_sweep, problems, sweep_table

    with terminal.progress() as progress:
        table = tdmasim.sweep(
            file,
            out,
            overrides=opt.overrides(settings),
            workers=workers,
            dask_address=dask_address,
            scheduler=scheduler,
            figure_format=figures,
            progress=progress,
        )
    if not json:
        _show(about_sweep(table), sweep_table(table, brief=True))
        terminal.items(problems(table), 5)
    if strict and table["service"].isna().all() and table["error"].isna().all():
        terminal.warn(["--strict has no service to judge, since this sweep has simulate = false."])
    _finish(table, out, strict, json)


def load_curve(
    file: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan file, or a scenario.", show_default=False)],
    schedule: opt.Schedule = None,
    adapt_rates: opt.AdaptRates = False,
    loads: Annotated[
        str | None, typer.Option(metavar="LIST", help="Multiples of the frame rates, as in 0.5,1,2.")
    ] = None,
    macs: Macs = None,
    others: Annotated[
        list[Path] | None, typer.Option("--plan", metavar="PLAN", help="Another saved plan, to get the same traffic.")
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
    from tdmasim.model.plan import needs_planning
    from tdmasim.reporting.text.studies.load_curve import about_loads, load_table

    try:
        levels = [float(load) for load in loads.split(",")] if loads else DEFAULT_LOADS
    except ValueError:
        raise tdmasim.InputError(
            f"--loads: got {loads!r}, but it must be numbers with commas, as in 0.5,1,2."
        ) from None
    overrides = opt.overrides(settings, method, objective, time_limit)
    on_saved = {key: value for key, value in overrides.items() if not needs_planning(key)}
    further = [plan_from_files(path, None, on_saved, adapt_rates) for path in others or ()]
    with terminal.progress() as progress:
        if file.suffix.lower() == ".toml" and not schedule:
            scenario = tdmasim.load_scenario(file, overrides)
            require_scalable_flows(scenario)
            plan = tdmasim.plan(scenario, progress=progress)
            plan = tdmasim.adapt_rates(plan, {}) if adapt_rates else plan
        else:
            plan = plan_from_files(file, schedule, overrides, adapt_rates)
        first = plan.method if file.suffix.lower() == ".toml" and not schedule else (schedule or file).name
        labels = unique_names([first, *(path.name for path in others or ())])
        plans = dict(zip(labels, [plan, *further], strict=True)) if further else plan
        table = tdmasim.load_curve(plans, levels, macs=_names(macs), out=out, figure_format=figures, progress=progress)
    if not json:
        _show(about_loads(table), load_table(table))
    _finish(table, out, strict, json)


class LinkPairCommand(TyperCommand):
    """A command whose --lose-link takes two values and may be repeated, for which typer has no annotation."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Pass `--lose-link A B` on to the parser as `--lose-link=A --lose-link=B`."""
        words, spelt_out = iter(args), []
        for word in words:
            option, equals, first = word.partition("=")
            if option != "--lose-link":
                spelt_out.append(word)
                continue
            pair = [first if equals else next(words, "--"), next(words, "--")]
            if any(name.startswith("--") for name in pair):
                raise tdmasim.InputError("--lose-link: it takes two nodes, as in --lose-link A B.")
            spelt_out += [f"{option}={name}" for name in pair]
        return super().parse_args(ctx, spelt_out)


def what_if(
    scenario: opt.ScenarioFile,
    lose: Annotated[list[str] | None, typer.Option(metavar="ID", help="Lose this node.")] = None,
    lose_link: Annotated[list[str] | None, typer.Option(metavar="A B", help="Lose this link, both ways.")] = None,
    add: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Add all the sites in this file.")] = None,
    each: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND", help="node or link: lose each one. gateway: make each node a gateway."),
    ] = None,
    out: opt.Out = None,
    method: opt.Method = None,
    objective: opt.Objective = None,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For each change.")] = None,
    workers: opt.Workers = None,
    dask_address: opt.DaskAddress = None,
    scheduler: opt.Scheduler = None,
    settings: opt.Set = None,
    figures: opt.Figures = "svg",
    strict: opt.Strict = False,
    json: opt.Json = False,
) -> None:
    """Plan again after losing or adding sites, links or gateways.

    Options may be repeated, and each change is tried alone. With --out, run it again to carry on.
    """
    from tdmasim.reporting.text import what_if_wording

    loaded = tdmasim.load_scenario(scenario, opt.overrides(settings, method, objective, time_limit))
    ends = lose_link or []
    with terminal.progress() as progress:
        table = tdmasim.what_if(
            loaded,
            lose=lose or (),
            lose_link=list(zip(ends[::2], ends[1::2], strict=True)),
            add=add or (),
            each=each or None,
            out=out,
            workers=workers,
            dask_address=dask_address,
            scheduler=scheduler,
            figure_format=figures,
            progress=progress,
        )
    if not json:
        _show(what_if_wording.about_changes(table, loaded.plan.method), what_if_wording.ranked_table(table, brief=True))
        terminal.items(what_if_wording.problems(table), 5)
    _finish(table, out, strict, json)


def _names(options: list[str] | None) -> list[str] | None:
    """Return the names in an option that may be repeated or hold commas, or None if it was not given."""
    return [name.strip() for entry in options for name in entry.split(",") if name.strip()] if options else None


def _show(summary: list[str], table: "TextTable") -> None:
    """Print a study's summary, whose first sentence is the answer, and then its table."""
    terminal.say(*summary[:1], style="bold")
    terminal.say(*summary[1:])
    terminal.table(table)


def _finish(table: "pd.DataFrame", out: Path | None, strict: bool, json: bool) -> None:
    """Print the table as JSON or name the report, and exit with 1 if a row failed, or fell short under --strict."""
    from tdmasim.evaluation.result import json_records

    if json:
        terminal.json(json_module.dumps({"rows": json_records(table)}))
    elif out:
        terminal.say(f"Wrote {out / 'report.html'}")
    failed = (table["verdict"] == "fail").any() or ("error" in table and table["error"].notna().any())
    short = (table["service"] == "short").any() or ("unreachable_sites" in table and table["unreachable_sites"].any())
    raise typer.Exit(1 if failed or (strict and short) else 0)
