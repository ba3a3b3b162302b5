"""Plan gateways' uplinks as wires, so that every method and every bound keeps to their capacities.

The planner works on a copy of the scenario in which each uplink is a wire to a node that stands for its far end, and
the gateway flows begin or end there. Those nodes are taken out of the plan again.
"""

from collections.abc import Callable
from typing import Any

from tdmasim.model.elements import Flow, ListedLink, ends
from tdmasim.model.frame import Frame, RoutedFlow
from tdmasim.model.plan import Bottlenecks, Plan, UplinkPrice
from tdmasim.model.scenario import Scenario


def plan_with_uplinks(scenario: Scenario, make_plan: Callable[[Scenario], Plan]) -> Plan:
    """Return the plan that `make_plan` makes for the scenario, within the capacities of its uplinks."""
    if not scenario.uplinks.capacity_bps:
        return make_plan(scenario)
    far_ends = _far_ends(scenario)
    plan = make_plan(_with_wires(scenario, far_ends))
    gateways = {far_end: gateway for gateway, far_end in far_ends.items()}
    fields: dict[str, Any] = {key: getattr(plan, key) for key in Plan.model_fields}
    frame: dict[str, Any] = {key: getattr(plan.frame, key) for key in Frame.model_fields}
    for routed in (fields, frame):
        routed["flows"] = [
            _without_far_ends(*pair, gateways) for pair in zip(routed["flows"], scenario.flows, strict=True)
        ]
    for key in ("bottlenecks", "headroom_limits"):
        fields[key] = fields[key] and _with_uplink_prices(fields[key], gateways)
    fields["scenario"], fields["frame"] = _restored(plan.scenario, scenario), Frame(**frame)
    return Plan(**fields)


def _far_ends(scenario: Scenario) -> dict[str, str]:
    """Return, for each gateway with an uplink, an id for its far end that no node has."""
    far_ends: dict[str, str] = {}
    for gateway in scenario.uplinks.capacity_bps:
        name = f"the uplink of {gateway}"
        while name in scenario.network.index or name in far_ends.values():
            name += "'"
        far_ends[gateway] = name
    return far_ends


def _with_wires(scenario: Scenario, far_ends: dict[str, str]) -> Scenario:
    """Return the scenario with a wire in place of each uplink."""
    topology, uplinks = scenario.topology, scenario.uplinks
    nodes = [node.model_copy(update={"uplink_bps": None}) if node.uplink_bps else node for node in topology.nodes]
    wires = list(topology.wires or ())
    for gateway, far_end in far_ends.items():
        nodes.append(nodes[scenario.network.index[gateway]].model_copy(update={"id": far_end, "mast": None}))
        both_ways = (gateway, far_end), (far_end, gateway)
        wires += [ListedLink(source=a, target=b, capacity_bps=uplinks.capacity_bps[gateway]) for a, b in both_ways]

    def moved(end: str | tuple[str, ...]) -> str | tuple[str, ...]:
        names = tuple(far_ends.get(uplinks.crossed(end, name) or "", name) for name in ends(end))
        return names[0] if isinstance(end, str) else ends(names)

    flows = [
        f.model_copy(update={"source": moved(f.source), "destination": moved(f.destination)}) for f in scenario.flows
    ]
    wired: dict[str, Any] = {"nodes": tuple(nodes), "wires": tuple(wires), "uplink_ends": tuple(far_ends.values())}
    return _replaced(scenario, topology=type(topology)(**dict(topology) | wired), flows=flows, unserved=None)


def _restored(planned: Scenario, original: Scenario) -> Scenario:
    """Return the original scenario, with any settings that planning has changed, as an outside schedule may."""
    kept = {key: getattr(original, key) for key in ("topology", "flows", "unserved", "warnings")}
    unchanged = all(getattr(planned, key) == getattr(original, key) for key in Scenario.model_fields.keys() - kept)
    return original if unchanged else _replaced(planned, **kept)


def _replaced(scenario: Scenario, **fields: Any) -> Scenario:
    return Scenario(**{key: getattr(scenario, key) for key in Scenario.model_fields} | fields)


def _without_far_ends(routed: RoutedFlow, flow: Flow, gateways: dict[str, str]) -> RoutedFlow:
    paths = [
        path.model_copy(update={"nodes": tuple(node for node in path.nodes if node not in gateways)})
        for path in routed.paths
    ]
    return routed.model_copy(update={"source": flow.source, "destination": flow.destination, "paths": tuple(paths)})


def _with_uplink_prices(found: Bottlenecks, gateways: dict[str, str]) -> Bottlenecks:
    """Move the prices of the wires that stand for uplinks to a list of their own."""
    links, uplinks = [], []
    for entry in found.links:
        sender, receiver = entry.link
        if sender in gateways:
            uplinks.append(UplinkPrice(gateway=receiver, direction="down", price=entry.price))
        elif receiver in gateways:
            uplinks.append(UplinkPrice(gateway=sender, direction="up", price=entry.price))
        else:
            links.append(entry)
    return found.model_copy(update={"links": tuple(links), "uplinks": tuple(uplinks)})
