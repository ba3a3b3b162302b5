"""Read losses or received powers between nodes from a table of pairs, a matrix, or an EMANE event log."""

import math
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from statistics import fmean

from tdmasim.errors import InputError
from tdmasim.formats.radios.eel import eel_measurements, is_eel
from tdmasim.formats.radios.level_tables import UNIT_WORDS, has_unit, read_levels, read_table_or_text
from tdmasim.formats.radios.measurements import Measurements
from tdmasim.formats.tables.meanings import LINKS
from tdmasim.formats.tables.records import Column, Records, as_id, parse_number
from tdmasim.formats.tables.vocabulary import Vocabulary, mapped_meaning
from tdmasim.model import limits
from tdmasim.model.network import LinkName
from tdmasim.model.validation import errors_from
from tdmasim.phrases import count, some

LEVELS = Vocabulary(
    f"{UNIT_WORDS} mean avg average median measured link total utc",
    loss="loss pathloss propagationloss attenuation pl",
    gain="pathgain channelgain gain",
    power="rxpower receivedpower receivepower powerrx rxpwr prx rssi rss rsl rxlevel rxsignal receivedsignal "
    "receivedsignalstrength signalstrength signallevel signal rxdbm dbm power",
    time="time timestamp datetime date t",
)


def read_measurements(
    path: str | os.PathLike[str],
    warnings: list[str],
    ids: Collection[str] = (),
    mapping: Mapping[str, str] | None = None,
) -> Measurements:
    """Read a file of losses in any of its forms. `ids` are the scenario's nodes, which identify a matrix's header."""
    known = set(ids)

    def is_matrix_header(names: list[str]) -> bool:
        return names[0] not in known and 2 * sum(name in known for name in names[1:]) > max(len(names) - 1, 2)

    def is_header(names: list[str]) -> bool:
        return LINKS.has_endpoints(names, "source", "target") or is_loss_header(names) or is_matrix_header(names)

    with errors_from(path):
        found = read_table_or_text(path, is_header, limits.LINKS, is_eel, warnings, "losses", mapping)
        if isinstance(found, str):
            measured = eel_measurements(found, warnings)
        elif _is_square(found) or (
            found.has_header
            and is_matrix_header(found.names)
            and known.intersection(map(as_id, found.cells(found.names[0])))
        ):
            measured = _matrix_measurements(found, warnings)
        else:
            measured = table_measurements(found, warnings)
        if not measured.levels:
            raise InputError("it gives no loss between two nodes. Add some.")
    return measured


def is_loss_header(names: list[str], mapping: Mapping[str, str] | None = None) -> bool:
    """Return whether the names include a source, a target, and a loss, a gain or a received power."""
    return _columns(names, mapping).keys() >= {"source", "target", "level"}


def _columns(names: list[str], mapping: Mapping[str, str] | None) -> dict[str, Column]:
    """Return the best column for each of "source", "target", "level" and "time" that the table has."""
    found = LEVELS.find(names, mapping)
    level = [found[role][0] for role in ("loss", "power", "gain") if role in found][:1]
    ends = LINKS.find((name for name in names if name not in [column.name for column in level]), mapping)
    roles = {"source": ends.get("source"), "target": ends.get("target"), "level": level, "time": found.get("time")}
    return {role: columns[0] for role, columns in roles.items() if columns}


def table_measurements(records: Records, warnings: list[str]) -> Measurements:
    """Read a table that has a row for each pair of nodes, or for each measurement of a pair.

    Each pair gets its earliest level. Several levels at that time are averaged in dB.
    """
    columns = _columns(records.names, records.mapping)
    if not records.has_header and len(records.names) == 3 and parse_number(records.rows[0]["3"]):
        columns = {role: Column(str(i), 0, "") for i, role in enumerate(("source", "target", "level"), 1)}
    if not columns.keys() >= {"source", "target", "level"}:
        raise InputError(
            "a table of losses has the columns source, target and loss_db, or rx_power_dbm in place of the last. "
            "A matrix has the nodes' ids along its first row and down its first column. Rename the columns."
        )
    level = columns["level"]
    pairs = list(zip(records.texts([columns["source"]]), records.texts([columns["target"]]), strict=True))
    [values] = read_levels(records, [level], warnings)
    kind = _level_kind((level.rank < 0 and mapped_meaning(level.name, records.mapping)) or level.name, values, warnings)
    for role, column in columns.items():
        meaning, unit = (kind, "dB") if kind in ("loss", "gain") else ("rx_power", "dBm")
        records.mark_used(column, *((meaning, unit) if role == "level" else (role,)))
    times = row_times(records, columns["time"]) if "time" in columns else [0.0] * len(pairs)
    samples: dict[LinkName, dict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row, (pair, value) in enumerate(zip(pairs, values, strict=True)):
        if not all(pair):
            raise records.cell_error(row, columns["target" if pair[0] else "source"], "but it must name a node.")
        if value is not None and pair[0] != pair[1]:
            samples[pair][times[row]].append(_level_db(records, row, level.name, value, kind))
    if empty := [f"{a}→{b}" for a, b in dict.fromkeys(pairs) if a != b and (a, b) not in samples]:
        warnings.append(f"The column {level.name} is empty for {some(empty)}, which count as not listed.")
    if any(len(by_time) > 1 for by_time in samples.values()):
        warnings.append("The losses change over time. Those at the start were used: the first of each pair.")
    first = {pair: by_time[min(by_time)] for pair, by_time in samples.items()}
    if repeated := [f"{a}→{b}" for (a, b), own in first.items() if len(set(own)) > 1]:
        warnings.append(f"The mean in dB was used for pairs that were measured more than once: {some(repeated)}.")
    means = {pair: fmean([db for db in own if math.isfinite(db)] or own) for pair, own in first.items()}
    ids = list(dict.fromkeys(name for pair in pairs for name in pair))
    return Measurements("table of losses", ids, means, kind not in ("loss", "gain"), table=records)


def row_times(records: Records, column: Column) -> list[float]:
    """Return each row's time, from numbers or ISO dates. Times written another way count in the order of the rows."""
    cells = records.cells(column)
    if all(map(parse_number, cells)):
        return [next(iter(parse_number(cell).values())) for cell in cells]
    try:
        return [datetime.fromisoformat(str(cell)).timestamp() for cell in cells]
    except (ValueError, OverflowError, OSError):
        order = {text: float(i) for i, text in enumerate(dict.fromkeys(map(str, cells)))}
        return [order[str(cell)] for cell in cells]


def _level_kind(name: str, values: Iterable[float | None], warnings: list[str]) -> str:
    """Return what a column's numbers are: "loss", "gain", or a received power in "dbm", "dbw", "mw" or "w"."""
    role = next((role for role in LEVELS.find([name]) if role != "time"), None)
    if role == "power":
        return next((unit for unit in ("dbw", "mw", "w") if has_unit(name, unit)), "dbm")
    values = [value for value in values if value is not None]
    if role == "loss" and not has_unit(name, "db") and values and 0 <= min(values) <= max(values) <= 1:
        raise InputError(
            f"the column {name} is never above 1, which is too little for a path loss in dB. If it is the share of "
            "packets that are lost, name it packet_loss in a table of links. Otherwise name it loss_db."
        )
    if role is None:
        negative = any(value < 0 for value in values)
        warnings.append(
            "The table of losses does not say what its numbers are. By their sign they were read as "
            f"{'received powers in dBm' if negative else 'losses in dB'}. To say it, head them loss_db or rx_power_dbm."
        )
        return "dbm" if negative else "loss"
    return role


def _level_db(records: Records, row: int, column: str, value: float, kind: str) -> float:
    """Convert a value of that `kind` to a loss in dB or a received power in dBm, and check its sign."""
    if kind in ("loss", "gain"):
        if value < 0 if kind == "loss" else value > 0:
            raise records.cell_error(
                row,
                column,
                f"but a {kind} over a path is {'positive' if kind == 'loss' else 'negative'}. Head losses loss_db, "
                "their negatives path_gain_db, and received powers rx_power_dbm.",
            )
        return abs(value)
    if kind in ("dbm", "dbw"):
        return value + 30 * (kind == "dbw")
    if value < 0:
        raise records.cell_error(
            row, column, "but a power in watts is positive. For dBm, name the column rx_power_dbm."
        )
    return 10 * math.log10(value) + 30 * (kind == "w") if value else -math.inf


def _is_square(records: Records) -> bool:
    """Return whether a table without a known header names the same nodes in its first row and its first column."""
    top, side = [as_id(cell) for cell in records.rows[0].values()], records.cells(records.names[0])
    return not records.has_header and len(top) > 2 and sorted(top[1:]) == sorted(map(as_id, side[1:]))


def _matrix_measurements(records: Records, warnings: list[str]) -> Measurements:
    """Read a matrix with a row for each sender and a column for each receiver. Its corner may name the quantity."""
    names = records.names
    warnings += records.notes
    corner, *receivers = names if records.has_header else map(as_id, records.rows[0].values())
    if not records.has_header:
        records = Records(records.rows[1:], records.places[1:], False, records.delimiter)
    senders, columns = list(map(as_id, records.cells(names[0]))), read_levels(records, names[1:], warnings)
    for row, sender in enumerate(senders):
        if not sender or sender in senders[:row]:
            raise records.cell_error(row, names[0], "but each row of a matrix starts with another node's id.")
    cells = [
        (row, name, (senders[row], receiver), value)
        for name, receiver, values in zip(names[1:], receivers, columns, strict=True)
        for row, value in enumerate(values)
        if value is not None and senders[row] != receiver
    ]
    kind = _level_kind(corner, (value for *_, value in cells), warnings)
    found = {pair: _level_db(records, row, name, value, kind) for row, name, pair, value in cells if value}
    if len(found) < len(cells):
        warnings.append(f"In the matrix of losses, {count(len(cells) - len(found), 'cell')} of 0 count as empty.")
    ids = list(dict.fromkeys([*senders, *receivers]))
    return Measurements("matrix of losses", ids, found, kind not in ("loss", "gain"))
