"""Turn a file of new sites into one change to the network."""

import itertools
from pathlib import Path

import numpy as np

from tdmasim.errors import InputError
from tdmasim.experiments.what_if.changes import Change, gateways_or_sink, impact_of
from tdmasim.formats.networks.added_sites import AddedSites, read_added_sites
from tdmasim.formats.networks.context import ReadContext
from tdmasim.formats.networks.radio_files import read_antennas
from tdmasim.model.checks.travel_time import travel_notes
from tdmasim.model.elements import Flow, ListedLink
from tdmasim.model.geometry import pairs_within, positions_of
from tdmasim.model.scenario import Scenario
from tdmasim.model.validation import errors_from
from tdmasim.phrases import count, some


def read_addition(scenario: Scenario, path: Path, warnings: list[str]) -> Change:
    """Read a file of new sites as a change, and append to `warnings` whatever the user should know about it.

    The new sites only relay, unless the file marks them as gateways or gives them rates.
    """
    with errors_from(path):
        if scenario.topology.losses is not None:
            raise InputError(
                "the network has measured losses, and none for new sites. Add the sites and their losses to the "
                "scenario's own files, and lose them instead."
            )
        added = read_added_sites(path, scenario.topology, warnings, scenario.columns)
        patterns = {node.antenna: path.name for node in added.nodes if node.antenna}
        if (added.gateways or added.down_bps or added.up_bps) and not gateways_or_sink(scenario):
            raise InputError(
                "it marks gateways or gives rates, but the scenario's flows share no gateway or sink. "
                "Remove those columns, or set traffic.gateways."
            )
        names = [node.id for node in added.nodes]
        only_gateways = bool(names) and set(names) == set(added.gateways)
        change = Change(
            kind="add",
            subject=names[0] if len(names) == 1 else None,
            description=f"Add {some(names, 2) or path.name}{' as gateway' if only_gateways else ''}",
            nodes=tuple(added.nodes),
            antennas=read_antennas(patterns, scenario.phy, ReadContext(warnings=warnings)) if scenario.phy else {},
            links=_links_after_addition(scenario, added, path, warnings),
            wires=tuple(added.wires),
            gateways=tuple(added.gateways),
            flows=tuple(_flows_of_new_sites(scenario, added)),
        )
        impact = impact_of(scenario, change)
        if impact.flows:
            _warn_of_unused_additions(impact.applied_to(scenario), added, path, warnings)
    return change


def _links_after_addition(
    scenario: Scenario, added: AddedSites, path: Path, warnings: list[str]
) -> tuple[ListedLink, ...] | None:
    """Return every radio link of the enlarged network, or None if every pair of nodes in range is a link."""
    old, new, network = scenario.topology.links, added.links, scenario.network
    ids = [*network.ids, *(node.id for node in added.nodes)]
    if new is None:
        if old is None:
            return None
        pairs = pairs_within(positions_of((*scenario.topology.nodes, *added.nodes)), network.range_m)
        pairs = pairs[pairs.max(axis=1, initial=0) >= len(network.ids)]
        new = [ListedLink(source=ids[a], target=ids[b]) for a, b in np.vstack([pairs, pairs[:, ::-1]]).tolist()]
        warnings.append(
            f"{path.name} lists no {'radio ' * bool(added.wires)}links, so its sites were given one to every node "
            f"within {network.range_m:,.0f} m, as if all were in line of sight. List their links in it to use only "
            "those."
        )
    if old is None:
        old = tuple(ListedLink(source=ids[a], target=ids[b]) for a, b in network.neighbours.tolist())
    return tuple({(link.source, link.target): link for link in (*old, *new)}.values())


def _flows_of_new_sites(scenario: Scenario, added: AddedSites) -> list[Flow]:
    """Return a flow from or to the gateways for each rate that the file gives a new site."""
    gateways, taken = tuple(gateways_or_sink(scenario)), {flow.id for flow in scenario.flows}

    def unused_id(name: str) -> str:
        return next(candidate for i in itertools.count() if (candidate := name + "'" * i) not in taken)

    flows = []
    for node in added.nodes:
        if bps := added.down_bps.get(node.id):
            flows.append(Flow(id=unused_id(f"{node.id}-down"), source=gateways, destination=node.id, demand_bps=bps))
        if bps := added.up_bps.get(node.id):
            flows.append(Flow(id=unused_id(f"{node.id}-up"), source=node.id, destination=gateways, demand_bps=bps))
    return flows


def _warn_of_unused_additions(changed: Scenario, added: AddedSites, path: Path, warnings: list[str]) -> None:
    """Warn of new sites that no link reaches, listed links that cannot be used, and long travel times."""
    links = changed.network.link_index
    warnings += travel_notes(changed.network, changed.frame, changed.simulation.tolerance)
    linked = {name for link in links for name in link}
    if alone := [node.id for node in added.nodes if node.id not in linked]:
        warnings.append(f"{path.name}: no link reaches {some(alone)}, so nothing is gained there.")
    if lacking := [f"{k.source}→{k.target}" for k in added.links or () if (k.source, k.target) not in links]:
        warnings.append(
            f"{path.name}: left out {count(len(lacking), 'link')} beyond the unchanged network's range, "
            f"or too weak{' or outside a fixed lobe' * bool(changed.network.outside_lobes)}: {some(lacking)}."
        )
