"""The SINR of each of a slot's beams, after what its receiver cancels."""

from itertools import compress
from operator import and_

import numpy as np

from tdmasim.model.network import Network
from tdmasim.simulation.media.beams import BeamTable

_LOUDEST_DB = 1300  # A power times a gain and a fade stays below the largest float.


def as_ratio(decibels: np.ndarray) -> np.ndarray:
    return 10 ** (np.minimum(decibels, _LOUDEST_DB) / 10)


def as_db(ratio: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


class Decoders:
    """The receivers of some beams.

    Powers are ratios to the noise: `power[..., i, j]` is beam j at the antenna that receives beam i, so the diagonal
    has the wanted signals. Leading axes hold several slots at once. A silent beam has a column of zeros.
    """

    def __init__(self, network: Network, beams: BeamTable, cells: np.ndarray) -> None:
        self.senders, self.receivers, channels = beams.sender[cells], beams.receiver[cells], beams.channel[cells]
        self._others = (channels[:, None] == channels) & ~np.eye(len(cells), dtype=bool)
        self._in_turn = np.bincount(self.receivers)[self.receivers] > 1  # Its receiver has other beams to decode.
        self._least = beams.least_sinr[cells]
        self._cancellation, self._decoders = network.cancellation, network.decoders[self.receivers]

    def decode(self, power: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Whether each beam is decoded, its SINR, and the powers that are left to interfere with it."""
        signal, left = np.diagonal(power, axis1=-2, axis2=-1), power * self._others
        if self._cancellation == "ideal":
            left = self._without_the_strongest(left)
        elif self._cancellation == "successive":
            left = self._without_those_decoded_earlier(signal, left)
        sinr = signal / (1 + left.sum(axis=-1))
        return sinr >= self._least, sinr, left

    def decodes(self, power: np.ndarray, sending: list[bool], beams: list[int]) -> list[bool]:
        """For some of the beams that send in one slot. For so few numbers, Python is quicker than numpy."""
        if self._cancellation == "successive" and any(self._in_turn[i] for i in beams):
            return self.decode(power * sending)[0][beams].tolist()
        found = []
        for i in beams:
            row = power[i].tolist()
            left = sorted(compress(row, map(and_, sending, self._others[i].tolist())), reverse=True)
            cancelled = self._decoders[i] - 1 if self._cancellation == "ideal" else 0
            found.append(row[i] / (1 + sum(left[cancelled:])) >= self._least[i])
        return found

    def _without_the_strongest(self, left: np.ndarray) -> np.ndarray:
        rows = left.reshape(-1, left.shape[-1])
        spare = np.resize(self._decoders - 1, len(rows))
        for cancelled in range(min(int(spare.max()), left.shape[-1] - 1)):
            rows[np.arange(len(rows)), rows.argmax(axis=1)] *= cancelled >= spare
        return rows.reshape(left.shape)

    def _without_those_decoded_earlier(self, signal: np.ndarray, heard: np.ndarray) -> np.ndarray:
        """Strongest first, ties in node order. Each pass settles one more of every receiver's turns."""
        level = as_db(signal).round(6)  # Equal distances must tie, whatever the rounding in them.
        mine, theirs = level[..., :, None], level[..., None, :]
        earlier = (theirs > mine) | ((theirs == mine) & (self.senders < self.senders[:, None]))
        earlier &= self._others & (self.receivers == self.receivers[:, None])
        left = heard
        for _ in range(earlier.sum(axis=-1).max()):
            decoded = signal / (1 + left.sum(axis=-1)) >= self._least
            left = heard * ~(earlier & decoded[..., None, :])
        return left
