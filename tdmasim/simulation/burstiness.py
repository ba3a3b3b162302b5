"""How random sources disturb the flows that share their queues.

A first-in, first-out queue passes its flows on in the proportions in which they came. So a steady flow leaves it as
unevenly as the queue's whole input arrived, and takes that unevenness on to its next queue.
"""

from collections.abc import Sequence

import numpy as np

from tdmasim.simulation.flow_routes import FlowRoute
from tdmasim.simulation.frame_capacity import QueueId
from tdmasim.simulation.sources import OfferedTraffic

_SETTLED = 1e-3  # The relative change at which the passes over the queues stop.


class Burstiness:
    """Amounts are in packets and times in slots. `rates` is what each route is offered.

    `of_queues` is the variance of a long count of each queue's arrivals, over its mean. `of_flows` is the variance
    that other flows add to a long count of each flow's deliveries, over its mean.
    """

    def __init__(self, routes: Sequence[FlowRoute], rates: np.ndarray, offers: Sequence[OfferedTraffic]) -> None:
        self.by_queue: dict[QueueId, float] = {}
        self.added_by_flow = np.zeros(len(offers))
        used = [(route, rate) for route, rate in zip(routes, rates, strict=True) if rate > 0]
        if not any(offers[route.flow].dispersion for route, _ in used):
            return
        numbers: dict[QueueId, int] = {}
        # Each route has an entry for each of its hops, in their order.
        queue = np.array([numbers.setdefault(lane, len(numbers)) for route, _ in used for lane in route.queues])
        hops = [len(route.queues) for route, _ in used]
        flow, rate = np.repeat([route.flow for route, _ in used], hops), np.repeat([rate for _, rate in used], hops)
        later = np.concatenate([np.arange(count) > 0 for count in hops])
        total = np.bincount(queue, rate)
        _, pair = np.unique(queue * len(offers) + flow, return_inverse=True)
        share = np.bincount(pair, rate)[pair] / total[queue]  # A flow's paths vary together.

        # These are variances of a count over the square of its mean, times the length of the count.
        own = np.array([offer.dispersion / offer.rate if offer.rate else 0.0 for offer in offers])[flow]
        arriving = own
        for _ in range(len(queue)):
            parts = share * rate / total[queue] * arriving
            mixed = np.bincount(queue, parts)
            passed_on = np.where(later, np.roll(np.maximum(arriving, mixed[queue]), 1), own)
            if np.allclose(passed_on, arriving, rtol=_SETTLED, atol=0):
                break
            arriving = passed_on
        self.by_queue = dict(zip(numbers, (mixed * total).tolist(), strict=True))

        # Each queue's wait can only add to a packet's delay, so the hops' standard deviations add up.
        from_others = np.sqrt(np.maximum(mixed[queue] - np.bincount(pair, parts)[pair], 0))
        deviation = np.bincount(flow, rate * from_others, len(offers))
        self.added_by_flow = deviation**2 / np.array([offer.rate or 1.0 for offer in offers])
