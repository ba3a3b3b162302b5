"""Users' names where there is little room. However they are shortened, no two come out alike."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import takewhile

from rich.cells import cell_len

from tdmasim.phrases import printable

_BREAKS = " -_.:/"
_LEFT_TO_RIGHT = "\u200e"


def short_names(names: Iterable[str], most: int = 18) -> dict[str, str]:
    """Each name in about `most` columns. Long ones lose the words that they all start with, and then their middles."""
    whole = {name: printable(name) for name in names}
    long = [text for text in whole.values() if cell_len(text) > most]
    shared = _shared_start(long)
    rest = {name: "…" + text[shared:] if shared and cell_len(text) > most else text for name, text in whole.items()}
    short = {name: _cut(text, most) for name, text in rest.items()}
    while True:
        uses = Counter(short.values())
        alike = [name for name, text in short.items() if uses[text] > 1 and text != rest[name]]
        if not alike:
            return short
        most += 2
        short |= {name: _cut(rest[name], most) for name in alike}


def link_names(links: Sequence[tuple[str, str]]) -> list[str]:
    short = short_names((name for link in links for name in link), 13)
    return [f"{short[a]}→{short[b]}" for a, b in links]


def in_reading_order(text: str) -> str:
    """Between two names in Arabic or Hebrew, an arrow would otherwise be shown pointing from receiver to sender."""
    if text.isascii() or not any(unicodedata.bidirectional(c) in ("R", "AL") for c in text):
        return text
    return _LEFT_TO_RIGHT + re.sub("(→|: |, )", f"{_LEFT_TO_RIGHT}\\1{_LEFT_TO_RIGHT}", text) + _LEFT_TO_RIGHT


def _shared_start(texts: list[str]) -> int:
    """The length of the whole words that all of them start with, if that is worth an ellipsis."""
    agreed = takewhile(lambda letters: len(set(letters)) == 1, zip(*(text[:-1] for text in texts), strict=False))
    start = "".join(letters[0] for letters in agreed) if len(texts) > 1 else ""
    length = max(map(start.rfind, _BREAKS)) + 1
    return length if length > 3 else 0


def _cut(text: str, most: int) -> str:
    if cell_len(text) <= most:
        return text
    tail = _fitting(text[::-1], most if text[0] == "…" else most // 2)[::-1]
    head = "" if text[0] == "…" else _fitting(text, most - 1 - cell_len(tail))
    return f"{_whole_words(head, text).rstrip()}…{_whole_words(tail[::-1], text[::-1])[::-1].lstrip()}"


def _whole_words(start: str, text: str) -> str:
    """A start of `text` without the stump of a word, unless that is much of it."""
    last = max(text.rfind(mark, 0, len(start) + 1) for mark in _BREAKS)
    return start[:last] if last >= len(start) / 2 else start


def _fitting(text: str, columns: int) -> str:
    text = text[: 2 * columns]
    while cell_len(text) > columns:
        text = text[:-1]
    return text
