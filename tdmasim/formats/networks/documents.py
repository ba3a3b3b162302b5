"""Any file of nodes, links or flows, recognised by its content and taken apart into records."""

import re
from collections.abc import Mapping

from tdmasim.errors import InputError
from tdmasim.formats.archives import is_zip
from tdmasim.formats.networks.parsers import bonnmotion, cooja, gpx, graphs, json_networks, kml, traces
from tdmasim.formats.radios.antenna_file import is_msi
from tdmasim.formats.radios.linear_patterns import is_splat
from tdmasim.formats.safe_xml import local_name, parse_xml
from tdmasim.formats.tables.opening import table_in
from tdmasim.formats.tables.reader import IsHeader
from tdmasim.formats.tables.records import Document
from tdmasim.formats.text import decode
from tdmasim.formats.unread_formats import Subject, formats_read, refuse_unread_text, suggesting_formats, unread_format


def document_in(
    content: bytes,
    name: str,
    is_header: IsHeader,
    most_rows: int,
    warnings: list[str],
    mapping: Mapping[str, str] | None = None,
    subject: Subject = "networks",
) -> Document:
    """Take apart the file called `name`, which should hold `subject`.

    `is_header` and `most_rows` apply if it is a table.
    """
    if not is_zip(content):
        text = decode(content, name, warnings)
        refuse_unread_text(text, name, subject)
        if is_msi(text) or (name.lower().endswith(".az") and is_splat(text)):
            raise InputError(f"this is an antenna pattern, which belongs in phy.antenna. {formats_read(subject)}")
        with suggesting_formats(subject):
            document = _from_text(text, name, is_header, most_rows, warnings, mapping, subject)
    elif (packed := kml.unpacked_kmz(content, warnings)) is not None:
        document = _from_xml(decode(packed, name, warnings), warnings, subject)
    else:
        document = Document("xlsx workbook", table_in(content, is_header, most_rows, warnings, mapping))
    for records in filter(None, (document.main, document.links)):
        records.mapping = mapping or {}
    return document


def _from_text(
    text: str,
    name: str,
    is_header: IsHeader,
    most_rows: int,
    warnings: list[str],
    mapping: Mapping[str, str] | None,
    subject: Subject,
) -> Document:
    text = re.sub(r"(?m)^```\w*$", "", text)  # As when it was copied from a page.
    start = text.lstrip()[:2000]
    if not start:
        raise InputError("the file is empty. Check that it is the right one.")
    if re.match(r"<[?!]|<[\w:.-]+(\s[^<>]*)?>\s*<", start):
        return _from_xml(text, warnings, subject)
    if traces.is_k7(text):
        return traces.k7(text, warnings, mapping)
    if re.match(r'\{\s*["}/]|\[\s*[\[\]{]', start) or (name.lower().endswith("json") and start[0] in "{[/"):
        return json_networks.json_document(text, warnings)
    if re.search(r"(?m)^[ \t]*graph\s*\[", start):
        return graphs.gml(text)
    if graphs.is_edge_list(start):
        return graphs.edge_list(text)
    if re.search(r"\$\w+\(\d+\)[ \t]+set[ \t]+X_", text):
        return traces.ns2(text, warnings)
    if subject == "networks" and bonnmotion.is_movements(text, name):
        return bonnmotion.movements(text, warnings)
    return Document("table", table_in(text, is_header, most_rows, warnings, mapping))


def _from_xml(text: str, warnings: list[str], subject: Subject) -> Document:
    root = parse_xml(text)
    match local_name(root):
        case "graphml":
            return graphs.graphml(text, root)
        case "kml" | "Document" | "Folder":
            return kml.kml(root, warnings)
        case "gpx":
            return gpx.gpx(root)
        case "simconf":
            return cooja.cooja(root, warnings)
        case "emane-tdma-schedule":
            raise InputError(f"this is an EMANE schedule. Give it as --schedule. {formats_read(subject)}")
        case other:
            raise unread_format(f"XML with the root <{other}>", subject)
