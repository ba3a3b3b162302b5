"""Max-weight scheduling (Tassiulas and Ephremides, 1992), with the searches that column generation prices by."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tdmasim.model.frame import Cell
from tdmasim.planning.colgen.annealing import NOISE_SIZE, ConcaveWeights
from tdmasim.planning.colgen.bounding.russian_doll_search import RussianDollSearch
from tdmasim.planning.colgen.pricing import AnyAnnealer, annealer_for
from tdmasim.policies.link_rules import LinkRules
from tdmasim.simulation.macs.base import SlottedMac
from tdmasim.simulation.network_state import NetworkState
from tdmasim.simulation.routing import Routing
from tdmasim.simulation.sizing.dynamic import DynamicSizing

_MOST_EXACT_LINKS = 300
# The exact search earns this many steps in each slot, and may save them up to a limit. If it runs out, it is given up.
_STEPS_A_SLOT, _MOST_SAVED_STEPS = 5_000, 200_000
_SWEEPS = 6
_RELATIVE_TEMPERATURE = 0.15  # The annealing starts at this share of the mean weight of the links that have any.


class MaxWeight(SlottedMac):
    """In each slot, send the schedulable set with the largest sum of backlog × rate.

    Russian doll search finds that set for as long as it is quick. After that the MAC is approximate: it takes the
    better of the last slot's set and a short annealing from it, as in Tassiulas's pick-and-compare (1998).
    """

    def __init__(self, state: NetworkState, routing: Routing) -> None:
        super().__init__(state, routing)
        assert isinstance(state.sizing, DynamicSizing)
        self._rules, network = LinkRules(state.sizing), state.scenario.network
        self._problem, self._generator = self._rules.problem, state.mac_generator()
        self._noise = self._generator.exponential(size=2 * NOISE_SIZE)
        self._last = np.zeros(0, np.int64)
        links = np.array([network.link_index[link] for link in state.sizing.links], int)
        self._search: RussianDollSearch | None = None
        if 0 < len(links) <= _MOST_EXACT_LINKS:  # The search bounds best when a receiver's links are side by side.
            by_receiver = links[np.argsort(network.receivers[links], kind="stable")]
            self._search = RussianDollSearch(self._problem, self._problem.capacity, by_receiver)
        self._saved_steps = _MOST_SAVED_STEPS

    def select(self, slot: int) -> Sequence[Cell]:
        backlog = self._routing.backlog()
        if not backlog.any():
            return ()
        heaviest = self._heaviest_set(backlog)
        self._last = self._heavy_set(backlog * self._problem.capacity) if heaviest is None else heaviest
        links, channels = self._problem.split(self._last)
        return self._rules.at_best_rates(dict(zip(links.tolist(), channels.tolist(), strict=True)))

    def _heaviest_set(self, backlog: np.ndarray) -> np.ndarray | None:
        """Return the cells of the heaviest set, or None if the exact search has been given up."""
        if self._search is None:
            return None
        self._saved_steps = min(self._saved_steps + _STEPS_A_SLOT, _MOST_SAVED_STEPS)
        if not self._search.solve(backlog, self._saved_steps):
            self._search = None
            return None
        self._saved_steps -= self._search.steps
        return np.array(self._search.found, np.int64)

    def _heavy_set(self, weights: np.ndarray) -> np.ndarray:
        """Return the cells of the better of the last slot's set and a short search from it."""
        self.approximate, problem = True, self._problem
        start = self._last[weights[self._last % problem.link_count] > 0]
        waiting = weights.nonzero()[0]
        heaviest_first = waiting[np.argsort(-weights[waiting], kind="stable")]
        temperature = _RELATIVE_TEMPERATURE * weights.sum() / len(waiting)
        noise = self._noise[self._generator.integers(NOISE_SIZE) :]
        cells, speeds = self._annealer.revise(
            start, ConcaveWeights.linear(weights), heaviest_first, _SWEEPS, temperature, noise
        )
        links, start_speeds = problem.speeds_in(start)
        return cells if weights[cells % problem.link_count] @ speeds >= weights[links] @ start_speeds else start

    @cached_property
    def _annealer(self) -> AnyAnnealer:
        return annealer_for(self._problem)
