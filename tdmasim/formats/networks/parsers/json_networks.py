"""Parse networks in JSON. One tolerant search for lists of nodes and links serves most dialects."""

import json
import re
from collections.abc import Mapping
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.networks.parsers.geojson import parse_geojson
from tdmasim.formats.networks.parsers.tsch_sim import parse_tsch_sim
from tdmasim.formats.tables.records import Document, Records, as_id
from tdmasim.model import limits

_NODE_LISTS = ("sites", "nodes", "vertices", "devices", "routers", "stations", "sensors", "positions", "flows", "items")
_LINK_LISTS = ("links", "edges", "connections")
_STRUCTURAL_KEYS = ("type", "directed", "multigraph", "features", "crs", "bbox")


def parse_json_network(text: str, warnings: list[str]) -> Document:
    """Parse GeoJSON, a TSCH-Sim configuration, an object with lists of nodes and links, or a plain list of records."""
    data = _load_json(text)
    if isinstance(data, list) and data and isinstance(data[0], dict) and data[0].get("type") == "Feature":
        data = {"features": data}
    network = _find_network_object(data, 3)
    if network is None:
        lists = (
            [v for v in data.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
            if isinstance(data, dict)
            else []
        )
        return Document("JSON records", as_records(lists[0] if len(lists) == 1 else data, ""))
    node_key = next((key for key in _NODE_LISTS if network.get(key)), "nodes")
    link_key = next((key for key in _LINK_LISTS if network.get(key)), "links")
    read = [*_STRUCTURAL_KEYS, node_key, link_key]
    if "features" in network:
        document = parse_geojson(network, warnings)
    elif "node_types" in network:
        document = parse_tsch_sim(network, warnings)
        read += ["node_types", "positions"]
    else:
        document = Document("JSON nodes and links", as_records(network.get(node_key) or [], node_key))
        document.directed = network.get("directed") is True
        if network.get(link_key):
            document.links = as_records(network[link_key], link_key)
            if "etx" in as_id(network.get("metric")).casefold():  # NetJSON names the metric that its costs are in.
                document.links.implied_meanings["cost"] = "etx"
                read.append("metric")
        if node_key == "sites" and isinstance(network.get("nodes"), list):
            _add_radios(document, [radio for radio in network["nodes"] if isinstance(radio, dict)])
            read.append("nodes")
    document.unread_parts += [as_id(key) for key, value in network.items() if value and key not in read]
    return document


def _add_radios(document: Document, radios: list[dict[str, Any]]) -> None:
    """Record the site of each of Terragraph's radios, which its links join. A site with a POP radio is a gateway."""
    document.site_of_radio = {as_id(radio.get("name")): as_id(radio.get("site_name")) for radio in radios}
    gateways = {as_id(radio.get("site_name")) for radio in radios if radio.get("pop_node") in (True, "true")}
    for site in document.main.rows if any("pop_node" in radio for radio in radios) else ():
        site["pop_node"] = as_id(site.get("name")) in gateways
    keys = dict.fromkeys(key for radio in radios for key in radio if key not in ("name", "site_name", "pop_node"))
    document.unread_parts += [f"nodes.{as_id(key)}" for key in keys]


def as_records(items: Any, name: str) -> Records:
    """Convert a list of records or of rows, or a mapping from ids to records or to positions, to `Records`."""
    if not isinstance(items, list | tuple | Mapping):
        raise InputError(f"{name or 'the content'} must be a list of records.")
    limits.enforce(len(items), limits.LINKS, "records", "Use a part of the file.")
    records = Records()
    if isinstance(items, Mapping):
        for key, item in items.items():
            records.add(
                f"{name}[{key!r}]", {"id": key} | dict(item) if isinstance(item, Mapping) else {"id": key, "pos": item}
            )
        return records
    records.has_header = not (items and isinstance(items[0], list | tuple))
    for i, item in enumerate(items):
        if not isinstance(item, Mapping if records.has_header else list | tuple):
            raise InputError(
                f"{name}[{i}]: got {str(item)[:40]!r}, but it must be a record like the first, with keys and values."
            )
        records.add(f"{name}[{i}]", item if isinstance(item, Mapping) else dict(enumerate(item, 1)))
    return records


def _load_json(text: str) -> Any:
    """Parse JSON, which may have comments or one record on each line."""
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            try:
                if error.msg != "Extra data":  # Configuration files often have comments.
                    return json.loads(re.sub(r'("(?:[^"\\]|\\.)*+"?)|//[^\n]*|/\*(?s:.*?)(?:\*/|\Z)', r"\1", text))
                return [json.loads(line) for line in text.split("\n") if line.strip()]  # One record to a line.
            except ValueError:
                raise error from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}. Correct it there.") from None


def _find_network_object(data: Any, depth: int) -> dict[str, Any] | None:
    """Return the object that has the lists of nodes or links, with its keys in lower case, or None.

    Web services wrap it in other objects, which are searched down to `depth` levels.
    """
    if not isinstance(data, dict):
        return None
    folded = {key.casefold(): value for key, value in data.items()}
    if any(isinstance(folded.get(key), list | dict) for key in (*_NODE_LISTS, *_LINK_LISTS, "features", "node_types")):
        return folded
    if isinstance(folded.get("collection"), list):  # NetJSON's NetworkCollection.
        if len(folded["collection"]) != 1:
            raise InputError(
                f"it holds a collection of {len(folded['collection'])} networks. Save one to a file of its own."
            )
        return _find_network_object(folded["collection"][0], depth - 1) if depth else None
    return next(filter(None, (_find_network_object(value, depth - 1) for value in data.values() if depth)), None)
