"""Read path losses, locations and antennas' azimuths from an EMANE event log (EEL).

Each line has a time, a NEM (EMANE's network emulation module, which is a node), a kind of event and its values.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from tdmasim.errors import InputError
from tdmasim.formats.radios.measurements import Measurements
from tdmasim.formats.tables.records import Records
from tdmasim.model import limits
from tdmasim.phrases import count, some

_EVENT_LINE = re.compile(r"(?im)^[ \t]*[+-]?(\d[\d.e+-]*|\.\d+|inf)[ \t]+nem:\d+[ \t]+[a-z]{4,}\b")


class _Event(NamedTuple):
    """One line of an event log. `values` holds the words after the kind of event."""

    time_s: float
    place: str
    node: str
    values: list[str]


def is_eel(text: str) -> bool:
    return bool(_EVENT_LINE.search(text[:100_000]))


def eel_measurements(text: str, warnings: list[str]) -> Measurements:
    """Return the path losses and the locations at the start of the log. A log may have only one of the two."""
    events: dict[str, list[_Event]] = defaultdict(list)
    for kind, event in sorted(_events(text), key=lambda entry: entry[1].time_s):
        events[kind].append(event)
    pathloss, location = events.pop("pathloss", []), events.pop("location", [])
    if not pathloss and not location:
        raise InputError(f"it has no pathloss or location events, only {some(events) or 'comments'}. Add some.")
    azimuths_deg = _initial_azimuths(events.pop("antennaprofile", []), warnings)
    if events:
        unread = some(f"{kind} ({count(len(lines), 'line')})" for kind, lines in events.items())
        warnings.append(
            f"Only the EEL file's pathloss, location and antennaprofile events were read, and not {unread}."
        )
    levels, named = _initial_losses(pathloss, warnings)
    ids = sorted(named.union(event.node for event in location), key=int)
    locations = _initial_locations(location, warnings) if location else None
    return Measurements("EMANE EEL", ids, levels, locations=locations, azimuths_deg=azimuths_deg)


def _events(text: str) -> Iterator[tuple[str, _Event]]:
    """Yield the kind and the content of the event on each line."""
    for number, line in enumerate(text.split("\n"), 1):
        words, place = re.sub(r"\s*,\s*", ",", line.partition("#")[0].replace('"', "")).split(), f"line {number}"
        if not words:
            continue
        if len(words) < 3:
            raise InputError(
                f"{place}: got {line[:60]!r}, but an event reads like '0.0 nem:1 pathloss nem:2,90'. "
                "Correct it, or put # in front."
            )
        time_s = _number(words[0], place, "a time in seconds")
        if words[1].lower().startswith("nem:"):
            yield words[2].lower(), _Event(time_s, place, _nem_id(words[1], place), words[3:])
        else:
            yield f"{words[2]} of {words[1].partition(':')[0]}", _Event(time_s, place, "", [])


def _nem_id(word: str, place: str) -> str:
    """Return the node id in a word such as nem:7."""
    found = re.fullmatch(r"(?i)nem:([0-9]{1,9})", word)
    if not found:
        raise InputError(f"{place}: got {word[:60]!r}, but it must name a node, such as nem:7.")
    return str(int(found[1]))


def _number(word: str, place: str, what: str, least: float = -math.inf) -> float:
    """Parse a number that must be at least `least`. `what` describes it in the error."""
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not value >= least:
        raise InputError(f"{place}: got {word[:60]!r}, but it must be {what}.")
    return value


def _initial_losses(events: list[_Event], warnings: list[str]) -> tuple[dict[tuple[str, str], float], set[str]]:
    """Return the losses at the start in dB, by sender and receiver, and every node that is named at any time.

    A line with one figure sets both directions, unless the way back was stated for the same time.
    """
    start_s = max(events[0].time_s, 0.0) if events else 0.0
    levels: dict[tuple[str, str], float] = {}
    stated_s: dict[tuple[str, str], float] = {}
    first_change_s: dict[tuple[str, str], float] = {}
    named, asymmetric = set(), []
    for time_s, place, node, values in events:
        for entry in values or [""]:
            target, *figures = entry.split(",")
            if not 1 <= len(figures) <= 2:
                raise InputError(
                    f"{place}: got {entry[:60]!r}, but a loss reads nem:2,90 or, with the way back, nem:2,90,95."
                )
            other = _nem_id(target, place)
            forward_db, *back = (_number(figure, place, "a loss in dB, from 0 up", 0) for figure in figures)
            named |= {node, other}
            if other == node:
                continue
            if time_s > start_s:
                if [levels.get((node, other)), levels.get((other, node))] != [forward_db, *(back or [forward_db])]:
                    first_change_s.setdefault((node, other), time_s)
                continue
            levels[node, other], stated_s[node, other] = forward_db, time_s
            if back or stated_s.get((other, node)) != time_s:
                levels[other, node] = back[0] if back else forward_db
                stated_s |= {(other, node): time_s} if back else {}
            elif levels[other, node] != forward_db:
                asymmetric.append(f"{other}–{node}")
        limits.enforce(len(levels), limits.LINKS, "losses", "Use a part of the file.")
    if asymmetric:
        warnings.append(
            f"The EEL file gives each direction its own loss, on two lines, for {some(asymmetric)}, and both were "
            "kept. EMANE would use the later line both ways: to have it keep both, write nem:2,90,95."
        )
    if first_change_s:
        unheard = [f"{a}–{b}" for a, b in first_change_s if (a, b) not in levels]
        warnings.append(
            f"The EEL file's losses change over time, first at {min(first_change_s.values()):g} s. Those at the start "
            f"({start_s:g} s) were used." + f" Pairs that have none yet hear nothing: {some(unheard)}." * bool(unheard)
        )
    return levels, named


def _initial_azimuths(events: list[_Event], warnings: list[str]) -> dict[str, float]:
    """Return where each node's antenna points at the start, or else when it is first pointed.

    An event gives a profile's number, an azimuth and an elevation. One that gives no azimuth is left out.
    """
    first_s: dict[str, float] = {}
    found: dict[str, float] = {}
    turned, unclear = dict[str, None](), []
    for event in events:
        try:
            azimuth_deg = float(event.values[0].split(",")[1]) % 360
        except (IndexError, ValueError):
            azimuth_deg = math.nan
        if math.isnan(azimuth_deg):
            unclear.append(event.place)
        elif event.time_s <= max(first_s.setdefault(event.node, event.time_s), 0):
            found[event.node] = azimuth_deg
        elif azimuth_deg != found[event.node]:
            turned[event.node] = None
    if unclear:
        warnings.append(f"Left out antennaprofile events that do not read like 1,90.0,0.0: {some(unclear)}.")
    if turned:
        warnings.append(f"The EEL file turns the antennas of {some(turned)} over time. Only the first azimuths count.")
    return found


def _initial_locations(events: list[_Event], warnings: list[str]) -> Records:
    """Return where each node is at the start, or else where it first appears."""
    found: dict[str, tuple[_Event, list[float], str]] = {}
    moved: dict[str, None] = {}
    for event in events:
        parts = event.values[1].split(",") if len(event.values) == 2 and event.values[0].lower() == "gps" else []
        datum = parts.pop().lower() if parts and parts[-1].lower() in ("msl", "agl") else "msl"
        if not 2 <= len(parts) <= 3:
            raise InputError(
                f"{event.place}: got {' '.join(event.values)[:60]!r}, but a location reads like "
                "'gps 40.03,-74.52,3.0': latitude, longitude and altitude."
            )
        spot = [_number(part, event.place, "a number") for part in parts]
        if event.node not in found or event.time_s <= max(found[event.node][0].time_s, 0):
            found[event.node] = event, spot, datum
        elif spot != found[event.node][1]:
            moved[event.node] = None
    if moved:
        warnings.append(f"The EEL file moves {some(moved)} over time. Their locations at the start were used.")
    datums = Counter(datum for *_, datum in found.values())
    if len(datums) > 1:
        warnings.append("The EEL file mixes heights above the ground (agl) with altitudes. All were read as altitudes.")
    records, z = Records(), "altitude" if "msl" in datums else "height"
    for node in sorted(found, key=int):
        event, spot, _ = found[node]
        records.add(event.place, {"id": node, **dict(zip(("latitude", "longitude", z), spot, strict=False))})
    return records
