"""TSCH-Sim's configuration: types of nodes, their positions and their connections."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.tables.records import Document, Records, as_id
from tdmasim.model import limits

_OF_A_TYPE = ("NAME", "START_ID", "COUNT", "CONNECTIONS")


def tsch_sim_document(config: Mapping[str, Any], warnings: list[str]) -> Document:
    """`config` has its own keys in lower case."""
    try:
        return _document(config, warnings)
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError, KeyError, OverflowError) as error:
        fault = f"{error!s:.60} is needed, and not defined" if isinstance(error, KeyError) else f"{error!s:.80}"
        raise InputError(
            f"not a valid TSCH-Sim configuration: {fault}. Check NODE_TYPES, POSITIONS and CONNECTIONS."
        ) from None


def _upper(items: Any) -> list[dict[str, Any]]:
    return [{key.upper(): value for key, value in item.items()} for item in items or ()]


def _document(config: Mapping[str, Any], warnings: list[str]) -> Document:
    types, members, following = _upper(config["node_types"]), dict[str, range](), 1
    connections = [(f"CONNECTIONS[{i}]", item) for i, item in enumerate(_upper(config.get("connections")))]
    for i, kind in enumerate(types):
        name, first = kind.get("NAME", f"type {i}"), int(kind.get("START_ID", following))
        members[name] = range(first, following := first + int(kind["COUNT"]))
        connections += [
            (f"NODE_TYPES[{i}].CONNECTIONS[{j}]", {"FROM_NODE_TYPE": name} | item)
            for j, item in enumerate(_upper(kind.get("CONNECTIONS")))
        ]
    limits.enforce(sum(map(len, members.values())), limits.NODES, "nodes", "Use a part of the network.")
    positions = {as_id(item["ID"]): item for item in _upper(config.get("positions"))}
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
        if isinstance(item.get("LINK_QUALITY"), dict):  # By channel, and a link hops over them all.
            item["LINK_QUALITY"] = fmean(float(item["LINK_QUALITY"].get(channel, 0)) for channel in channels)
        for a, b in ((a, b) for a in sources for b in targets if a != b or not by_type):
            links.add(place, {"FROM_ID": a, "TO_ID": b} | item)
    if modelled:
        warnings.append("Connections between types of nodes that TSCH-Sim works out from distance were not read.")
    sinks = [kind["APP_PACKETS"].get("TO_ID") for kind in types if isinstance(kind.get("APP_PACKETS"), dict)]
    return Document(
        "TSCH-Sim configuration",
        nodes,
        links if links.rows else None,
        directed=True,
        passed_over=list(
            dict.fromkeys(f"NODE_TYPES.{as_id(k)}" for kind in types for k in kind if k not in _OF_A_TYPE)
        ),
        root=as_id(sinks[0]) if sinks else None,
    )
