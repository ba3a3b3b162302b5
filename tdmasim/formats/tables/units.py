"""Recognise the units that users write in the names of columns and in cells."""

import re
import unicodedata
from functools import lru_cache

DIPOLE_DBI = 2.15  # The gain of a half-wave dipole, which is the reference of dBd.
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2.0**10, "mi": 2.0**20, "gi": 2.0**30}
_SPELLINGS: list[tuple[str, str, float, str]] = [  # What is measured, the symbol, its size, and how it is written.
    ("length", "m", 1, "m meter meters metre metres"),
    ("length", "km", 1e3, "km"),
    ("length", "cm", 0.01, "cm"),
    ("length", "mm", 1e-3, "mm"),
    ("length", "ft", 0.3048, "ft feet foot"),
    ("time", "s", 1, "s sec secs second seconds"),
    ("time", "ms", 1e-3, "ms msec millisecond milliseconds"),
    ("time", "µs", 1e-6, "us μs usec microseconds"),
    ("time", "min", 60, "min mins minute minutes"),
    ("time", "h", 3600, "h hr hour hours"),
    ("angle", "°", 1, "deg degree degrees"),
    ("ratio", "%", 0.01, "percent pct percentage"),
    ("power", "dBm", 1, "dbm"),
    ("power", "dBW", 1, "dbw"),
    ("power", "W", 1, "w watt watts"),
    ("power", "mW", 1e-3, "mw milliwatt milliwatts"),
    ("gain", "dB", 1, "db"),
    ("gain", "dBi", 1, "dbi"),
    ("gain", "dBd", 1, "dbd"),
]
for _prefix, _size in _PREFIXES.items():
    _symbol = _prefix if _prefix == "k" else _prefix.capitalize()
    _SPELLINGS += [
        ("rate", f"{_symbol}bit/s", _size, f"{_prefix}bps" + f" {_prefix}bit {_prefix}bits" * bool(_prefix)),
        ("rate", f"{_symbol}B/s", 8 * _size, f"{_prefix}byteps"),
        ("frequency", f"{_symbol}Hz", _size, f"{_prefix}hz"),
    ]

# The keys are the units' spellings. A size is in metres, seconds, bit/s, Hz or watts, and is 1 for decibels.
MEASURES = {word: measure for measure, _, _, words in _SPELLINGS for word in words.split()}
SYMBOLS = {word: symbol for _, symbol, _, words in _SPELLINGS for word in words.split()}
SIZES = {word: size for _, _, size, words in _SPELLINGS for word in words.split()}

_PER_SECOND = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[KMG]))(?i:(kilo|mega|giga|[kmg]i?|t|) ?(bits?|bytes?|b)"
    r"(\s*/\s*|[_ ]per[_ ]|p|(?<=bit)_|(?<=byte)_|(?<=bytes)_)(s)(?:ec(?:ond)?)?(?![a-z]))"
)


def _rate_word(found: re.Match[str]) -> str:
    """Return the standard spelling, such as "mbps" or "kbyteps", of a matched unit of rate, between spaces."""
    prefix, what, per, second = found.groups()
    # MBps is bytes. MBPS is bits in capitals, and Bps is bits at the start of a word.
    in_bytes = what.lower().startswith("byte") or (what == "B" and ("/" in per or bool(prefix and second == "s")))
    return f" {prefix[:1] if len(prefix) > 2 else prefix}{'byteps' if in_bytes else 'bps'} ".lower()


def hides_bits_or_bytes(name: str) -> bool:
    """Return whether a name has a unit such as MB/S, mb/s or Bps, whose letter case may not tell bytes from bits."""
    return bool(re.search(r"(?<![A-Za-z])([KMG]?B/S|[mg]b/s|Bps\b)", name))


@lru_cache(maxsize=4096)
def split_name(name: str) -> tuple[tuple[str, ...], str]:
    """Split a column's name into its lower-case words and its unit, which is "" if it has none.

    The first word counts as a unit only if it is one of rate or ratio, so a column may be named just "Mbps".
    """
    text = _PER_SECOND.sub(_rate_word, name.replace("°", " deg ").replace("%", " percent "))
    text = re.sub(r"(?<![a-z])(dB[mWid]?|[kMG]Hz|mW)(?![a-z])", lambda unit: f" {unit[0].lower()} ", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    text = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    words = re.findall(r"[^\W_]+", text)
    units = [i for i, word in enumerate(words) if word in MEASURES and (i or MEASURES[word] in ("rate", "ratio"))]
    if not units:
        return tuple(words), ""
    return tuple(word for i, word in enumerate(words) if i != units[-1]), words[
        units[-1]
    ]  # In "min (m)", m is the unit.


def unit_of(text: str) -> str:
    """Return the unit that the text spells, perhaps in brackets, or "" if the text is anything else."""
    words, unit = split_name(f"value {text}")
    return unit if words == ("value",) else ""
