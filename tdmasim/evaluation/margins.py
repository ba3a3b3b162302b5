"""The statistical margins within which a flow's packet counts are taken to be as expected."""

import math

import numpy as np
from scipy import special

from tdmasim.evaluation.tally import Tally

_FALSE_ALARM_PROBABILITY = 1e-4  # The chance that sampling error alone fails a run, over all of its flows.
_MAX_EDGE_SHARE = 0.05  # The largest share of a flow's packets that the edges of the measured window may excuse.


class Margin:
    """By how many packets a flow's deliveries may differ from the `expected` number.

    `planned_loss` is the share of its packets that the plan says it may drop. Each margin includes the one before.

    Attributes
    ----------
    in_flight
        The packets that may be under way at any moment.
    without_variance
        Adds `simulation.tolerance`, the planned loss, and the packets that the edges of the measured window can cut.
    with_own_variance
        Adds the sampling error of the flow's own source and links, by the normal approximation.
    with_all_variance
        Adds the sampling error that the flow takes on from the flows that share its queues.
    """

    def __init__(self, tally: Tally, flow: int, expected: float, planned_loss: float = 0.0) -> None:
        sizing, offer, runs = tally.sizing, tally.sizing.offers[flow], len(tally.runs)
        z_score = -special.ndtri(_FALSE_ALARM_PROBABILITY / 2 / len(sizing.offers))
        tolerated = (sizing.plan.scenario.simulation.tolerance + planned_loss) * expected
        tolerance_bound = tolerated + z_score * math.sqrt(tolerated) * sizing.is_random
        # A periodic flow has no more packets under way than the periods that its longest delay spans.
        under_way = math.ceil(sizing.latency_slots[flow] * offer.rate - 1e-9) if offer.period else math.inf
        under_way += 2 * offer.at_random  # Each edge of the window may cut a period before or after its packet.
        # A periodic flow with dedicated cells waits in no random queue, so it has no sampling error.
        if offer.period and not math.isnan(sizing.worst_delay_slots[flow]):
            self.in_flight = under_way * runs
            self.without_variance = self.with_own_variance = self.with_all_variance = tolerance_bound + self.in_flight
            return
        self.in_flight = min(2 + sizing.route_counts[flow], under_way) * runs
        cut = min(offer.rate * _slots_cut_by_window(tally, flow) * runs, _MAX_EDGE_SHARE * expected)
        self.without_variance = tolerance_bound + self.in_flight + cut
        own_dispersion, added_dispersion = sizing.dispersion(flow), sizing.burstiness.added_by_flow[flow]
        self.with_own_variance = self.without_variance + z_score * math.sqrt(own_dispersion * expected)
        self.with_all_variance = self.without_variance + z_score * math.sqrt(
            (own_dispersion + added_dispersion) * expected
        )


def significantly_above(events: np.ndarray, trials: np.ndarray, share: float, is_random: bool) -> np.ndarray:
    """Return which flows had events, such as drops, in more than `share` of their trials.

    In a random run the excess must also pass a one-sided binomial test: either the flow's own, or that of all the
    flows above `share` if the run's total passes it.
    """
    above = events > share * trials * (1 + 1e-9)
    if not is_random or not above.any():
        return above

    def p_value(seen: np.ndarray, out_of: np.ndarray) -> np.ndarray:
        """Return the binomial probability of at least `seen` events in `out_of` trials."""
        return special.betainc(np.maximum(seen, 1), np.maximum(out_of - seen, 0) + 1, share)

    alone = above & (p_value(events, trials) < _FALSE_ALARM_PROBABILITY / len(events))
    together = p_value(events[~alone].sum(), trials[~alone].sum()) < _FALSE_ALARM_PROBABILITY
    return above if together else alone


def _slots_cut_by_window(tally: Tally, flow: int) -> float:
    """Return how many slots' worth of a flow's traffic the edges of the measured window may cut off.

    That is zero if the queues have settled and the window is whole frames, because the window then ends in the state in
    which it began.
    """
    sizing = tally.sizing
    if sizing.flows_always_on and (sizing.duration_slots - sizing.warmup_slots) % sizing.frame_slots == 0:
        return max(sizing.latency_slots[flow] - sizing.warmup_slots, 0)
    return sizing.latency_slots[flow]
