"""The power of links' beams at each other's receivers."""

from collections.abc import Callable

import numpy as np

from tdmasim.model import limits
from tdmasim.simulation.media.decoding import as_ratio
from tdmasim.simulation.media.signals import Signals

_ENTRIES_AT_ONCE = 50_000


class PowerTable:
    """The powers between some links, as ratios to the noise.

    Links far outnumber nodes, so it keeps two tables of links by nodes in place of one of links by links. The power of
    link j at the antenna that receives link i is `incident[j, receiver_column[i]] * receive_gain[i, sender_column[j]]`.
    """

    def __init__(self, signals: Signals, ends: np.ndarray) -> None:
        senders, self.sender_column = np.unique(ends[:, 0], return_inverse=True)
        receivers, self.receiver_column = np.unique(ends[:, 1], return_inverse=True)
        remedy = "Use fewer links, or radio.interference = 'protocol'."
        limits.enforce(len(ends) * len(receivers), limits.SIMULATED_SIGNALS, "scheduled links × receivers", remedy)
        self.incident = _tabulate(signals.incident_db, ends, receivers)
        if signals.aimed:
            self.receive_gain = _tabulate(signals.receive_gain_db, ends[:, ::-1], senders)
        else:
            self.receive_gain, self.sender_column = np.ones((len(ends), 1)), np.zeros(len(ends), int)

    def cross_powers(self, rows: np.ndarray) -> np.ndarray:
        """Return the matrix whose entry (i, j) is the power of link `rows[j]` at the receiver of link `rows[i]`."""
        incident = self.incident[rows[:, None], self.receiver_column[rows]]
        if self.receive_gain.shape[1] == 1:
            return np.multiply(incident.T, self.receive_gain[rows], order="C")
        return np.multiply(incident.T, self.receive_gain[rows[:, None], self.sender_column[rows]], order="C")


def _tabulate(level_db: Callable[..., np.ndarray], ends: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return `level_db` as ratios for each link and each of the nodes `others`, in blocks that bound the memory."""
    table, step = np.empty((len(ends), len(others))), max(_ENTRIES_AT_ONCE // len(others), 1)
    for top in range(0, len(ends), step):
        own = ends[top : top + step]
        table[top : top + step] = as_ratio(level_db(own[:, :1], own[:, 1:], others))
    return table
