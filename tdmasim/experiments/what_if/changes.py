"""One change to a network, and the scenario that is left after it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from tdmasim.model.checks.connectivity import path_test
from tdmasim.model.checks.unserved import flow_path_test
from tdmasim.model.elements import Flow, ListedLink, Node, ends
from tdmasim.model.network import LinkName
from tdmasim.model.radio.phy import Antenna
from tdmasim.model.scenario import Scenario
from tdmasim.model.validation import Checked


class Change(Checked):
    """Plain data, so that a worker can make the change."""

    kind: Literal["none", "lose-node", "lose-link", "add", "gateway"]
    subject: str | LinkName | None = None
    description: str
    nodes: tuple[Node, ...] = ()
    links: tuple[ListedLink, ...] | None = None  # With `nodes`: every link that there is afterwards.
    antennas: dict[str, Antenna] | None = None
    gateways: tuple[str, ...] = ()
    flows: tuple[Flow, ...] = ()  # Those that added sites ask for.


@dataclass(frozen=True)
class Aftermath:
    flows: list[Flow]  # Those that are still to be planned.
    cut_off: list[Flow]  # Those that the change takes the path from.
    connected: list[Flow]  # Those that had no path, and now have one or need no radio.
    unserved: list[Flow]  # All that have no path afterwards.
    settings: dict[str, Any]  # With `flows` and `unserved`, what makes the changed scenario.

    def applied_to(self, scenario: Scenario) -> Scenario:
        return scenario.with_settings(self.settings | {"flows": self.flows, "unserved": self.unserved})


def aftermath(scenario: Scenario, change: Change) -> Aftermath:
    if change.kind in ("lose-node", "lose-link"):
        return _after_loss(scenario, change)
    # An added site may be one that was left out. Its rates in the new file then take the place of the old ones.
    flows = list({flow.id: flow for flow in (*scenario.flows, *(scenario.unserved or ()), *change.flows)}.values())
    if change.gateways:
        present = gateways_of(scenario)
        flows = [kept for flow in flows if (kept := _through(flow, present, change.gateways))]
    settings: dict[str, Any] = {}
    if change.kind == "add":
        update = {"nodes": (*scenario.topology.nodes, *change.nodes), "links": change.links}
        settings["topology"] = scenario.topology.model_copy(update=update).model_dump(exclude_none=True)
        settings["antennas"] = scenario.antennas | (change.antennas or {})
        if scenario.radio.range_m is None and scenario.radio.interference == "protocol":
            settings["radio.range_m"] = scenario.network.range_m  # A longer link would stretch every beam's reach.
    if not scenario.unserved and not change.flows:
        return Aftermath(flows, [], [], [], settings)
    changed = scenario.with_settings(settings)
    has_path = flow_path_test(changed.network, changed.usable_bps > 0)
    unserved = {flow.id: flow for flow in flows if not has_path(flow)}
    connected = [flow for flow in scenario.unserved or () if flow.id not in unserved]
    return Aftermath([flow for flow in flows if flow.id not in unserved], [], connected, [*unserved.values()], settings)


def gateways_of(scenario: Scenario) -> list[str]:
    """Where no flow names a list of them, the one node that every flow starts or ends at, such as a sink."""
    first = scenario.flows[0]
    shared = [
        name
        for name in (*first.destinations, *first.sources)
        if all(name in (flow.source, flow.destination) for flow in scenario.flows)
    ]
    return scenario.gateways or shared[:1]


def _through(flow: Flow, present: list[str], new: tuple[str, ...]) -> Flow | None:
    """The flow with more gateways to choose from. A gateway's own traffic needs no radio, so it is no flow."""
    has_lists = any(isinstance(end, tuple) for end in (flow.source, flow.destination))
    for key, other in (("destination", flow.sources), ("source", flow.destinations)):
        end = getattr(flow, key)
        if isinstance(end, tuple) if has_lists else [end] == present:
            return None if set(new) & set(other) else flow.model_copy(update={key: ends((*ends(end), *new))})
    return flow


def _after_loss(scenario: Scenario, change: Change) -> Aftermath:
    """A lost node stays, without links, so that the range and everyone's reach stay too."""
    network, subject = scenario.network, change.subject
    lost = {subject} if isinstance(subject, str) else set(subject or ())
    gone = np.array([lost <= set(link) for link in network.links])
    joins = path_test(network.graph(~gone & (scenario.usable_bps > 0)))

    def left(names: Iterable[str]) -> list[int]:
        return [network.index[name] for name in names if name != subject]

    flows, cut_off = [], []
    for flow in scenario.flows:
        if isinstance(subject, str) and subject in (flow.source, flow.destination):
            continue  # The lost node's own. Flows that could have used any gateway are not a gateway's own.
        sources, destinations = left(flow.sources), left(flow.destinations)
        if not joins(sources, destinations):
            cut_off.append(flow)
            continue
        lists = {key: end for key in ("source", "destination") if isinstance(end := getattr(flow, key), tuple)}
        flows.append(flow.model_copy(update={key: tuple(n for n in end if n != subject) for key, end in lists.items()}))
    down = [*(scenario.topology.down or ()), *(network.links[k] for k in np.flatnonzero(gone))]
    return Aftermath(flows, cut_off, [], [*(scenario.unserved or ()), *cut_off], {"topology.down": down or None})
