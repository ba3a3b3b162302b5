"""The frame's paths as the queues that they pass through, and each queue's cells and retry limit."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from tdmasim.errors import InputError
from tdmasim.model.plan import Plan
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.sizing.capacity import FrameCapacity, LinkCapacity, QueueCells, QueueId


@dataclass(frozen=True)
class FlowRoute:
    """One path of a flow, as the queues that its packets pass through.

    Attributes
    ----------
    flow
        The flow's position in the scenario.
    rate_bps, rate
        The path's part of the flow's frame rate, in bit/s and in packets per slot.
    tries
        The expected number of tries for one packet, over all hops.
    dispersion
        The variance over the mean of what its lossy hops deliver when they are never idle. Each hop adds 1 − p.
    """

    flow: int
    queues: tuple[QueueId, ...]
    rate_bps: float
    rate: float
    tries: float
    dispersion: float


def routes_of(plan: Plan, capacity: LinkCapacity) -> list[FlowRoute]:
    """Return the frame's paths that have a rate, flow by flow."""
    packets_per_bps = plan.frame.slot_s / (8 * plan.scenario.simulation.packet_bytes)
    routes = []
    for i, flow in enumerate(plan.frame.flows):
        for path in (path for path in flow.paths if path.rate_bps > 0):
            queues = capacity.queues_along(flow, path.nodes)
            ratios = [capacity.delivery_ratio(queue.link) for queue in queues]
            tries, dispersion = sum(1 / p for p in ratios), sum(1 - p for p in ratios)
            routes.append(FlowRoute(i, queues, path.rate_bps, path.rate_bps * packets_per_bps, tries, dispersion))
    return routes


def carrying_cells(plan: Plan, capacity: FrameCapacity, queue: QueueId) -> QueueCells:
    """Return those cells of a routed queue that carry something, and raise InputError if no packet fits in any.

    A queue that has no cell is given one at the link's capacity, so that the run can still be sized.
    """
    cells, scenario, frame = capacity.cells(queue), plan.scenario, plan.frame
    if cells is None:
        rates_bps = slot_evaluations(plan).medium.capacities_bps([queue.link])
        cells = QueueCells(np.zeros(1), capacity.packets_at(rates_bps), rates_bps)
    if not cells.packets.any():
        held = cells.rates_bps.max() * (frame.slot_s - frame.guard_s) / 8
        fragment = "" if scenario.frame.packets_per_slot else ", or set simulation.fragment"
        raise InputError(
            f"a route uses link {'→'.join(queue.link)}, whose slot holds {held:.0f} bytes: no "
            f"{scenario.simulation.packet_bytes}-byte packet fits. Plan again with these settings{fragment}."
        )
    return cells if cells.packets.all() else QueueCells(*(column[cells.packets > 0] for column in cells))


def loss_dispersions(routes: list[FlowRoute], flows: int) -> np.ndarray:
    """Return, for each flow, the largest dispersion from lossy hops of any route that shares a queue with it.

    Lossy hops make a flow's deliveries as uneven as random traffic does, and also those of the flows in its queues.
    """
    worst: dict[QueueId, float] = defaultdict(float)
    for route in routes:
        for queue in route.queues:
            worst[queue] = max(worst[queue], route.dispersion)
    found = np.zeros(flows)
    for route in routes:
        found[route.flow] = max(found[route.flow], *(worst[queue] for queue in route.queues))
    return found


def retry_limits(plan: Plan, routes: list[FlowRoute], cells: dict[QueueId, QueueCells]) -> dict[QueueId, int]:
    """Return each queue's limit on the retries of a packet.

    Unless the user sets a limit, a periodic flow's packet has as many tries as it has dedicated cells.
    """
    scenario, frame = plan.scenario, plan.frame
    found = dict.fromkeys(cells, scenario.simulation.retry_limit)
    if scenario.tsch or scenario.states("simulation.retry_limit"):
        return found
    packets: dict[QueueId, float] = defaultdict(float)  # These are the packets due in one frame.
    for route in routes:
        if period_s := scenario.flows[route.flow].period_s:
            share = route.rate_bps / sum(path.rate_bps for path in frame.flows[route.flow].paths)
            for queue in (queue for queue in route.queues if queue.flow is not None):
                packets[queue] += share * len(frame.slots) * frame.slot_s / period_s
    for queue, count in packets.items():
        tries = len(cells[queue].slots) * min(cells[queue].packets.min(), 1) / count
        found[queue] = max(math.floor(tries + 1e-6), 1) - 1
    return found
