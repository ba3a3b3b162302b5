"""Which beams of one of a frame's sets have too low an SINR in a slot, given those that really send and the fades."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import compress, count

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.simulation.media.base import CACHED_SUBSETS, Losses
from tdmasim.simulation.media.decoding import Decoders
from tdmasim.simulation.media.fading import Fades

# A batch of slots that is worked out ahead holds at most this many powers, and this many slots.
_BATCH_POWERS, _BATCH_SLOTS = 16_384, 256


class StaticSinrLosses:
    """The SINR losses of one set without fading. They depend only on which beams send, so they are cached."""

    def __init__(self, links: list[LinkName], decoders: Decoders, power: np.ndarray) -> None:
        self._links, self._decoders, self._power = links, decoders, power
        lost_if_all_send = np.flatnonzero(~decoders.decode(power)[0]).tolist()
        self._cached = lru_cache(CACHED_SUBSETS)(lambda sending: self._undecoded(sending, power, lost_if_all_send))

    def losses(self, sending: tuple[LinkName, ...], slot: int) -> Losses:
        """Return those of the sending links whose SINR is too low in the slot."""
        return self._cached(sending)

    def _undecoded(self, sending: tuple[LinkName, ...], power: np.ndarray, lost_if_all_send: Iterable[int]) -> Losses:
        """Test only the beams that are lost when all send: one that is decoded then is also decoded when fewer do."""
        suspects = [i for i in lost_if_all_send if self._links[i] in sending]
        if suspects and len(sending) < len(self._links):
            decoded = self._decoders.decode_some(power, list(map(set(sending).__contains__, self._links)), suspects)
            suspects = [i for i, through in zip(suspects, decoded, strict=True) if not through]
        return {self._links[i]: "sinr" for i in suspects}


class FadingSinrLosses(StaticSinrLosses):
    """The SINR losses of one set under fading.

    It works out a batch of the set's coming slots at once, which takes numpy little longer than one slot.
    """

    def __init__(
        self, links: list[LinkName], decoders: Decoders, power: np.ndarray, slots: Sequence[int], fades: Fades
    ) -> None:
        super().__init__(links, decoders, power)
        self._slots, self._fades = np.array(slots), fades
        self._batch = np.arange(min(max(_BATCH_POWERS // power.size, 1), _BATCH_SLOTS))
        self._positions: dict[int, int] = {}  # It gives each slot of the batch its position in the next two.
        self._faded_power = np.zeros(0)
        self._lost_if_all_send: list[list[bool]] = []

    def losses(self, sending: tuple[LinkName, ...], slot: int) -> Losses:
        if slot not in self._positions:
            self._compute_batch(slot)
        i = self._positions[slot]
        return self._undecoded(sending, self._faded_power[i], compress(count(), self._lost_if_all_send[i]))

    def _compute_batch(self, slot: int) -> None:
        """Work out the faded powers of the set's next slots, from `slot` on."""
        decoders, length = self._decoders, self._fades.frame_slots
        frames, places = np.divmod(bisect_left(self._slots, slot % length) + self._batch, len(self._slots))
        slots = (slot // length + frames) * length + self._slots[places]
        self._positions = dict(zip(slots.tolist(), self._batch.tolist(), strict=True))
        self._faded_power = self._power * self._fades.between(decoders.senders, decoders.receivers[:, None], slots)
        self._lost_if_all_send = (~decoders.decode(self._faded_power)[0]).tolist()
