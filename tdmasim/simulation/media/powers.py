"""The power of some links' beams at each other's receivers, kept by link and node, since links far outnumber nodes."""

from collections.abc import Callable

import numpy as np

from tdmasim.model import limits
from tdmasim.simulation.media.decoding import as_ratio
from tdmasim.simulation.media.signals import Signals

_AT_ONCE = 50_000


class PowerTable:
    """As ratios to the noise, with a row for each link and a column for each node at which any ends or starts.

    Link j at the antenna that receives link i is `radiated[j, receiver_column[i]] * gathered[i, sender_column[j]]`.
    """

    def __init__(self, signals: Signals, ends: np.ndarray) -> None:
        senders, self.sender_column = np.unique(ends[:, 0], return_inverse=True)
        receivers, self.receiver_column = np.unique(ends[:, 1], return_inverse=True)
        remedy = "Use fewer links, or radio.interference = 'protocol'."
        limits.enforce(len(ends) * len(receivers), limits.SIMULATED_SIGNALS, "scheduled links × receivers", remedy)
        self.radiated = _table(signals.radiated_db, ends, receivers)
        if signals.aimed:
            self.gathered = _table(signals.gathered_db, ends[:, ::-1], senders)
        else:
            self.gathered, self.sender_column = np.ones((len(ends), 1)), np.zeros(len(ends), int)

    def among(self, rows: np.ndarray) -> np.ndarray:
        """Row i has the power of each of these links' beams at the antenna that receives the ith."""
        radiated = self.radiated[rows[:, None], self.receiver_column[rows]]
        if self.gathered.shape[1] == 1:
            return np.multiply(radiated.T, self.gathered[rows], order="C")
        return np.multiply(radiated.T, self.gathered[rows[:, None], self.sender_column[rows]], order="C")


def _table(level_db: Callable[..., np.ndarray], ends: np.ndarray, others: np.ndarray) -> np.ndarray:
    table, step = np.empty((len(ends), len(others))), max(_AT_ONCE // len(others), 1)
    for top in range(0, len(ends), step):
        own = ends[top : top + step]
        table[top : top + step] = as_ratio(level_db(own[:, :1], own[:, 1:], others))
    return table
