"""The arguments and options that several commands share."""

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
Objective = Annotated[str | None, typer.Option(metavar="NAME", help="sum, max-min or proportional-fair.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="SECONDS", help="For colgen and deadline.")]
Mac = Annotated[str | None, typer.Option(metavar="NAME", help="tdma, aloha, csma, greedy or max-weight.")]
Load = Annotated[
    str | None, typer.Option(metavar="X", help="Offer this multiple of the plan's rates, or find the largest with max.")
]
Trace = Annotated[Path | None, typer.Option(metavar="FILE", help="Stream every packet's events to this CSV file.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 1 also if service is short.")]
AdaptRates = Annotated[
    bool, typer.Option("--adapt-rates", help="Keep the slots, and use the best rates and routes that they allow.")
]
Workers = Annotated[
    int | None, typer.Option("--workers", "-j", metavar="N", help="Local processes. By default, one per core.")
]
DaskAddress = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Another name for --dask-address.")]
Coordinates = Annotated[
    str | None, typer.Option(metavar="KIND", help="metres, lonlat or latlon, if the file does not say.")
]
Links = Annotated[Path | None, typer.Option(metavar="FILE", help="A file of links, if they are apart from the nodes.")]

_NAME_KEYS = ("id", "target", "node", "file", "links_file", "antenna", "loss_file")
_NAME_OR_LIST_KEYS = ("source", "destination", "gateways", "to_sink")


def overrides(
    settings: list[str] | None, method: str | None = None, objective: str | None = None, time_limit: float | None = None
) -> dict[str, Any]:
    """Turn the --set options and their short forms into a dict of the scenario's dotted keys."""
    parsed = {}
    for setting in settings or ():
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise InputError(f"--set {setting}: it must be KEY=VALUE, as in --set radio.beams=3.")
        parsed[key] = _parse_value(key, text)
    short_forms = {"plan.method": method, "plan.objective": objective, "plan.time_limit_s": time_limit}
    return parsed | {key: value for key, value in short_forms.items() if value is not None}


def mac_settings(settings: list[str] | None, mac: str | None, load: str | None) -> list[str]:
    """Return the --set options together with those that --mac and --load stand for."""
    short_forms = {"mac.protocol": mac, "simulation.load": load}
    return [*(settings or ()), *(f"{key}={value}" for key, value in short_forms.items() if value is not None)]


def _parse_value(key: str, text: str) -> Any:
    """Parse the value of a --set option as TOML, or keep it as text if it is not TOML.

    The value of a key that holds a name is text even if it looks like a number. An empty value gives None, which unsets
    the key.
    """
    last = key.rsplit(".", 1)[-1]
    if not text or (
        last in _NAME_KEYS + _NAME_OR_LIST_KEYS and text[0] not in "'\"" + "[" * (last in _NAME_OR_LIST_KEYS)
    ):
        return text or None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def require_safe_output(output: Path | None, *inputs: Path | None) -> None:
    """Raise InputError if `output` is a folder or one of the `inputs`. Call this before any long work."""
    if output is None or not os.path.exists(output):
        return
    if output.is_dir():
        raise InputError(f"{output}: this is a folder. Give the name of a file to write.")
    if any(path and os.path.exists(path) and output.samefile(path) for path in inputs):
        raise InputError(f"{output}: this is an input, and would be replaced. Give another name.")
