"""Which of a set's beams are too weak in a slot, given those that really send and the slot's fades."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import compress, count

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.simulation.media.base import REMEMBERED, Losses
from tdmasim.simulation.media.decoding import Decoders
from tdmasim.simulation.media.fading import Fades

_POWERS_AHEAD = 16_384
_SLOTS_AHEAD = 256


class SteadySet:
    def __init__(self, links: list[LinkName], decoders: Decoders, power: np.ndarray) -> None:
        self._links, self._decoders, self._power = links, decoders, power
        at_worst = np.flatnonzero(~decoders.decode(power)[0]).tolist()
        self._remembered = lru_cache(REMEMBERED)(lambda sending: self._undecoded(sending, power, at_worst))

    def losses(self, sending: tuple[LinkName, ...], slot: int) -> Losses:
        return self._remembered(sending)

    def _undecoded(self, sending: tuple[LinkName, ...], power: np.ndarray, at_worst: Iterable[int]) -> Losses:
        """`at_worst` are those lost when all send. A beam that is decoded then is decoded when fewer do."""
        suspects = [i for i in at_worst if self._links[i] in sending]
        if suspects and len(sending) < len(self._links):
            decoded = self._decoders.decodes(power, list(map(set(sending).__contains__, self._links)), suspects)
            suspects = [i for i, through in zip(suspects, decoded, strict=True) if not through]
        return {self._links[i]: "sinr" for i in suspects}


class FadingSet(SteadySet):
    """Works out several of the set's slots at once, which takes numpy little longer than one."""

    def __init__(
        self, links: list[LinkName], decoders: Decoders, power: np.ndarray, slots: Sequence[int], fades: Fades
    ) -> None:
        super().__init__(links, decoders, power)
        self._slots, self._fades = np.array(slots), fades
        self._ahead = np.arange(min(max(_POWERS_AHEAD // power.size, 1), _SLOTS_AHEAD))
        self._turns: dict[int, int] = {}  # The slots that are worked out, and their places in these two:
        self._faded = np.zeros(0)
        self._lost_at_worst: list[list[bool]] = []

    def losses(self, sending: tuple[LinkName, ...], slot: int) -> Losses:
        if slot not in self._turns:
            self._look_ahead(slot)
        turn = self._turns[slot]
        return self._undecoded(sending, self._faded[turn], compress(count(), self._lost_at_worst[turn]))

    def _look_ahead(self, slot: int) -> None:
        decoders, length = self._decoders, self._fades.frame_slots
        frames, places = np.divmod(bisect_left(self._slots, slot % length) + self._ahead, len(self._slots))
        slots = (slot // length + frames) * length + self._slots[places]
        self._turns = dict(zip(slots.tolist(), self._ahead.tolist(), strict=True))
        self._faded = self._power * self._fades.between(decoders.senders, decoders.receivers[:, None], slots)
        self._lost_at_worst = (~decoders.decode(self._faded)[0]).tolist()
