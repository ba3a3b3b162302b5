"""The sizing of a run that repeats the plan's frame."""

import math
from collections import Counter, defaultdict
from functools import cached_property

import numpy as np

from tdmasim.model.plan import Plan
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.sizing.base import Sizing, within_packet_limit
from tdmasim.simulation.sizing.capacity import FrameCapacity, QueueId
from tdmasim.simulation.sizing.flow_routes import carrying_cells, retry_limits


class FrameSizing(Sizing):
    """The length of a run and the sizes of its queues, chosen to suit the frame where the scenario leaves them open.

    Attributes
    ----------
    cells
        For each queue that a route uses, its cells that carry something.
    """

    capacity: FrameCapacity

    def __init__(self, plan: Plan, load: float) -> None:
        super().__init__(plan, load, slot_evaluations(plan).medium, FrameCapacity(plan))
        self.frame_slots, self.tsch = len(plan.frame.slots), plan.scenario.tsch
        queues = dict.fromkeys(queue for route in self.routes for queue in route.queues)
        self.cells = {queue: carrying_cells(plan, self.capacity, queue) for queue in queues}
        self.worst_delay_slots = np.array([flow.worst_delay_s for flow in plan.frame.flows], float) / plan.frame.slot_s
        self.retry_limits = retry_limits(plan, self.routes, self.cells)
        self.latency_slots, self.queue_limits = self._estimate_latencies_and_queues()
        self.warmup_slots, self.duration_slots = self._run_length()
        self._refuse_too_much_work()

    @cached_property
    def work_per_slot(self) -> float:
        """The estimated cost of a slot under SimPy, in units of the time that one packet-hop takes."""
        slots = [cells.slots for queue in self.cells if (cells := self.capacity.cells(queue))]
        busy_links, busy_slots = sum(map(len, slots)) / self.frame_slots, 1.0
        if slots and any(offer.period for offer in self.offers):  # A frame for periodic flows may be nearly empty.
            busy_slots = len(np.unique(np.concatenate(slots))) / self.frame_slots
        return self._hops_per_slot() + self.active_share * (busy_links + 3 * busy_slots)

    @cached_property
    def _offered_by_queue(self) -> dict[QueueId, float]:
        offered: dict[QueueId, float] = defaultdict(float)
        for route, load in zip(self.routes, self._offered_rates, strict=True):
            for queue in route.queues:
                offered[queue] += load
        return offered

    def flows_that_outrun_a_queue(self) -> set[int]:
        """Return the flows that use a queue which is offered more, on average, than its cells deliver after errors."""
        offered = self._offered_by_queue
        delivered = {
            queue: cells.packets.sum() / self.frame_slots * self.capacity.packets_per_try(queue.link, planned=False)
            for queue, cells in self.cells.items()
        }
        kept = 1 - self.plan.scenario.simulation.tolerance - 1e-5
        return {route.flow for route in self.routes if any(kept * offered[k] > delivered[k] for k in route.queues)}

    def _estimate_latencies_and_queues(self) -> tuple[np.ndarray, dict[QueueId, int]]:
        """Return each flow's latency and each queue's limit, from generous estimates of delay and backlog at load 1.

        A packet waits for the link's cells to catch up with their average pace, and behind one packet of every other
        route. The packets that were held up on a route's earlier hops may arrive in a bunch.
        """
        sharing = Counter(queue for route in self.routes for queue in route.queues)
        wait, backlog = {}, {}
        for queue, (slots, packets, _) in self.cells.items():
            per_slot = float(packets.mean() if np.ptp(packets) else packets[0])
            spacing, sizes = self.frame_slots / len(slots), packets / per_slot
            # This is how far the queue's cells can fall behind their average pace, in slots.
            lag = float(np.ptp(slots - spacing * (sizes.cumsum() - sizes)) + spacing * sizes.max() + 1)
            wait[queue] = (lag + sharing[queue] * spacing / per_slot) / self.capacity.packets_per_try(queue.link)
            backlog[queue] = lag * per_slot / spacing
        for queue in self.wires:  # A wire may be far faster than all that it is offered.
            backlog[queue] = min(backlog[queue], self._offered_by_queue[queue])
        latency = np.zeros(len(self.offers))
        bursts: dict[QueueId, float] = defaultdict(float)
        for route in self.routes:
            waited = 0.0
            for queue in route.queues:
                backlog[queue] += 2 + route.rate * waited
                waited += wait[queue]
                # A queue at load 1 loses about dispersion/(2 × its size) of random traffic.
                dispersion = max(self.dispersion(route.flow), self.burstiness.by_queue.get(queue, 0) * (1 - 1e-9))
                bursts[queue] = max(bursts[queue], 1000 * dispersion)
            latency[route.flow] = max(latency[route.flow], waited)
        fixed = self.plan.scenario.simulation.queue_packets
        wanted = {queue: math.ceil(2 * backlog[queue] + bursts[queue]) + 64 for queue in backlog}
        queues = dict.fromkeys(wanted, fixed) if fixed else within_packet_limit(wanted)
        return np.where(np.isnan(self.worst_delay_slots), latency, self.worst_delay_slots), queues
