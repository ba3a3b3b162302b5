"""Log-normal fading: one normal term in dB for each pair of nodes in each slot, the same in both directions."""

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.simulation.media.decoding import Decoders, as_ratio

_POWERS_AHEAD = 4096  # For each set.
_SLOTS_AHEAD = 64


class FadingSet:
    """One set's beams, in each of the slots in which any of them sends.

    Fades are drawn for several such slots at once, as standard normals with a row for each slot and a column for
    each pair of nodes, in the order of their numbers.
    """

    def __init__(self, links: list[LinkName], decoders: Decoders, fading_db: float, fades: np.random.Generator) -> None:
        self._links, self._decoders, self._fading_db, self._fades = links, decoders, fading_db, fades
        senders, receivers = decoders.senders, decoders.receivers[:, None]
        low, high = np.minimum(senders, receivers), np.maximum(senders, receivers)
        pairs, pair_of = np.unique(low * (high.max() + 1) + high, return_inverse=True)
        self._pair_of = pair_of.reshape(low.shape)
        self._shape = min(max(_POWERS_AHEAD // low.size, 1), _SLOTS_AHEAD), len(pairs)
        self._ahead: list[tuple[np.ndarray, list[LinkName]]] = []

    def too_weak(self, sending: tuple[LinkName, ...]) -> list[LinkName]:
        """Move on a slot, and give the beams whose SINR does not carry their rate in it."""
        if not self._ahead:
            self._draw()
        power, weak = self._ahead.pop()
        # Under the same fades, a beam that is decoded when all send is decoded when fewer do.
        if weak and len(sending) < len(self._links):
            weak = [link for link in weak if link in sending]
            if weak:
                decoded = self._decoders.decode(power * [link in sending for link in self._links])[0]
                weak = [link for link in weak if not decoded[self._links.index(link)]]
        return weak

    def _draw(self) -> None:
        faded = as_ratio(self._fading_db * self._fades.standard_normal(self._shape))
        power = self._decoders.power * faded[:, self._pair_of]
        self._ahead = [(own, []) for own in power]
        for slot, beam in np.argwhere(~self._decoders.decode(power)[0]).tolist():
            self._ahead[slot][1].append(self._links[beam])
        self._ahead.reverse()
