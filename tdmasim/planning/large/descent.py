"""The routing LP by an augmented Lagrangian: limits push back with a price that grows with what is put on them.

Each flow moves its rate from its dear paths to its cheap ones, and gains the cheapest path there is. Under `sum`, what
it leaves unserved is one more path, of length 1. Under max-min all flows grow and shrink together. Nothing here is
exact. What is taken from it is a routing cut down to fit, and prices, which prove a bound whatever they are.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tdmasim.planning.large.kernels import exchange
from tdmasim.planning.large.paths import PathFinder
from tdmasim.planning.lp.bounds import PriceBound
from tdmasim.planning.problem import Problem, Routing

_STIFFNESS = {False: 0.5, True: 1.5}  # Under sum, and under max-min.
_LEARNING = 0.3  # How far a row's standing price follows its price in one step.
_TOLL = 0.0005  # On airtime, as a part of the objective. It keeps paths from wandering.
_PLENTY = 1e6  # Stands for a demand without end.


class Columns(NamedTuple):
    """Groups of columns whose amounts keep their sum, and that draw on the rows."""

    groups: np.ndarray
    matrix: sparse.csc_array
    costs: np.ndarray
    amounts: np.ndarray


class Descent:
    """Rows are the links' airtime, then `limits @ utilisation ≤ 1`."""

    def __init__(
        self,
        problem: Problem,
        airtime: np.ndarray,
        limits: sparse.csr_array | None = None,
        stiffness: float | None = None,
    ) -> None:
        """Paths keep to the links that have airtime."""
        self.problem, self._finder, count = problem, PathFinder(problem), problem.link_count
        self._limits = sparse.csr_array((0, count)) if limits is None else limits
        self._rows = sparse.csc_array(sparse.vstack([sparse.eye_array(count), self._limits]) * problem.airtime_per_rate)
        self.budget = np.append(airtime, np.ones(self._limits.shape[0]))
        self.standing = np.zeros(len(self.budget))
        self.stiffness = stiffness or _STIFFNESS[problem.fair]
        self.closed = np.where(
            problem.usable & (airtime > 0), 0, np.inf
        )  # Infinite for the links that new paths may not use.
        flows = len(problem.sources)
        self._flow, self._paths = np.arange(flows), sparse.csc_array((count, flows))  # One empty path for each.
        self._amounts = np.zeros(flows) if problem.fair else np.minimum(problem.demands, _PLENTY)
        self._toll = 0.0
        self._arrange()
        shortest = self.add_paths(problem.airtime_per_rate)
        self._toll = _TOLL / float(shortest[np.isfinite(shortest)].mean() if np.isfinite(shortest).any() else 1)
        self._arrange()
        if problem.fair:
            self._amounts = problem.weights[self._flow] * self._real
            self._amounts /= (self._matrix @ self._amounts / np.maximum(self.budget, 1e-3)).max() or 1
        self.refresh()

    @property
    def prices(self) -> np.ndarray:
        """Of the rows."""
        return np.maximum(self.pressure, 0)

    @property
    def utilisation(self) -> np.ndarray:
        return self._paths @ self._amounts * self.problem.airtime_per_rate

    def refresh(self) -> None:
        self.pressure = self.standing + self.stiffness * (self._matrix @ self._amounts - self.budget)

    def supply(self, links: np.ndarray, airtime: np.ndarray) -> None:
        """Give these links more airtime, or less."""
        self.budget[links] += airtime
        self.pressure[links] -= self.stiffness * airtime

    def confine_to(self, airtime: np.ndarray) -> None:
        """Take this airtime, and move each flow off the paths that have a link without any."""
        self.budget, self.closed = airtime, np.where(airtime > 0, self.closed, np.inf)
        self.stiffness = max(self.stiffness, _STIFFNESS[self.problem.fair])
        totals = np.bincount(self._flow, self._amounts)
        self._amounts[self.closed @ self._paths > 0] = 0
        self.refresh()
        self.add_paths()
        takers = self._real if self.problem.fair else ~self._real
        missing, count = totals - np.bincount(self._flow, self._amounts), np.bincount(self._flow, takers)
        self._amounts += takers * np.maximum(missing / np.maximum(count, 1), 0)[self._flow]
        self.refresh()

    def main_links(self) -> np.ndarray:
        """Those of each flow's largest path."""
        largest = np.lexsort((self._amounts, self._flow))[self._groups[1:] - 1]
        return np.unique(self._paths[:, largest].indices)

    def step(self, learning: float = _LEARNING) -> None:
        self.exchange(Columns(self._groups, self._matrix, self._costs, self._amounts))
        load = self._matrix @ self._amounts
        if self.problem.fair:  # One Newton step in the common factor.
            slope = self._amounts @ (1 - self._costs) - self.prices @ load
            pressed = self.pressure > -0.05 * self.stiffness * load
            growth = np.clip(slope / max(self.stiffness * load**2 @ pressed, 1e-12), -0.2, 0.05)
            self._amounts *= 1 + growth
            load *= 1 + growth
        over = self.stiffness * (load - self.budget)
        self.standing += learning * (np.maximum(self.standing + over, 0) - self.standing)
        self.pressure = self.standing + over

    def exchange(self, columns: Columns) -> None:
        groups, matrix, costs, amounts = columns
        layout = matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data
        rows, size = len(self.budget), len(amounts)
        room = np.zeros(size), np.zeros(size, np.int64), np.zeros(rows), np.zeros(2 * rows + 1, np.int32)
        exchange(groups, *layout, costs, amounts, self.pressure, self.stiffness, *room)

    def add_paths(self, lengths: np.ndarray | None = None) -> np.ndarray:
        """Give each flow its shortest path if that beats its own, and drop those that carry nothing."""
        most = np.full(len(self._groups) - 1, np.inf)
        if lengths is None:
            lengths = self.prices @ self._rows + self._toll * self.problem.airtime_per_rate
            own = np.where(self._real, (lengths + self.closed) @ self._paths, self._costs)
            most = np.minimum.reduceat(own, self._groups[:-1]) * (1 - 1e-6)
        distances, flows, paths = self._finder.search(lengths + self.closed, most)
        kept = np.flatnonzero((self._amounts > 0) | ~self._real)
        flow = np.append(self._flow[kept], flows)
        order = np.argsort(flow, kind="stable")
        self._flow, self._amounts = flow[order], np.append(self._amounts[kept], np.zeros(len(flows)))[order]
        self._paths = sparse.hstack([self._paths[:, kept], paths], format="csc")[:, order]
        self._arrange()
        return distances

    def bound(self, prices: np.ndarray, worth: float) -> float:
        """What these prices of the rows prove, if the airtime and the limits are worth no more than `worth`."""
        most = np.full(len(self._groups) - 1, np.inf if self.problem.fair else 2.0)
        distances = self._finder.search(prices @ self._rows + self.closed, most)[0]
        return PriceBound(self.problem, distances).given(worth)

    def link_prices(self, prices: np.ndarray) -> np.ndarray:
        return prices @ self._rows * self.problem.capacity

    def fitted(self, budget: np.ndarray | None = None) -> np.ndarray:
        """The paths' rates, cut down until every row holds, and then raised again into what that has freed."""
        amounts, matrix, problem = self._amounts * self._real, self._matrix, self.problem
        starts, budget = matrix.indptr[:-1][self._real], np.maximum(self.budget if budget is None else budget, 0)
        for cutting in (True, False, False, False) if len(starts) else ():
            load = matrix @ amounts
            room = np.where(load > 0, budget / np.maximum(load, 1e-200), np.inf)
            factors = np.minimum.reduceat(np.minimum(room, 1 if cutting else 2)[matrix.indices], starts)
            amounts[self._real] *= factors
            served = np.bincount(self._flow, amounts)
            amounts *= np.minimum(1, problem.demands / np.maximum(served, 1e-200))[self._flow]
        return amounts

    def value_within(self, airtime: np.ndarray) -> float:
        return self.objective(self.fitted(airtime))

    def snapshot(self) -> "Descent":
        """One whose paths stay as they are now."""
        return copy.copy(self)

    def objective(self, amounts: np.ndarray) -> float:
        served = np.bincount(self._flow, amounts)
        return float((served / self.problem.weights).min() if self.problem.fair else served.sum())

    def routing(self, amounts: np.ndarray) -> Routing:
        routing: Routing = [{} for _ in self._groups[1:]]
        starts, forwards = self._paths.indptr, self.problem.graph.rooted_at_destination
        for column in np.flatnonzero(amounts > 0).tolist():
            flow, links = self._flow[column], self._paths.indices[starts[column] : starts[column + 1]].tolist()
            path = tuple(links if forwards[flow] else links[::-1])
            routing[flow][path] = routing[flow].get(path, 0.0) + float(amounts[column])
        return routing

    def _arrange(self) -> None:
        self._real = np.diff(self._paths.indptr) > 0
        self._groups = np.searchsorted(self._flow, np.arange(len(self.problem.sources) + 1))
        if self._limits.shape[0]:
            self._matrix = sparse.csc_array(self._rows @ self._paths)
        else:
            layout = self.problem.airtime_per_rate[self._paths.indices], self._paths.indices, self._paths.indptr
            self._matrix = sparse.csc_array(layout, shape=self._paths.shape)
        unserved = 1e9 if self.problem.fair else 1.0
        self._costs = np.where(self._real, self._toll * (self.problem.airtime_per_rate @ self._paths), unserved)
