"""Log-normal fading: one normal term in dB for each pair of nodes in each slot, the same in both directions."""

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.simulation.media.decoding import Decoders, as_ratio

_POWERS_AHEAD = 4096  # For each set.
_SLOTS_AHEAD = 256


class FadingSet:
    """One set's beams, in each of the slots in which any of them sends.

    Fades are drawn for several such slots at once, as standard normals with a row for each slot and a column for
    each pair of nodes, in the order of their numbers.
    """

    def __init__(self, links: list[LinkName], decoders: Decoders, fading_db: float, fades: np.random.Generator) -> None:
        self._links, self._decoders, self._fading_db, self._fades = tuple(links), decoders, fading_db, fades
        senders, receivers = decoders.senders, decoders.receivers[:, None]
        low, high = np.minimum(senders, receivers), np.maximum(senders, receivers)
        pairs, pair_of = np.unique(low * (high.max() + 1) + high, return_inverse=True)
        self._pair_of = pair_of.reshape(low.shape)
        self._shape = min(max(_POWERS_AHEAD // low.size, 1), _SLOTS_AHEAD), len(pairs)
        self._turn = self._shape[0]
        self._power = np.zeros(0)
        self._weak: dict[tuple[LinkName, ...], list[list[LinkName]]] = {}  # By the beams that send, for each slot.

    def too_weak(self, sending: tuple[LinkName, ...]) -> list[LinkName]:
        """Move on a slot, and give the beams whose SINR does not carry their rate in it."""
        if self._turn == self._shape[0]:
            faded = as_ratio(self._fading_db * self._fades.standard_normal(self._shape))
            self._turn, self._power = 0, self._decoders.power * faded[:, self._pair_of]
            self._weak.clear()
        turn, self._turn = self._turn, self._turn + 1
        # Under the same fades, a beam that is decoded when all send is decoded when fewer do.
        at_worst = self._in_every_slot(self._links)[turn]
        if not at_worst or set(at_worst).isdisjoint(sending):
            return []
        if sending in self._weak or 2 ** len(self._links) <= self._shape[0]:  # Few beams soon send the same way again.
            return self._in_every_slot(sending)[turn]
        return self._undecoded(sending, self._power[turn : turn + 1])[0]

    def _in_every_slot(self, sending: tuple[LinkName, ...]) -> list[list[LinkName]]:
        if sending not in self._weak:
            self._weak[sending] = self._undecoded(sending, self._power)
        return self._weak[sending]

    def _undecoded(self, sending: tuple[LinkName, ...], power: np.ndarray) -> list[list[LinkName]]:
        active = np.fromiter(map(set(sending).__contains__, self._links), bool)
        weak: list[list[LinkName]] = [[] for _ in range(len(power))]
        slots, beams = np.nonzero(active & ~self._decoders.decode(power * active)[0])
        for slot, beam in zip(slots.tolist(), beams.tolist(), strict=True):
            weak[slot].append(self._links[beam])
        return weak
