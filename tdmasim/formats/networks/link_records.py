"""From records to the radio links between known nodes."""

from collections.abc import Mapping, Sequence

from tdmasim.errors import InputError
from tdmasim.formats.networks.geojson import ROW_OF_SOURCE, ROW_OF_TARGET
from tdmasim.formats.tables.rates import read_rates
from tdmasim.formats.tables.records import Records, as_id
from tdmasim.formats.tables.vocabulary import LINKS, Column, split_name
from tdmasim.model.elements import ListedLink
from tdmasim.model.validation import blaming
from tdmasim.phrases import count, some

# "other" is what Freifunk calls whatever is neither wifi nor a tunnel.
_NOT_RADIO = {
    "cable", "cabled", "copper", "dtd", "eth", "ethernet", "fastd", "fiber", "fibre", "gre", "l2tp", "lan", "openvpn",
    "optical", "other", "tun", "tunnel", "virtual", "vpn", "vxlan", "wire", "wired", "wireguard",
}  # fmt: skip
_RADIO = {"radio", "rf", "wifi", "wireless"}
_TERRAGRAPH_CABLE = "2"


def is_link_header(names: list[str]) -> bool:
    return LINKS.names_ends(names, "source", "target")


def read_links(
    records: Records,
    row_ids: Sequence[str],
    known: set[str],
    aliases: Mapping[str, str],
    directed: bool,
    warnings: list[str],
) -> list[ListedLink]:
    """One entry per direction. `known` has the nodes that were kept, and `row_ids` all that the file listed."""
    columns = LINKS.find(records.names)
    if not records.named:
        columns = {"source": [Column("1", 0, "")], "target": [Column("2", 0, "")]}
        if len(records.names) > 2:
            warnings.append(
                "The links have no header, so only their first two columns were read. Name one capacity_bps to use it."
            )
    if not {"source", "target"} <= columns.keys() and ROW_OF_SOURCE not in records.names:
        raise InputError(
            f"there are no ends of links among its fields ({some(records.names, 12)}). Name them source and target."
        )
    ends = _ends(records, columns, row_ids, aliases)
    capacities = _capacities(records, columns, warnings)
    cables = _cables(records, columns)

    kept: dict[tuple[str, str], ListedLink] = {}
    dropped: dict[str, list[str]] = {}
    for place, (source, target), bps, cable in zip(records.places, ends, capacities, cables, strict=True):
        faults = {
            "cable or tunnel, not radio": cable,
            "to a node that is unknown or has no position": not known.issuperset((source, target)),
            "from a node to itself": source == target,
            "with a capacity of 0": bps == 0,
            "repeated": (source, target) in kept,
        }
        fault = next((fault for fault, applies in faults.items() if applies), None)
        if fault:
            dropped.setdefault(fault, []).append(f"{source}–{target}" if source and target else place)
            continue
        with blaming(place):
            kept[source, target] = ListedLink(source=source, target=target, capacity_bps=bps)
    warnings += [
        f"Left out {count(len(links), 'link')} ({fault}): {some(links, 3)}." for fault, links in dropped.items()
    ]
    return list(kept.values()) if directed else both_ways(list(kept.values()))


def both_ways(links: list[ListedLink]) -> list[ListedLink]:
    """A link works in both directions. One listed the other way round as well keeps its own capacity."""
    listed = {(link.source, link.target) for link in links}
    turned = (link for link in links if (link.target, link.source) not in listed)
    return links + [k.model_copy(update={"source": k.target, "target": k.source}) for k in turned]


def _ends(
    records: Records, columns: dict[str, list[Column]], row_ids: Sequence[str], aliases: Mapping[str, str]
) -> list[tuple[str, str]]:
    ids = set(row_ids)
    sides = []
    for role, row_key in (("source", ROW_OF_SOURCE), ("target", ROW_OF_TARGET)):
        texts, names = records.texts(columns.get(role, ())), []
        cells = records.cells(columns[role][0]) if role in columns else []
        # Some JSON gives a node's place in the list, where its ids are not numbers.
        by_place = (
            bool(cells)
            and not records.delimiter
            and all(type(cell) is int for cell in cells)
            and not any(name.isdecimal() for name in ids)
        )
        for text, row in zip(texts, records.cells(row_key), strict=True):
            name = text if text in ids else aliases.get(text, text)
            row = int(text) if by_place and name not in ids and records.places[0].endswith("]") else row
            names.append(row_ids[row] if name not in ids and isinstance(row, int) and 0 <= row < len(row_ids) else name)
        sides.append(names)
    return list(zip(*sides, strict=True))


def _capacities(records: Records, columns: dict[str, list[Column]], warnings: list[str]) -> list[float | None]:
    unknown: list[float | None] = [None] * len(records.rows)
    if "capacity" not in columns:
        return unknown
    column = next((column for column in columns["capacity"] if column.unit), columns["capacity"][0])
    try:
        return read_rates(records, column, warnings)
    except InputError as error:
        if column.unit or (column.rank == 0 and records.delimiter):
            raise
        warnings.append(f"The links' own capacities were not used. {error}")  # It may be some other measure.
        return unknown


def _cables(records: Records, columns: dict[str, list[Column]]) -> list[bool]:
    terragraph = "a_node_name" in records.names
    found = []
    for row in records.rows:
        says = {
            role: [as_id(row.get(c.name)).casefold() for c in columns.get(role, ())]
            for role in ("medium", "wired", "wireless")
        }
        words = {word for text in says["medium"] for word in split_name(text)[0]}
        found.append(
            (bool(words & _NOT_RADIO) and not words & _RADIO)
            or (terragraph and _TERRAGRAPH_CABLE in words)
            or any(text in ("true", "yes", "1") for text in says["wired"])
            or any(text in ("false", "no", "0") for text in says["wireless"])
        )
    return found
