"""How far a flow's counts may be off before that means anything. The verdict and the service share these."""

import math

from scipy import special

from tdmasim.experiments.tally import Tally

_FALSE_ALARMS = 1e-4  # The chance that sampling error alone fails a run, over all of its flows.
_MOST_CUT = 0.05  # The most of a flow's packets that a window which does not suit the frame is forgiven for.


class Margin:
    """In packets, for a flow that should deliver `expected` of them."""

    def __init__(self, tally: Tally, flow: int, expected: float, planned_loss: float = 0.0) -> None:
        """`planned_loss` is a share of the packets that the plan says it may drop."""
        sizing, offer, runs = tally.sizing, tally.sizing.offers[flow], len(tally.runs)
        deviations = -special.ndtri(_FALSE_ALARMS / 2 / len(sizing.offers))
        tolerated = (sizing.plan.scenario.simulation.tolerance + planned_loss) * expected
        self.counted = tolerated + deviations * math.sqrt(tolerated) * sizing.random  # For what no edge can cut.
        # A periodic flow has no more packets under way than the periods that its longest delay spans.
        under_way = math.ceil(sizing.latency[flow] * offer.rate - 1e-9) if offer.period else math.inf
        if offer.period and not math.isnan(sizing.promised[flow]):  # With cells of its own, it has no random queue.
            self.drops = self.either_way = self.counted + under_way * runs
            return
        cut = min(offer.rate * _slots_cut(tally, flow) * runs, _MOST_CUT * expected)
        self.drops = self.counted + min(2 + sizing.paths[flow], under_way) * runs + cut
        self.either_way = self.drops + deviations * math.sqrt(sizing.dispersion(flow) * expected)


def _slots_cut(tally: Tally, flow: int) -> float:
    """How many slots' worth of a flow the window may cut off.

    None, if the queues have settled and the window is whole frames: it then ends as it began.
    """
    sizing = tally.sizing
    if sizing.steady and (sizing.duration - sizing.warmup) % sizing.frame_slots == 0:
        return max(sizing.latency[flow] - sizing.warmup, 0)
    return sizing.latency[flow]
