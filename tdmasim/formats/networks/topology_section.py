"""A scenario's [topology] section, resolved into nodes, links and a range."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csgraph

from tdmasim.formats.lookalikes import lookalike_warning
from tdmasim.formats.networks.context import ReadContext, beside
from tdmasim.formats.networks.links.reader import both_ways, sites_named
from tdmasim.formats.networks.radio_files import add_radio_files, read_antennas, rebase_antennas
from tdmasim.formats.networks.sites import Sites
from tdmasim.formats.networks.topology_file import Wanted, measured_sites, read_links_file, read_topology
from tdmasim.formats.radios.loss_file import read_measurements
from tdmasim.model.checks.connectivity import require_links
from tdmasim.model.elements import Radio
from tdmasim.model.geometry import positions_of
from tdmasim.model.network import Network
from tdmasim.model.radio.phy import Phy
from tdmasim.model.specification.generators import drawing_range_m
from tdmasim.model.specification.sections import ScenarioSpec, SiteSpec
from tdmasim.model.specification.traffic import SiteTraffic
from tdmasim.model.validation import blaming
from tdmasim.phrases import count, rate, some


def wanted_by(spec: ScenarioSpec) -> Wanted:
    topology, phy = spec.topology, spec.phy
    listed = topology.use_links and (topology.links is not None or topology.links_file is not None)
    return Wanted(
        topology.coordinates,
        topology.directed,
        own_links=topology.use_links and not listed,
        joined_elsewhere=listed or bool(phy and phy.loss_file),
        above_ground=bool(phy and phy.path_loss == "two-ray"),
    )


def read_sites(spec: ScenarioSpec, reading: ReadContext) -> Sites:
    topology = spec.topology
    sites = _nodes(spec, reading)
    if topology.use_links and topology.links_file is not None and topology.has_nodes:
        read_links_file(beside(reading.folder, topology.links_file), sites, topology.directed, reading)
    elif topology.use_links and topology.links is not None:
        sites.links = list(topology.links) if topology.directed else both_ways(list(topology.links))
    sites.altitudes = sites.altitudes if topology.altitudes is None else topology.altitudes
    add_radio_files(sites, topology, spec.phy, reading)
    reading.warnings += lookalike_warning([*(node.id for node in sites.nodes), *sites.left_out])
    with blaming("topology"):
        sites.topology()
    return sites


def _nodes(spec: ScenarioSpec, reading: ReadContext) -> Sites:
    topology, phy = spec.topology, spec.phy
    if topology.file is not None:
        sites = read_topology(beside(reading.folder, topology.file), wanted_by(spec), reading)
        rebase_antennas(sites, topology.file)
        return sites
    if topology.nodes is not None:
        return _listed(topology.nodes, topology.left_out)
    if topology.generator is not None:
        antennas = read_antennas({phy.antenna: "phy.antenna"}, phy, reading) if phy and phy.antenna else {}
        nodes = topology.generate(drawing_range_m(spec.radio, phy, antennas), spec.seed)
        return Sites(f"{topology.generator} generator", nodes, row_ids=[node.id for node in nodes], antennas=antennas)
    if topology.links is not None:
        return sites_named("listed links", [name for link in topology.links for name in (link.source, link.target)])
    if topology.links_file is not None:
        return read_topology(beside(reading.folder, topology.links_file), Wanted(directed=topology.directed), reading)
    assert phy is not None and phy.loss_file is not None
    path = beside(reading.folder, phy.loss_file)
    measured = read_measurements(path, reading.warnings, mapping=reading.mapping_for("losses"))
    with blaming(path):
        return measured_sites(measured, path.name, wanted_by(spec), reading)


def _listed(listed: Sequence[SiteSpec], left_out: Sequence[SiteSpec]) -> Sites:
    every = (*listed, *left_out)
    down, up = ({s.id: bps for s in every if (bps := getattr(s, key)) is not None} for key in ("down_bps", "up_bps"))
    return Sites(
        "listed nodes",
        [site.node() for site in listed],
        row_ids=[site.id for site in listed],
        traffic=SiteTraffic([site.id for site in every if site.gateway], down or None, up or None),
        left_out=[site.id for site in left_out],
        lacking={site.id: "position" for site in left_out},
    )


def with_range(sites: Sites, radio: Radio, phy: Phy | None) -> Radio:
    """Where links are listed, the paper's law takes the longest for its range. A link budget needs none."""
    if radio.range_m is not None or not sites.links or phy or not sites.has_positions:
        return radio
    at = dict(zip((node.id for node in sites.nodes), positions_of(sites.nodes).tolist(), strict=True))
    longest = max(math.dist(at[link.source], at[link.target]) for link in sites.links)
    return radio.model_copy(update={"range_m": longest or radio.min_distance_m})


def resolve_topology(
    sites: Sites, radio: Radio, phy: Phy | None, largest_component: bool, warnings: list[str]
) -> tuple[Sites, Radio, Network]:
    given, radio = radio, with_range(sites, radio, phy)
    network = Network(sites.topology(), radio, phy, sites.antennas)
    require_links(network)
    offline = {node.id for node in sites.nodes if node.offline}
    pairs = ((k.source, k.target) for k in sites.links or () if offline.isdisjoint((k.source, k.target)))
    if long := [f"{a}→{b}" for a, b in pairs if (a, b) not in network.link_index and (a, b) not in network.short_links]:
        warnings.append(
            f"Left out {count(len(long), 'directed link')} longer than "
            f"the range of {radio.range_m:g} m: {some(long, 3)}."
        )
    components, labels = csgraph.connected_components(network.graph(), connection="weak")
    if largest_component and components > 1:
        inside = {name for name, kept in zip(network.ids, labels == np.bincount(labels).argmax(), strict=True) if kept}
        gone = [name for name in network.ids if name not in inside]
        warnings.append(
            f"Kept only the largest of {components} components, and left out {count(len(gone), 'node')}: {some(gone)}."
        )
        sites = dataclasses.replace(
            sites,
            nodes=[node for node in sites.nodes if node.id in inside],
            left_out=[*sites.left_out, *gone],
            links=sites.links and [k for k in sites.links if {k.source, k.target} <= inside],
            losses=sites.losses and [k for k in sites.losses if {k.source, k.target} <= inside],
        )
        radio = with_range(sites, given, phy) if sites.links else radio
        network, components = Network(sites.topology(), radio, phy, sites.antennas), 1
    warnings += _about_links(sites, network, components)
    return sites, radio, network


def _about_links(sites: Sites, network: Network, components: int) -> list[str]:
    notes = []
    if unrated := [(pair, network.link_index[pair]) for pair in sites.unrated if pair in network.link_index]:
        got = some((f"{a}–{b} ({rate(network.capacity_bps[i])})" for (a, b), i in unrated), 3)
        notes.append(f"The capacity is empty for {count(len(unrated), 'link')}, so the radio's rate was used: {got}.")
    if network.interference == "neighbours" and sites.links is not None:
        joined = len({frozenset(link) for link in network.links})
        if joined == len(network.ids) - components > 1:
            notes.append(
                "The links form a bare tree, which hides all interference from outside it: a node is taken to hear "
                "only its parent and its children. List every pair of nodes that hear each other, or give positions."
            )
    return notes
