"""Everything that can be said against a frame without simulating it."""

from collections import Counter
from itertools import pairwise

import numpy as np
from scipy.sparse import csgraph

from tdmasim import phrases
from tdmasim.model.network import LinkName, reachable
from tdmasim.model.plan import Plan
from tdmasim.model.validation import Checked
from tdmasim.simulation.violations import Violation, find_violations


class Unrouted(Checked):
    flow: str
    stops_at: str
    message: str


class Findings(Checked):
    """`valid` is false if a rule is broken, if no flow has a route, or if under max-min any flow has none."""

    valid: bool
    violations: tuple[Violation, ...]
    unrouted: tuple[Unrouted, ...]


def check(plan: Plan) -> Findings:
    """List every rule that a plan's frame breaks, and every flow that its slots give no route."""
    violations = find_violations(plan.scenario.network, plan.frame) + _overbooked(plan)
    unrouted = unrouted_flows(plan)
    return Findings(
        valid=not violations and not routes_fail(plan, unrouted), violations=tuple(violations), unrouted=tuple(unrouted)
    )


def routes_fail(plan: Plan, unrouted: list[Unrouted]) -> bool:
    return len(unrouted) == len(plan.flows) or (plan.objective == "max-min" and bool(unrouted))


def unrouted_flows(plan: Plan) -> list[Unrouted]:
    """Flows with no path over the frame's links. Those that our planner starved on purpose are not among them."""
    network, frame = plan.scenario.network, plan.frame
    scheduled = [network.link_index[link] for link in _slot_counts(plan) if link in network.link_index]
    usable = plan.scenario.usable_bps > 0
    slotted = network.graph(np.array([link for link in scheduled if usable[link]], dtype=int))
    backwards = network.graph(usable).T
    found = []
    for predicted, flow in zip(plan.flows, frame.flows, strict=True):
        on_purpose = plan.method != "outside" and predicted.rate_bps == 0 and frame.throughput_bps > 0
        if flow.rate_bps > 0 or on_purpose:
            continue
        destination, reached = network.index[flow.destination], reachable(slotted, network.index[flow.source])
        if destination not in reached:
            hops, onward = csgraph.dijkstra(backwards, indices=destination, unweighted=True, return_predecessors=True)
            last = reached[hops[reached].argmin()]
            stop, following = network.ids[last], network.ids[onward[last]]
            message = (
                f"flow {flow.id} ({flow.source}→{flow.destination}) has no route: it stops at node {stop}. "
                f"No slot takes it on from there, as {stop}→{following} would."
            )
            found.append(Unrouted(flow=flow.id, stops_at=stop, message=message))
    return found


def _slot_counts(plan: Plan) -> Counter[LinkName]:
    counts: Counter[LinkName] = Counter()
    for links, slots in plan.frame.used_sets:
        counts.update(dict.fromkeys(links, len(slots)))
    return counts


def _overbooked(plan: Plan) -> list[Violation]:
    """Links on which the frame's routes claim more than its slots carry, as in a plan that was edited."""
    scenario, slots = plan.scenario, _slot_counts(plan)
    claimed: dict[LinkName, float] = {}
    for flow in plan.frame.flows:
        for path in flow.paths:
            for link in pairwise(path.nodes):
                claimed[link] = claimed.get(link, 0.0) + path.rate_bps
    found = []
    for link, bps in claimed.items():
        room_bps = scenario.usable_bps[scenario.network.link_index[link]] * slots[link] / len(plan.frame.slots)
        if bps > room_bps * (1 + 1e-5):
            message = (
                f"link {link[0]}→{link[1]} is routed {phrases.rate(bps)}, but carries {phrases.rate(room_bps)} "
                f"in its {phrases.count(slots[link], 'slot')}."
            )
            found.append(
                Violation(rule="capacity", node=link[0], beams=(link,), slots=(), slot_count=0, message=message)
            )
    return found
