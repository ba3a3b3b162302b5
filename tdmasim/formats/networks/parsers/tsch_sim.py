"""Parse a TSCH-Sim configuration, which has types of nodes, their positions and their connections."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.tables.records import Document, Records, as_id
from tdmasim.model import limits

_NODE_TYPE_KEYS_READ = ("NAME", "START_ID", "COUNT", "CONNECTIONS")


def parse_tsch_sim(config: Mapping[str, Any], warnings: list[str]) -> Document:
    """Return the nodes and the directed links of a configuration whose top-level keys are in lower case."""
    try:
        return _document(config, warnings)
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError, KeyError, OverflowError) as error:
        fault = f"{error!s:.60} is needed, and not defined" if isinstance(error, KeyError) else f"{error!s:.80}"
        raise InputError(
            f"not a valid TSCH-Sim configuration: {fault}. Check NODE_TYPES, POSITIONS and CONNECTIONS."
        ) from None


def _with_upper_case_keys(items: Any) -> list[dict[str, Any]]:
    return [{key.upper(): value for key, value in item.items()} for item in items or ()]


def _document(config: Mapping[str, Any], warnings: list[str]) -> Document:
    """Give ids to the nodes of each type, and expand each connection between types into links between nodes."""
    types, members, next_id = _with_upper_case_keys(config["node_types"]), dict[str, range](), 1
    connections = [
        (f"CONNECTIONS[{i}]", item) for i, item in enumerate(_with_upper_case_keys(config.get("connections")))
    ]
    for i, kind in enumerate(types):
        name, first = kind.get("NAME", f"type {i}"), int(kind.get("START_ID", next_id))
        members[name] = range(first, next_id := first + int(kind["COUNT"]))
        connections += [
            (f"NODE_TYPES[{i}].CONNECTIONS[{j}]", {"FROM_NODE_TYPE": name} | item)
            for j, item in enumerate(_with_upper_case_keys(kind.get("CONNECTIONS")))
        ]
    limits.enforce(sum(map(len, members.values())), limits.NODES, "nodes", "Use a part of the network.")
    positions = {as_id(item["ID"]): item for item in _with_upper_case_keys(config.get("positions"))}
    nodes, links, modelled = Records(), Records(), False
    for number in (number for ids in members.values() for number in ids):
        nodes.add(f"node {number}", {"ID": number} | positions.get(str(number), {}))
    by_channel = [item["LINK_QUALITY"] for _, item in connections if isinstance(item.get("LINK_QUALITY"), dict)]
    channels = {channel for qualities in by_channel for channel in qualities}
    if any(len(qualities) < len(channels) for qualities in by_channel):
        warnings.append(f"Where a LINK_QUALITY lacks some of the file's {len(channels)} channels, they count as 0.")
    for place, item in connections:
        by_type = "FROM_ID" not in item or "TO_ID" not in item
        if by_type and "LINK_QUALITY" not in item and str(item.get("LINK_MODEL")).lower() != "fixed":
            modelled = True
            continue
        other = item.pop("NODE_TYPE", None)
        sources, targets = (
            [item.pop(f"{end}_ID")] if f"{end}_ID" in item else members[item.pop(f"{end}_NODE_TYPE", other)]
            for end in ("FROM", "TO")
        )
        limits.enforce(len(links.rows) + len(sources) * len(targets), limits.LINKS, "links", "Use a part of it.")
        ratios: dict[str, float] = {}
        if isinstance(item.get("LINK_QUALITY"), dict):  # It is given by channel, and a link hops over them all.
            ratios = {str(channel): float(item["LINK_QUALITY"].get(channel, 0)) for channel in sorted(channels)}
            item["LINK_QUALITY"] = fmean(ratios.values())
        valid = ratios and all(c.isdecimal() and int(c) <= 65_535 and 0 <= ratio <= 1 for c, ratio in ratios.items())
        for a, b in ((a, b) for a in sources for b in targets if a != b or not by_type):
            links.add(place, {"FROM_ID": a, "TO_ID": b} | item)
            if valid:
                links.channel_ratios[as_id(a), as_id(b)] = {int(channel): ratio for channel, ratio in ratios.items()}
    if modelled:
        warnings.append("Connections between types of nodes that TSCH-Sim works out from distance were not read.")
    sinks = [kind["APP_PACKETS"].get("TO_ID") for kind in types if isinstance(kind.get("APP_PACKETS"), dict)]
    return Document(
        "TSCH-Sim configuration",
        nodes,
        links if links.rows else None,
        directed=True,
        unread_parts=list(
            dict.fromkeys(f"NODE_TYPES.{as_id(k)}" for kind in types for k in kind if k not in _NODE_TYPE_KEYS_READ)
        ),
        root=as_id(sinks[0]) if sinks else None,
    )
