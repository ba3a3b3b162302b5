"""The frame's paths as the queues that they pass through, and what follows for each queue."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tdmasim.errors import InputError
from tdmasim.model.plan import Plan
from tdmasim.simulation.frame_capacity import FrameCapacity, QueueCells, QueueId
from tdmasim.simulation.media.evaluations import slot_evaluations


@dataclass(frozen=True)
class FlowRoute:
    flow: int
    queues: tuple[QueueId, ...]
    rate_bps: float  # Its part of the frame rate.
    rate: float  # The same in packets per slot.
    tries: float  # Per packet, over all its hops.
    dispersion: float  # Of what its lossy hops deliver when they are never idle: 1 − p for each.


def routes_of(plan: Plan, supply: FrameCapacity) -> list[FlowRoute]:
    packets_per_bps = plan.frame.slot_s / (8 * plan.scenario.simulation.packet_bytes)
    routes = []
    for i, flow in enumerate(plan.frame.flows):
        for path in (path for path in flow.paths if path.rate_bps > 0):
            lanes = tuple(supply.queue_of(link, flow.id) for link in pairwise(path.nodes))
            ratios = [supply.delivery_ratio(lane.link) for lane in lanes]
            tries, dispersion = sum(1 / p for p in ratios), sum(1 - p for p in ratios)
            routes.append(FlowRoute(i, lanes, path.rate_bps, path.rate_bps * packets_per_bps, tries, dispersion))
    return routes


def carrying_cells(plan: Plan, supply: FrameCapacity, lane: QueueId) -> QueueCells:
    """A routed lane's cells that carry something. One that has no cell is sized as if it had one."""
    cells, scenario, frame = supply.cells(lane), plan.scenario, plan.frame
    if cells is None:
        rates_bps = slot_evaluations(plan).medium.capacities_bps([lane.link])
        cells = QueueCells(np.zeros(1), supply.packets_at(rates_bps), rates_bps)
    if not cells.packets.any():
        held = cells.rates_bps.max() * (frame.slot_s - frame.guard_s) / 8
        fragment = "" if scenario.frame.packets_per_slot else ", or set simulation.fragment"
        raise InputError(
            f"a route uses link {'→'.join(lane.link)}, whose slot holds {held:.0f} bytes: no "
            f"{scenario.simulation.packet_bytes}-byte packet fits. Plan again with these settings{fragment}."
        )
    return cells if cells.packets.all() else QueueCells(*(column[cells.packets > 0] for column in cells))


def loss_dispersions(routes: list[FlowRoute], flows: int) -> np.ndarray:
    """Lossy hops make a flow's deliveries as uneven as random traffic does, and those of its queue mates."""
    worst: dict[QueueId, float] = defaultdict(float)
    for route in routes:
        for lane in route.queues:
            worst[lane] = max(worst[lane], route.dispersion)
    found = np.zeros(flows)
    for route in routes:
        found[route.flow] = max(found[route.flow], *(worst[lane] for lane in route.queues))
    return found


def retry_limits(plan: Plan, routes: list[FlowRoute], cells: dict[QueueId, QueueCells]) -> dict[QueueId, int]:
    """Unless the user sets a limit, a packet with cells of its own has every try that has a cell, and no more."""
    scenario, frame = plan.scenario, plan.frame
    found = dict.fromkeys(cells, scenario.simulation.retry_limit)
    if scenario.states("simulation.retry_limit"):
        return found
    packets: dict[QueueId, float] = defaultdict(float)  # In a frame.
    for route in routes:
        if period_s := scenario.flows[route.flow].period_s:
            share = route.rate_bps / sum(path.rate_bps for path in frame.flows[route.flow].paths)
            for lane in (lane for lane in route.queues if lane.flow is not None):
                packets[lane] += share * len(frame.slots) * frame.slot_s / period_s
    for lane, count in packets.items():
        tries = len(cells[lane].slots) * min(cells[lane].packets.min(), 1) / count
        found[lane] = max(math.floor(tries + 1e-6), 1) - 1
    return found
