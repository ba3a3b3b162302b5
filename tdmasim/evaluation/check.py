"""Everything that can be said against a frame without simulating it."""

from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
from scipy.sparse import csgraph

from tdmasim import phrases
from tdmasim.model.display import html_summary
from tdmasim.model.elements import end_name, ends
from tdmasim.model.network import LinkName, reachable
from tdmasim.model.plan import Plan
from tdmasim.model.validation import Checked
from tdmasim.simulation.frame_capacity import FrameCapacity, QueueId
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

    def __repr__(self) -> str:
        rules = Counter(violation.rule for violation in self.violations)
        which = f" ({', '.join(f'{rule} {n:,}' for rule, n in rules.most_common())})" if rules else ""
        return (
            f"<Findings {'valid' if self.valid else 'not valid'}: {phrases.count(len(self.violations), 'violation')}"
            f"{which}, {phrases.count(len(self.unrouted), 'flow')} without a route>"
        )

    __str__ = __repr__

    def _repr_html_(self) -> str:
        facts = {
            "Valid": "yes" if self.valid else "no",
            "Violations": len(self.violations),
            "Flows without a route": len(self.unrouted),
        }
        rows: list[tuple[str, str, str]] = [(found.rule, found.node, found.message) for found in self.violations]
        rows += [("no_route", flow.stops_at, flow.message) for flow in self.unrouted]
        return html_summary("Check", facts, ("Rule", "Node", "What is wrong"), rows)


def check(plan: Plan) -> Findings:
    """List every rule that a plan's frame breaks, and every flow that its slots give no route."""
    violations = find_violations(plan) + _overbooked(plan)
    unrouted = unrouted_flows(plan)
    return Findings(
        valid=not violations and not routes_fail(plan, unrouted), violations=tuple(violations), unrouted=tuple(unrouted)
    )


def routes_fail(plan: Plan, unrouted: list[Unrouted]) -> bool:
    return len(unrouted) == len(plan.flows) or (plan.objective == "max-min" and bool(unrouted))


def unrouted_flows(plan: Plan) -> list[Unrouted]:
    """Flows with no path over the frame's links. Those that our planner starved on purpose are not among them."""
    network, frame = plan.scenario.network, plan.frame
    if all(flow.rate_bps > 0 for flow in frame.flows):
        return []
    supply = FrameCapacity(plan)
    carrying = [link for link, lanes in supply.by_link.items() if any(cells.packets.any() for cells in lanes)]
    slotted = network.graph(np.array([network.link_index[k] for k in carrying if k in network.link_index], dtype=int))
    backwards = network.graph(plan.scenario.usable_bps > 0).T
    found = []
    for predicted, flow in zip(plan.flows, frame.flows, strict=True):
        on_purpose = plan.method != "outside" and predicted.rate_bps == 0 and frame.throughput_bps > 0
        if flow.rate_bps > 0 or on_purpose:
            continue
        destinations = [network.index[name] for name in ends(flow.destination)]
        reached = np.concatenate([reachable(slotted, network.index[name]) for name in ends(flow.source)])
        if not np.isin(destinations, reached).any():
            hops, onward, _ = csgraph.dijkstra(
                backwards, indices=destinations, unweighted=True, return_predecessors=True, min_only=True
            )
            last = reached[hops[reached].argmin()]
            stop, following = network.ids[last], network.ids[onward[last]]
            message = (
                f"flow {flow.id} ({end_name(flow.source)}→{end_name(flow.destination)}) has no route: it stops at "
                f"node {stop}. No slot takes it on from there, as {stop}→{following} would."
            )
            found.append(Unrouted(flow=flow.id, stops_at=stop, message=message))
    return found


def _overbooked(plan: Plan) -> list[Violation]:
    """Links on which the frame's routes claim more than its slots carry, as in a plan that was edited."""
    supply = FrameCapacity(plan)
    claimed: dict[LinkName, dict[QueueId, float]] = defaultdict(lambda: defaultdict(float))
    for flow in plan.frame.flows:
        for path in flow.paths:
            for link in pairwise(path.nodes):
                claimed[link][supply.queue_of(link, flow.id)] += path.rate_bps
    bps_per_packet = 8 * plan.scenario.simulation.packet_bytes / (plan.frame.slot_s * len(plan.frame.slots))

    def room_bps(lane: QueueId) -> float:
        """A packet with cells of its own is dropped once they are used up, so its losses need no room."""
        cells = supply.cells(lane)
        ratio = 1.0 if supply.is_packet_by_packet(lane) else supply.delivery_ratio(lane.link)
        return float(cells.packets.sum()) * bps_per_packet * ratio if cells else 0.0

    found = []
    for link, claims in claimed.items():
        # What a kept cell has to spare is of no use to other flows.
        kept = {lane: min(bps, room_bps(lane)) for lane, bps in claims.items() if lane.flow is not None}
        bps, carried_bps = sum(claims.values()), sum(kept.values()) + room_bps(QueueId(link, None))
        if bps > carried_bps * (1 + 1e-5):
            slots = sum(len(cells.slots) for cells in supply.by_link.get(link, ()))
            message = (
                f"link {link[0]}→{link[1]} is routed {phrases.rate(bps)}, but carries {phrases.rate(carried_bps)} "
                f"{'of that ' if kept else ''}in its {phrases.count(slots, 'slot')}."
            )
            found.append(
                Violation(rule="capacity", node=link[0], beams=(link,), slots=(), slot_count=0, message=message)
            )
    return found
