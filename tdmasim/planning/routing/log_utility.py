"""State the objective Σ weight × log rate in an LP, by a piecewise linear function that is refined until it is exact.

This is separable programming in its incremental form. A flow's rate is a sum of segments, each with a width and the
slope of the logarithm's chord over it. The slopes fall, so an LP fills the segments in order. The breakpoints are dense
around a centre and sparse far from it, and after each solve the centre moves to the rate that was found. The chords lie
below the logarithm and meet it at the centre, so no solve is worse than the one before.
"""

import numpy as np

from tdmasim.planning.problem import Problem

# These are the logarithms of the breakpoints over the centre, on each side of it.
_OFFSETS = np.array([*(5e-7 * 4.0 ** np.arange(7)), 0.006, 0.016, 0.04, 0.1, 0.2, 0.4, 0.7, 1.1, 1.7, 2.6, 5.0])
# A rate is settled once it is within this share of the best rate at its price. The objective's error is then about the
# square of that share. Each refinement costs about a pivot for every flow, so many flows get the coarser accuracy.
_FINE, _COARSE, _MOST_FLOWS_FOR_FINE = 1e-6, 4e-3, 100


class LogSegments:
    """The segments of every flow's logarithm, as arrays with a row for each flow."""

    def __init__(self, problem: Problem, centres: np.ndarray, roughly: bool) -> None:
        """Centre the breakpoints on these rates, which must be above 0. With `roughly`, settle for coarse rates."""
        self._problem, self._centres = problem, centres
        self._accuracy = _COARSE if roughly or len(centres) > _MOST_FLOWS_FOR_FINE else _FINE
        offsets = _OFFSETS[self._accuracy / 3 < _OFFSETS]
        self._grid = np.exp(np.concatenate([-offsets[::-1], [0], offsets]))

    @property
    def widths(self) -> np.ndarray:
        """The most rate that each segment holds. The first begins at 0."""
        return self._centres[:, None] * np.diff(self._grid, prepend=0)

    @property
    def slopes(self) -> np.ndarray:
        """What a unit of rate gains in each segment. No chord reaches 0, so the first is just very steep."""
        chords = np.diff(np.log(self._grid)) / np.diff(self._grid)
        return (self._problem.exponents / self._centres)[:, None] * np.append(_OFFSETS[-1] / self._grid[0], chords)

    def recentre(self, rates: np.ndarray, prices: np.ndarray, servable: np.ndarray) -> bool:
        """Move the breakpoints of the flows whose rates are not yet settled, and return whether there were any.

        `rates` is an LP's solution, and `prices` has what a unit of each flow's rate costs in it. At the optimum each
        rate is the flow's exponent over its price, or its demand if that is less. Only `servable` flows count.
        """
        problem = self._problem
        wanted = np.minimum(problem.exponents / np.maximum(prices, 1e-100), problem.demands)
        unsettled = servable & (np.abs(rates - wanted) > self._accuracy * rates)
        centres = np.where(unsettled, np.maximum(rates, self._centres * self._grid[0]), self._centres)
        # What is left where no centre moves is the solver's own rounding, which another solve would only repeat.
        moved = not np.allclose(centres, self._centres, rtol=self._accuracy / 20, atol=0)
        self._centres = centres if moved else self._centres
        return moved
