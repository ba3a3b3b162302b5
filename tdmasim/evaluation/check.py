"""Check a plan's frame against the rules of the radios and against its routes, without simulating it."""

from collections import Counter, defaultdict

import numpy as np
from scipy.sparse import csgraph

from tdmasim import phrases
from tdmasim.model.display import html_summary
from tdmasim.model.elements import ends, short_end_name
from tdmasim.model.network import LinkName, reachable
from tdmasim.model.plan import Plan
from tdmasim.model.validation import Checked
from tdmasim.simulation.sizing.capacity import FrameCapacity, QueueId
from tdmasim.simulation.violations import Violation, find_violations


class Unrouted(Checked):
    """A flow that has no path over the links of the frame.

    Attributes
    ----------
    flow : str
        The flow's id.
    stops_at : str
        The node nearest to the destination that the frame's links let the flow reach.
    message : str
        A sentence that names the flow, that node, and a link that would take the flow on.
    """

    flow: str
    stops_at: str
    message: str


class Findings(Checked):
    """What `tdmasim.check` found wrong with a plan.

    Attributes
    ----------
    valid : bool
        False if a rule is broken, if no flow has a route, or if any has none under max-min or proportional-fair.
    violations : tuple of Violation
        The broken rules, each with its `rule`, `node`, `beams`, `slots`, `slot_count` and `message`.
    unrouted : tuple of Unrouted
        The flows without a route, each with its `flow`, `stops_at` and `message`.
    """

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
    """List every rule that a plan's frame breaks, and every flow to which its slots give no route.

    Parameters
    ----------
    plan : Plan
        A plan from any method, or an outside schedule from `load_schedule`.

    Returns
    -------
    Findings
        An object with the attributes `valid`, `violations` and `unrouted`. A broken rule is a finding, not an error.

    Raises
    ------
    InputError
        If `plan` is not a Plan.
    """
    violations = find_violations(plan) + _capacity_violations(plan)
    unrouted = unrouted_flows(plan)
    return Findings(
        valid=not violations and not missing_routes_are_fatal(plan, unrouted),
        violations=tuple(violations),
        unrouted=tuple(unrouted),
    )


def missing_routes_are_fatal(plan: Plan, unrouted: list[Unrouted]) -> bool:
    """Return whether the unrouted flows make the plan invalid. Under the two fair objectives, one is enough."""
    return len(unrouted) == len(plan.flows) or (plan.objective in ("max-min", "proportional-fair") and bool(unrouted))


def unrouted_flows(plan: Plan) -> list[Unrouted]:
    """Return the flows with no path over the frame's links, except those that the planner chose to starve."""
    network, frame = plan.scenario.network, plan.frame
    if all(flow.rate_bps > 0 for flow in frame.flows):
        return []
    capacity = FrameCapacity(plan)
    carrying = [link for link, queues in capacity.by_link.items() if any(cells.packets.any() for cells in queues)]
    carrying += capacity.wires_bps
    scheduled_graph = network.graph(
        np.array([network.link_index[k] for k in carrying if k in network.link_index], dtype=int)
    )
    reversed_graph = network.graph(plan.scenario.usable_bps > 0).T
    unrouted = []
    for predicted, flow in zip(plan.flows, frame.flows, strict=True):
        starved_by_planner = plan.method != "outside" and predicted.rate_bps == 0 and frame.throughput_bps > 0
        if flow.rate_bps > 0 or starved_by_planner:
            continue
        destinations = [network.index[name] for name in ends(flow.destination)]
        reached = np.concatenate([reachable(scheduled_graph, network.index[name]) for name in ends(flow.source)])
        if not np.isin(destinations, reached).any():
            hops, next_hop, _ = csgraph.dijkstra(
                reversed_graph, indices=destinations, unweighted=True, return_predecessors=True, min_only=True
            )
            last = reached[hops[reached].argmin()]
            stop, following = network.ids[last], network.ids[next_hop[last]]
            message = (
                f"flow {flow.id} ({short_end_name(flow.source)}→{short_end_name(flow.destination)}) has no route: "
                f"it stops at node {stop}. No slot takes it on from there, as {stop}→{following} would."
            )
            unrouted.append(Unrouted(flow=flow.id, stops_at=stop, message=message))
    return unrouted


def _overloaded_wire(routed_bps: dict[QueueId, float], capacity_bps: float) -> list[Violation]:
    """Return a violation for a wire, or for each direction of an uplink, that is routed more than its capacity."""
    violations = []
    for (link, _, direction), bps in routed_bps.items():
        if bps > capacity_bps * (1 + 1e-5):
            name = f"the uplink of {link[0]}, going {direction}," if direction else f"the wire {link[0]}→{link[1]}"
            message = f"{name} is routed {phrases.rate(bps)}, but carries {phrases.rate(capacity_bps)}."
            beams = () if direction else (link,)
            violations.append(
                Violation(rule="capacity", node=link[0], beams=beams, slots=(), slot_count=0, message=message)
            )
    return violations


def _capacity_violations(plan: Plan) -> list[Violation]:
    """Return a violation for each link that is routed more than its slots carry, as in a plan that was edited."""
    capacity = FrameCapacity(plan)
    routed_bps: dict[LinkName, dict[QueueId, float]] = defaultdict(lambda: defaultdict(float))
    for flow in plan.frame.flows:
        for path in flow.paths:
            for queue in capacity.queues_along(flow, path.nodes):
                routed_bps[queue.link][queue] += path.rate_bps
    bps_per_packet = 8 * plan.scenario.simulation.packet_bytes / (plan.frame.slot_s * len(plan.frame.slots))

    def capacity_bps(queue: QueueId) -> float:
        """Return the rate that a queue's cells carry.

        Losses reduce that rate, unless each packet has dedicated cells. Such a packet is dropped once its cells are
        used up, so its losses take no capacity from other packets.
        """
        cells = capacity.cells(queue)
        ratio = 1.0 if capacity.is_cell_aligned(queue) else capacity.packets_per_try(queue.link)
        return float(cells.packets.sum()) * bps_per_packet * ratio if cells else 0.0

    violations = []
    for link, routed_by_queue in routed_bps.items():
        if link in capacity.wires_bps:
            violations += _overloaded_wire(routed_by_queue, capacity.wires_bps[link] * capacity.delivery_ratio(link))
            continue
        # Other flows cannot use the spare capacity of a dedicated cell.
        dedicated = {
            queue: min(bps, capacity_bps(queue)) for queue, bps in routed_by_queue.items() if queue.flow is not None
        }
        bps, carried_bps = sum(routed_by_queue.values()), sum(dedicated.values()) + capacity_bps(QueueId(link, None))
        if bps > carried_bps * (1 + 1e-5):
            slots = sum(len(cells.slots) for cells in capacity.by_link.get(link, ()))
            message = (
                f"link {link[0]}→{link[1]} is routed {phrases.rate(bps)}, but carries {phrases.rate(carried_bps)} "
                f"{'of that ' if dedicated else ''}in its {phrases.count(slots, 'slot')}."
            )
            violations.append(
                Violation(rule="capacity", node=link[0], beams=(link,), slots=(), slot_count=0, message=message)
            )
    return violations
