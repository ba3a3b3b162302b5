"""A frame's slots as the medium sees them, worked out once for the run, the check and the player."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from tdmasim.model.plan import Plan
from tdmasim.simulation.media.base import SlotPicture
from tdmasim.simulation.media.beams import Beams
from tdmasim.simulation.media.models import medium_of

T = TypeVar("T")


class _OnDemand(Sequence[T]):
    """Pictures take far more time and memory than the arrays that they come from."""

    def __init__(self, numbers: Sequence[int], make: Callable[[int], T]) -> None:
        self._numbers, self._make = numbers, make

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        chosen = self._numbers[index]
        return _OnDemand(chosen, self._make) if isinstance(chosen, Sequence) else self._make(chosen)

    def __iter__(self) -> Iterator[T]:
        return map(self._make, self._numbers)


class Pictures:
    def __init__(self, plan: Plan) -> None:
        frame = plan.frame
        self.medium = medium = medium_of(plan.scenario)
        self.beams = beams = Beams(medium.network, frame.sets, frame.channels, frame.rates_bps, frame.cell_flows)
        medium.judge(beams)
        slots = frame.slots_of_sets
        # One for each of the frame's sets, and then those that have a slot, with their slots.
        self.slots: Sequence[SlotPicture] = _OnDemand(range(len(slots)), lambda i: medium.picture_in(beams, i))
        self.used: Sequence[tuple[SlotPicture, list[int]]] = _OnDemand(
            [i for i, own in enumerate(slots) if own], lambda i: (medium.picture_in(beams, i), slots[i])
        )


_OF_LIVE_PLANS: dict[int, Pictures] = {}  # By identity, since a plan has no hash.


def pictures_of(plan: Plan) -> Pictures:
    if id(plan) not in _OF_LIVE_PLANS:
        _OF_LIVE_PLANS[id(plan)] = Pictures(plan)
        weakref.finalize(plan, _OF_LIVE_PLANS.pop, id(plan), None)
    return _OF_LIVE_PLANS[id(plan)]
