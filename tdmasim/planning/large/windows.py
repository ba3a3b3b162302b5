"""Annealing under summed interference, a neighbourhood at a time.

Rating a move against every link of a large set is slow, and all but a few are far away. So while one neighbourhood is
worked on, the far field stands still: it counts as noise, and each beam pays for what it alone would cost the far
links. The set's rates then come from the full sum.
"""

import numpy as np

from tdmasim.compiled import kernel
from tdmasim.planning.colgen.summed_annealing import FAR_KEPT, Radios, State, SummedAnnealer, anneal, empty_state, heard
from tdmasim.planning.colgen.worth import Worth, value_at, worth_of
from tdmasim.planning.interference.sinr import Sinr
from tdmasim.planning.problem import Problem

_SENDERS, _NEAR_NODES = 12, 150


class WindowedAnnealer:
    def __init__(self, problem: Problem) -> None:
        network, rules = problem.network, problem.rules
        assert isinstance(rules, Sinr)
        self._problem, self._radios = problem, SummedAnnealer(problem).radios
        senders, firsts = np.unique(network.senders, return_index=True)
        coupling = np.zeros((len(network.ids),) * 2)
        coupling[senders] = np.maximum.reduceat(rules.power, firsts)
        coupling = np.maximum(coupling, coupling.T)
        self._window_of, self._near = np.full(len(network.ids), -1), list[np.ndarray]()
        for seed in np.argsort(coupling.sum(axis=1)).tolist():
            if self._window_of[seed] >= 0:
                continue
            closest = np.argsort(-coupling[seed], kind="stable")[: 2 * _SENDERS]
            block = np.append(seed, closest[self._window_of[closest] < 0][: _SENDERS - 1])
            self._window_of[block] = len(self._near)
            near = np.zeros(len(network.ids), bool)
            near[block] = near[network.receivers[np.isin(network.senders, block)]] = True
            near[np.argsort(-coupling[near].max(axis=0), kind="stable")[:_NEAR_NODES]] = True
            self._near.append(near)

    def polish(
        self, start: np.ndarray, weights: np.ndarray, order: np.ndarray, sweeps: int, degrees: float, noise: np.ndarray
    ) -> np.ndarray:
        problem, network, best = self._problem, self._problem.network, np.zeros(len(weights), np.int64)
        state, windows = empty_state(problem), self._window_of[network.senders[order]]
        arrays = self._radios, worth_of(problem, weights), state

        def annealed(cells: np.ndarray, tried: np.ndarray, sweeps: int, noise: np.ndarray) -> np.ndarray:
            return best[: anneal(*arrays, tried, cells, sweeps, degrees, noise, best)].copy()

        cells = annealed(start, order[:0], 0, noise)  # Only works out what each of them hears.
        for number, near in enumerate(self._near):
            links, channels = problem.split(cells)
            local, tried = near[network.senders[links]] | near[network.receivers[links]], order[windows == number]
            _far_field(*arrays, links[~local], channels[~local], np.append(tried, links[local]))
            tried = tried[weights[tried] > state.toll[:, tried].min(axis=0)]
            cells = np.append(cells[~local], annealed(cells[local], tried, sweeps, noise[101 * number % 1000 :]))
        state.far_field[:] = state.far_strongest[:] = state.toll[:] = 0
        return annealed(cells, order[:0], 0, noise)  # Drops the links that the full sum leaves no rate.


@kernel
def _far_field(
    radios: Radios, worth: Worth, state: State, far: np.ndarray, channels: np.ndarray, links: np.ndarray
) -> None:
    slopes = state.trial[0]
    for other in far:  # Over a doubling, since a rate table has none at a point.
        left = state.left[other]
        slopes[other] = (value_at(worth, other, 0.7 * left) - value_at(worth, other, 1.4 * left + 0.7)) / (
            0.7 * left + 0.7
        )
    for link in links:
        for channel in range(radios.channels):
            state.far_field[channel, link] = state.toll[channel, link] = 0.0
            for rank in range(FAR_KEPT):
                state.far_strongest[channel, link, rank] = 0.0
        for k in range(len(far)):
            power, strongest = heard(radios, far[k], link), state.far_strongest[channels[k], link]
            for rank in range(min(radios.cancelled[link], FAR_KEPT)):
                strongest[rank], power = max(strongest[rank], power), min(strongest[rank], power)
            state.far_field[channels[k], link] += power
            other, left = far[k], state.left[far[k]]
            added = min(heard(radios, link, other), state.edge[other])
            if added < 0.3 * (1 + left):
                state.toll[channels[k], link] += slopes[other] * added
            else:
                state.toll[channels[k], link] += value_at(worth, other, left) - value_at(worth, other, left + added)
