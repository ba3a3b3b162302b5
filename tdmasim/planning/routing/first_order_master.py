"""The master LP of column generation (RTSCH-LP), solved by the augmented Lagrangian method.

It chooses a real-valued share of time for each set of a pool, and the routing that the sets carry.
"""

from collections.abc import Sequence

import numpy as np

from tdmasim.planning.problem import CellSet, Problem, Routing, Schedule
from tdmasim.planning.routing.augmented_lagrangian import AugmentedLagrangian, set_columns

_STEPS_PER_ROUND, _DUAL_STEP = 10, 0.3  # `settle` makes this many steps, with this step size for the multipliers.


class FirstOrderMaster:
    """Holds each set's `cells`, the `speeds` of its links and its entry of `shares`. A search may change all three.

    After such a change it calls `reload`. With `frozen` set, the shares stay as they are and only the routing moves.
    """

    def __init__(self, problem: Problem, sets: Sequence[CellSet], shares: np.ndarray, start: Routing) -> None:
        self.problem, self.frozen = problem, False
        self.cells = [np.array(cells, np.int64) for cells in sets]
        self.speeds = [problem.cached_speeds_in(cells)[1] for cells in sets]
        self.shares = shares / shares.sum()
        self.lagrangian = AugmentedLagrangian(problem, problem.wired * 1.0, None, start, problem.usable)
        self.reload()

    def reload(self) -> None:
        """Hand the sets as they now are to the Lagrangian."""
        count, sets = self.problem.link_count, len(self.cells)
        groups = np.arange(sets + 1) if self.frozen else np.array([0, sets])
        self.columns = set_columns([cells % count for cells in self.cells], self.speeds, self.shares, groups, count)
        self.lagrangian.supply_from(self.columns)

    def keep(self, chosen: np.ndarray, shares: np.ndarray) -> None:
        """Keep the sets at these indices, which may repeat, with new shares."""
        self.cells, self.speeds = [self.cells[k] for k in chosen], [self.speeds[k] for k in chosen]
        self.shares = shares / shares.sum()
        self.reload()

    def settle(self, strength: float) -> None:
        """Add paths and improve the shares and the routing, with the sets unchanged and a penalty of `strength`.

        New paths use only wires, and links that are in some set.
        """
        lagrangian = self.lagrangian
        before, in_sets = lagrangian.closed, self.columns.matrix.sum(axis=1) < 0
        lagrangian.closed = np.where(in_sets | self.problem.wired, before, np.inf)
        lagrangian.scale_penalty(strength)
        lagrangian.add_paths()
        lagrangian.closed = before
        for _ in range(_STEPS_PER_ROUND):
            lagrangian.step(_DUAL_STEP)

    def estimate(self) -> float:
        """Return the objective of `schedule`, up to rounding, at a small part of its cost."""
        lagrangian = self.lagrangian
        return max(lagrangian.objective(path_rates) for _, path_rates in self._feasible_options())

    def schedule(self) -> Schedule:
        """Return a valid schedule that is near the present state, with rates from the interference model itself."""
        problem, lagrangian = self.problem, self.lagrangian
        shares, path_rates = max(self._feasible_options(), key=lambda option: lagrangian.objective(option[1]))
        used = np.flatnonzero(shares > 0)
        sets = [tuple(sorted(self.cells[k].tolist())) for k in used]
        # A search rates links in single precision, so one that sits exactly on a threshold may prove to have no rate.
        sets = [tuple(np.array(cells, np.int64)[problem.cached_speeds_in(cells)[1] > 0].tolist()) for cells in sets]
        routing, prices = lagrangian.routing(path_rates), lagrangian.link_prices(lagrangian.multipliers)
        return Schedule.from_solution(problem, sets, shares[used], routing, prices, drop_idle_links=False)

    def _feasible_options(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return up to two feasible pairs of the sets' shares and the paths' rates.

        The first cuts the paths down to the present airtime. The second, unless the shares are frozen, gives more time
        to the sets of the links that lack it, and then scales everything back into one period.

        Where every flow counts, one light link that is short of airtime would hold the objective back, and topping it
        up costs next to nothing. Under sum it is often better to cut a path.
        """
        lagrangian, speed_matrix = self.lagrangian, -self.columns.matrix
        wired = self.problem.wired
        options = [(self.shares.copy(), lagrangian.fitted(speed_matrix @ self.shares + wired))]
        if not self.frozen:
            shares, by_link = self.shares.copy(), speed_matrix.tocsr()
            lacking = lagrangian.utilisation - speed_matrix @ shares
            for link in np.argsort(-lacking)[: np.count_nonzero(lacking > 0)].tolist():
                entries = slice(by_link.indptr[link], by_link.indptr[link + 1])
                if lacking[link] > 0 and entries.start < entries.stop:
                    sets, speeds = by_link.indices[entries], by_link.data[entries]
                    best = (speeds * np.where(shares[sets] > 0, 1, 0.01)).argmax()  # A set in use is preferred.
                    time, own = lacking[link] / speeds[best], slice(*speed_matrix.indptr[sets[best] : sets[best] + 2])
                    shares[sets[best]] += time
                    lacking[speed_matrix.indices[own]] -= time * speed_matrix.data[own]
            stretch = shares.sum()
            options.append((shares / stretch, lagrangian.fitted(speed_matrix @ shares + wired * stretch) / stretch))
        return options
