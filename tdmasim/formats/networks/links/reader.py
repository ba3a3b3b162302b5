"""From records to the radio links between known nodes."""

from collections.abc import Collection

from tdmasim.errors import InputError
from tdmasim.formats.lookalikes import misspelling_warning
from tdmasim.formats.networks.links.ends import Columns, link_columns, named_ends, read_ends
from tdmasim.formats.networks.links.k7_bursts import means_over_bursts, warn_of_missing_channels
from tdmasim.formats.networks.links.metrics import Figures, means_by_link, read_capacities, read_ratios
from tdmasim.formats.networks.sites import Sites
from tdmasim.formats.networks.status import read_states, states_kept_anyway
from tdmasim.formats.tables.arrows import ARROW
from tdmasim.formats.tables.records import Records
from tdmasim.model import limits
from tdmasim.model.elements import ListedLink, Node
from tdmasim.model.validation import blaming
from tdmasim.phrases import count, some

Pair = tuple[str, str]
_DANGLING = "to a node that is unknown or has no position"
_CARRY_NOTHING = ("with a capacity of 0", "with a delivery ratio of 0")
_K7_COLUMNS = {"datetime", "src", "dst", "channel", "mean_rssi", "pdr"}  # They mark a trace that lost its first line.


def sites_of_links(records: Records, kind: str) -> Sites:
    """The nodes that the links name, without positions."""
    ends = named_ends(records, link_columns(records, set(), []))
    for place, pair in zip(records.places, ends, strict=True):
        if arrow := next(filter(ARROW.fullmatch, pair), None):
            raise InputError(f"{place}: the arrow {arrow} stands where a node's id belongs. Write each link as a,b.")
    return sites_named(kind, [name for pair in ends for name in pair if name])


def sites_named(kind: str, names: Collection[str]) -> Sites:
    ids = list(dict.fromkeys(names))
    limits.enforce(len(ids), limits.NODES, "nodes", "Use a part of the network.")
    return Sites(kind, [Node(id=name) for name in ids], row_ids=ids)


def read_links(records: Records, sites: Sites, directed: bool, warnings: list[str]) -> None:
    """Gives `sites` its links, with one entry per direction."""
    known = {node.id for node in sites.nodes}
    columns = link_columns(records, known | sites.aliases.keys(), warnings)
    ends = read_ends(records, columns, sites)
    states, dead_columns = read_states(records, columns, warnings)
    capacities = read_capacities(records, columns, warnings)
    ratios, back_ratios = read_ratios(records, columns, warnings)
    rows: Collection[int] = range(len(ends))
    if ratios and (means := _mean_ratios(records, columns, ends, ratios, warnings)):
        ratios, capacities = means, capacities and means_by_link(ends, capacities)
        back_ratios = back_ratios and means_by_link(ends, back_ratios)
        rows = list({pair: row for row, pair in enumerate(ends)}.values())
    if "parent" in columns:
        rows = [row for row in rows if ends[row][1]]
        sites.roots = sorted(known.intersection(b for _, b in ends) - {a for a, b in ends if b})
    warnings += misspelling_warning((name for pair in ends for name in pair), {*known, *sites.row_ids})
    places, listed = records.places, len(ends)
    if ratios and back_ratios:  # The way back of row i becomes row `listed` + i.
        rows = [*rows, *(listed + row for row in rows if back_ratios[row] is not None)]
        ends, ratios = ends + [(target, source) for source, target in ends], ratios + back_ratios
        places, states, capacities = places * 2, states * 2, capacities and capacities * 2

    none: Figures = [None] * len(ends)
    faults = {row: _fault(ends[row], known, (capacities or none)[row], (ratios or none)[row]) for row in rows}
    excused = states_kept_anyway([states[row] for row in rows if not faults[row]], dead_columns, warnings)
    states = ["" if state in excused and not faults.get(row) else state for row, state in enumerate(states)]
    kept: dict[Pair, ListedLink] = {}
    dropped: dict[str, list[str]] = {}
    for row in rows:
        (source, target), fault = ends[row], states[row] or faults[row]
        if not fault:
            figures = {"capacity_bps": (capacities or none)[row], "delivery_ratio": (ratios or none)[row]}
            with blaming(places[row]):
                link = ListedLink(source=source, target=target, **figures)
            other = kept.setdefault((source, target), link)
            fault = "" if other is link else "repeated" if other == link else "in parallel with a better one"
            kept[source, target] = max(other, link, key=_worth)
        if fault and (row < listed or fault == _CARRY_NOTHING[1]):  # A row that is left out is named once.
            dropped.setdefault(fault, []).append(f"{source}–{target}" if source and target else places[row])
    if not kept and (strangers := [name for pair in ends for name in pair if name and name not in sites.row_ids]):
        raise InputError(
            f"none of its links joins two of the nodes. It names {some(map(repr, dict.fromkeys(strangers)), 3)}, and "
            f"the nodes are {some((repr(node.id) for node in sites.nodes), 3)}. Use the same ids for both."
        )
    warnings += [f"Left out {count(len(names), 'link')} ({why}): {some(names, 3)}." for why, names in dropped.items()]
    if ratios and (empty := [f"{a}–{b}" for (a, b), link in kept.items() if link.delivery_ratio is None]):
        warnings.append(f"The delivery ratio is empty for {count(len(empty), 'link')} ({some(empty)}); 1 was used.")
    sites.unrated = [pair for pair, link in kept.items() if capacities and link.capacity_bps is None]
    silent = {ends[row] for row in rows if faults[row] in _CARRY_NOTHING}
    sites.links = list(kept.values()) if directed else both_ways(list(kept.values()), silent)


def _mean_ratios(
    records: Records, columns: Columns, ends: list[Pair], ratios: Figures, warnings: list[str]
) -> Figures | None:
    """Return each row's mean over its link's times and channels, or None if the table is no series of measurements."""
    over = [role for role in ("time", "channel") if role in columns]
    is_trace = records.channels is not None or set(records.names) >= _K7_COLUMNS
    if not is_trace and not (over and len(set(ends)) < len(ends)):
        return None
    for role in over:
        records.use(columns[role][0], role)
    if is_trace:
        return means_over_bursts(records, columns, ends, ratios, warnings)
    warnings.append(f"Each link's figures are its means over {' and '.join(over)}.")
    if "channel" in columns:
        warn_of_missing_channels(records, columns["channel"][0], ends, warnings)
    return means_by_link(ends, ratios)


def _fault(pair: Pair, known: set[str], bps: float | None, ratio: float | None) -> str:
    if not known.issuperset(pair):
        return _DANGLING
    if pair[0] == pair[1]:
        return "from a node to itself"
    return _CARRY_NOTHING[0] if bps == 0 else _CARRY_NOTHING[1] if ratio == 0 else ""


def _worth(link: ListedLink) -> tuple[float, float]:
    """A stated capacity outranks an unknown one."""
    return (link.capacity_bps or 0) * (link.delivery_ratio or 1), link.delivery_ratio or 0


def both_ways(links: list[ListedLink], silent: Collection[Pair] = ()) -> list[ListedLink]:
    """A link works in both directions. One listed the other way round as well keeps its own figures, even of 0."""
    listed = {*((link.source, link.target) for link in links), *silent}
    turned = (link for link in links if (link.target, link.source) not in listed)
    return links + [k.model_copy(update={"source": k.target, "target": k.source}) for k in turned]
