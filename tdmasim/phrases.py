"""Numbers and lists as they appear in messages."""

import difflib
import math
import unicodedata
from collections.abc import Iterable

_JOINERS = "\u200c\u200d"  # Unseen, and part of the spelling in Persian and in Indic scripts.


def rate_unit(bps: float) -> tuple[str, float]:
    """The unit that suits a rate, and its size in bit/s."""
    units = (("Gbit/s", 1e9), ("Mbit/s", 1e6), ("kbit/s", 1e3))
    return next((unit for unit in units if bps >= unit[1]), ("bit/s", 1.0))


def rate(bps: float) -> str:
    unit, size = rate_unit(bps)
    return f"{bps / size:.2f} {unit}" if bps >= 1 else f"{bps:.2g} {unit}"


def objective(value: float, is_a_share: bool) -> str:
    return f"{value:.1%} of demand" if is_a_share else rate(value)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and how many are left."""
    names = [str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def printable(text: str) -> str:
    """Names come from users' files, and must not be able to steer a terminal or break a figure."""
    return "".join(c if c.isprintable() or c in _JOINERS or unicodedata.category(c) == "Zs" else "?" for c in text)


def suggestion(word: str, known: Iterable[str]) -> str:
    """' Did you mean ...?' for the nearest known word, or nothing."""
    folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def rounded_up(value: float, digits: int = 4) -> float:
    """A short figure that is still enough when the user types it in."""
    if value <= 0:
        return 0.0
    places = digits - 1 - math.floor(math.log10(value))
    return round(math.ceil(value * 10.0**places - 1e-7) / 10.0**places, places)
