"""The SINR of each of a slot's beams, after the interference that its receiver cancels."""

from itertools import compress
from operator import and_

import numpy as np

from tdmasim.model.network import Network

_MAX_DB = 1300  # With this cap, a power times a gain and a fade stays below the largest float.


def as_ratio(decibels: np.ndarray) -> np.ndarray:
    """Convert decibels to ratios of power."""
    return 10 ** (np.minimum(decibels, _MAX_DB) / 10)


def as_db(ratio: np.ndarray) -> np.ndarray:
    """Convert ratios of power to decibels. A ratio of 0 gives −∞."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


class Decoders:
    """The receivers of some simultaneous beams, given by each beam's nodes, channel and SINR threshold.

    Powers are ratios to the noise: `power[..., i, j]` is beam j at the antenna that receives beam i, so the diagonal
    has the wanted signals. Leading axes hold several slots at once. A silent beam has a column of zeros.
    """

    def __init__(
        self, network: Network, senders: np.ndarray, receivers: np.ndarray, channels: np.ndarray, thresholds: np.ndarray
    ) -> None:
        self.senders, self.receivers, self._thresholds = senders, receivers, thresholds
        self._co_channel = (channels[:, None] == channels) & ~np.eye(len(senders), dtype=bool)
        self._shares_receiver = np.bincount(receivers)[receivers] > 1
        self._cancellation, self._decoders = network.cancellation, network.decoders[receivers]

    def decode(self, power: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return whether each beam is decoded, its SINR, and the powers that still interfere after cancellation."""
        signal, residual = np.diagonal(power, axis1=-2, axis2=-1), power * self._co_channel
        if self._cancellation == "ideal":
            residual = self._cancel_strongest(residual)
        elif self._cancellation == "successive":
            residual = self._cancel_successively(signal, residual)
        sinr = signal / (1 + residual.sum(axis=-1))
        return sinr >= self._thresholds, sinr, residual

    def decode_some(self, power: np.ndarray, sending: list[bool], beams: list[int]) -> list[bool]:
        """Return whether each of `beams` is decoded in one slot, in which only those marked in `sending` send.

        It avoids numpy where it can, since Python is quicker for so few numbers.
        """
        if self._cancellation == "successive" and any(self._shares_receiver[i] for i in beams):
            return self.decode(power * sending)[0][beams].tolist()
        decoded = []
        for i in beams:
            row = power[i].tolist()
            interference = sorted(compress(row, map(and_, sending, self._co_channel[i].tolist())), reverse=True)
            cancelled = self._decoders[i] - 1 if self._cancellation == "ideal" else 0
            decoded.append(row[i] / (1 + sum(interference[cancelled:])) >= self._thresholds[i])
        return decoded

    def _cancel_strongest(self, interference: np.ndarray) -> np.ndarray:
        """Apply ideal cancellation: remove the K − 1 strongest interferers of each beam."""
        rows = interference.reshape(-1, interference.shape[-1])
        spare = np.resize(self._decoders - 1, len(rows))
        for cancelled in range(min(int(spare.max()), interference.shape[-1] - 1)):
            rows[np.arange(len(rows)), rows.argmax(axis=1)] *= cancelled >= spare
        return rows.reshape(interference.shape)

    def _cancel_successively(self, signal: np.ndarray, interference: np.ndarray) -> np.ndarray:
        """Apply successive interference cancellation: remove the beams that the same receiver decoded earlier.

        A receiver takes its own beams strongest first, with ties in the order of the nodes. Each pass settles one
        more beam at every receiver.
        """
        level = as_db(signal).round(6)  # Equal distances must tie, whatever the rounding in them.
        mine, theirs = level[..., :, None], level[..., None, :]
        earlier = (theirs > mine) | ((theirs == mine) & (self.senders < self.senders[:, None]))
        earlier &= self._co_channel & (self.receivers == self.receivers[:, None])
        residual = interference
        for _ in range(earlier.sum(axis=-1).max()):
            decoded = signal / (1 + residual.sum(axis=-1)) >= self._thresholds
            residual = interference * ~(earlier & decoded[..., None, :])
        return residual
