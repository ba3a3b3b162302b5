"""What `inspect` found, for the terminal."""

from itertools import groupby

from tdmasim import phrases
from tdmasim.cli.terminal import terminal
from tdmasim.formats.inspection import Inspection
from tdmasim.formats.networks.context import ColumnUse


def show_inspection(found: Inspection) -> None:
    links = "none listed, and no range given"
    if found.links is not None:
        links = f"{found.links:,} directed" + (f", within {found.range_m:,.6g} m" if found.range_m else "")
    needed_m = found.connecting_range_m
    facts = {
        "Read as": found.kind,
        "Nodes": f"{found.nodes:,} ({phrases.some(found.ids, 3)})",
        "Positions": _extent(found),
        "Altitudes" if found.altitudes else "Heights": _heights(found),
        "Gateways": phrases.some(found.gateways) or None,
        "Links": links,
        "Measured losses": found.losses and f"{found.losses:,} directed",
        "Components": found.components,
        "Flows": found.flows,
        "Connecting range": None if needed_m is None else f"{phrases.rounded_up(needed_m):.10g} m",
    }
    terminal.facts([(name, str(value)) for name, value in facts.items() if value is not None])
    for (file, table), group in groupby(found.columns, lambda use: (use.file, use.table)):
        terminal.say("", f"Also in {file}" if table == "file" else f"The {table} in {file}", style="bold")
        terminal.facts(_uses(list(group)))


def _extent(found: Inspection) -> str:
    if not found.positions:
        return "none"
    east, north = (max(axis) - min(axis) for axis in zip(*found.positions.values(), strict=True))
    return (
        f"{phrases.number(east, 1, 2)} m × {phrases.number(north, 1, 2)} m"
        + ", from latitude and longitude" * found.geographic
    )


def _heights(found: Inspection) -> str | None:
    heights = [found.heights_m.get(name, 0.0) for name in found.ids]
    return f"{min(heights):g} m to {max(heights):g} m" if found.heights_m else None


def _uses(uses: list[ColumnUse]) -> list[tuple[str, str]]:
    read = [("Read", f"{use.name} → {use.read_as}" + f" ({use.unit})" * bool(use.unit)) for use in uses if use.read_as]
    others = ", ".join(use.name for use in uses if not use.read_as)
    return [(name * (i == 0), text) for i, (name, text) in enumerate(read)] + [("Not read", others)] * bool(others)
