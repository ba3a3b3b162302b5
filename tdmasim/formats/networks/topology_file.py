"""Read a network from a user's file, or from a graph or a table in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tdmasim.errors import InputError
from tdmasim.formats.archives import is_zip
from tdmasim.formats.networks.context import ReadContext
from tdmasim.formats.networks.links.ends import are_links, link_header_score, promote_uv_header
from tdmasim.formats.networks.links.reader import read_links, sites_named, sites_of_links
from tdmasim.formats.networks.nodes.positions import has_positions
from tdmasim.formats.networks.nodes.reader import position_columns, read_ids, read_nodes
from tdmasim.formats.networks.parsers.graphs import graph_document
from tdmasim.formats.networks.parsers.json_networks import as_records
from tdmasim.formats.networks.parsers.map_features import ROW_OF_SOURCE, links_along_lines
from tdmasim.formats.networks.radio_files import add_azimuths
from tdmasim.formats.networks.sites import MeshOptions, Sites
from tdmasim.formats.radios.eel import eel_measurements, is_eel
from tdmasim.formats.radios.loss_file import is_loss_header, table_measurements
from tdmasim.formats.radios.measurements import Measurements
from tdmasim.formats.tables.extra_rows import strip_units_and_totals
from tdmasim.formats.tables.meanings import LINKS, NODES
from tdmasim.formats.tables.records import Document, Records, parse_number
from tdmasim.formats.text import decode, read_bytes
from tdmasim.model import limits
from tdmasim.model.specification.sections import Coordinates
from tdmasim.model.validation import errors_from


@dataclass(frozen=True)
class TopologyOptions:
    """The settings from the rest of the scenario that affect how its topology is read."""

    coordinates: Coordinates | None = None
    directed: bool | None = None
    use_own_links: bool = True  # Whether to read the links that the file itself lists.
    linked_elsewhere: bool = False  # If links or losses come from another file, nodes need no positions.
    above_ground: bool = False  # Whether to prefer heights above the ground to altitudes.
    may_be_losses: bool = True  # Whether a table of losses may be read as one.
    reading: MeshOptions = field(default_factory=MeshOptions)


def read_topology(path: Path, options: TopologyOptions, context: ReadContext) -> Sites:
    """Read a file of nodes, of links, of both, or of measured losses."""

    def header_score(names: list[str]) -> int:
        """Score a row as a header. Positions rank above links, unless the columns of positions are guesses."""
        if positions := position_columns(names):
            return 3 if any(column.guessed for column in positions) else 6
        if options.linked_elsewhere and "id" in NODES.find(names) and not link_header_score(names):
            return 0 if any(map(parse_number, names)) else 2
        return (links := link_header_score(names)) and (1 if options.linked_elsewhere else 3 + links)

    with errors_from(path):
        content = read_bytes(path)
        if not is_zip(content) and is_eel(text := decode(content, path.name, [])):
            return measured_sites(eel_measurements(text, context.warnings), path.name, options, context)
        return _sites_from_document(
            context.read_document(path, header_score, limits.LINKS, "nodes", "links", "losses"),
            path.name,
            options,
            context,
        )


def read_links_file(path: Path, sites: Sites, directed: bool | None, context: ReadContext) -> None:
    """Read a separate file of links between the nodes of `sites`, and add them to it."""
    with errors_from(path):
        document = context.read_document(path, link_header_score, limits.LINKS, "links")
        if document.unmatched_lines and sites.geographic:
            document.links = links_along_lines(document.unmatched_lines, sites.nodes, context.warnings)
            sites.row_ids = [node.id for node in sites.nodes]
            context.apply_mapping(document, "links")
        records = document.links or document.main
        if not records.rows:
            raise InputError("there are no links in it. Check that it is the right file.")
        promote_uv_header(records)
        sites.site_of_radio |= document.site_of_radio
        if document.links and document.main.rows:  # Its links may know its own nodes by their rows.
            sites.row_ids = read_ids(document.main)
            if all(file != path.name for file, *_ in context.tables):
                context.unread_parts[path.name].append("its own nodes")
        before = len(context.warnings)
        read_links(records, sites, document.directed if directed is None else directed, context.warnings)
        context.register_table(path.name, "links", records)
        if not (sites.links or sites.wires):
            raise InputError(f"none of its links can be used. {' '.join(context.warnings[before:])} Correct them.")


def measured_sites(measured: Measurements, file: str, options: TopologyOptions, context: ReadContext) -> Sites:
    """Return the nodes that a file of losses names, at their locations if it gives any."""
    if measured.locations is None:
        sites = sites_named(measured.kind, measured.ids)
    else:
        located = set(map(str, measured.locations.cells("id")))
        for name in (name for name in measured.ids if name not in located):
            measured.locations.add(f"node {name}", {"id": name})
        measured.locations.mapping = context.mapping
        sites = read_nodes(
            measured.locations, measured.kind, options.coordinates, context.warnings, reading=options.reading
        )
        context.register_table(file, "nodes", measured.locations)
    if measured.table is not None:
        context.register_table(file, "losses", measured.table)
    sites.measured, sites.reading = measured if measured.levels else None, options.reading
    add_azimuths(sites, measured, context.warnings)
    return sites


def sites_in_memory(source: Any, options: TopologyOptions, context: ReadContext) -> Sites:
    """Read a networkx graph, a DataFrame, {id: position}, or a list of positions or links. Bare pairs are metres.

    No [topology] section goes with these, so cables and azimuths count if they come under the scenario's own keys,
    `wired` and `azimuth_deg`, or under a name that the user has mapped.
    """
    if hasattr(source, "is_directed"):
        document = graph_document(source, "graph")
    elif hasattr(source, "reset_index") and hasattr(source, "columns"):
        numbered = source.index.name is None and source.index.dtype.kind in "iu"
        names = list(map(str, source.columns))
        table = source.rename_axis("id") if source.index.name is None and "id" not in names and not numbered else source
        table = table.reset_index(drop=numbered and not position_columns(names) and _has_target_column(names, context))
        document = Document("table", as_records(table.astype(object).to_dict("records"), "row "))
        strip_units_and_totals(document.main)
    elif isinstance(source, Mapping):
        document = Document("positions", as_records(source, ""))
    else:
        rows = source.tolist() if isinstance(source, np.ndarray) else source
        bare = isinstance(rows, list | tuple) and all(
            isinstance(row, list | tuple) and not any(isinstance(cell, str) for cell in row) for row in rows
        )
        document = Document("positions", as_records(dict(enumerate(rows)) if bare else rows, ""))
    context.apply_mapping(document, "nodes", "links")
    in_degrees = not NODES.columns_of(document.main).keys().isdisjoint(("latitude", "latlon", "lonlat"))
    coordinates: Coordinates | None = None if in_degrees or _lists_links(document.main, None) else "metres"
    wired = LINKS.columns_of(document.links or document.main).get("wired", ())
    azimuths = NODES.columns_of(document.main).get("azimuth_deg", ())
    reading = MeshOptions(
        carry_cables=any(column.rank < 0 or column.name == "wired" for column in wired),
        fixed_antennas=any(column.rank < 0 or column.name == "azimuth_deg" for column in azimuths),
    )
    options = TopologyOptions(coordinates, None, True, options.linked_elsewhere, options.above_ground, False, reading)
    return _sites_from_document(document, f"the {document.kind}", options, context)


def _has_target_column(names: list[str], context: ReadContext) -> bool:
    return not LINKS.find(names, context.mapping).keys().isdisjoint(("target", "parent"))


def _lists_links(records: Records, coordinates: Coordinates | None) -> bool:
    """Return whether a file's only table lists links and not nodes."""
    if not records.has_header:
        return coordinates is None and are_links(records)
    return not has_positions(NODES.columns_of(records)) and are_links(records)


def _sites_from_document(document: Document, file: str, options: TopologyOptions, context: ReadContext) -> Sites:
    """Decide whether a document's tables hold nodes, links or losses, and read them as that."""
    nodes, links, warnings = document.main, document.links, context.warnings
    promote_uv_header(nodes)
    a_table_of_nodes = options.linked_elsewhere and nodes.has_header and "id" in NODES.columns_of(nodes)
    if links is None and not a_table_of_nodes and _lists_links(nodes, options.coordinates):
        nodes, links = Records(), nodes
        if options.may_be_losses and _lists_losses(links):
            return measured_sites(table_measurements(links, warnings), file, options, context)
        if not links.has_header and (links.delimiter or links.sheet):
            warnings.append("The table has no header. Its rows were read as links, from source to target.")
    if links is not None and not nodes.rows:
        if ROW_OF_SOURCE in links.names and "source" not in LINKS.columns_of(links):
            raise InputError("it has lines and no points. Mark each site with a point, or give this file as the links.")
        sites = sites_of_links(links, "list of links" if document.kind in ("table", "positions") else document.kind)
        sites.reading = options.reading
    else:
        nodes.mapping = context.mapping_for("nodes")
        optional = options.linked_elsewhere or links is not None
        sites = read_nodes(
            nodes,
            document.kind,
            options.coordinates,
            warnings,
            need_positions=not optional,
            above_ground=options.above_ground,
            reading=options.reading,
        )
        context.register_table(file, "nodes", nodes)
    sites.site_of_radio, sites.range_m = document.site_of_radio, document.range_m
    sites.roots = [document.root] if document.root else []
    if links is not None and options.use_own_links:
        read_links(links, sites, document.directed if options.directed is None else options.directed, warnings)
        context.register_table(file, "links", links)
    return sites


def _lists_losses(records: Records) -> bool:
    """Return whether a table of pairs lists losses.

    A signal level beside a capacity, a delivery ratio, a parent or a status is only a remark on a link.
    """
    of_links = {"capacity", "delivery_ratio", "loss_ratio", "etx", "parent", "status", "type"} & LINKS.columns_of(
        records
    ).keys()
    return records.has_header and not of_links and is_loss_header(records.names, records.mapping)
