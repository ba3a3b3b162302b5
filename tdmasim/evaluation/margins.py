"""How far a flow's counts may be off before that means anything."""

import math

import numpy as np
from scipy import special

from tdmasim.evaluation.tally import Tally

_FALSE_ALARMS = 1e-4  # The chance that sampling error alone fails a run, over all of its flows.
_MOST_CUT = 0.05  # The most of a flow's packets that a window which does not suit the frame is forgiven for.


class Margin:
    """The margins, in packets, of a flow that should deliver `expected` of them.

    `drops` is the tolerance and what the window's edges can cut, of which `in_flight` is the packets that may always
    be under way. `alone` adds the sampling error of the flow's own source and links, and `either_way` also that of
    the flows that share its queues.
    """

    def __init__(self, tally: Tally, flow: int, expected: float, planned_loss: float = 0.0) -> None:
        """`planned_loss` is a share of the packets that the plan says it may drop."""
        sizing, offer, runs = tally.sizing, tally.sizing.offers[flow], len(tally.runs)
        deviations = -special.ndtri(_FALSE_ALARMS / 2 / len(sizing.offers))
        tolerated = (sizing.plan.scenario.simulation.tolerance + planned_loss) * expected
        counted = tolerated + deviations * math.sqrt(tolerated) * sizing.is_random
        # A periodic flow has no more packets under way than the periods that its longest delay spans.
        under_way = math.ceil(sizing.latency_slots[flow] * offer.rate - 1e-9) if offer.period else math.inf
        # With cells of its own, it has no random queue.
        if offer.period and not math.isnan(sizing.worst_delay_slots[flow]):
            self.in_flight = under_way * runs
            self.drops = self.alone = self.either_way = counted + self.in_flight
            return
        self.in_flight = min(2 + sizing.route_counts[flow], under_way) * runs
        cut = min(offer.rate * _slots_cut(tally, flow) * runs, _MOST_CUT * expected)
        self.drops = counted + self.in_flight + cut
        own, from_others = sizing.dispersion(flow), sizing.burstiness.added_by_flow[flow]
        self.alone = self.drops + deviations * math.sqrt(own * expected)
        self.either_way = self.drops + deviations * math.sqrt((own + from_others) * expected)


def significantly_above(events: np.ndarray, trials: np.ndarray, share: float, random: bool) -> np.ndarray:
    """Return which flows had events, such as drops, in more than `share` of their trials.

    In a random run the excess must also pass a one-sided binomial test: either the flow's own, or that of all the
    flows above `share` if the run's total passes it.
    """
    above = events > share * trials * (1 + 1e-9)
    if not random or not above.any():
        return above

    def chance(seen: np.ndarray, of: np.ndarray) -> np.ndarray:
        return special.betainc(np.maximum(seen, 1), np.maximum(of - seen, 0) + 1, share)

    alone = above & (chance(events, trials) < _FALSE_ALARMS / len(events))
    together = chance(events[~alone].sum(), trials[~alone].sum()) < _FALSE_ALARMS
    return above if together else alone


def _slots_cut(tally: Tally, flow: int) -> float:
    """How many slots' worth of a flow the window may cut off.

    None, if the queues have settled and the window is whole frames: it then ends as it began.
    """
    sizing = tally.sizing
    if sizing.flows_always_on and (sizing.duration_slots - sizing.warmup_slots) % sizing.frame_slots == 0:
        return max(sizing.latency_slots[flow] - sizing.warmup_slots, 0)
    return sizing.latency_slots[flow]
