"""A change to a network, and its impact on the scenario's flows."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from tdmasim.model.checks.connectivity import reachability_test
from tdmasim.model.checks.unserved import flow_reachability_test
from tdmasim.model.elements import Flow, ListedLink, Node, ends
from tdmasim.model.network import LinkName
from tdmasim.model.radio.phy import Antenna
from tdmasim.model.scenario import Scenario
from tdmasim.model.validation import Checked


class Change(Checked):
    """A lost node or link, added sites or a new gateway, as plain data that can be sent to a worker.

    `subject` is the node or link that changes, if there is only one. `gateways` lists the nodes that become gateways.
    For an addition, `nodes`, `wires`, `antennas` and `flows` hold what is new, and `links` lists every radio link of
    the enlarged network, or is None if every pair in range is a link.
    """

    kind: Literal["none", "lose-node", "lose-link", "add", "gateway"]
    subject: str | LinkName | None = None
    description: str
    nodes: tuple[Node, ...] = ()
    links: tuple[ListedLink, ...] | None = None
    wires: tuple[ListedLink, ...] = ()
    antennas: dict[str, Antenna] | None = None
    gateways: tuple[str, ...] = ()
    flows: tuple[Flow, ...] = ()


@dataclass(frozen=True)
class Impact:
    """What a change does to a scenario's flows and settings."""

    flows: list[Flow]  # The flows that have a path after the change, and are to be planned.
    cut_off: list[Flow]  # The flows that lose their last path.
    connected: list[Flow]  # The flows that had no path, and now have one or need no radio.
    unserved: list[Flow]  # All the flows that have no path after the change.
    settings: dict[str, Any]  # The overrides of the scenario, apart from its flows.

    def applied_to(self, scenario: Scenario) -> Scenario:
        """Return the scenario as it is after the change."""
        return scenario.with_settings(self.settings | {"flows": self.flows, "unserved": self.unserved})


def impact_of(scenario: Scenario, change: Change) -> Impact:
    """Work out which flows a change keeps, cuts off or connects, and which settings it alters."""
    if change.kind in ("lose-node", "lose-link"):
        return _impact_of_loss(scenario, change)
    # An added site may be one that was left out. Its rates in the new file then take the place of the old ones.
    flows = list({flow.id: flow for flow in (*scenario.flows, *(scenario.unserved or ()), *change.flows)}.values())
    if change.gateways:
        present = gateways_or_sink(scenario)
        nodes = (*scenario.topology.nodes, *change.nodes)
        masts = {node.mast for node in nodes if node.mast and node.id in change.gateways}
        beside = {*change.gateways, *(node.id for node in nodes if node.mast in masts)}
        flows = [kept for flow in flows if (kept := _with_more_gateways(flow, present, change.gateways, beside))]
    settings: dict[str, Any] = {}
    if change.kind == "add":
        wires = tuple({(k.source, k.target): k for k in (*(scenario.topology.wires or ()), *change.wires)}.values())
        update = {"nodes": (*scenario.topology.nodes, *change.nodes), "links": change.links, "wires": wires or None}
        settings["topology"] = scenario.topology.model_copy(update=update).model_dump(exclude_none=True)
        settings["antennas"] = scenario.antennas | (change.antennas or {})
        if scenario.radio.range_m is None and scenario.radio.interference == "protocol":
            settings["radio.range_m"] = scenario.network.range_m  # A longer link would stretch every beam's reach.
    if not scenario.unserved and not change.flows:
        return Impact(flows, [], [], [], settings)
    changed = scenario.with_settings(settings)
    has_path = flow_reachability_test(changed.network, changed.usable_bps > 0)
    unserved = {flow.id: flow for flow in flows if not has_path(flow)}
    connected = [flow for flow in scenario.unserved or () if flow.id not in unserved]
    return Impact([flow for flow in flows if flow.id not in unserved], [], connected, [*unserved.values()], settings)


def gateways_or_sink(scenario: Scenario) -> list[str]:
    """Return the scenario's gateways or, if it has none, the node at which every flow starts or ends, if any."""
    first = scenario.flows[0]
    shared = [
        name
        for name in (*first.destinations, *first.sources)
        if all(name in (flow.source, flow.destination) for flow in scenario.flows)
    ]
    return scenario.gateways or shared[:1]


def _with_more_gateways(flow: Flow, present: list[str], new: tuple[str, ...], beside: set[str]) -> Flow | None:
    """Return the flow with the `new` gateways added to the end at which it uses the `present` ones.

    Return None if the flow's own site becomes a gateway, since its traffic then needs no radio. `beside` has the new
    gateways and the other sectors of their masts.
    """
    has_lists = any(isinstance(end, tuple) for end in (flow.source, flow.destination))
    for key, other in (("destination", flow.sources), ("source", flow.destinations)):
        end = getattr(flow, key)
        if isinstance(end, tuple) if has_lists else [end] == present:
            return None if beside & set(other) else flow.model_copy(update={key: ends((*ends(end), *new))})
    return flow


def _impact_of_loss(scenario: Scenario, change: Change) -> Impact:
    """Work out the impact of losing a node or a link.

    A lost node stays in the topology with its links down, so that the range and the beams' reach do not change.
    """
    network, subject = scenario.network, change.subject
    lost = {subject} if isinstance(subject, str) else set(subject or ())
    gone = np.array([lost <= set(link) for link in network.links])
    has_path = reachability_test(network.graph(~gone & (scenario.usable_bps > 0)))

    def surviving(names: Iterable[str]) -> list[int]:
        return [network.index[name] for name in names if name != subject]

    flows, cut_off = [], []
    for flow in scenario.flows:
        if isinstance(subject, str) and subject in (flow.source, flow.destination):
            continue  # The lost node's own flows go with it. A flow that may use any gateway is not among them.
        sources, destinations = surviving(flow.sources), surviving(flow.destinations)
        if not has_path(sources, destinations):
            cut_off.append(flow)
            continue
        lists = {key: end for key in ("source", "destination") if isinstance(end := getattr(flow, key), tuple)}
        flows.append(flow.model_copy(update={key: tuple(n for n in end if n != subject) for key, end in lists.items()}))
    down = [*(scenario.topology.down or ()), *(network.links[k] for k in np.flatnonzero(gone))]
    return Impact(flows, cut_off, [], [*(scenario.unserved or ()), *cut_off], {"topology.down": down or None})
