"""Any file of nodes, links or flows, recognised by its content and taken apart into records."""

import re
from collections.abc import Mapping

from tdmasim.errors import InputError
from tdmasim.formats.archives import is_zip
from tdmasim.formats.networks.dialects import cooja, gpx, graphs, json_lists, kml, traces
from tdmasim.formats.safe_xml import local_name, parse_xml
from tdmasim.formats.tables.opening import table_in
from tdmasim.formats.tables.reader import IsHeader
from tdmasim.formats.tables.records import Document
from tdmasim.formats.text import decode


def document_in(
    content: bytes,
    name: str,
    is_header: IsHeader,
    most_rows: int,
    warnings: list[str],
    mapping: Mapping[str, str] | None = None,
) -> Document:
    """`name` is the file's. `is_header` and `most_rows` apply if it is a table."""
    if not is_zip(content):
        document = _from_text(decode(content, name, warnings), name, is_header, most_rows, warnings, mapping)
    elif (packed := kml.unpacked_kmz(content, warnings)) is not None:
        document = _from_xml(decode(packed, name, warnings), warnings)
    else:
        document = Document("xlsx workbook", table_in(content, is_header, most_rows, warnings, mapping))
    for records in filter(None, (document.main, document.links)):
        records.mapping = mapping or {}
    return document


def _from_text(
    text: str, name: str, is_header: IsHeader, most_rows: int, warnings: list[str], mapping: Mapping[str, str] | None
) -> Document:
    text = re.sub(r"(?m)^```\w*$", "", text)  # As when it was copied from a page.
    start = text.lstrip()[:2000]
    if not start:
        raise InputError("the file is empty. Check that it is the right one.")
    if re.match(r"<[?!]|<[\w:.-]+(\s[^<>]*)?>\s*<", start):
        return _from_xml(text, warnings)
    if traces.is_k7(text):
        return traces.k7(text, warnings, mapping)
    if re.match(r'\{\s*["}/]|\[\s*[\[\]{]', start) or (name.lower().endswith("json") and start[0] in "{[/"):
        return json_lists.json_document(text, warnings)
    if re.search(r"(?m)^[ \t]*graph\s*\[", start):
        return graphs.gml(text)
    if graphs.is_edge_list(start):
        return graphs.edge_list(text)
    if re.search(r"\$\w+\(\d+\)[ \t]+set[ \t]+X_", text):
        return traces.ns2(text, warnings)
    return Document("table", table_in(text, is_header, most_rows, warnings, mapping))


def _from_xml(text: str, warnings: list[str]) -> Document:
    root = parse_xml(text)
    match local_name(root):
        case "graphml":
            return graphs.graphml(text, root)
        case "kml" | "Document" | "Folder":
            return kml.kml(root, warnings)
        case "gpx":
            return gpx.gpx(root)
        case "simconf":
            return cooja.cooja(root)
        case other:
            remedy = "Give it as --schedule." if other == "emane-tdma-schedule" else "Export it as one, or as CSV."
            raise InputError(
                f"this is XML with the root <{other}>, and only GraphML, KML, GPX and Cooja files are read as "
                f"networks. {remedy}"
            )
