"""Rewrite rows that join two ids with an arrow, such as `a --> b`, as ordinary rows of a table."""

import re
from itertools import pairwise

from tdmasim.formats.tables.records import parse_number

_SHAFT = "[-=–—─~]"
_FORWARD, _BACKWARD, _BOTH = "→⟶⇒⟹⇨➔➜➝➞➡⮕↦", "←⟵⇐⟸⇦⬅", "↔⟷⇔⟺⇄⇆⇌⬌"
ARROW = re.compile(
    rf"<{_SHAFT}+>?|(?<!{_SHAFT}){_SHAFT}+>+|[{_FORWARD}{_BACKWARD}{_BOTH}]\ufe0f?|(?<= )(?:<>|>>?|<<?)(?= )"
)
_DASH = re.compile(rf"(?<= ){_SHAFT}+(?= )")
_DELIMITER = re.compile(r"[\t;,]")
_LONGEST_LINE = 2000


def without_arrows(text: str, delimiter: str, width: int | None) -> tuple[str, bool]:
    """Return the text with a delimiter for each arrow after a row's first id, and whether there was any.

    `delimiter` and `width` are those of the table's header, and `width` is None if it has none. A row that already
    fits the header is left alone, since its arrow is then part of a name. The first id of a rewritten row is the one
    that the arrow points from. An arrow with two heads gives a row for each direction.
    """
    lines = text.split("\n")
    rows = [i for i, line in enumerate(lines) if line.strip() and not line.lstrip().startswith(("#", "//", "% "))]
    # A bare dash also stands for an empty cell, so it joins ids only where every row has one.
    dashed = width is None and all(_DASH.search(lines[i]) and not _DELIMITER.search(lines[i]) for i in rows)
    joiner = _DASH if dashed and not ARROW.search(text) else ARROW
    if not joiner.search(text):
        return text, False
    found = {i: cells for i in rows if (cells := _rows_of(lines[i], joiner))}
    if width is not None:
        found = {i: cells for i, cells in found.items() if len(_cells(lines[i], delimiter)) != width}
    elif found:
        plain = [lines[i] for i in rows if i not in found]
        delimiter = next((mark[0] for line in plain[-1:] if (mark := _DELIMITER.search(line))), " " if plain else "\t")
    for i, cells in found.items():
        lines[i] = "\n".join(delimiter.join(_quoted(cell, delimiter) for cell in row) for row in cells)
    return "\n".join(lines), bool(found)


def _cells(line: str, delimiter: str) -> list[str]:
    return line.split(None if delimiter == " " else delimiter)


def _quoted(cell: str, delimiter: str) -> str:
    return f'"{cell}"' if delimiter in cell and not cell.startswith('"') else cell


def _rows_of(line: str, joiner: re.Pattern[str]) -> list[list[str]]:
    """Return the rows that a line such as `a -> b -> c, 0.9` stands for, or none if it has no such form."""
    if len(line) > _LONGEST_LINE or not (arrows := joiner.findall(line)):
        return []
    *ids, last = (part.strip(" \t\xa0,;|") for part in joiner.split(line))
    if not all([*ids, last]) or any(_DELIMITER.search(name) or name.count('"') % 2 for name in ids):
        return []
    target, *rest = (cell.strip() for cell in _DELIMITER.split(last))
    first_word, *others = target.split()
    if " " not in ids[0] and others and all(map(parse_number, others)):  # Otherwise the spaces belong to a name.
        target, rest = first_word, others + rest
    rows = []
    for (left, right), arrow in zip(pairwise([*ids, target]), arrows, strict=True):
        forward, backward = arrow[-1] == ">" or arrow[0] in _FORWARD, arrow[0] in f"<{_BACKWARD}"
        if forward or not backward:
            rows.append([left, right, *rest])
        if backward or not forward:
            rows.append([right, left, *rest])
    return rows
