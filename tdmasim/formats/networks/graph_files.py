"""GraphML, GML and graphs in memory, through networkx."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from tdmasim.errors import InputError
from tdmasim.formats.safe_xml import local_name, parse_xml, undeclared
from tdmasim.formats.tables.records import Document, Records, as_id
from tdmasim.model import limits

if TYPE_CHECKING:
    import networkx as nx


def graphml(text: str) -> Document:
    import networkx as nx

    root = local_name(parse_xml(text))
    if root != "graphml":
        remedy = "Give it as --schedule." if root == "emane-tdma-schedule" else "Export it as GraphML, GeoJSON or CSV."
        raise InputError(f"this is XML with the root <{root}>, and only GraphML is read as a network. {remedy}")
    with _reading("GraphML"):
        graph = nx.parse_graphml(undeclared(text), force_multigraph=True)
    defaults = graph.graph.get("node_default", {})
    for _, attributes in graph.nodes(data=True):
        attributes.update(defaults | attributes)
    return graph_document(graph, "GraphML")


def gml(text: str) -> Document:
    import networkx as nx

    with _reading("GML"):
        # Published files often repeat an edge without saying that they are multigraphs.
        text = re.sub(r"(?m)^([ \t]*graph\s*\[)", r"\1 multigraph 1 ", re.sub(r"\bmultigraph\s+\d", "", text), count=1)
        graph = nx.parse_gml(text, label=None)
    labels = {node: as_id(label) for node, label in graph.nodes(data="label")}
    if all(labels.values()) and len(set(labels.values())) == len(labels):
        graph = nx.relabel_nodes(graph, labels)
    return graph_document(graph, "GML")


def graph_document(graph: "nx.Graph", kind: str) -> Document:
    limits.enforce(graph.number_of_edges(), limits.LINKS, "links", "Use a part of the network.")
    nodes, links = Records(), Records()
    for node, attributes in graph.nodes(data=True):
        nodes.add(f"node {node}", {"id": None} | attributes | {"id": as_id(node)})
    for source, target, attributes in graph.edges(data=True):
        ends = {"source": as_id(source), "target": as_id(target)}
        links.add(f"edge {source}–{target}", ends | attributes | ends)
    return Document(kind, nodes, links if links.rows else None, graph.is_directed())


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # On damaged files networkx lets every kind of error through.
        raise InputError(f"not valid {kind}: {str(error)[:200]}. Correct it, or export it again.") from None
