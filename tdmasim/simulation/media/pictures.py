"""A frame's slots as the medium sees them, worked out once for the run, the check and the player."""

import weakref
from typing import NamedTuple

from tdmasim.model.plan import Plan
from tdmasim.simulation.media.base import Medium, SlotPicture
from tdmasim.simulation.media.models import medium_of


class Pictures(NamedTuple):
    medium: Medium
    slots: list[SlotPicture]  # One for each of the frame's sets.
    used: list[tuple[SlotPicture, list[int]]]  # Those that have a slot, with their slots.


_OF_LIVE_PLANS: dict[int, Pictures] = {}  # By identity, since a plan has no hash.


def pictures_of(plan: Plan) -> Pictures:
    if id(plan) not in _OF_LIVE_PLANS:
        medium = medium_of(plan.scenario)
        pictures = [medium.picture(cells) for cells in plan.frame.cells]
        used = [(picture, slots) for picture, slots in zip(pictures, plan.frame.slots_of_sets, strict=True) if slots]
        _OF_LIVE_PLANS[id(plan)] = Pictures(medium, pictures, used)
        weakref.finalize(plan, _OF_LIVE_PLANS.pop, id(plan), None)
    return _OF_LIVE_PLANS[id(plan)]
