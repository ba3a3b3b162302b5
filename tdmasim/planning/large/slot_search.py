"""A frame of few slots, each of which is annealed in turn under the prices of the descent."""

from collections import deque

import numpy as np

from tdmasim.planning.colgen.annealing import Annealer
from tdmasim.planning.frames.rounding import largest_remainders
from tdmasim.planning.large.descent import Descent
from tdmasim.planning.large.windows import WindowedAnnealer
from tdmasim.planning.problem import Cells, Problem

SETS = 64
_MOST_SETS, _MOST_CELLS = 256, 400_000  # In the plan.
_SETS_PER_STEP, _STEPS_PER_ROUND = 8, 4
_STIFFNESS, _LEARNING = 1.0, 0.6
# Sweeps and heat. Under summed interference a sweep is dear, and heat gains little.
_COOLING = {False: (3, 0.3), True: (1, 0.05)}
_NOISE = 10_007


class SlotSearch:
    """A slot's links are worth what the others' airtime leaves them short of, so the slots complement each other."""

    def __init__(self, problem: Problem, start: list[Cells], shares: np.ndarray) -> None:
        length = problem.scenario.frame.slots
        count = min(
            max(SETS // (1 + problem.rules.rates_vary), 2 ** int(np.ceil(np.log2(len(start))))), length or np.inf
        )
        chosen = np.repeat(np.arange(len(start)), _at_least_one_each(shares, int(count)))
        self.shares = largest_remainders(np.full(len(chosen), 1 / len(chosen)), length or len(chosen)) / (
            length or count
        )
        self._problem, (self._sweeps, self._heat) = problem, _COOLING[problem.rules.rates_vary]
        self._annealer = WindowedAnnealer(problem) if problem.rules.rates_vary else Annealer(problem)
        self._cells = [np.array(start[k], np.int64) for k in chosen]
        self._past: deque[np.ndarray] = deque(maxlen=_MOST_SETS)
        self._offers = [problem.offer(start[k]) for k in chosen]
        self.descent = Descent(problem, problem.offers(self.sets) @ self.shares, stiffness=_STIFFNESS)
        self.descent.closed[problem.usable] = 0
        self._generator = np.random.default_rng(problem.scenario.seed)
        self._noise, self._turn = self._generator.exponential(size=_NOISE), 0

    @property
    def sets(self) -> list[Cells]:
        return [tuple(sorted(cells.tolist())) for cells in self._cells]

    def round(self, heat: float) -> None:
        """New paths, and half of the slots anew. `heat` falls from 1 to 0 over the search."""
        descent = self.descent
        descent.add_paths()
        for _ in range(_STEPS_PER_ROUND):
            descent.step(_LEARNING * _SETS_PER_STEP / len(self._cells))
            descent.step(0)
            self._anneal(_SETS_PER_STEP, heat)

    def last_sets(self) -> tuple[list[Cells], np.ndarray]:
        """The sets of the last few turns, and their shares. Together they fit the routes better than one turn's."""
        if self._problem.fair:  # One more turn with the routes as they are, so that each has its links.
            self._anneal(len(self._cells), 0.0)
        size = sum(map(len, self._cells))
        turns = min(len(self._past) // len(self._cells), _MOST_CELLS // max(size, 1))
        if turns < 2 or self._problem.scenario.frame.slots:
            return self.sets, self.shares
        kept = list(self._past)[-len(self._cells) * 2 ** int(np.log2(turns)) :]
        return [tuple(sorted(cells.tolist())) for cells in kept], np.full(len(kept), 1 / len(kept))

    def _anneal(self, slots: int, heat: float) -> None:
        descent, problem = self.descent, self._problem
        vital = descent.main_links() if problem.fair else np.zeros(0, int)
        for _ in range(slots):
            self._turn += 1
            slot = self._turn % len(self._cells)
            share, (links, speeds) = self.shares[slot], self._offers[slot]
            descent.supply(links, -share * speeds)
            # The mean price over the airtime that this slot would add.
            pressure, relief = descent.pressure, descent.stiffness * share
            weights = np.where(pressure > relief, pressure - relief / 2, np.maximum(pressure, 0) ** 2 / (2 * relief))
            weights *= problem.usable
            degrees = self._heat * heat * float(weights[weights > 0].mean()) if weights.any() else 0.0
            weights[vital[descent.budget[vital] < 1e-9]] += 10  # Without this slot, a flow would be cut off.
            cells = self._cells[slot][weights[self._cells[slot] % problem.link_count] > 0]
            order, noise = self._generator.permutation(np.flatnonzero(weights)), np.roll(self._noise, 997 * self._turn)
            self._cells[slot] = self._annealer.polish(cells, weights, order, self._sweeps * (heat > 0), degrees, noise)
            self._past.append(self._cells[slot])
            self._offers[slot] = links, speeds = problem.speeds_in(self._cells[slot])
            descent.supply(links, share * speeds)


def _at_least_one_each(shares: np.ndarray, count: int) -> np.ndarray:
    spare = count - len(shares)
    return 1 + largest_remainders(shares, spare) if spare >= 0 else largest_remainders(shares, count)
