"""How random sources disturb the flows that share their queues.

A first-in, first-out queue passes its flows on in the proportions in which they came. So a steady flow leaves it as
unevenly as the queue's whole input arrived, and takes that unevenness on to its next queue.
"""

from collections.abc import Sequence

import numpy as np

from tdmasim.simulation.sizing.capacity import QueueId
from tdmasim.simulation.sizing.flow_routes import FlowRoute
from tdmasim.simulation.sources import OfferedTraffic

_CONVERGED = 1e-3  # The passes over the queues stop once the relative change is below this.


class Burstiness:
    """The index of dispersion, or variance over mean, of long counts of packets at each queue and of each flow.

    `rates` is the traffic offered to each route, in packets per slot. Routes may feed each other's queues in a cycle,
    so the figures come from a fixed-point iteration.

    Attributes
    ----------
    by_queue
        The dispersion of each queue's arrivals. It is empty if no source is random.
    added_by_flow
        For each flow, the dispersion that other flows add to its deliveries.
    """

    def __init__(self, routes: Sequence[FlowRoute], rates: np.ndarray, offers: Sequence[OfferedTraffic]) -> None:
        self.by_queue: dict[QueueId, float] = {}
        self.added_by_flow = np.zeros(len(offers))
        used = [(route, rate) for route, rate in zip(routes, rates, strict=True) if rate > 0]
        if not any(offers[route.flow].dispersion for route, _ in used):
            return
        numbers: dict[QueueId, int] = {}
        # The arrays below have an entry for each hop of each route, in their order.
        queue = np.array([numbers.setdefault(name, len(numbers)) for route, _ in used for name in route.queues])
        hops = [len(route.queues) for route, _ in used]
        flow, rate = np.repeat([route.flow for route, _ in used], hops), np.repeat([rate for _, rate in used], hops)
        is_relayed = np.concatenate([np.arange(count) > 0 for count in hops])
        total = np.bincount(queue, rate)
        _, pair = np.unique(queue * len(offers) + flow, return_inverse=True)
        share = np.bincount(pair, rate)[pair] / total[queue]  # A flow's paths vary together, so they add up.

        # These are variances of a count over the square of its mean, times the length of the count.
        own = np.array([offer.dispersion / offer.rate if offer.rate else 0.0 for offer in offers])[flow]
        arriving = own
        for _ in range(len(queue)):
            parts = share * rate / total[queue] * arriving
            mixed = np.bincount(queue, parts)
            passed_on = np.where(is_relayed, np.roll(np.maximum(arriving, mixed[queue]), 1), own)
            if np.allclose(passed_on, arriving, rtol=_CONVERGED, atol=0):
                break
            arriving = passed_on
        self.by_queue = dict(zip(numbers, (mixed * total).tolist(), strict=True))

        # Each queue's wait can only add to a packet's delay, so the hops' standard deviations add up.
        from_others = np.sqrt(np.maximum(mixed[queue] - np.bincount(pair, parts)[pair], 0))
        deviation = np.bincount(flow, rate * from_others, len(offers))
        self.added_by_flow = deviation**2 / np.array([offer.rate or 1.0 for offer in offers])
