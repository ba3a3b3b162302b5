"""Random numbers for the kernel, drawn ahead from the very streams that the SimPy engine uses."""

import random
from collections.abc import Callable

import numpy as np

from tdmasim.simulation.compiled.state import STREAM

_HELD = 2_000_000  # Over all streams, each in proportion to its pace, so that they run out together.
_LEAST_HELD, _MOST_HELD = 64, 50_000


class Draws:
    def __init__(self) -> None:
        self._fillers: list[Callable[..., object]] = []
        self._expected: list[float] = []
        self._reserves: list[float] = []
        self.streams, self.values = np.zeros(1, STREAM), np.zeros(0)

    def add(self, fill: Callable[..., object], expected: float, reserve: float) -> int:
        """The number of a new stream, which `fill(out=...)` continues. It needs at most `reserve` draws at once."""
        self._fillers.append(fill)
        self._expected.append(expected)
        self._reserves.append(reserve)
        return len(self._fillers) - 1

    def make_room(self, packets: int) -> None:
        """Lay the streams out, keeping what is unused. No cell needs more draws than there is room for packets."""
        expected, reserves = np.array(self._expected), np.minimum(self._reserves, packets).astype(int)
        if len(self.values) and (reserves == self.streams["reserve"][:-1]).all():
            return
        part = min(1.0, _HELD / (expected.sum() or 1), _MOST_HELD / (expected.max(initial=0) or 1))
        self._sizes = (expected * part).astype(int) + _LEAST_HELD + 2 * reserves
        unused = [self.values[at:end] for at, end, _ in self.streams[:-1].tolist()]
        self.streams = np.zeros(len(expected) + 1, STREAM)  # One more, for lanes that draw nothing to point to.
        self.values, ends = np.empty(self._sizes.sum()), self._sizes.cumsum()
        self.streams["next"][:-1], self.streams["end"][:-1], self.streams["reserve"][:-1] = ends, ends, reserves
        for i, left in enumerate(unused):
            self.values[ends[i] - len(left) : ends[i]] = left
            self.streams["next"][i] = ends[i] - len(left)
        self.refill()

    def refill(self) -> None:
        """Top up every stream that is half used."""
        at, ends = (self.streams[key][:-1].astype(int) for key in ("next", "end"))
        for i in np.flatnonzero(2 * (ends - at) < self._sizes).tolist():
            start, left = ends[i] - self._sizes[i], ends[i] - at[i]
            self.values[start : start + left] = self.values[at[i] : ends[i]]
            self._fillers[i](out=self.values[start + left : ends[i]])
            self.streams["next"][i] = start


def in_bulk(generator: random.Random) -> np.random.Generator:
    """Both are the Mersenne Twister, and make a float from two of its words in the same way."""
    *key, position = generator.getstate()[1]
    twister = np.random.MT19937(0)
    twister.state = {"bit_generator": "MT19937", "state": {"key": np.array(key, np.uint32), "pos": position}}
    return np.random.Generator(twister)
