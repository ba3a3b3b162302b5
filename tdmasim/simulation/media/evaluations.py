"""A frame's slots as the medium sees them, worked out once for the run, the check and the player."""

import weakref

from tdmasim.model.plan import Plan
from tdmasim.simulation.media.base import SlotEvaluation
from tdmasim.simulation.media.beams import BeamTable
from tdmasim.simulation.media.models import medium_of


class SlotEvaluations:
    def __init__(self, plan: Plan) -> None:
        frame = plan.frame
        self.medium = medium = medium_of(plan.scenario)
        self.beams = beams = BeamTable(medium.network, frame.sets, frame.channels, frame.rates_bps, frame.cell_flows)
        medium.judge(beams)

    def evaluate_set(self, number: int) -> SlotEvaluation:
        """Made on demand: a picture takes far more time and memory than the arrays that it comes from."""
        return self.medium.picture_in(self.beams, number)


_OF_LIVE_PLANS: dict[int, SlotEvaluations] = {}  # By identity, since a plan has no hash.


def slot_evaluations(plan: Plan) -> SlotEvaluations:
    if id(plan) not in _OF_LIVE_PLANS:
        _OF_LIVE_PLANS[id(plan)] = SlotEvaluations(plan)
        weakref.finalize(plan, _OF_LIVE_PLANS.pop, id(plan), None)
    return _OF_LIVE_PLANS[id(plan)]
