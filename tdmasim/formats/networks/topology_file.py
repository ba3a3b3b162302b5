"""Networks from users' files, and from graphs and tables in memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tdmasim.errors import InputError
from tdmasim.formats.archives import is_zip
from tdmasim.formats.networks.context import ReadContext
from tdmasim.formats.networks.links.ends import are_links, link_header_sureness, take_letters_as_header
from tdmasim.formats.networks.links.reader import read_links, sites_named, sites_of_links
from tdmasim.formats.networks.nodes.positions import has_positions
from tdmasim.formats.networks.nodes.reader import position_columns, read_ids, read_nodes
from tdmasim.formats.networks.parsers.graphs import graph_document
from tdmasim.formats.networks.parsers.json_networks import as_records
from tdmasim.formats.networks.parsers.map_features import ROW_OF_SOURCE, joined_to
from tdmasim.formats.networks.sites import Sites
from tdmasim.formats.radios.eel import eel_measurements, is_eel
from tdmasim.formats.radios.loss_file import is_loss_header, table_measurements
from tdmasim.formats.radios.measurements import Measurements
from tdmasim.formats.tables.extra_rows import without_units_and_totals
from tdmasim.formats.tables.meanings import LINKS, NODES
from tdmasim.formats.tables.records import Document, Records, readings
from tdmasim.formats.text import decode, read_bytes
from tdmasim.model import limits
from tdmasim.model.specification.sections import Coordinates
from tdmasim.model.validation import blaming


@dataclass(frozen=True)
class Wanted:
    """What the rest of the scenario says about how to read its topology."""

    coordinates: Coordinates | None = None
    directed: bool | None = None
    own_links: bool = True
    joined_elsewhere: bool = False  # Links or losses come from another place, so the nodes need no positions.
    above_ground: bool = False
    losses: bool = True  # Whether a table of losses may be read as one.


def read_topology(path: Path, wanted: Wanted, reading: ReadContext) -> Sites:
    def sureness(names: list[str]) -> int:
        if positions := position_columns(names):
            return 3 if any(column.guessed for column in positions) else 6
        if wanted.joined_elsewhere and "id" in NODES.find(names) and not link_header_sureness(names):
            return 0 if any(map(readings, names)) else 2
        return (links := link_header_sureness(names)) and (1 if wanted.joined_elsewhere else 3 + links)

    with blaming(path):
        content = read_bytes(path)
        if not is_zip(content) and is_eel(text := decode(content, path.name, [])):
            return measured_sites(eel_measurements(text, reading.warnings), path.name, wanted, reading)
        return _sites(
            reading.document(path, sureness, limits.LINKS, "nodes", "links", "losses"), path.name, wanted, reading
        )


def read_links_file(path: Path, sites: Sites, directed: bool | None, reading: ReadContext) -> None:
    with blaming(path):
        document = reading.document(path, link_header_sureness, limits.LINKS, "links")
        if document.unjoined and sites.geographic:
            document.links = joined_to(document.unjoined, sites.nodes, reading.warnings)
            sites.row_ids = [node.id for node in sites.nodes]
            reading.scoped(document, "links")
        records = document.links or document.main
        if not records.rows:
            raise InputError("there are no links in it. Check that it is the right file.")
        take_letters_as_header(records)
        sites.radios |= document.radios
        if document.links and document.main.rows:  # Its links may know its own nodes by their rows.
            sites.row_ids = read_ids(document.main)
            if all(file != path.name for file, *_ in reading.tables):
                reading.passed_over[path.name].append("its own nodes")
        before = len(reading.warnings)
        read_links(records, sites, document.directed if directed is None else directed, reading.warnings)
        reading.enter(path.name, "links", records)
        if not sites.links:
            raise InputError(f"none of its links can be used. {' '.join(reading.warnings[before:])} Correct them.")


def measured_sites(measured: Measurements, file: str, wanted: Wanted, reading: ReadContext) -> Sites:
    """The nodes that a file of losses names, at their locations if it has them."""
    if measured.locations is None:
        sites = sites_named(measured.kind, measured.ids)
    else:
        located = set(map(str, measured.locations.cells("id")))
        for name in (name for name in measured.ids if name not in located):
            measured.locations.add(f"node {name}", {"id": name})
        measured.locations.mapping = reading.mapping
        sites = read_nodes(measured.locations, measured.kind, wanted.coordinates, reading.warnings)
        reading.enter(file, "nodes", measured.locations)
    if measured.table is not None:
        reading.enter(file, "losses", measured.table)
    sites.measured = measured if measured.levels else None
    return sites


def sites_in_memory(source: Any, wanted: Wanted, reading: ReadContext) -> Sites:
    """From a networkx graph, a DataFrame, {id: position}, or a list of positions or links. Bare pairs are metres."""
    if hasattr(source, "is_directed"):
        document = graph_document(source, "graph")
    elif hasattr(source, "reset_index") and hasattr(source, "columns"):
        numbered = source.index.name is None and source.index.dtype.kind in "iu"
        names = list(map(str, source.columns))
        table = source.rename_axis("id") if source.index.name is None and "id" not in names and not numbered else source
        table = table.reset_index(drop=numbered and not position_columns(names) and _has_ends(names, reading))
        document = Document("table", as_records(table.astype(object).to_dict("records"), "row "))
        without_units_and_totals(document.main)
    elif isinstance(source, Mapping):
        document = Document("positions", as_records(source, ""))
    else:
        rows = source.tolist() if isinstance(source, np.ndarray) else source
        bare = isinstance(rows, list | tuple) and all(
            isinstance(row, list | tuple) and not any(isinstance(cell, str) for cell in row) for row in rows
        )
        document = Document("positions", as_records(dict(enumerate(rows)) if bare else rows, ""))
    reading.scoped(document, "nodes", "links")
    in_degrees = not NODES.of(document.main).keys().isdisjoint(("latitude", "latlon", "lonlat"))
    coordinates: Coordinates | None = None if in_degrees or _lists_links(document.main, None) else "metres"
    wanted = Wanted(coordinates, None, True, wanted.joined_elsewhere, wanted.above_ground, losses=False)
    return _sites(document, f"the {document.kind}", wanted, reading)


def _has_ends(names: list[str], reading: ReadContext) -> bool:
    return not LINKS.find(names, reading.mapping).keys().isdisjoint(("target", "parent"))


def _lists_links(records: Records, coordinates: Coordinates | None) -> bool:
    if not records.named:
        return coordinates is None and are_links(records)
    return not has_positions(NODES.of(records)) and are_links(records)


def _sites(document: Document, file: str, wanted: Wanted, reading: ReadContext) -> Sites:
    nodes, links, warnings = document.main, document.links, reading.warnings
    take_letters_as_header(nodes)
    a_table_of_nodes = wanted.joined_elsewhere and nodes.named and "id" in NODES.of(nodes)
    if links is None and not a_table_of_nodes and _lists_links(nodes, wanted.coordinates):
        nodes, links = Records(), nodes
        if wanted.losses and _lists_losses(links):
            return measured_sites(table_measurements(links, warnings), file, wanted, reading)
        if not links.named and (links.delimiter or links.sheet):
            warnings.append("The table has no header. Its rows were read as links, from source to target.")
    if links is not None and not nodes.rows:
        if ROW_OF_SOURCE in links.names and "source" not in LINKS.of(links):
            raise InputError("it has lines and no points. Mark each site with a point, or give this file as the links.")
        sites = sites_of_links(links, "list of links" if document.kind in ("table", "positions") else document.kind)
    else:
        nodes.mapping = reading.mapping_for("nodes")
        optional = wanted.joined_elsewhere or links is not None
        sites = read_nodes(
            nodes,
            document.kind,
            wanted.coordinates,
            warnings,
            need_positions=not optional,
            above_ground=wanted.above_ground,
        )
        reading.enter(file, "nodes", nodes)
    sites.radios, sites.range_m = document.radios, document.range_m
    sites.roots = [document.root] if document.root else []
    if links is not None and wanted.own_links:
        read_links(links, sites, document.directed if wanted.directed is None else wanted.directed, warnings)
        reading.enter(file, "links", links)
    return sites


def _lists_losses(records: Records) -> bool:
    """A signal level beside a capacity, a delivery ratio or a parent is a remark on a link."""
    of_links = {"capacity", "delivery_ratio", "loss_ratio", "etx", "parent", "status", "type"} & LINKS.of(
        records
    ).keys()
    return records.named and not of_links and is_loss_header(records.names, records.mapping)
