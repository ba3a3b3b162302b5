"""Files that run over time: K7 connectivity traces, and ns-2 movements."""

import re
from collections.abc import Mapping

from tdmasim.formats.tables.meanings import LINKS
from tdmasim.formats.tables.opening import table_in
from tdmasim.formats.tables.records import Document, Records
from tdmasim.model import limits

_K7_HEAD = re.compile(r'\s*"?\{.*\}"?[ \t,;]*(?=\n\s*[^\s{\[\]},].*(?i:pdr))')


def is_k7(text: str) -> bool:
    """One line of JSON, and under it the header of a table."""
    return bool(_K7_HEAD.match(text[:20_000]))


def k7(text: str, warnings: list[str], mapping: Mapping[str, str] | None) -> Document:
    def is_header(names: list[str]) -> bool:
        return LINKS.names_ends(names, "source", "target")

    rows = table_in(re.sub(r"\S.*", "", text, count=1), is_header, 3 * limits.LINKS, warnings, mapping)
    # The first line is searched and not parsed, since a spreadsheet may have quoted it or split it into cells.
    stated = re.search(r"\bchannels\W*?\[([^\]]*)\]", text.lstrip().partition("\n")[0])
    rows.channels = re.findall(r"\d+", stated[1]) if stated else []
    return Document("K7 trace", Records(), rows, directed=True)


def ns2(text: str, warnings: list[str]) -> Document:
    nodes: dict[str, dict[object, object]] = {}
    for name, axis, value in re.findall(r"(?m)^[ \t]*\$\w+\((\d+)\)[ \t]+set[ \t]+([XYZ])_[ \t]+([^\s;]+)", text):
        nodes.setdefault(name, {"id": name})[axis] = value
    if "setdest" in text:
        warnings.append("Only the initial positions were read: nodes do not move in this model.")
    records = Records()
    for name, node in nodes.items():
        records.add(f"node {name}", node)
    return Document("ns-2 positions", records)
