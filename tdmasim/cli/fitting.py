"""Sentences, commands and tables as lines of a given width. Widths count a wide character twice."""

import re
import shlex
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from rich.cells import cell_len, chop_cells

from tdmasim.phrases import printable
from tdmasim.reporting.text.tables import TextTable

_GAP = 2
_LEAST_FOLDED = 16  # Names are folded down to this width before a table is cut in two.
# A word, with the spaces before it. A number keeps its unit, and an option its value.
_WORD = re.compile(r" *(?:\S*\d [kMG]?bit/s\S*|\S*\d (?:[nµmk]?[smW]|dB[mi]?)\b\S*|--(?:set|method) \S+|\S+)")


def wrapped(text: str, width: int, indent: int = 2) -> list[str]:
    """Broken between words, and inside only those that are longer than a line. Later lines are indented."""
    if cell_len(text) <= width:
        return [text]
    lines = [""]
    for word in _WORD.findall(text):
        if cell_len(lines[-1] + word) <= width:
            lines[-1] += word
            continue
        pieces = [" " * indent + piece for piece in chop_cells(word.lstrip(), width - indent)]
        lines += pieces if lines[-1] else [lines.pop() + pieces[0].lstrip(), *pieces[1:]]
    return lines


def command_lines(words: Sequence[str], width: int) -> list[str]:
    """Broken with backslashes, so that it can still be pasted into a shell."""
    line = printable(f"  {shlex.join(words)}")
    if cell_len(line) <= width:
        return [line]
    lines = [" "]
    for word in map(printable, words):
        if cell_len(f"{lines[-1]} {shlex.quote(word)}") <= width - 2:
            lines[-1] += f" {shlex.quote(word)}"
            continue
        size = width - 4
        while any(cell_len(shlex.quote(piece)) > width - 2 for piece in chop_cells(word, size)):
            size -= 1
        *starts, last = map(shlex.quote, chop_cells(word, size))
        lines[-1] += " \\"
        lines += [*(f"{piece}\\" for piece in starts), last]
    return lines


def table_lines(table: TextTable, width: int) -> Iterator[tuple[str, bool]]:
    """Each line, and whether it stands out. No cell is cut off: names fold, and columns go on in a table below."""
    rows = [[printable(cell) for cell in row] for row in (*table.rows, *filter(None, [table.total]))]
    headers = [printable(header) for header in table.headers]
    whole = [max(map(cell_len, (*header.split(), "", *(row[i] for row in rows)))) for i, header in enumerate(headers)]
    least = [min(size, _LEAST_FOLDED if i < table.text_columns else width // 2) for i, size in enumerate(whole)]
    blocks = _blocks(table, least, width)
    for block in blocks:
        sizes = {i: least[i] for i in block}
        for _ in range(width - sum(sizes.values()) - _GAP * (len(block) - 1)):
            if cramped := [i for i in block if sizes[i] < whole[i]]:
                sizes[min(cramped, key=sizes.__getitem__)] += 1
        yield "", False
        yield from ((line, True) for line in _row(headers, sizes, table.text_columns, at_foot=True))
        yield "─" * (sum(sizes.values()) + _GAP * (len(block) - 1)), False
        for number, row in enumerate(rows):
            if number == len(table.rows) and not any(row[i] for i in block[1:]):
                continue  # No total of these columns.
            yield from ((line, number == len(table.rows)) for line in _row(row, sizes, table.text_columns))
    if left_out := [headers[i] for i in table.droppable if i not in blocks[0] and len(blocks) == 1]:
        yield from ((line, False) for line in wrapped(f"A wider terminal also shows: {', '.join(left_out)}.", width))


def _blocks(table: TextTable, sizes: list[int], width: int) -> list[list[int]]:
    """The columns of each table. All begin with the first, and minor names give way to numbers."""

    def fit(columns: list[int]) -> bool:
        return sum(sizes[i] + _GAP for i in columns) - _GAP <= width

    if fit(kept := [i for i in range(len(sizes)) if i not in table.droppable]):
        for i in table.droppable:
            kept += [i] * fit([*kept, i])
        return [sorted(kept)]
    blocks = [[0]]
    for i in sorted(range(1, len(sizes)), key=lambda i: i < table.text_columns and i in table.minor):
        if len(blocks[-1]) > 1 and not fit([*blocks[-1], i]):
            blocks.append([0])
        blocks[-1].append(i)
    return [sorted(block) for block in blocks]


def _row(cells: list[str], sizes: dict[int, int], text_columns: int, at_foot: bool = False) -> Iterator[str]:
    folded = [
        wrapped(cells[i].replace("→", " → ") if cell_len(cells[i]) > sizes[i] else cells[i], sizes[i], 0) for i in sizes
    ]
    lines = list(zip_longest(*(cell[::-1] if at_foot else cell for cell in folded), fillvalue=""))
    for line in lines[::-1] if at_foot else lines:
        parts = []
        for (i, size), text in zip(sizes.items(), line, strict=True):
            room = " " * (size - cell_len(text))
            parts.append(text + room if i < text_columns else room + text)
        yield (" " * _GAP).join(parts).rstrip()
