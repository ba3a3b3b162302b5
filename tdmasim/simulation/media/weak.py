"""Which of a set's beams are too weak in a slot, given those that really send and the slot's fades."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress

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
        self._remembered = lru_cache(REMEMBERED)(lambda sending: self._undecoded(sending, power))

    def losses(self, sending: tuple[LinkName, ...], slot: int) -> Losses:
        return self._remembered(sending)

    def _undecoded(self, sending: tuple[LinkName, ...], power: np.ndarray) -> Losses:
        active = np.fromiter(map(set(sending).__contains__, self._links), bool)
        weak = active & ~self._decoders.decode(power * active)[0]
        return dict.fromkeys(compress(self._links, weak.tolist()), "sinr")


class FadingSet(SteadySet):
    """Works out several of the set's slots at once, which takes numpy little longer than one."""

    def __init__(
        self, links: list[LinkName], decoders: Decoders, power: np.ndarray, slots: Sequence[int], fades: Fades
    ) -> None:
        super().__init__(links, decoders, power)
        self._slots, self._fades = np.array(slots), fades
        self._ahead = np.arange(min(max(_POWERS_AHEAD // power.size, 1), _SLOTS_AHEAD))
        self._turns: dict[int, int] = {}  # The slots that are worked out, and their places in these:
        self._faded = np.zeros(0)
        self._at_worst: list[list[bool]] = []  # Whether each beam is lost when all send.
        self._at_best: list[list[bool]] = []  # And when it is alone.
        self._place = {link: i for i, link in enumerate(links)}

    def losses(self, sending: tuple[LinkName, ...], slot: int) -> Losses:
        if slot not in self._turns:
            self._look_ahead(slot)
        turn = self._turns[slot]
        # Under the same fades, a beam that is decoded when all send is decoded when fewer do.
        suspects = [link for link in compress(self._links, self._at_worst[turn]) if link in sending]
        if len(sending) == len(self._links) or all(self._at_best[turn][self._place[link]] for link in suspects):
            return dict.fromkeys(suspects, "sinr")
        return self._undecoded(sending, self._faded[turn])

    def _look_ahead(self, slot: int) -> None:
        decoders, length = self._decoders, self._fades.frame_slots
        frames, places = np.divmod(bisect_left(self._slots, slot % length) + self._ahead, len(self._slots))
        slots = (slot // length + frames) * length + self._slots[places]
        self._turns = dict(zip(slots.tolist(), self._ahead.tolist(), strict=True))
        self._faded = self._power * self._fades.between(decoders.senders, decoders.receivers[:, None], slots)
        self._at_worst = (~decoders.decode(self._faded)[0]).tolist()
        self._at_best = (~decoders.decoded_alone(self._faded)).tolist()
