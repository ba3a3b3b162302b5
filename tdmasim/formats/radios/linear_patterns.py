"""Read antenna patterns whose values are ratios and not decibels: SPLAT!'s .az files, and tables of that kind."""

import math
import re
from collections.abc import Sequence

from tdmasim.errors import InputError
from tdmasim.formats.radios.level_tables import has_unit
from tdmasim.formats.tables.units import split_name

_FIELD_DB, _POWER_DB = 20, 10  # Decibels for each factor of ten.
_NULL_DB = -60.0  # A ratio of 0 stands for less than the 0.001 to which such files give a field.
_FIELD_WORDS = {"field", "voltage", "emax"}
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_ROTATION = re.compile(r"([-+]?\d+(?:\.\d*)?)[\s,]*(?:;\s*(?:\D.*)?)?")
_ROW = re.compile(rf"({_NUMBER})[\s,;]+({_NUMBER})\s*(?:;.*)?")


def is_splat(text: str) -> bool:
    """Return whether the text is one line of rotation, followed by angles with ratios from 0 to 1."""
    lines = _lines(text)
    if len(lines) < 3 or not _ROTATION.fullmatch(lines[0]):
        return False
    return all((row := _ROW.fullmatch(line)) and 0 <= _number(row[2]) <= 1.001 for line in lines[1:])


def splat_points(text: str, notes: list[str]) -> list[tuple[float, float]]:
    """Return the angles of a SPLAT! .az file, each with its gain in dB relative to a field of 1."""
    first, *lines = _lines(text)
    rows = [row for line in lines if (row := _ROW.fullmatch(line))]
    notes.append(
        "it was read as a SPLAT! pattern of field ratios, in which 0.1 is 20 dB down. Such a file gives no peak gain, "
        "so a ratio of 1 is 0 dBi. For another peak, give a table of angle_deg and gain_dbi."
    )
    if (found := _ROTATION.fullmatch(first)) and (rotation := _number(found[1])) % 360:
        notes.append(f"its rotation of {rotation:g}° was not used, since each beam is aimed along its link.")
    return [(_number(row[1]), ratio_to_db(_number(row[2]), _FIELD_DB)) for row in rows]


def ratio_to_db(ratio: float, db_per_decade: int) -> float:
    """Convert a ratio of fields (20 dB per decade) or of powers (10 dB per decade) to decibels."""
    return db_per_decade * math.log10(ratio) if ratio > 0 else _NULL_DB


def in_decibels(name: str, values: Sequence[float], notes: list[str]) -> list[float]:
    """Return a column of gains in dB. Its name and its range tell whether it holds ratios that must be converted."""
    words, unit = split_name(name)
    if min(values) < 0 or any(has_unit(name, decibel) for decibel in ("db", "dbi", "dbd", "dbm")):
        return list(values)
    full = 100 if unit in ("percent", "pct", "percentage") else 1
    fractions = max(values) <= 1.001 * full
    if _FIELD_WORDS.intersection(words) or (fractions and {"amplitude", "magnitude"}.intersection(words)):
        if not fractions:
            raise InputError(f"the field in {name} reaches {max(values):g}. Divide it by its peak, or give gain_dbi.")
        notes.append(f"{name} was read as a ratio of fields, in which 0.1 is 20 dB down.")
        return [ratio_to_db(value / full, _FIELD_DB) for value in values]
    if {"linear", "lin"}.intersection(words) or (fractions and "power" in words):
        notes.append(f"{name} was read as a ratio of powers, in which 0.1 is 10 dB down.")
        return [ratio_to_db(value / full, _POWER_DB) for value in values]
    if fractions and min(values) < max(values) / 2:
        raise InputError(
            "all its gains are from 0 to 1, so they could be ratios and not decibels. Head the columns angle_deg and "
            "one of relative_field (0.1 is 20 dB down), gain_linear (0.1 is 10 dB down) or gain_dbi."
        )
    return list(values)


def _lines(text: str) -> list[str]:
    """Return the lines that are neither empty nor comments."""
    return [line for line in map(str.strip, text.split("\n")) if line and not line.startswith((";", "#"))]


def _number(text: str) -> float:
    return float(text.replace(",", "."))
