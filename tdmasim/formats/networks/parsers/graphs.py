"""Parse GraphML, GML and edge lists with networkx, and convert networkx graphs to records."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

from tdmasim.errors import InputError
from tdmasim.formats.safe_xml import children, local_name, without_declaration
from tdmasim.formats.tables.records import Document, Records, as_id
from tdmasim.model import limits

if TYPE_CHECKING:
    import networkx as nx


def parse_graphml(text: str, root: Element) -> Document:
    """Parse GraphML, given as text and as its root element, and apply the default values of its keys."""
    import networkx as nx

    with _as_input_errors("GraphML"):
        graph = nx.parse_graphml(without_declaration(text), force_multigraph=True)
        _centre_shapes(graph, root)
    for key in children(root, "key"):
        name, scope = key.get("attr.name"), key.get("for", "all")
        for default in children(key, "default") if name else ():
            for *_, attributes in chain(
                graph.nodes(data=True) if scope in ("node", "all") else (),
                graph.edges(data=True) if scope in ("edge", "all") else (),
            ):
                attributes.setdefault(name, default.text)
    return _document_noting_graph_attributes(graph, "GraphML")


def _centre_shapes(graph: "nx.Graph", root: Element) -> None:
    """Move each node that yEd drew to the centre of its shape, since the x and y from networkx are its corner."""
    for node in (element for element in root.iter() if local_name(element) == "node"):
        shapes = (part for data in children(node, "data") for part in data.iter() if local_name(part) == "Geometry")
        attributes = graph.nodes.get(node.get("id"), {})
        for shape in islice(shapes, 1):
            attributes.pop("shape_type", None)
            for axis, size in (("x", "width"), ("y", "height")):
                if axis in attributes and attributes[axis] == shape.get(axis):
                    attributes[axis] = float(attributes[axis]) + float(shape.get(size, 0)) / 2


def _document_noting_graph_attributes(graph: "nx.Graph", kind: str) -> Document:
    """Convert a graph to records, and list the attributes of the graph itself as not read."""
    document = graph_document(graph, kind)
    document.unread_parts = [f"graph.{key}" for key, value in graph.graph.items() if value and "_default" not in key]
    return document


def is_edge_list(start: str) -> bool:
    """Return whether the text starts like networkx's edge lists, with each edge's attributes in braces."""
    return bool(re.match(r"(#.*\n\s*)*[^\s{}]+[ \t][^\s{}]+[ \t]\{.*\}[ \t]*(\n|$)", start))


def parse_edge_list(text: str) -> Document:
    import networkx as nx

    limits.enforce(text.count("\n"), limits.LINKS, "lines", "Use a part of the network.")
    with _as_input_errors("edge list"):
        lines = re.sub(r"\bnp\.\w+\(([^()]*)\)", r"\1", text).split("\n")
        return graph_document(nx.parse_edgelist(lines, create_using=nx.MultiGraph), "edge list")


def parse_gml(text: str) -> Document:
    """Parse GML. The nodes' labels become their ids if every node has a different one."""
    import networkx as nx

    with _as_input_errors("GML"):
        # Published files often repeat an edge without saying that they are multigraphs.
        text = re.sub(r"(?m)^([ \t]*graph\s*\[)", r"\1 multigraph 1 ", re.sub(r"\bmultigraph\s+\d", "", text), count=1)
        graph = nx.parse_gml(text, label=None)
    labels = {node: as_id(label) for node, label in graph.nodes(data="label")}
    if all(labels.values()) and len(set(labels.values())) == len(labels):
        graph = nx.relabel_nodes(graph, labels)
    return _document_noting_graph_attributes(graph, "GML")


def graph_document(graph: "nx.Graph", kind: str) -> Document:
    """Convert a networkx graph's nodes and edges, with their attributes, to records."""
    limits.enforce(graph.number_of_edges(), limits.LINKS, "links", "Use a part of the network.")
    nodes, links = Records(), Records()
    for node, attributes in graph.nodes(data=True):
        nodes.add(f"node {node}", {"id": None} | attributes | {"id": as_id(node)})
    for source, target, attributes in graph.edges(data=True):
        ends = {"source": as_id(source), "target": as_id(target)}
        links.add(f"edge {source}–{target}", ends | attributes | ends)
    return Document(kind, nodes, links if links.rows else None, graph.is_directed())


@contextmanager
def _as_input_errors(kind: str) -> Iterator[None]:
    """Silence networkx's warnings in this block, and turn its errors into an InputError about the format `kind`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # On damaged files networkx lets every kind of error through.
        raise InputError(f"not valid {kind}: {str(error)[:200]}. Correct it, or export it again.") from None
