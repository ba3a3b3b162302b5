"""Render a template as a single-file page, and save each of its figures and their data beside it."""

import base64
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jinja2
from rich.cells import cell_len

from tdmasim.atomic import write_file
from tdmasim.formats.tables.csv_output import write_csv
from tdmasim.model.scenario import Scenario
from tdmasim.phrases import count, rate
from tdmasim.reporting.charts.figures import Chart, rendered
from tdmasim.reporting.pages.glossary import Glossary
from tdmasim.reporting.text.names import in_reading_order
from tdmasim.versions import versions

# This matches what should not break across lines: a figure with its unit, or an option of a command.
_UNBROKEN = re.compile(
    r"((?<![\w-])\d[\d,.]*(?: ± [\d.]+)?(?:%| (?:[kMG]?bit/s|[nµm]?s|minutes|hours|days|years|times)\b)|--[a-z-]+)"
)
_COMMAND = re.compile("`(tdmasim [^`]*)`")

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("tdmasim.reporting.pages"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: in_reading_order(value) if type(value) is str else value,
)
_TEMPLATES.globals.update(
    in_reading_order=in_reading_order, cell_len=cell_len, split_unbroken=_UNBROKEN.split, split_commands=_COMMAND.split
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}


def write_page(folder: Path, template: str, charts: Iterable[Chart | None], figure_format: str, **context: Any) -> Path:
    """Write report.html and figures/ in a folder, and return the page's path. Call it inside `styled`.

    `context` holds the template's variables. Figures go into the page as images, so that nothing in them can run.
    """
    shown = {}
    for chart in filter(None, charts):
        svg = rendered(chart.figure, "svg")
        saved = svg if figure_format == "svg" else rendered(chart.figure, figure_format)
        write_file(folder / "figures" / f"{chart.name}.{figure_format}", saved)
        write_csv(folder / "figures" / f"{chart.name}.csv", chart.data)
        shown[chart.name] = {"title": chart.title, "caption": chart.caption, "svg": base64.b64encode(svg).decode()}
    shared = {"versions": versions(), "charts": shown, "glossary": Glossary()}
    page = _TEMPLATES.get_template(template).render(shared | context)
    write_file(folder / "report.html", page)
    return folder / "report.html"


def settings_of(scenario: Scenario) -> dict[str, str]:
    """Return the scenario's size and settings as text, by dotted key, for the foot of a page."""
    network = scenario.network
    sizes = {"nodes": len(network.ids), "directed links": len(network.senders), "flows": len(scenario.flows)}
    antennas = {
        name: f"peak {antenna.peak_dbi:.4g} dBi, {count(len(antenna.angles_deg), 'angle')}"
        for name, antenna in scenario.antennas.items()
    }
    settings = scenario.model_dump(exclude_none=True, exclude={"name", "topology", "flows", "warnings", "defaults"})
    if scenario.phy and not isinstance(scenario.phy.rates, str):
        settings["phy"]["rates"] = ", ".join(
            f"{rate(row.rate_bps)} at {row.sinr_db:g} dB" for row in scenario.phy.rates
        )
    return flatten_settings(sizes | settings | {"antennas": antennas})


def flatten_settings(settings: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Flatten nested settings to text by dotted key. Empty tuples are left out, and long values are only counted."""
    flat: dict[str, str] = {}
    for key, value in settings.items():
        if isinstance(value, Mapping):
            flat |= flatten_settings(value, f"{prefix}{key}.")
        elif value != ():
            text = _setting_text(value)
            flat[prefix + key] = text if len(text) < 500 else f"{len(value):,} entries"
    return flat


def _setting_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value, default=str)
