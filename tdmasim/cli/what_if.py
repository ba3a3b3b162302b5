"""The command that plans again after each change."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import tdmasim
from tdmasim.cli import options as opt
from tdmasim.cli.many_plans import finish
from tdmasim.cli.terminal import terminal


class TakingPairs(TyperCommand):
    """Typer has no annotation for an option that takes two values and may be repeated."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """--lose-link A B is passed on as --lose-link A --lose-link B."""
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
            scheduler=scheduler,
            figure_format=figures,
            progress=progress,
        )
    if not json:
        terminal.table(what_if_wording.ranked_table(table, brief=True))
        terminal.say(*what_if_wording.about_changes(table, loaded.plan.method))
        terminal.items(what_if_wording.problems(table), 5)
    finish(table, out, strict, json)
