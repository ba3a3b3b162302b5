"""The number of cells that packets take on one link, from the chances of its tries."""

import numpy as np

_EXACT_PACKETS = 12  # Where channels differ, longer runs of packets are put together from runs of this many.
_VANISHING = 1e-18


class Service:
    """The distribution of the work of a run of packets, and of the tries that one packet needs to get across.

    `forward` and `both_ways` give the chance that a try arrives, and that it is also acknowledged, for each of the
    link's cells until their channels repeat. Each tail is the worst over all the cells at which the run could begin,
    so it holds however the earlier hops have tied a packet's arrival to the channels.

    Attributes
    ----------
    crossing
        The chance that a packet first gets across in its first try, its second, and so on. A lost acknowledgement
        holds up the packets behind it, but not the packet itself.
    loss
        The chance that none of its tries gets across.
    """

    def __init__(self, forward: np.ndarray, both_ways: np.ndarray, max_tries: int) -> None:
        cells = np.arange(len(forward))
        tries = (cells[:, None] + np.arange(max_tries)) % len(forward)
        not_across = np.append(1, np.cumprod(1 - forward[tries], axis=1).max(axis=0))
        self.crossing, self.loss = _trimmed(-np.diff(not_across)), float(not_across[-1])
        unacknowledged = np.hstack([np.ones((len(cells), 1)), np.cumprod(1 - both_ways[tries], axis=1)])
        unacknowledged[:, -1] = 0  # After its last try a packet leaves the queue in any case.
        longest = len(_trimmed(unacknowledged.max(axis=0)))
        self._one_packet = -np.diff(unacknowledged, axis=1)[:, :longest]  # It has a row for each first cell.
        self._run = np.ones((len(cells), 1))  # Likewise, for the longest run of packets that is known exactly.
        self._works = [np.ones(1)]
        self._tails = np.zeros((1, 1))

    def work_tails(self, packets: int) -> np.ndarray:
        """Return the chance that the work of a run exceeds x cells, with a column for each x and the last all 0.

        There is a row for each length of the run, from 0 to `packets` less 1.
        """
        if len(self._tails) < packets:
            while len(self._works) < packets:
                self._works.append(self._next_work())
            self._tails = np.zeros((packets, max(map(len, self._works))))
            for row, work in zip(self._tails, self._works, strict=True):
                row[: len(work) - 1] = np.cumsum(work[:0:-1])[::-1]
        return self._tails[:packets, : len(self._works[packets - 1])]

    def _next_work(self) -> np.ndarray:
        """Return the distribution of the work of a run that is one packet longer than the longest so far."""
        known, (cells, longest) = len(self._works), self._one_packet.shape
        piece = _EXACT_PACKETS if cells > 1 else 1
        if known > piece:
            return _trimmed(np.convolve(self._works[piece], self._works[known - piece]))
        run = np.zeros((cells, self._run.shape[1] + longest))
        for tries in range(1, longest + 1):
            rest = np.roll(self._run, -tries, axis=0)
            run[:, tries : tries + rest.shape[1]] += self._one_packet[:, [tries - 1]] * rest
        at_least = _trimmed(np.cumsum(run[:, ::-1], axis=1).max(axis=0)[::-1])
        self._run = run[:, : len(at_least)]
        return -np.diff(at_least, append=0)


def _trimmed(chances: np.ndarray) -> np.ndarray:
    """Return the chances without the vanishing ones at their end, but at least the first."""
    return chances[: np.flatnonzero(chances > _VANISHING).max(initial=0) + 1]
