"""A frame's slots as the medium sees them, worked out once for the run, the check and the report's player."""

import weakref

import numpy as np

from tdmasim.model import limits
from tdmasim.model.plan import Plan
from tdmasim.simulation.media.base import SlotEvaluation
from tdmasim.simulation.media.beams import BeamTable
from tdmasim.simulation.media.kept_channels import KeptChannels
from tdmasim.simulation.media.models import medium_of


class SlotEvaluations:
    """A plan's medium, and the table of its frame's beams with their faults marked."""

    def __init__(self, plan: Plan) -> None:
        frame = plan.frame
        self.medium = medium_of(plan.scenario)
        self.beams = BeamTable(self.medium.network, frame.sets, frame.channels, frame.rates_bps, frame.cell_flows)
        self.medium.mark_faults(self.beams)
        self.kept_channels = KeptChannels(self.medium.network, frame)
        if refused := self.kept_channels.refused:
            beams, numbers = self.beams, {link: k for k, link in enumerate(self.beams.links)}
            keys = [numbers[link] * limits.CHANNELS + channel for link, channel in refused]
            beams.breaking("channel_switch")[:] = np.isin(beams.link * limits.CHANNELS + beams.channel, keys)

    def evaluate_set(self, number: int) -> SlotEvaluation:
        """Return one of the frame's sets as objects. They are made on demand, as they cost far more than the table."""
        return self.medium.evaluate_set(self.beams, number)


_BY_PLAN_ID: dict[int, SlotEvaluations] = {}  # The key is the plan's identity, since a plan has no hash.


def slot_evaluations(plan: Plan) -> SlotEvaluations:
    """Return the evaluations of a plan's frame, which are kept for as long as the plan exists."""
    if id(plan) not in _BY_PLAN_ID:
        _BY_PLAN_ID[id(plan)] = SlotEvaluations(plan)
        weakref.finalize(plan, _BY_PLAN_ID.pop, id(plan), None)
    return _BY_PLAN_ID[id(plan)]
