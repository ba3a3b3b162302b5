"""Lay out sentences, commands and tables in lines of a given width. A wide character counts as two columns."""

import re
import shlex
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from rich.cells import cell_len, chop_cells

from tdmasim.phrases import printable
from tdmasim.reporting.text.tables import TextTable

_COLUMN_GAP = 2
_MIN_NAME_WIDTH = 16  # Names are wrapped down to this width before a table is split.
# This matches a word with the spaces before it. A number and its unit, or an option and its value, are one word.
_WORD = re.compile(r" *(?:\S*\d [kMG]?bit/s\S*|\S*\d (?:[nµmk]?[smW]|dB[mi]?)\b\S*|--(?:set|method) \S+|\S+)")


def wrapped(text: str, width: int, indent: int = 2) -> list[str]:
    """Wrap text between words, and inside a word only if it is longer than a line. Indent all lines but the first."""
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
    """Quote a command and wrap it with backslashes, so that it can still be pasted into a shell."""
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
    """Yield each line of a table, and whether it is to be bold.

    No cell is cut off. Long names are wrapped, and the columns that do not fit continue in another table below.
    """
    rows = [[printable(cell) for cell in row] for row in (*table.rows, *filter(None, [table.total]))]
    headers = [printable(header) for header in table.headers]
    full_widths = [
        max(map(cell_len, (*header.split(), "", *(row[i] for row in rows)))) for i, header in enumerate(headers)
    ]
    min_widths = [
        min(size, _MIN_NAME_WIDTH if i < table.text_columns else width // 2) for i, size in enumerate(full_widths)
    ]
    blocks = _column_blocks(table, min_widths, width)
    for block in blocks:
        sizes = {i: min_widths[i] for i in block}
        for _ in range(width - sum(sizes.values()) - _COLUMN_GAP * (len(block) - 1)):
            if cramped := [i for i in block if sizes[i] < full_widths[i]]:
                sizes[min(cramped, key=sizes.__getitem__)] += 1
        yield "", False
        yield from ((line, True) for line in _row_lines(headers, sizes, table.text_columns, align_bottom=True))
        yield "─" * (sum(sizes.values()) + _COLUMN_GAP * (len(block) - 1)), False
        for number, row in enumerate(rows):
            if number == len(table.rows) and not any(row[i] for i in block[1:]):
                continue  # These columns have no totals.
            yield from ((line, number == len(table.rows)) for line in _row_lines(row, sizes, table.text_columns))
    if left_out := [headers[i] for i in table.droppable if i not in blocks[0] and len(blocks) == 1]:
        yield from ((line, False) for line in wrapped(f"A wider terminal also shows: {', '.join(left_out)}.", width))


def _column_blocks(table: TextTable, sizes: list[int], width: int) -> list[list[int]]:
    """Split a table's columns into blocks that each fit the width, and return their indices.

    If the required columns fit, there is one block, with as many optional ones as there is room for. Otherwise every
    block begins with the first column, and minor text columns come after the numbers.
    """

    def fit(columns: list[int]) -> bool:
        return sum(sizes[i] + _COLUMN_GAP for i in columns) - _COLUMN_GAP <= width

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


def _row_lines(cells: list[str], sizes: dict[int, int], text_columns: int, align_bottom: bool = False) -> Iterator[str]:
    """Yield the lines of one row, with its cells wrapped to `sizes`, text aligned left and numbers aligned right."""
    folded = [
        wrapped(cells[i].replace("→", " → ") if cell_len(cells[i]) > sizes[i] else cells[i], sizes[i], 0) for i in sizes
    ]
    lines = list(zip_longest(*(cell[::-1] if align_bottom else cell for cell in folded), fillvalue=""))
    for line in lines[::-1] if align_bottom else lines:
        parts = []
        for (i, size), text in zip(sizes.items(), line, strict=True):
            room = " " * (size - cell_len(text))
            parts.append(text + room if i < text_columns else room + text)
        yield (" " * _COLUMN_GAP).join(parts).rstrip()
