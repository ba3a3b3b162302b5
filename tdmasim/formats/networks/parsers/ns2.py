"""Parse the initial positions in an ns-2 movement file."""

import re

from tdmasim.formats.tables.records import Document, Records


def parse_ns2(text: str, warnings: list[str]) -> Document:
    """Return each node at its initial position."""
    nodes: dict[str, dict[object, object]] = {}
    for name, axis, value in re.findall(r"(?m)^[ \t]*\$\w+\((\d+)\)[ \t]+set[ \t]+([XYZ])_[ \t]+([^\s;]+)", text):
        nodes.setdefault(name, {"id": name})[axis] = value
    if "setdest" in text:
        warnings.append("Only the initial positions were read: nodes do not move in this model.")
    records = Records()
    for name, node in nodes.items():
        records.add(f"node {name}", node)
    return Document("ns-2 positions", records)
