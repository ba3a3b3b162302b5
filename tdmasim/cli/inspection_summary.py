"""Print what `tdmasim inspect` read from a file."""

from itertools import groupby

from tdmasim import phrases
from tdmasim.cli.terminal import terminal
from tdmasim.formats.inspection import Inspection
from tdmasim.formats.networks.context import ColumnUse


def show_inspection(inspection: Inspection) -> None:
    """Print the network's size and extent, and then how each column of each table was read."""
    links = "none listed, and no range given"
    if inspection.links is not None:
        links = f"{inspection.links:,} directed" + (
            f", within {inspection.range_m:,.6g} m" if inspection.range_m else ""
        )
    needed_m = inspection.connecting_range_m
    facts = {
        "Read as": inspection.kind,
        "Nodes": f"{inspection.nodes:,} ({phrases.some(inspection.ids, 3)})",
        "Positions": _extent(inspection),
        "Altitudes" if inspection.altitudes else "Heights": _heights(inspection),
        "Gateways": phrases.some(inspection.gateways) or None,
        "Links": links,
        "Wires": f"{inspection.wires:,} directed" if inspection.wires else None,
        "Measured losses": inspection.losses and f"{inspection.losses:,} directed",
        "Components": inspection.components,
        "Flows": inspection.flows,
        "Connecting range": None if needed_m is None else f"{phrases.rounded_up(needed_m):.10g} m",
    }
    terminal.facts([(name, str(value)) for name, value in facts.items() if value is not None])
    for (file, table), group in groupby(inspection.columns, lambda use: (use.file, use.table)):
        terminal.say("", f"Also in {file}" if table == "file" else f"The {table} in {file}", style="bold")
        terminal.facts(_column_facts(list(group)))


def _extent(inspection: Inspection) -> str:
    if not inspection.positions:
        return "none"
    east, north = (max(axis) - min(axis) for axis in zip(*inspection.positions.values(), strict=True))
    return (
        f"{phrases.number(east, 1, 2)} m × {phrases.number(north, 1, 2)} m"
        + ", from latitude and longitude" * inspection.geographic
    )


def _heights(inspection: Inspection) -> str | None:
    heights = [inspection.heights_m.get(name, 0.0) for name in inspection.ids]
    return f"{min(heights):g} m to {max(heights):g} m" if inspection.heights_m else None


def _column_facts(uses: list[ColumnUse]) -> list[tuple[str, str]]:
    """Return labelled lines that say what each column was read as, and which columns were not read."""
    read = [("Read", f"{use.name} → {use.read_as}" + f" ({use.unit})" * bool(use.unit)) for use in uses if use.read_as]
    others = ", ".join(use.name for use in uses if not use.read_as)
    return [(name * (i == 0), text) for i, (name, text) in enumerate(read)] + [("Not read", others)] * bool(others)
