"""Read the sites that a what-if study adds to a network that is already resolved."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tdmasim.errors import InputError
from tdmasim.formats.lookalikes import lookalike_warning
from tdmasim.formats.networks.context import ReadContext
from tdmasim.formats.networks.links.ends import link_header_score
from tdmasim.formats.networks.links.reader import read_links, sites_of_links
from tdmasim.formats.networks.nodes.reader import position_columns, read_nodes
from tdmasim.formats.networks.projection import project_into_plane_of
from tdmasim.formats.networks.radio_files import rebase_antennas
from tdmasim.formats.networks.sites import MeshOptions, Sites
from tdmasim.formats.tables.meanings import NODES
from tdmasim.formats.tables.records import Document, Records
from tdmasim.model import limits
from tdmasim.model.elements import ListedLink, Node
from tdmasim.model.specification.sections import Coordinates
from tdmasim.model.topology import Topology
from tdmasim.model.validation import errors_from

_SAME_PLACE_M = 2.0
_FARTHEST_M = 500_000


@dataclass(frozen=True)
class AddedSites:
    """The nodes, links, gateways and demands that a file adds to a network."""

    # These are only the new nodes, in the network's plane. Their antennas' paths are relative to the working folder.
    nodes: list[Node]
    links: list[ListedLink] | None  # The links are directed, and may name the network's own nodes.
    wires: list[ListedLink]
    gateways: list[str]
    down_bps: dict[str, float]
    up_bps: dict[str, float]


def read_added_sites(
    path: str | os.PathLike[str], topology: Topology, warnings: list[str], mapping: Mapping[str, str] | None = None
) -> AddedSites:
    """Read a file of sites to add to `topology`. `mapping` is the scenario's [columns].

    If the network has no positions, the file must list the new sites' links.
    """
    path, old = Path(path), {node.id: node for node in topology.nodes}
    context = ReadContext(Path(), mapping or {}, warnings)
    reading = MeshOptions(
        bool(topology.reads_cables or topology.wires),
        bool(topology.reads_azimuths) or any(node.azimuth_deg is not None for node in topology.nodes),
    )
    with errors_from(path):
        if topology.has_positions:
            document = context.read_document(
                path, lambda names: bool(position_columns(names)), 5 * limits.NODES, "nodes"
            )
            sites, links = _sites_with_positions(document, topology, reading, warnings), document.links
            context.register_table(path.name, "nodes", document.main)
        else:
            document = context.read_document(path, link_header_score, limits.LINKS, "links")
            links = document.links or document.main
            sites = _sites_without_positions(links)
        rebase_antennas(sites, str(path))
        new = [node for node in sites.nodes if _is_new(node, old)]
        warnings += lookalike_warning([*old, *(node.id for node in new)])
        if links is not None:
            sites.nodes, sites.site_of_radio = [*old.values(), *new], document.site_of_radio
            sites.row_ids += old
            sites.reading = reading
            read_links(links, sites, document.directed, warnings)
            context.register_table(path.name, "links", links)
        if unplaced := [name for name in sites.left_out if name in sites.traffic.gateways and name not in old]:
            raise InputError(f"the gateway {unplaced[0]} has no {sites.missing_coordinate[unplaced[0]]}. Add it.")
        if sites.traffic_error:
            raise sites.traffic_error
        if not (new or sites.links or sites.wires):
            raise InputError("it adds no site and no link. Check that it is the right file.")
    context.warn_of_unused_columns(expect_mapped=False)
    own = sites.traffic
    return AddedSites(new, sites.links, sites.wires, own.gateways, own.down_bps or {}, own.up_bps or {})


def _sites_without_positions(links: Records) -> Sites:
    if not links.rows:
        raise InputError("the network has no positions, so new sites come as a list of their links. Give one.")
    return sites_of_links(links, "")


def _sites_with_positions(document: Document, topology: Topology, reading: MeshOptions, warnings: list[str]) -> Sites:
    """Read the file's nodes into the network's plane. If they have no heights, they get the network's median height."""
    geographic, above_ground = topology.nodes[0].latitude is not None, not topology.altitudes
    roles = NODES.columns_of(document.main).keys()
    says_degrees = "x" not in roles and not roles.isdisjoint(("latitude", "latlon", "lonlat"))
    coordinates: Coordinates = "lonlat" if geographic or says_degrees else "metres"
    sites = read_nodes(document.main, "", coordinates, warnings, above_ground=above_ground, reading=reading)
    if sites.geographic != geographic:
        raise InputError("its positions are degrees, and the network's are metres. Give x and y in the same plane.")
    if sites.altitudes != bool(topology.altitudes) and all(any(n.z for n in s.nodes) for s in (sites, topology)):
        kind = "altitudes" if topology.altitudes else "heights above the ground"
        warnings.append(f"The network has {kind}, and the added sites do not. Check their heights.")
    if geographic and sites.nodes:
        degrees = np.array([(node.longitude, node.latitude) for node in sites.nodes])
        metres = project_into_plane_of(topology.nodes, degrees).tolist()
        if (away_m := min(np.hypot(*at) for at in metres)) > _FARTHEST_M + max(
            np.hypot(n.x or 0, n.y or 0) for n in topology.nodes
        ):
            raise InputError(
                f"read as degrees, like the network's, its sites are {away_m / 1000:,.0f} km away. Give them in "
                "columns named latitude and longitude."
            )
        sites.nodes = [n.model_copy(update={"x": x, "y": y}) for n, (x, y) in zip(sites.nodes, metres, strict=True)]
    if not any(node.z for node in sites.nodes) and (
        median_height_m := float(np.median([node.z for node in topology.nodes]))
    ):
        sites.nodes = [node.model_copy(update={"z": median_height_m}) for node in sites.nodes]
        warnings.append(f"The added sites have no heights; the network's median of {median_height_m:g} m was used.")
    return sites


def _is_new(node: Node, old: Mapping[str, Node]) -> bool:
    """Return whether the network lacks this node. Raise an error if it has a node of that id in another place."""
    if (known := old.get(node.id)) is None:
        return True
    away_m = np.hypot((node.x or 0) - (known.x or 0), (node.y or 0) - (known.y or 0))
    if away_m > _SAME_PLACE_M:
        raise InputError(f"the network already has a node {node.id!r}, {away_m:,.0f} m from this one. Rename this one.")
    return False
