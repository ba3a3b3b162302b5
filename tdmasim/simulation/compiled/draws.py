"""Random numbers for the kernel, drawn ahead from the same streams that the SimPy engine uses."""

import random
from collections.abc import Callable

import numpy as np

from tdmasim.simulation.compiled.state import STREAM

# The buffer holds about this many draws. Each stream's share follows its pace, so that they run out together.
_HELD = 2_000_000
_LEAST_HELD, _MOST_HELD = 64, 50_000


class DrawBuffer:
    """Numbers drawn ahead for several random streams. `values` holds them, and `streams` has the unused ranges."""

    def __init__(self) -> None:
        self._fillers: list[Callable[..., object]] = []
        self._expected: list[float] = []
        self._reserves: list[float] = []
        self.streams, self.values = np.zeros(1, STREAM), np.zeros(0)

    def add(self, fill: Callable[..., object], expected: float, reserve: float) -> int:
        """Add a stream that `fill(out=...)` continues, and return its number.

        The run is expected to take `expected` draws from it, and at most `reserve` at once.
        """
        self._fillers.append(fill)
        self._expected.append(expected)
        self._reserves.append(reserve)
        return len(self._fillers) - 1

    def allocate(self, packets: int) -> None:
        """Size each stream's part of the buffer and fill it, keeping the draws that are unused.

        `packets` is the room in the store of packets. No cell can need more draws than that.
        """
        expected, reserves = np.array(self._expected), np.minimum(self._reserves, packets).astype(int)
        if len(self.values) and (reserves == self.streams["reserve"][:-1]).all():
            return
        part = min(1.0, _HELD / (expected.sum() or 1), _MOST_HELD / (expected.max(initial=0) or 1))
        self._sizes = (expected * part).astype(int) + _LEAST_HELD + 2 * reserves
        unused = [self.values[at:end] for at, end, _ in self.streams[:-1].tolist()]
        self.streams = np.zeros(len(expected) + 1, STREAM)  # A spare one keeps stream 0 valid if none draws.
        self.values, ends = np.empty(self._sizes.sum()), self._sizes.cumsum()
        self.streams["next"][:-1], self.streams["end"][:-1], self.streams["reserve"][:-1] = ends, ends, reserves
        for i, left in enumerate(unused):
            self.values[ends[i] - len(left) : ends[i]] = left
            self.streams["next"][i] = ends[i] - len(left)
        self.refill()

    def refill(self) -> None:
        """Top up every stream that is more than half used."""
        at, ends = (self.streams[key][:-1].astype(int) for key in ("next", "end"))
        for i in np.flatnonzero(2 * (ends - at) < self._sizes).tolist():
            start, left = ends[i] - self._sizes[i], ends[i] - at[i]
            self.values[start : start + left] = self.values[at[i] : ends[i]]
            self._fillers[i](out=self.values[start + left : ends[i]])
            self.streams["next"][i] = start


def as_numpy_generator(generator: random.Random) -> np.random.Generator:
    """Return a numpy generator that continues a Python generator's numbers.

    Both are the Mersenne Twister, and make a float from two of its words in the same way.
    """
    *key, position = generator.getstate()[1]
    twister = np.random.MT19937(0)
    twister.state = {"bit_generator": "MT19937", "state": {"key": np.array(key, np.uint32), "pos": position}}
    return np.random.Generator(twister)
