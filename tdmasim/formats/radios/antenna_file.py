"""Read azimuth patterns from MSI (Planet) files, SPLAT! files, and tables of angle and gain."""

import math
import os
import re
from pathlib import Path
from statistics import fmean

from tdmasim.errors import InputError
from tdmasim.formats.radios.level_tables import UNIT_WORDS, has_unit, read_levels, read_table_or_text
from tdmasim.formats.radios.linear_patterns import in_decibels, is_splat, splat_points
from tdmasim.formats.tables.records import Column, Records, parse_number
from tdmasim.formats.tables.units import DIPOLE_DBI
from tdmasim.formats.tables.vocabulary import Vocabulary
from tdmasim.model.radio.phy import Antenna
from tdmasim.model.validation import errors_from
from tdmasim.phrases import some

_MOST_ANGLES = 100_000
_WIDEST_GAP_DEG = 180
_DECIBELS = ("db", "dbi", "dbd")
_PATTERN = Vocabulary(
    f"{UNIT_WORDS} rad radians antenna total realized realised relative normalized normalised horizontal h plane "
    "linear lin ratio strength",
    angle="azimuth az bearing angle phi direction deg degree degrees theta",
    gain="gain dbi dbd db directivity level amplitude magnitude field efield eemax voltage power powergain",
    attenuation="attenuation loss",
)

Points = list[tuple[float, float]]  # Each point is an angle in degrees and a gain in dBi.


def read_antenna(path: str | os.PathLike[str], warnings: list[str], frequency_hz: float | None = None) -> Antenna:
    """Read an antenna pattern. Warn if it was measured far from `frequency_hz`, which is the scenario's frequency."""
    notes: list[str] = []
    with errors_from(path):
        found = read_table_or_text(
            path, _is_pattern_header, _MOST_ANGLES, _is_pattern_file, warnings, "antenna patterns"
        )
        if isinstance(found, str):
            points = _msi_points(found, frequency_hz, notes) if is_msi(found) else splat_points(found, notes)
        else:
            points = _table_points(found, notes)
        antenna = _antenna_from_points(points, notes)
    warnings += [f"{Path(path).name}: {note}" for note in notes]
    return antenna


def _is_pattern_file(text: str) -> bool:
    return is_msi(text) or is_splat(text)


def is_msi(text: str) -> bool:
    """Return whether the text has the line that announces a cut of an MSI (Planet) pattern."""
    return bool(re.search(r"(?im)^[ \t]*(horizontal|vertical)[ \t,;]+\d+[ \t,;]*$", text))


def _msi_points(text: str, frequency_hz: float | None, notes: list[str]) -> Points:
    """Parse an MSI file, which has keywords and then attenuations from the peak under HORIZONTAL and VERTICAL."""
    keys: dict[str, tuple[int, str]] = {}
    rows: list[tuple[int, str]] = []
    section = ""
    for number, line in enumerate((line.strip(" \t\xa0,;") for line in text.split("\n")), 1):
        if keyword := re.match(r"([A-Za-z_]+)[\s:=,;]*(.*)", line):
            section = keyword[1].upper()
            if section == "HORIZONTAL" and section in keys:
                raise InputError(f"line {number}: this is a second HORIZONTAL pattern. Keep one in each file.")
            keys.setdefault(section, (number, keyword[2]))
        elif section == "HORIZONTAL" and line and not line.startswith(("#", "//")):
            rows.append((number, line))
    for key, example in (("GAIN", "GAIN 17 dBi"), ("HORIZONTAL", "HORIZONTAL 360, then an angle and a loss a line")):
        if key not in keys:
            raise InputError(f"an MSI pattern needs a {key} line, such as: {example}. Add it.")
    pattern = [_msi_row(*row) for row in rows]
    stated = _first_number(*keys["HORIZONTAL"])
    if not pattern or len(pattern) not in (stated, stated + (pattern[-1][0] == 360)):
        raise InputError(
            f"line {keys['HORIZONTAL'][0]}: HORIZONTAL announces {stated:g} angles, and {len(pattern)} follow. "
            "Get the whole file, or correct the number."
        )
    peak_dbi, unit = _first_number(*keys["GAIN"]), keys["GAIN"][1]
    if not has_unit(unit, "dbi"):
        peak_dbi += DIPOLE_DBI
        if not has_unit(unit, "dbd"):
            notes.append(f"its GAIN names no reference, so it is in dBd: {peak_dbi:g} dBi. If it is in dBi, add that.")
    if min(db for _, db in pattern) < 0 and max(db for _, db in pattern) <= 0:
        notes.append("its attenuations are negative, and were read as that far below the peak.")
        pattern = [(angle, -db) for angle, db in pattern]
    if (least := min(db for _, db in pattern)) < -0.5:
        raise InputError(
            f"an attenuation is {least:g} dB, which would be above the peak. MSI files give dB below GAIN, from 0 up. "
            "For gains, use a table with the columns angle_deg and gain_dbi."
        )
    if "VERTICAL" in keys:
        notes.append("only the horizontal pattern is used, and not the vertical one or a tilt.")
    if frequency_hz and "FREQUENCY" in keys:
        notes += _frequency_mismatch_note(keys["FREQUENCY"][1], frequency_hz)
    return [(angle, peak_dbi - db) for angle, db in pattern]


def _first_number(line: int, text: str) -> float:
    found = re.search(r"[+-]?\d*[.,]?\d+", text.replace("−", "-"))
    if not found:
        raise InputError(f"line {line}: got {text[:60]!r}, but it must give a number.")
    return float(found[0].replace(",", "."))


def _msi_row(line: int, text: str) -> tuple[float, float]:
    """Return the angle in degrees and the attenuation in dB on one line of an MSI file."""
    cells = re.split(r"[,;]?\s+|;", text) if re.search(r"[\s;]", text) else text.split(",")
    values = [next(iter(parse_number(cell.replace(",", ".")).values()), math.nan) for cell in cells]
    if len(values) != 2 or not all(map(math.isfinite, values)):
        raise InputError(f"line {line}: got {text[:60]!r}, but it must be an angle and an attenuation in dB.")
    return values[0], values[1]


def _frequency_mismatch_note(text: str, frequency_hz: float) -> list[str]:
    """Return a note if the file's FREQUENCY, one figure or a band in MHz, is over a factor of 1.2 from ours."""
    figures = [float(figure.replace(",", ".")) for figure in re.findall(r"\d+(?:[.,]\d+)?", text)]
    band_hz = [figure * (1e9 if has_unit(text, "ghz") else 1e6) for figure in figures]
    if not band_hz or min(band_hz) / 1.2 <= frequency_hz <= max(band_hz) * 1.2:
        return []
    return [f"it was measured at {band_hz[0] / 1e6:g} MHz, and phy.frequency_hz is {frequency_hz / 1e6:g} MHz."]


def _is_pattern_header(names: list[str]) -> bool:
    roles = _PATTERN.find(names)
    return "angle" in roles and len(roles) > 1


def _table_points(records: Records, notes: list[str]) -> Points:
    """Parse a table of angles with gains or attenuations, in dB or as ratios."""
    columns = _PATTERN.find(records.names)
    notes += records.notes
    if not records.has_header and len(records.names) == 2:
        columns = {"angle": [Column("1", 0, "")], "gain": [Column("2", 0, "")]}
        if not parse_number(records.rows[0]["1"]):
            columns = {}
    if "angle" not in columns or len(columns) < 2:
        raise InputError(
            "a pattern is an MSI (Planet) file, a SPLAT! .az file, or a table with the columns angle_deg and gain_dbi. "
            "Add that header, rename the columns, or convert the file."
        )
    angle, level = columns["angle"][0], (columns.get("gain") or columns["attenuation"])[0]
    if others := [name for name in records.names if name not in (angle.name, level.name)]:
        notes.append(f"{angle.name} and {level.name} were read, and not {some(others)}. Keep only the two to use.")
    in_radians = has_unit(angle.name, "rad") or has_unit(angle.name, "radians")
    points: Points = []
    angles, gains = read_levels(records, [angle, level], notes)
    for row, (azimuth, db) in enumerate(zip(angles, gains, strict=True)):
        if azimuth is None or db is None or not math.isfinite(azimuth) or db == math.inf:
            raise records.cell_error(
                row, level if azimuth is not None else angle, "but it must be a number. Correct it."
            )
        in_dbd = has_unit(level.name, "dbd") or has_unit(str(records.rows[row][level.name]), "dbd")
        db = max(db, -300) + DIPOLE_DBI * in_dbd if "gain" in columns else -abs(db)
        points.append((math.degrees(azimuth) if in_radians else azimuth, max(db, -300)))
    if "gain" in columns and not any(has_unit(text, unit) for text in records.texts([level]) for unit in _DECIBELS):
        gains_db = in_decibels(level.name, [db for _, db in points], notes)
        points = [(azimuth, max(db, -300)) for (azimuth, _), db in zip(points, gains_db, strict=True)]
    if len(points) > 8 and max(abs(azimuth) for azimuth, _ in points) < 6.3:
        raise InputError("all its angles are under 6.3°. If they are radians, name the column angle_rad.")
    if abs(max(db for _, db in points)) < 0.01 and not has_unit(level.name, "dbi"):
        notes.append("its peak is 0 dB, which was read as 0 dBi. If it is relative to the peak, add the peak's gain.")
    elif not records.has_header:
        notes.append("it has no header, and was read as degrees and dBi.")
    return points


def _antenna_from_points(points: Points, notes: list[str]) -> Antenna:
    """Check the points and return them as a pattern. One that covers only 0° to 180° is mirrored."""
    stated: dict[float, float] = {}
    for angle, dbi in points:
        if abs(angle) > 360.001:
            raise InputError(f"an angle is {angle:g}°, but it must be from -360 to 360.")
        if stated.setdefault(angle, dbi) != dbi:
            raise InputError(f"the angle {angle:g}° has two gains. Keep one azimuth cut, at one frequency.")
    if len(stated) > 1 and min(stated) == 0 and max(stated) <= 180.001:
        notes.append(f"it covers 0° to {max(stated):g}° only, and was mirrored to the other side.")
        stated |= {-angle: dbi for angle, dbi in stated.items()}
    gains: dict[float, list[float]] = {}
    for angle, dbi in stated.items():  # -180° and 180° are one direction, as are 0° and 360°.
        gains.setdefault(round(angle, 6) % 360, []).append(dbi)
    angles = sorted(gains)
    antenna = Antenna(angles_deg=tuple(angles), gains_dbi=tuple(round(fmean(gains[a]), 9) for a in angles))
    gap, after = max((b - a, a) for a, b in zip(angles, [*angles[1:], angles[0] + 360], strict=True))
    if gap >= _WIDEST_GAP_DEG and len(angles) > 2:
        notes.append(f"it has no gain for the {gap:g}° after {after:g}°, which were filled in from their two ends.")
    ahead = antenna.gains_dbi[0 if angles[0] <= 360 - angles[-1] else -1]
    if ahead < antenna.peak_dbi - 3:
        notes.append(
            f"its peak is at {angles[antenna.gains_dbi.index(antenna.peak_dbi)]:g}°, but 0° is the aim, where it is "
            f"{antenna.peak_dbi - ahead:.1f} dB weaker. Turn the angles so that the peak is at 0°."
        )
    return antenna
