"""Recognise the format of a file of nodes, links, flows or slots by its content, and pass it to its parser."""

import re
from collections.abc import Mapping

from tdmasim.errors import InputError
from tdmasim.formats.archives import is_zip
from tdmasim.formats.networks.parsers import bonnmotion, cooja, gpx, graphs, json_networks, k7, kml, ns2
from tdmasim.formats.radios.antenna_file import is_msi
from tdmasim.formats.radios.linear_patterns import is_splat
from tdmasim.formats.safe_xml import local_name, parse_xml
from tdmasim.formats.tables.opening import read_table
from tdmasim.formats.tables.reader import HeaderScorer
from tdmasim.formats.tables.records import Document
from tdmasim.formats.text import decode
from tdmasim.formats.unread_formats import Subject, formats_read, refuse_unread_text, suggesting_formats, unread_format


def parse_document(
    content: bytes,
    name: str,
    is_header: HeaderScorer,
    most_rows: int,
    warnings: list[str],
    mapping: Mapping[str, str] | None = None,
    subject: Subject = "networks",
) -> Document:
    """Parse the content of the file called `name`, which should hold `subject`, into records.

    `is_header` and `most_rows` apply only if it is a table.
    """
    if not is_zip(content):
        text = decode(content, name, warnings)
        refuse_unread_text(text, name, subject)
        if is_msi(text) or (name.lower().endswith(".az") and is_splat(text)):
            raise InputError(f"this is an antenna pattern, which belongs in phy.antenna. {formats_read(subject)}")
        with suggesting_formats(subject):
            document = _parse_text(text, name, is_header, most_rows, warnings, mapping, subject)
    elif (packed := kml.unpacked_kmz(content, warnings)) is not None:
        document = _parse_xml_document(decode(packed, name, warnings), warnings, subject)
    else:
        document = Document("xlsx workbook", read_table(content, is_header, most_rows, warnings, mapping))
    for records in filter(None, (document.main, document.links)):
        records.mapping = mapping or {}
    return document


def _parse_text(
    text: str,
    name: str,
    is_header: HeaderScorer,
    most_rows: int,
    warnings: list[str],
    mapping: Mapping[str, str] | None,
    subject: Subject,
) -> Document:
    text = re.sub(r"(?m)^```\w*$", "", text)  # Text that was copied from a page may have Markdown's code fences.
    start = text.lstrip()[:2000]
    if not start:
        raise InputError("the file is empty. Check that it is the right one.")
    if re.match(r"<[?!]|<[\w:.-]+(\s[^<>]*)?>\s*<", start):
        return _parse_xml_document(text, warnings, subject)
    if k7.is_k7(text):
        return k7.parse_k7(text, warnings, mapping)
    if re.match(r'\{\s*["}/]|\[\s*[\[\]{]', start) or (name.lower().endswith("json") and start[0] in "{[/"):
        return json_networks.parse_json_network(text, warnings)
    if re.search(r"(?m)^[ \t]*graph\s*\[", start):
        return graphs.parse_gml(text)
    if graphs.is_edge_list(start):
        return graphs.parse_edge_list(text)
    if re.search(r"\$\w+\(\d+\)[ \t]+set[ \t]+X_", text):
        return ns2.parse_ns2(text, warnings)
    if subject == "networks" and bonnmotion.is_movements(text, name):
        return bonnmotion.parse_movements(text, warnings)
    return Document("table", read_table(text, is_header, most_rows, warnings, mapping))


def _parse_xml_document(text: str, warnings: list[str], subject: Subject) -> Document:
    root = parse_xml(text)
    match local_name(root):
        case "graphml":
            return graphs.parse_graphml(text, root)
        case "kml" | "Document" | "Folder":
            return kml.parse_kml(root, warnings)
        case "gpx":
            return gpx.parse_gpx(root)
        case "simconf":
            return cooja.parse_cooja(root, warnings)
        case "emane-tdma-schedule":
            raise InputError(f"this is an EMANE schedule. Give it as --schedule. {formats_read(subject)}")
        case other:
            raise unread_format(f"XML with the root <{other}>", subject)
