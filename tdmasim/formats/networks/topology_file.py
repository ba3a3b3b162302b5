"""Networks from users' files, and from graphs and tables in memory."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tdmasim.formats.networks.documents import read_document
from tdmasim.formats.networks.graph_files import graph_document
from tdmasim.formats.networks.json_files import as_records
from tdmasim.formats.networks.link_records import is_link_header, read_links
from tdmasim.formats.networks.node_records import is_node_header, read_nodes
from tdmasim.formats.tables.records import Document
from tdmasim.formats.tables.vocabulary import NODES
from tdmasim.model import limits
from tdmasim.model.elements import ListedLink, Node
from tdmasim.model.specification import Coordinates
from tdmasim.model.validation import blaming


@dataclass
class Sites:
    """Nodes, and the links listed between them if any are."""

    kind: str
    nodes: list[Node]
    links: list[ListedLink] | None = None
    geographic: bool = False
    aliases: Mapping[str, str] | None = None


def read_topology(
    path: str | os.PathLike[str],
    coordinates: Coordinates | None,
    directed: bool | None,
    use_links: bool,
    warnings: list[str],
) -> Sites:
    with blaming(path):
        document = read_document(path, is_node_header, 5 * limits.NODES, warnings)
        return _sites(document, coordinates, directed, use_links, warnings)


def read_links_file(
    path: str | os.PathLike[str], sites: Sites, directed: bool | None, warnings: list[str]
) -> list[ListedLink]:
    ids = [node.id for node in sites.nodes]
    with blaming(path):
        document = read_document(path, is_link_header, limits.LINKS, warnings)
        aliases = {**(sites.aliases or {}), **document.aliases}
        directed = document.directed if directed is None else directed
        return read_links(document.links or document.main, ids, set(ids), aliases, directed, warnings)


def sites_in_memory(source: Any, warnings: list[str]) -> Sites:
    """From a networkx graph, a DataFrame, {id: position} or a list of positions. Bare pairs are metres."""
    if hasattr(source, "is_directed"):
        document = graph_document(source, "graph")
    elif hasattr(source, "reset_index"):
        unnamed = source.index.name is None and "id" not in source.columns
        table = source.rename_axis("id") if unnamed and source.index.dtype.kind not in "iu" else source
        document = Document("table", as_records(table.reset_index().astype(object).to_dict("records"), "row "))
    elif isinstance(source, Mapping):
        document = Document("positions", as_records(source, ""))
    else:
        rows = source.tolist() if isinstance(source, np.ndarray) else source
        bare = isinstance(rows, list | tuple) and all(
            isinstance(row, list | tuple) and not any(isinstance(cell, str) for cell in row) for row in rows
        )
        document = Document("positions", as_records(dict(enumerate(rows)) if bare else rows, ""))
    in_degrees = not NODES.find(document.main.names).keys().isdisjoint(("lat", "latlon", "lonlat"))
    return _sites(document, None if in_degrees else "metres", None, True, warnings)


def _sites(
    document: Document, coordinates: Coordinates | None, directed: bool | None, use_links: bool, warnings: list[str]
) -> Sites:
    read = read_nodes(document.main, coordinates, warnings)
    aliases = read.aliases | document.aliases
    sites = Sites(document.kind, read.nodes, None, read.geographic, aliases)
    if document.links is not None and use_links:
        directed = document.directed if directed is None else directed
        sites.links = read_links(document.links, read.row_ids, {n.id for n in read.nodes}, aliases, directed, warnings)
    return sites
