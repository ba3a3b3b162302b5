"""Parse K7 connectivity traces, which list the measured delivery ratio of each link by time and channel."""

import re
from collections.abc import Mapping

from tdmasim.formats.tables.meanings import LINKS
from tdmasim.formats.tables.opening import read_table
from tdmasim.formats.tables.records import Document, Records
from tdmasim.model import limits

_K7_HEAD = re.compile(r'\s*"?\{.*\}"?[ \t,;]*(?=\n\s*[^\s{\[\]},].*(?i:pdr))')


def is_k7(text: str) -> bool:
    """Return whether the text is one line of JSON followed by the header of a table that has a column pdr."""
    return bool(_K7_HEAD.match(text[:20_000]))


def parse_k7(text: str, warnings: list[str], mapping: Mapping[str, str] | None) -> Document:
    """Return the trace's rows as directed links, with the channels that its first line lists."""

    def is_header(names: list[str]) -> bool:
        return LINKS.has_endpoints(names, "source", "target")

    rows = read_table(re.sub(r"\S.*", "", text, count=1), is_header, 3 * limits.LINKS, warnings, mapping)
    # The first line is searched and not parsed, since a spreadsheet may have quoted it or split it into cells.
    stated = re.search(r"\bchannels\W*?\[([^\]]*)\]", text.lstrip().partition("\n")[0])
    rows.channels = re.findall(r"\d+", stated[1]) if stated else []
    return Document("K7 trace", Records(), rows, directed=True)
