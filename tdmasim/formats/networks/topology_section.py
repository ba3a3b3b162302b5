"""Resolve a scenario's [topology] section into nodes, links and a radio range."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csgraph

from tdmasim.formats.lookalikes import lookalike_warning
from tdmasim.formats.networks.context import ReadContext, resolve_path
from tdmasim.formats.networks.links.reader import sites_named, with_reverse_links
from tdmasim.formats.networks.radio_files import add_radio_files, read_antennas, rebase_antennas
from tdmasim.formats.networks.sites import MeshOptions, Sites
from tdmasim.formats.networks.topology_file import TopologyOptions, measured_sites, read_links_file, read_topology
from tdmasim.formats.radios.loss_file import read_measurements
from tdmasim.model.checks.connectivity import require_links
from tdmasim.model.elements import ListedLink, Radio
from tdmasim.model.geometry import positions_of
from tdmasim.model.network import Network
from tdmasim.model.radio.phy import Phy
from tdmasim.model.specification.generators import generator_range_m
from tdmasim.model.specification.sections import ScenarioSpec, SiteSpec, TopologySpec
from tdmasim.model.specification.traffic import SiteTraffic
from tdmasim.model.topology import with_uplinks
from tdmasim.model.validation import errors_from
from tdmasim.phrases import count, rate, some


def topology_options(spec: ScenarioSpec) -> TopologyOptions:
    topology, phy = spec.topology, spec.phy
    listed = _reads_links(topology) and (topology.links is not None or topology.links_file is not None)
    return TopologyOptions(
        topology.coordinates,
        topology.directed,
        use_own_links=_reads_links(topology) and not listed,
        linked_elsewhere=listed or bool(phy and phy.loss_file),
        above_ground=bool(phy and phy.path_loss == "two-ray"),
        reading=MeshOptions(topology.cables == "carry", topology.fixed_antennas),
    )


def _reads_links(topology: TopologySpec) -> bool:
    """Return whether listed links are read at all. Without `use_links`, they still are for the cables among them."""
    return topology.use_links or topology.cables == "carry"


def read_sites(spec: ScenarioSpec, context: ReadContext) -> Sites:
    """Read or generate the scenario's nodes, and add their listed links, antenna patterns and measured losses."""
    topology = spec.topology
    sites = _read_or_generate_nodes(spec, context)
    sites.reading = topology_options(spec).reading
    if _reads_links(topology) and topology.links_file is not None and topology.has_nodes:
        read_links_file(resolve_path(context.folder, topology.links_file), sites, topology.directed, context)
    _add_listed_links(sites, topology)
    with errors_from("topology"):
        sites.nodes = with_uplinks(sites.nodes, topology.uplink_bps or {})
    sites.altitudes = sites.altitudes if topology.altitudes is None else topology.altitudes
    add_radio_files(sites, topology, spec.radio, spec.phy, context)
    if sites.links is None and sites.wires and not sites.has_positions and sites.losses is None:
        sites.links = []  # Nothing says which radios hear each other, so only the wires join the nodes.
    context.warnings += lookalike_warning([*(node.id for node in sites.nodes), *sites.left_out])
    with errors_from("topology"):
        sites.topology()
    return sites


def _add_listed_links(sites: Sites, topology: TopologySpec) -> None:
    """Add the links and wires that are written in the scenario itself. A wire replaces a file's between its ends."""

    def both_ways(links: list[ListedLink]) -> list[ListedLink]:
        return links if topology.directed else with_reverse_links(links)

    listed = topology.links
    if not topology.use_links:
        sites.links, sites.links_without_capacity = None, []
    elif listed is not None:
        sites.links = both_ways([link for link in listed if not link.wired])
    wires = both_ways([*(link for link in listed or () if link.wired), *(topology.wires or ())])
    written = {(wire.source, wire.target) for wire in wires}
    sites.wires = [wire for wire in sites.wires if (wire.source, wire.target) not in written] + wires


def _read_or_generate_nodes(spec: ScenarioSpec, context: ReadContext) -> Sites:
    """Return the nodes from whichever source the scenario gives, with any links that the same file holds."""
    topology, phy = spec.topology, spec.phy
    if topology.file is not None:
        sites = read_topology(resolve_path(context.folder, topology.file), topology_options(spec), context)
        rebase_antennas(sites, topology.file)
        return sites
    if topology.nodes is not None:
        return _listed_sites(topology.nodes, topology.left_out)
    if topology.generator is not None:
        antennas = read_antennas({phy.antenna: "phy.antenna"}, phy, context) if phy and phy.antenna else {}
        nodes = topology.generate(generator_range_m(spec.radio, phy, antennas), spec.seed)
        return Sites(f"{topology.generator} generator", nodes, row_ids=[node.id for node in nodes], antennas=antennas)
    if topology.links is not None or (topology.links_file is None and not (phy and phy.loss_file)):
        listed = (*(topology.links or ()), *(topology.wires or ()))
        return sites_named("listed links", [name for link in listed for name in (link.source, link.target)])
    if topology.links_file is not None:
        options = TopologyOptions(directed=topology.directed, reading=topology_options(spec).reading)
        return read_topology(resolve_path(context.folder, topology.links_file), options, context)
    assert phy is not None and phy.loss_file is not None
    path = resolve_path(context.folder, phy.loss_file)
    measured = read_measurements(path, context.warnings, mapping=context.mapping_for("losses"))
    with errors_from(path):
        return measured_sites(measured, path.name, topology_options(spec), context)


def _listed_sites(listed: Sequence[SiteSpec], left_out: Sequence[SiteSpec]) -> Sites:
    """Return the nodes that are written in the scenario itself, with their gateway marks and rates."""
    every = (*listed, *left_out)
    down, up = ({s.id: bps for s in every if (bps := getattr(s, key)) is not None} for key in ("down_bps", "up_bps"))
    return Sites(
        "listed nodes",
        [site.node() for site in listed],
        row_ids=[site.id for site in listed],
        traffic=SiteTraffic([site.id for site in every if site.gateway], down or None, up or None),
        left_out=[site.id for site in left_out],
        missing_coordinate={site.id: "position" for site in left_out},
    )


def with_default_range(sites: Sites, radio: Radio, phy: Phy | None) -> Radio:
    """Return the radio with its range set to the longest listed link, if it has none and needs one.

    The paper's rate law needs a range, and a link budget does not.
    """
    is_listed = sites.links or (sites.links is not None and (sites.wires or any(node.mast for node in sites.nodes)))
    if radio.range_m is not None or not is_listed or phy or not sites.has_positions:
        return radio
    at = dict(zip((node.id for node in sites.nodes), positions_of(sites.nodes).tolist(), strict=True))
    longest = max((math.dist(at[link.source], at[link.target]) for link in sites.links or ()), default=0)
    return radio.model_copy(update={"range_m": longest or radio.min_distance_m})


def resolve_topology(
    sites: Sites, radio: Radio, phy: Phy | None, largest_component: bool, warnings: list[str]
) -> tuple[Sites, Radio, Network]:
    """Build the network, and return it with the sites and the radio that it was built from.

    With `largest_component`, the nodes of all other components are left out of the sites.
    """
    given, radio = radio, with_default_range(sites, radio, phy)
    network = Network(sites.topology(), radio, phy, sites.antennas)
    require_links(network)
    offline = {node.id for node in sites.nodes if node.offline}
    pairs = ((k.source, k.target) for k in sites.links or () if offline.isdisjoint((k.source, k.target)))
    explained = {*network.weak_links, *network.outside_lobes}
    if too_long := [f"{a}→{b}" for a, b in pairs if (a, b) not in network.link_index and (a, b) not in explained]:
        warnings.append(
            f"Left out {count(len(too_long), 'directed link')} longer than "
            f"the range of {radio.range_m:g} m: {some(too_long, 3)}."
        )
    components, labels = csgraph.connected_components(network.graph(), connection="weak")
    if largest_component and components > 1:
        inside = {name for name, kept in zip(network.ids, labels == np.bincount(labels).argmax(), strict=True) if kept}
        dropped = [name for name in network.ids if name not in inside]
        warnings.append(
            f"Kept only the largest of {components} components, "
            f"and left out {count(len(dropped), 'node')}: {some(dropped)}."
        )
        sites = dataclasses.replace(
            sites,
            nodes=[node for node in sites.nodes if node.id in inside],
            left_out=[*sites.left_out, *dropped],
            links=sites.links and [k for k in sites.links if {k.source, k.target} <= inside],
            wires=[k for k in sites.wires if {k.source, k.target} <= inside],
            losses=sites.losses and [k for k in sites.losses if {k.source, k.target} <= inside],
        )
        radio = with_default_range(sites, given, phy) if sites.links else radio
        network, components = Network(sites.topology(), radio, phy, sites.antennas), 1
    warnings += _link_warnings(sites, network, components)
    return sites, radio, network


def _link_warnings(sites: Sites, network: Network, components: int) -> list[str]:
    """Return warnings for links without a capacity, and for links that form only a tree, which hides interference.

    `components` is the number of connected components of the network.
    """
    notes = []
    if unrated := [
        (pair, network.link_index[pair]) for pair in sites.links_without_capacity if pair in network.link_index
    ]:
        got = some((f"{a}–{b} ({rate(network.capacity_bps[i])})" for (a, b), i in unrated), 3)
        notes.append(f"The capacity is empty for {count(len(unrated), 'link')}, so the radio's rate was used: {got}.")
    if network.interference == "neighbours" and sites.links is not None:
        joined = len({frozenset(link) for link in network.links})
        if joined == len(network.ids) - components > 1 and not network.wired.all():
            notes.append(
                "The links form a bare tree, which hides all interference from outside it: a node is taken to hear "
                "only its parent and its children. List every pair of nodes that hear each other, or give positions."
            )
    return notes
