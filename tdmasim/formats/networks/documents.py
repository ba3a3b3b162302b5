"""Any file of nodes, links or flows, recognised by its content and taken apart into records."""

import os
import re
from pathlib import Path

from tdmasim.errors import InputError
from tdmasim.formats.networks import graph_files, json_files
from tdmasim.formats.tables import reader
from tdmasim.formats.tables.records import Document, Records
from tdmasim.formats.text import decode, read_bytes


def read_document(
    path: str | os.PathLike[str], is_header: reader.IsHeader, most_rows: int, warnings: list[str]
) -> Document:
    content = read_bytes(path)
    if reader.is_workbook(content):
        return Document("xlsx workbook", reader.workbook_table(content, is_header, most_rows))
    text = decode(content, Path(path).name, warnings)
    start = text.lstrip()[:2000]
    if not start:
        raise InputError("the file is empty. Check that it is the right one.")
    if re.match(r"<[?!]|<[\w:.-]+(\s[^<>]*)?>\s*<", start):
        return graph_files.graphml(text)
    if re.match(r'\{\s*["}]|\[\s*[\[\]{]', start) or (Path(path).suffix.lower().endswith("json") and start[0] in "{[/"):
        return json_files.json_document(text)
    if re.search(r"(?m)^[ \t]*graph\s*\[", start):
        return graph_files.gml(text)
    if re.search(r"\$\w+\(\d+\)[ \t]+set[ \t]+X_", text):
        return _ns2(text, warnings)
    return Document("table", reader.text_table(text, is_header, most_rows))


def _ns2(text: str, warnings: list[str]) -> Document:
    nodes: dict[str, dict[object, object]] = {}
    for name, axis, value in re.findall(r"(?m)^[ \t]*\$\w+\((\d+)\)[ \t]+set[ \t]+([XYZ])_[ \t]+([^\s;]+)", text):
        nodes.setdefault(name, {"id": name})[axis] = value
    if "setdest" in text:
        warnings.append("Only the initial positions were read: nodes do not move in this model.")
    records = Records()
    for name, node in nodes.items():
        records.add(f"node {name}", node)
    return Document("ns-2 positions", records)
