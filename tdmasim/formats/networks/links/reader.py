"""Convert a table's records to the radio links and the wires between known nodes."""

import math
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

from tdmasim.errors import InputError
from tdmasim.formats.lookalikes import misspelling_warning
from tdmasim.formats.networks.links.ends import link_columns, read_ends, written_ends
from tdmasim.formats.networks.links.k7_bursts import (
    ChannelRatios,
    means_by_channel,
    means_over_bursts,
    warn_of_missing_channels,
)
from tdmasim.formats.networks.links.metrics import RowValues, means_by_link, read_capacities, read_ratios
from tdmasim.formats.networks.sites import Sites
from tdmasim.formats.networks.status import CABLE, CABLES_REMEDY, read_link_states, states_kept_anyway
from tdmasim.formats.tables.arrows import ARROW
from tdmasim.formats.tables.records import Columns, Records, is_blank, parse_number
from tdmasim.model import limits
from tdmasim.model.elements import ListedLink, Node
from tdmasim.model.network import LinkName
from tdmasim.model.validation import errors_from
from tdmasim.phrases import count, some

_DANGLING = "to a node that is unknown or has no position"
_ZERO_CAPACITY, _ZERO_RATIO = "with a capacity of 0", "with a delivery ratio of 0"
_K7_COLUMNS = {"datetime", "src", "dst", "channel", "mean_rssi", "pdr"}  # They mark a trace that lost its first line.


def sites_of_links(records: Records, kind: str) -> Sites:
    """Return the nodes that a table of links names, without positions."""
    ends = written_ends(records, link_columns(records, set(), []))
    for place, pair in zip(records.places, ends, strict=True):
        if arrow := next(filter(ARROW.fullmatch, pair), None):
            raise InputError(f"{place}: the arrow {arrow} stands where a node's id belongs. Write each link as a,b.")
    return sites_named(kind, [name for pair in ends for name in pair if name])


def sites_named(kind: str, names: Collection[str]) -> Sites:
    """Return a node without a position for each distinct name."""
    ids = list(dict.fromkeys(names))
    limits.enforce(len(ids), limits.NODES, "nodes", "Use a part of the network.")
    return Sites(kind, [Node(id=name) for name in ids], row_ids=ids)


@dataclass(frozen=True)
class _LinkRow:
    """One direction of a link, as a row of the table gives it."""

    place: str
    pair: LinkName
    state: str  # Why the file says that it is not a working link, or "".
    fault: str  # Why it could not be used whatever its state, or "".
    capacity_bps: float | None
    delivery_ratio: float | None
    wired: bool
    channel: str | None
    is_reverse: bool = False  # Whether it is the way back of a row that gives a ratio for each direction.


def read_links(records: Records, sites: Sites, directed: bool, warnings: list[str]) -> None:
    """Set `sites.links` and `sites.wires` from a table of links, with one entry for each direction.

    Rows that cannot be used are left out with a warning. If the table is a series of measurements, each link gets its
    means. Unless `directed`, a link that is listed one way works both ways.
    """
    known = {node.id for node in sites.nodes}
    columns = link_columns(records, known | sites.aliases.keys(), warnings)
    ends = read_ends(records, columns, sites)
    states, wired, dead_columns = read_link_states(records, columns, sites.reading.carry_cables, warnings)
    capacities = read_capacities(records, columns, warnings)
    ratios, back_ratios = read_ratios(records, columns, warnings)
    indices: Collection[int] = range(len(ends))
    by_channel: ChannelRatios = {}
    if ratios and (means := _mean_ratios(records, columns, ends, ratios, warnings)):
        (ratios, by_channel), capacities = means, capacities and means_by_link(ends, capacities)
        back_ratios = back_ratios and means_by_link(ends, back_ratios)
        indices = list({pair: i for i, pair in enumerate(ends)}.values())  # The last row of each link stands for it.
        channels: list[str | None] = [None] * len(ends)  # They say where a link was measured, and not where it stays.
    else:
        channels = _channel_labels(records, columns)
    if "parent" in columns:
        indices = [i for i in indices if ends[i][1]]
        sites.roots = sorted(known.intersection(b for _, b in ends) - {a for a, b in ends if b})
    warnings += misspelling_warning((name for pair in ends for name in pair), {*known, *sites.row_ids})

    def link_row(i: int, is_reverse: bool) -> _LinkRow:
        source, target = ends[i]
        pair, own_ratios = ((target, source), back_ratios) if is_reverse else ((source, target), ratios)
        bps, ratio = capacities[i] if capacities else None, own_ratios[i] if own_ratios else None
        fault = _why_unusable(pair, known, bps, ratio)
        return _LinkRow(records.places[i], pair, states[i], fault, bps, ratio, wired[i], channels[i], is_reverse)

    rows = [link_row(i, is_reverse=False) for i in indices]
    if ratios and back_ratios:
        rows += [link_row(i, is_reverse=True) for i in indices if back_ratios[i] is not None]
    # A cable between two radios of one site is no fault of the file's, and the site needs none.
    by_wire = [row for row in rows if row.wired and not (sites.site_of_radio and row.pair[0] == row.pair[1])]
    by_radio = [row for row in rows if not row.wired]
    kept_states = states_kept_anyway([r.state for r in by_radio or by_wire if not r.fault], dead_columns, warnings)
    dropped: dict[str, list[str]] = {}
    kept, wires = (_select_links(own, kept_states, dropped) for own in (by_radio, by_wire))
    by_channel |= records.channel_ratios
    kept = (
        {pair: link.model_copy(update={"channel_ratios": by_channel.get(pair) or None}) for pair, link in kept.items()}
        if by_channel
        else kept
    )
    if not (kept or wires) and (
        unknown := [name for pair in ends for name in pair if name and name not in sites.row_ids]
    ):
        raise InputError(
            f"none of its links joins two of the nodes. It names {some(map(repr, dict.fromkeys(unknown)), 3)}, and "
            f"the nodes are {some((repr(node.id) for node in sites.nodes), 3)}. Use the same ids for both."
        )
    warnings += [
        f"Left out {count(len(names), 'link')} ({why}): {some(names, 3)}." + f" {CABLES_REMEDY}" * (why == CABLE)
        for why, names in dropped.items()
    ]
    if ratios and (empty := [f"{a}–{b}" for (a, b), link in kept.items() if link.delivery_ratio is None]):
        warnings.append(f"The delivery ratio is empty for {count(len(empty), 'link')} ({some(empty)}); 1 was used.")
    is_for_radios = capacities and (not wires or any(row.capacity_bps is not None for row in by_radio))
    sites.links_without_capacity = [pair for pair, link in kept.items() if is_for_radios and link.capacity_bps is None]

    def both_ways(links: list[ListedLink], own: list[_LinkRow]) -> list[ListedLink]:
        zero_pairs = {row.pair for row in own if row.fault in (_ZERO_CAPACITY, _ZERO_RATIO)}
        return links if directed else with_reverse_links(links, zero_pairs)

    sites.links, sites.wires = both_ways(list(kept.values()), by_radio), both_ways(list(wires.values()), by_wire)
    if wires and not by_radio and sites.has_positions:
        sites.links = None
        warnings.append("The file lists only cables, so any two nodes in range have a radio link.")


def _channel_labels(records: Records, columns: Columns) -> list[str | None]:
    """Return the label of each row's channel, without a word such as "ch" before its number, or None."""
    own = [column for column in columns.get("channel", ()) if column.name.casefold() != "channels"][:1]
    for column in own:
        records.mark_used(column, "channel")
    return [
        None if is_blank(text) or text.casefold() in ("auto", "any") else _channel_label(text)
        for text in records.texts(own)
    ]


def _channel_label(text: str) -> str:
    plain = re.sub(r"(?i)^ch(?:an(?:nel)?)?\.? ?(?=\d)", "", unicodedata.normalize("NFKC", text))
    number = parse_number(plain).get(".", math.nan)
    return f"{number:.0f}" if number.is_integer() else text


def _select_links(
    rows: list[_LinkRow], kept_states: Collection[str], dropped: dict[str, list[str]]
) -> dict[LinkName, ListedLink]:
    """Return the best usable link for each ordered pair, and add the names of the others to `dropped`, by reason."""
    kept: dict[LinkName, ListedLink] = {}
    for row in rows:
        source, target = row.pair
        reason = "" if row.state in kept_states and not row.fault else row.state or row.fault
        if not reason:
            with errors_from(row.place):
                link = ListedLink(
                    source=source,
                    target=target,
                    capacity_bps=row.capacity_bps,
                    delivery_ratio=row.delivery_ratio,
                    wired=row.wired or None,
                    channel=row.channel,
                )
            other = kept.setdefault(row.pair, link)
            reason = "" if other is link else "repeated" if other == link else "in parallel with a better one"
            kept[row.pair] = max(other, link, key=_link_quality)
        if reason and (not row.is_reverse or reason == _ZERO_RATIO):  # A row that is left out is named once.
            dropped.setdefault(reason, []).append(f"{source}–{target}" if source and target else row.place)
    return kept


def _mean_ratios(
    records: Records, columns: Columns, ends: list[LinkName], ratios: RowValues, warnings: list[str]
) -> tuple[RowValues, ChannelRatios] | None:
    """Return each row's mean over its link's times and channels, and each link's mean on each channel.

    The result is None if the table is no series of measurements.
    """
    over = [role for role in ("time", "channel") if role in columns]
    is_trace = records.channels is not None or set(records.names) >= _K7_COLUMNS
    if not is_trace and not (over and len(set(ends)) < len(ends)):
        return None
    for role in over:
        records.mark_used(columns[role][0], role)
    if is_trace:
        return means_over_bursts(records, columns, ends, ratios, warnings)
    warnings.append(f"Each link's figures are its means over {' and '.join(over)}.")
    if "channel" in columns:
        warn_of_missing_channels(records, columns["channel"][0], ends, warnings)
    return means_by_link(ends, ratios), means_by_channel(records, columns, ends, ratios)


def _why_unusable(pair: LinkName, known: set[str], bps: float | None, ratio: float | None) -> str:
    """Return why a link cannot be used, or "" if it can."""
    if not known.issuperset(pair):
        return _DANGLING
    if pair[0] == pair[1]:
        return "from a node to itself"
    return _ZERO_CAPACITY if bps == 0 else _ZERO_RATIO if ratio == 0 else ""


def _link_quality(link: ListedLink) -> tuple[float, float]:
    """Return the key by which the best of parallel links is chosen. A stated capacity outranks an unknown one."""
    return (link.capacity_bps or 0) * (link.delivery_ratio or 1), link.delivery_ratio or 0


def with_reverse_links(links: list[ListedLink], zero_pairs: Collection[LinkName] = ()) -> list[ListedLink]:
    """Return the links with a reversed copy of each, unless the reverse is listed too.

    `zero_pairs` holds the pairs that were listed with a capacity or a delivery ratio of 0, which get no copy either.
    """
    listed = {*((link.source, link.target) for link in links), *zero_pairs}
    one_way = (link for link in links if (link.target, link.source) not in listed)
    return links + [k.model_copy(update={"source": k.target, "target": k.source}) for k in one_way]
