"""Shorten users' names for figures and tables. However they are shortened, no two come out alike."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import takewhile

from rich.cells import cell_len

from tdmasim.phrases import printable

_WORD_BREAKS = " -_.:/"
_LEFT_TO_RIGHT = "\u200e"


def short_names(names: Iterable[str], most: int = 18) -> dict[str, str]:
    """Map each name to a distinct short form that is about `most` columns wide.

    Long names lose the words that they all start with, and then their middles. Names that would come out alike are
    given more room until they differ.
    """
    whole = {name: printable(name) for name in names}
    long = [text for text in whole.values() if cell_len(text) > most]
    shared = _common_prefix_length(long)
    rest = {name: "…" + text[shared:] if shared and cell_len(text) > most else text for name, text in whole.items()}
    short = {name: _elide(text, most) for name, text in rest.items()}
    while True:
        uses = Counter(short.values())
        alike = [name for name, text in short.items() if uses[text] > 1 and text != rest[name]]
        if not alike:
            return short
        most += 2
        short |= {name: _elide(rest[name], most) for name in alike}


def link_names(links: Sequence[tuple[str, str]]) -> list[str]:
    """Return a short name for each link, such as "a→b"."""
    short = short_names((name for link in links for name in link), 13)
    return [f"{short[a]}→{short[b]}" for a, b in links]


def in_reading_order(text: str) -> str:
    """Add left-to-right marks to a text that holds Arabic or Hebrew.

    Without them, an arrow between two such names would be shown pointing from the receiver to the sender.
    """
    if text.isascii() or not any(unicodedata.bidirectional(c) in ("R", "AL") for c in text):
        return text
    return _LEFT_TO_RIGHT + re.sub("(→|: |, )", f"{_LEFT_TO_RIGHT}\\1{_LEFT_TO_RIGHT}", text) + _LEFT_TO_RIGHT


def _common_prefix_length(texts: list[str]) -> int:
    """Return the length of the whole words that all the texts start with, or 0 if it is not worth an ellipsis."""
    agreed = takewhile(lambda letters: len(set(letters)) == 1, zip(*(text[:-1] for text in texts), strict=False))
    start = "".join(letters[0] for letters in agreed) if len(texts) > 1 else ""
    length = max(map(start.rfind, _WORD_BREAKS)) + 1
    return length if length > 3 else 0


def _elide(text: str, most: int) -> str:
    """Shorten a text to about `most` columns with an ellipsis: in its middle, or at its start if it has one there."""
    if cell_len(text) <= most:
        return text
    tail = _prefix_that_fits(text[::-1], most if text[0] == "…" else most // 2)[::-1]
    head = "" if text[0] == "…" else _prefix_that_fits(text, most - 1 - cell_len(tail))
    return f"{_drop_partial_word(head, text).rstrip()}…{_drop_partial_word(tail[::-1], text[::-1])[::-1].lstrip()}"


def _drop_partial_word(start: str, text: str) -> str:
    """Drop a partial word from the end of `start`, a prefix of `text`, unless it is over half of the prefix."""
    last = max(text.rfind(mark, 0, len(start) + 1) for mark in _WORD_BREAKS)
    return start[:last] if last >= len(start) / 2 else start


def _prefix_that_fits(text: str, columns: int) -> str:
    """Return the longest prefix of a text that fits in this many columns."""
    text = text[: 2 * columns]
    while cell_len(text) > columns:
        text = text[:-1]
    return text
