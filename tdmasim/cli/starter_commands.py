"""The commands for getting started: init and inspect."""

from pathlib import Path
from typing import Annotated

import typer

from tdmasim.cli import options as opt
from tdmasim.cli.terminal import terminal


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="Never overwritten.")] = Path("scenario.toml"),
    source: Annotated[Path | None, typer.Option("--from", metavar="FILE", help="Use the network in this file.")] = None,
    links: opt.Links = None,
    coordinates: opt.Coordinates = None,
    radio: Annotated[
        str | None, typer.Option(metavar="NAME", help="A real radio: 802.11a, 802.11ad or 802.15.4 (TSCH).")
    ] = None,
    json: opt.Json = False,
) -> None:
    """Write a commented starter scenario."""
    from tdmasim.formats.native.starter.writing import write_starter

    placeholders = write_starter(file, source, links, coordinates, radio)
    terminal.wrote(file, json)
    if placeholders and not json:
        terminal.say(f"These are placeholders, to replace with your own values: {', '.join(placeholders)}.")
    terminal.say(*[] if json else [f"Next: tdmasim run {file} --out out"])


def inspect(
    file: Annotated[Path, typer.Argument(help="A scenario, or a file of nodes or links.", show_default=False)],
    links: opt.Links = None,
    coordinates: opt.Coordinates = None,
    draw: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="Draw the network in a .png, .svg or .pdf file.")
    ] = None,
    settings: opt.Set = None,
    json: opt.Json = False,
) -> None:
    """Say what was read from a scenario or a topology file."""
    from tdmasim.cli.inspection_summary import show_inspection
    from tdmasim.formats import inspection

    given = {"topology.coordinates": coordinates, "topology.links_file": links and str(links.absolute())}
    contents = inspection.inspect(file, opt.overrides(settings) | {key: value for key, value in given.items() if value})
    terminal.warn(contents.warnings)
    if draw:
        from tdmasim.reporting.charts.maps import draw_topology

        positions = {name: contents.positions.get(name) for name in contents.ids}
        as_built = {"wires": contents.wire_names, "nodes": contents.sites, "beamwidths_deg": contents.beamwidths_deg}
        draw_topology(positions, contents.link_names, draw, contents.gateways, **as_built)
    if json:
        terminal.json(contents.model_dump_json())
    else:
        show_inspection(contents)
        terminal.say(*[f"Wrote {draw}"] if draw else [])
