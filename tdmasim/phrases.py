"""Format numbers, units and lists for messages."""

import difflib
import math
import unicodedata
from collections.abc import Iterable

_JOINERS = "\u200c\u200d"  # These are invisible, but part of the spelling in Persian and in Indic scripts.
_TIME_UNITS = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
_POWER_UNITS = (("W", 1.0), ("mW", 1e-3), ("µW", 1e-6), ("nW", 1e-9))
_SOLVER_NOISE = 5e-7  # A share this close to 1 is 1.


def number(value: float, places: int = 0, digits: int = 3) -> str:
    """Write a number with at least `places` decimals and at least `digits` significant digits."""
    if not value or not math.isfinite(value):
        return f"{value:.{places}f}"
    power = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:.{digits - 1}e}" if power < -6 else f"{value:,.{max(places, digits - 1 - power)}f}"


def short_number(value: float, digits: int = 3) -> str:
    """Write a number for a sentence, with `digits` significant digits and no zeros at the end of its decimals."""
    text = number(value, 0, digits)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def percent(share: float, places: int = 1) -> str:
    """Write a share as a percentage, with more decimals where it would otherwise pass for none or for all."""
    if abs(share - 1) < _SOLVER_NOISE or abs(share) < 1e-9:
        return f"{round(share):.{places}%}"
    if abs(share) < 0.01:
        return f"{short_number(100 * share)}%"
    while float(f"{100 * share:.{places}f}") == 100:
        places += 1
    return f"{share:.{places}%}"


def time_unit(seconds: float) -> tuple[str, float]:
    """Return the unit that suits a time, and its size in seconds."""
    return _unit_for(seconds, _TIME_UNITS)


def duration(seconds: float, digits: int = 3) -> str:
    """Write a time in the unit that suits it, such as "250 µs"."""
    unit, size = time_unit(seconds)
    return f"{short_number(seconds / size, digits)} {unit}"


def power_unit(watts: float) -> tuple[str, float]:
    """Return the unit that suits a power, and its size in watts."""
    return _unit_for(watts, _POWER_UNITS)


def _unit_for(value: float, units: tuple[tuple[str, float], ...]) -> tuple[str, float]:
    """Return the name and size of the largest unit that the value reaches, or else of the smallest unit.

    `units` runs from the largest to the smallest. Zero, negative values and NaN get the first.
    """
    if not value > 0:
        return units[0]
    return next((unit for unit in units if value >= unit[1] * (1 - 1e-9)), units[-1])


def rate_unit(bps: float) -> tuple[str, float]:
    """Return the unit that suits a rate, and its size in bit/s."""
    units = (("Gbit/s", 1e9), ("Mbit/s", 1e6), ("kbit/s", 1e3))
    return next((unit for unit in units if bps >= unit[1]), ("bit/s", 1.0))


def rate(bps: float) -> str:
    """Write a rate in the unit that suits it, such as "2.50 Mbit/s"."""
    unit, size = rate_unit(bps)
    return f"{bps / size:.2f} {unit}" if bps >= 1 else f"{short_number(bps)} {unit}"


def objective(value: float, is_a_share: bool) -> str:
    """Write an objective's value, as a percentage of the demand if it is a share and otherwise as a rate."""
    return f"{percent(value)} of demand" if is_a_share else rate(value)


def count(amount: int, noun: str) -> str:
    """Write an amount with its noun in the singular or the plural, such as "3 flows"."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def some(items: Iterable[object], most: int = 5) -> str:
    """List at most `most` items and say how many are left, as in "a, b and 3 more"."""
    names = [str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def unique_names(names: Iterable[str]) -> list[str]:
    """Make names unique by numbering their repeats, as in "jrs" and "jrs (2)"."""
    unique: list[str] = []
    for name in names:
        numbered = (f"{name} ({i})" if i > 1 else name for i in range(1, len(unique) + 2))
        unique.append(next(candidate for candidate in numbered if candidate not in unique))
    return unique


def printable(text: str) -> str:
    """Replace unprintable characters with "?", so that a name from a file cannot control a terminal."""
    return "".join(c if c.isprintable() or c in _JOINERS or unicodedata.category(c) == "Zs" else "?" for c in text)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the known word nearest to `word`, or "" if none is near."""
    folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def rounded_up(value: float, digits: int = 4) -> float:
    """Round up to `digits` significant digits, so that a suggested minimum is still enough when it is typed in."""
    if value <= 0:
        return 0.0
    places = digits - 1 - math.floor(math.log10(value))
    return round(math.ceil(value * 10.0**places - 1e-7) / 10.0**places, places)


def function_name(function: object) -> str:
    """Return the name under which a user's function, or callable object, appears in tables and messages."""
    inner = getattr(function, "func", function)  # functools.partial has no name of its own.
    return str(getattr(function, "__name__", None) or getattr(inner, "__name__", type(inner).__name__))
