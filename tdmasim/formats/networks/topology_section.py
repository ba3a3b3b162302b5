"""A scenario's [topology] section, resolved into nodes, links and a range."""

import dataclasses
import math
import os
from pathlib import Path

import numpy as np
from scipy.sparse import csgraph

from tdmasim.errors import InputError
from tdmasim.formats.networks.link_records import both_ways
from tdmasim.formats.networks.topology_file import Sites, read_links_file, read_topology
from tdmasim.model.connectivity import require_links
from tdmasim.model.elements import Radio
from tdmasim.model.geometry import positions_of
from tdmasim.model.network import Network
from tdmasim.model.phy import Phy
from tdmasim.model.radio_checks import NO_RANGE
from tdmasim.model.specification import TopologySpec
from tdmasim.model.topology import Topology
from tdmasim.model.validation import blaming
from tdmasim.phrases import count, some


def beside(folder: Path, name: str) -> Path:
    """A path from a scenario file, which may have been written on Windows."""
    if os.path.exists(folder / name):
        return folder / name
    return Path(os.path.normpath(folder / os.path.expanduser(name.replace("\\", "/"))))


def read_sites(spec: TopologySpec, radio: Radio, seed: int, folder: Path, warnings: list[str]) -> Sites:
    if spec.file is not None:
        own_links = spec.use_links and spec.links is None and spec.links_file is None
        sites = read_topology(beside(folder, spec.file), spec.coordinates, spec.directed, own_links, warnings)
    elif spec.generator is None:
        sites = Sites("listed nodes", list(spec.nodes or ()))
    elif radio.range_m is None:
        raise InputError(NO_RANGE)
    else:
        sites = Sites(f"{spec.generator} generator", spec.generate(radio.range_m, seed))
    if spec.use_links and spec.links_file is not None:
        sites.links = read_links_file(beside(folder, spec.links_file), sites, spec.directed, warnings)
    elif spec.use_links and spec.links is not None:
        sites.links = list(spec.links) if spec.directed else both_ways(list(spec.links))
    with blaming("topology"):
        topology_of(sites)
    return sites


def topology_of(sites: Sites) -> Topology:
    return Topology(nodes=tuple(sites.nodes), links=None if sites.links is None else tuple(sites.links))


def with_range(sites: Sites, radio: Radio, phy: Phy | None) -> Radio:
    """Where links are listed, the paper's law takes the longest for its range. A link budget needs none."""
    if radio.range_m is not None or not sites.links or phy or sites.nodes[0].x is None:
        return radio
    at = dict(zip((node.id for node in sites.nodes), positions_of(sites.nodes).tolist(), strict=True))
    longest = max(math.dist(at[link.source], at[link.target]) for link in sites.links)
    return radio.model_copy(update={"range_m": longest or radio.min_distance_m})


def resolve_topology(
    sites: Sites, radio: Radio, phy: Phy | None, largest_component: bool, warnings: list[str]
) -> tuple[Sites, Radio, Network]:
    given, radio = radio, with_range(sites, radio, phy)
    network = Network(topology_of(sites), radio, phy)
    require_links(network)
    pairs = ((link.source, link.target) for link in sites.links or ())
    if long := [f"{a}→{b}" for a, b in pairs if (a, b) not in network.link_index and (a, b) not in network.short_links]:
        warnings.append(
            f"Left out {count(len(long), 'directed link')} longer than "
            f"the range of {radio.range_m:g} m: {some(long, 3)}."
        )
    if not largest_component:
        return sites, radio, network
    components, labels = csgraph.connected_components(network.graph(), connection="weak")
    if components == 1:
        return sites, radio, network
    inside = labels == np.bincount(labels).argmax()
    gone = [name for name, kept in zip(network.ids, inside, strict=True) if not kept]
    warnings.append(
        f"Kept only the largest of {components} components, and left out {count(len(gone), 'node')}: {some(gone)}."
    )
    nodes = [node for node, kept in zip(sites.nodes, inside, strict=True) if kept]
    links = sites.links and [
        k for k in sites.links if inside[network.index[k.source]] and inside[network.index[k.target]]
    ]
    sites = dataclasses.replace(sites, nodes=nodes, links=links)
    radio = with_range(sites, given, phy) if links else radio
    return sites, radio, Network(topology_of(sites), radio, phy)
