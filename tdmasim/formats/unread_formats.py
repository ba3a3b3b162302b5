"""Recognise formats that users bring and tdmasim does not read, and list the formats that it does read."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from tdmasim.errors import InputError

Subject = Literal["networks", "flows", "schedules", "antenna patterns", "losses"]

_FORMATS_READ: dict[Subject, str] = {
    "networks": "CSV and other text tables, xlsx, JSON (node-link, NetJSON, meshviewer, Terragraph, TSCH-Sim), "
    "GeoJSON, KML, KMZ, GPX, GraphML, GML, Cooja, ns-2, BonnMotion, K7 and EMANE EEL files",
    "flows": "CSV and other text tables, xlsx and JSON records",
    "schedules": "CSV and other tables of slots, xlsx, JSON records and EMANE's TDMA XML",
    "antenna patterns": "MSI (Planet) files, SPLAT! .az files, and CSV or xlsx tables of angle_deg and gain_dbi",
    "losses": "EMANE EEL files, and CSV or xlsx tables and matrices",
}
_BY_TEXT = {
    "an SNDlib file in its native format": r"^\?SNDlib native|^(NODES|LINKS|DEMANDS) \(\s*$",
    "an SNDlib file in XML": r"<network\b[^>]*sndlib|<networkStructure\b",
    "an NSMA (TIA-804) antenna pattern": r"^\W?(REVNUM|ANTMAN|PATCUT|GUNITS):",
    "an EDX antenna pattern": r"\A\s*'[^\n]*'[ ,]+-?[\d.]+[ ,]+[12]\s*\n[-\d.,\s]*^999\b",
    "the output of NEC": r"NUMERICAL ELECTROMAGNETICS CODE|- RADIATION PATTERNS -",
    "a CST far-field file": r"^// CST Farfield Source File",
    "Meshtastic's table of nodes": r"│\s*User\s*│.*\bAKA\b|^\|\s*N\s*\|\s*User\s*\|.*\bAKA\b.*\n\|[-+:| ]+$",
    "the output of `meshtastic --info`": r"^Nodes in mesh:",
    "a table that was drawn for a terminal": r"^[╒┌╔┏╭][═─━]{2}",
    "a Graphviz DOT file": r'^\s*(strict\s+)?(di)?graph(\s+(\w+|"[^"\n]*"))?\s*\{',
    "a Mermaid diagram": r"^\s*(graph|flowchart)[ \t]+(TB|TD|BT|LR|RL)\b",
    "a Pajek network": r"(?i:^\*vertices[ \t]+\d)",
    "a DIMACS graph": r"^p (edge|sp|max|min|col) \d+ \d+\s*$",
    "a Matrix Market file": r"^%%MatrixMarket",
    "a BRITE topology": r"^Topology: \( *\d+ Nodes",
    "an OMNeT++ NED file": r"^network \w+( extends \w+)?\s*\{",
    "the text output of OLSR": r"^Table: (Links|Topology|Neighbors)\s*$",
    "the output of batctl": r"^\[B\.A\.T\.M\.A\.N\. adv",
    "a GEXF graph": r"<gexf\b",
    "an OpenStreetMap file": r"<osm\s+(version|generator)=",
    "a web page": r"(?i:\A\s*(<!doctype html|<html\b))",
}
_BY_SUFFIX = {
    ".el": "a SPLAT! elevation pattern",
    ".qth": "a SPLAT! site file",
    ".yaml": "a YAML file",
    ".yml": "a YAML file",
}
_BY_FIRST_BYTES = {
    b"%PDF-": "a PDF document",
    b"\x00\x00\x27\x0a": "an ESRI shapefile",
    b"SQLite format 3\x00": "a GeoPackage or another SQLite database",
    b"PAR1\x15": "a Parquet table",
    b"MATLAB 5.0": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"\xd4\xc3\xb2\xa1": "a packet capture",
}
_RADIO_MOBILE_LINES = (360, 361, 540, 541, 720, 721)  # Versions 1 to 3 have a gain for each degree of one or two cuts.
_CHARACTERS_SEARCHED = 20_000


class NotATable(InputError):
    """The text has neither a known header nor regular rows, so it may be in another format altogether."""


def formats_read(subject: Subject | None = None) -> str:
    """Return a sentence that lists the formats read for `subject`, or for every subject."""
    lists = (f"{name} from {formats}" for name, formats in _FORMATS_READ.items() if subject in (None, name))
    return f"tdmasim reads {'; '.join(lists)}."


def unread_format(what: str, subject: Subject | None = None) -> InputError:
    """Return the error for a file that is `what`, such as "a PDF document"."""
    return InputError(f"this is {what}, which tdmasim does not read. {formats_read(subject)} Convert it to one.")


def refuse_unread_bytes(content: bytes) -> None:
    """Raise an error if the content starts as a well-known binary format does."""
    for start, what in _BY_FIRST_BYTES.items():
        if content.startswith(start):
            raise unread_format(what)


def refuse_unread_text(text: str, name: str, subject: Subject | None = None) -> None:
    """Raise an error if the text of the file called `name` is in a known format that is not read."""
    start = text[:_CHARACTERS_SEARCHED]
    for what, signature in _BY_TEXT.items():
        if re.search(signature, start, re.MULTILINE):
            raise unread_format(what, subject)
    lines = start.strip().split("\n")
    # A decimal comma makes a line look like a pair of ids, but no id is negative.
    gain = r"\s*[-+]?\d*[.,]?\d+\s*" if "-" in start else r"\s*\d*\.?\d+\s*"
    if len(lines) in _RADIO_MOBILE_LINES and all(re.fullmatch(gain, line) for line in lines):
        raise unread_format("a Radio Mobile antenna pattern", subject)
    for suffix, what in _BY_SUFFIX.items():
        # An edge list may end in .el too, but it has no fractions in its second column.
        is_edge_list = suffix == ".el" and not re.search(r"(?m)^\s*\S+\s+[01]?\.\d", start)
        if name.lower().endswith(suffix) and not is_edge_list and not start.lstrip().startswith(("{", "[")):
            raise unread_format(what, subject)


@contextmanager
def suggesting_formats(subject: Subject) -> Iterator[None]:
    """Add the formats that are read to the error for a text that turns out to be no table."""
    try:
        yield
    except NotATable as error:
        raise InputError(
            f"it is in no format that tdmasim knows. {formats_read(subject)} If it is meant as a table, {error}"
        ) from None
