"""Arguments that several commands take."""

import os
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from tdmasim.errors import InputError

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario file.", show_default=False)]
PlanOrScenario = Annotated[
    Path, typer.Argument(metavar="PLAN", help="A plan file, or a scenario with --schedule.", show_default=False)
]
Schedule = Annotated[Path | None, typer.Option(metavar="FILE", help="A slot table, or an EMANE TDMA schedule.")]
Out = Annotated[Path | None, typer.Option("--out", "-o", metavar="DIR", help="Write the results and report.html here.")]
Figures = Annotated[str, typer.Option(metavar="FORMAT", help="Save the report's figures as svg, pdf or png.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key, as in radio.beams=3.")
]
Method = Annotated[
    str | None, typer.Option(metavar="NAME", help="jrs, colgen, deadline, round-robin or shortest-path.")
]
Objective = Annotated[str | None, typer.Option(metavar="NAME", help="sum or max-min.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="SECONDS", help="For colgen and deadline.")]
Trace = Annotated[Path | None, typer.Option(metavar="FILE", help="Stream every packet's events to this CSV file.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 1 also if service is short.")]
AdaptRates = Annotated[
    bool, typer.Option("--adapt-rates", help="Keep the slots, and use the best rates and routes that they allow.")
]
Workers = Annotated[
    int | None, typer.Option("--workers", "-j", metavar="N", help="Local processes. By default, one per core.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Coordinates = Annotated[
    str | None, typer.Option(metavar="KIND", help="metres, lonlat or latlon, if the file does not say.")
]
Links = Annotated[Path | None, typer.Option(metavar="FILE", help="A file of links, if they are apart from the nodes.")]

_NAMES = ("id", "target", "node", "file", "links_file", "antenna", "loss_file")
_NAMES_OR_LISTS = ("source", "destination", "gateways", "to_sink")


def overrides(
    settings: list[str] | None, method: str | None = None, objective: str | None = None, time_limit: float | None = None
) -> dict[str, Any]:
    found = {}
    for setting in settings or ():
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise InputError(f"--set {setting}: it must be KEY=VALUE, as in --set radio.beams=3.")
        found[key] = _value(key, text)
    short = {"plan.method": method, "plan.objective": objective, "plan.time_limit_s": time_limit}
    return found | {key: value for key, value in short.items() if value is not None}


def _value(key: str, text: str) -> Any:
    """TOML where it parses, else text. A name is always text, and nothing at all unsets the key."""
    last = key.rsplit(".", 1)[-1]
    if not text or (last in _NAMES + _NAMES_OR_LISTS and text[0] not in "'\"" + "[" * (last in _NAMES_OR_LISTS)):
        return text or None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def require_apart(output: Path | None, *inputs: Path | None) -> None:
    """Find out before any long work that an output would replace an input, or cannot be a file."""
    if output is None or not os.path.exists(output):
        return
    if output.is_dir():
        raise InputError(f"{output}: this is a folder. Give the name of a file to write.")
    if any(path and os.path.exists(path) and output.samefile(path) for path in inputs):
        raise InputError(f"{output}: this is an input, and would be replaced. Give another name.")
