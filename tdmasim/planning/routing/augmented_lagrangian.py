"""The routing LP over paths, by the augmented Lagrangian method (the method of multipliers of Hestenes and Powell).

Each row of the LP has a price that grows with the load that is put on it. Each flow moves its rate from its costly
paths to its cheap ones, and is given its shortest path at those prices. Under `sum`, what a flow leaves unserved is on
an empty path that costs 1. Under max-min all flows grow and shrink together. Under proportional-fair each grows until
it pays its weight, as in Kelly's model of pricing. The iterates are neither optimal nor feasible. Callers take from
them a routing that is scaled down to fit, and prices, which always prove a valid bound.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tdmasim.planning.problem import Problem, Routing, rates
from tdmasim.planning.routing.bounds import PriceBound
from tdmasim.planning.routing.compiled_paths import CompiledShortestPaths
from tdmasim.planning.routing.kernels import exchange, rescale

_PENALTY = {False: 0.5, True: 6.0}  # This is the first penalty of a row with a typical budget, under sum and max-min.
_PROPORTIONAL_STRENGTH = 4.0  # Proportional-fair has no fixed scale of prices, so its penalties follow the load.
_PROPORTIONAL_WORTH = 0.5  # Its flows pay about this for all their airtime: 1, less what those at their demands save.
_TOLL = 0.0005  # The cost of airtime, as a share of the objective. It keeps paths from wandering.
_UNLIMITED_DEMAND = 1e6  # This stands in for the demand of a flow that has none.
_LIGHT_LOAD = 0.1  # Rows with less than this share of a typical load all get about the same penalty.
_HIGH_PRICE_RATIO = 4.0  # A row's penalty grows with its multiplier once that is this many times the mean price.
_MEMORY = 0.8  # The share of a row's usual load, and usual multiplier, that is kept from one round to the next.


class Columns(NamedTuple):
    """Columns of the LP, either paths or sets, with their costs and their present values (`amounts`).

    The columns from `groups[k]` up to `groups[k + 1]` trade amounts only with each other, so their sum stays fixed.
    """

    groups: np.ndarray
    matrix: sparse.csc_array
    costs: np.ndarray
    amounts: np.ndarray


def set_columns(
    rows: Sequence[np.ndarray], speeds: Sequence[np.ndarray], shares: np.ndarray, groups: np.ndarray, row_count: int
) -> Columns:
    """Return a column for each set, which gives the rows of its links airtime at their speeds."""
    starts = np.append(0, np.cumsum([len(own) for own in rows])).astype(np.int32)
    layout = -np.concatenate(speeds), np.concatenate(rows).astype(np.int32), starts
    return Columns(groups, sparse.csc_array(layout, shape=(row_count, len(rows))), np.zeros(len(rows)), shares)


def _layout(matrix: sparse.csc_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a matrix's three arrays in the types that the kernels take."""
    return matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data


class AugmentedLagrangian:
    """The state of the method: paths with their rates, and a multiplier and a penalty for each row.

    The rows are each link's utilisation, and then `limits @ utilisation`. Each must stay within its `budget`. `shifted`
    is multiplier + penalty × (load − budget), and a row's price is that or 0, whichever is larger.

    `closed` is added to the lengths of the links: it is infinite for those that new paths may not use, and otherwise 0.
    """

    def __init__(
        self,
        problem: Problem,
        airtime: np.ndarray,
        limits: sparse.csr_array | None = None,
        start: Routing | None = None,
        allowed: np.ndarray | None = None,
    ) -> None:
        """Begin with the routing `start`, or else on paths of least airtime. Each limit has a budget of 1.

        New paths keep to the links that are `allowed`, which by default are those that have airtime.
        """
        self.problem, self._finder, count = problem, CompiledShortestPaths(problem), problem.link_count
        self.closed = np.where(problem.usable & (airtime > 0 if allowed is None else allowed), 0, np.inf)
        flows = len(problem.sources)
        self._flow, self._paths = np.arange(flows), sparse.csc_array((count, flows))  # Each flow has one empty path.
        self._amounts = np.zeros(flows) if problem.needs_every_flow else np.minimum(problem.demands, _UNLIMITED_DEMAND)
        self._toll = 0.0
        self._sets: Columns | None = None
        self.multipliers, self.shifted, self._running_means = np.zeros(count), np.zeros(count), np.zeros((2, count))
        limits = sparse.csr_array((0, count)) if limits is None else limits
        self.set_limits(limits, np.append(airtime, np.ones(limits.shape[0])), np.arange(count))
        shortest = self.add_paths(problem.airtime_per_rate)
        self._toll = _TOLL / float(shortest[np.isfinite(shortest)].mean() if np.isfinite(shortest).any() else 1)
        self._rebuild_columns()
        if start is not None and problem.objective(start) > 0:
            self._add_routing(start)
        elif problem.is_max_min:
            self._amounts = problem.weights[self._flow] * self._is_real_path
            self._amounts /= (self.load / np.maximum(self.budget, 1e-3)).max() or 1
            self._amounts *= min(1.0, self._room_to_grow())
        elif problem.is_proportional:  # Each flow gets its weight's part of the most crowded row on its path.
            real = self._is_real_path
            self._amounts = problem.weights[self._flow] * real
            crowding = (self.load / np.maximum(self.budget, 1e-3))[self._matrix.indices]
            self._amounts[real] /= np.maximum(np.maximum.reduceat(crowding, self._matrix.indptr[:-1][real]), 1e-200)
            self._amounts = np.minimum(self._amounts, problem.demands[self._flow])
        self._update_shifted()
        self.follow_load()

    @property
    def prices(self) -> np.ndarray:
        """The price of each row."""
        return np.maximum(self.shifted, 0)

    @property
    def load(self) -> np.ndarray:
        """What the paths put on each row."""
        return self._matrix @ self._amounts

    @property
    def utilisation(self) -> np.ndarray:
        """The airtime that the paths need of each link."""
        return self._paths @ self._amounts * self.problem.airtime_per_rate

    @property
    def path_rates(self) -> np.ndarray:
        """The rate of each path as it stands, which the budgets need not allow."""
        return self._amounts * self._is_real_path

    @property
    def price_scale(self) -> float:
        """The rows' prices over what they are worth to the objective itself.

        The method maximises the sum of the rates under max-min, and the geometric mean's logarithm under
        proportional-fair.
        """
        problem = self.problem
        if problem.is_proportional:
            return 1 / (problem.mean_of_served(np.bincount(self._flow, self._amounts)) or 1)
        return float(problem.weights.sum()) if problem.is_max_min else 1.0

    def set_limits(self, limits: sparse.csr_array, budget: np.ndarray, kept: np.ndarray) -> None:
        """Replace the limits, and give all rows a budget. The first rows are the old ones at the indices `kept`."""
        count, added = self.problem.link_count, len(budget) - len(kept)
        self._rows = sparse.csc_array(sparse.vstack([sparse.eye_array(count), limits]) * self.problem.airtime_per_rate)
        self._fixed_budget, self.budget, self._sets = budget, budget.copy(), None
        self.multipliers = np.append(self.multipliers[kept], np.zeros(added))
        self._running_means = np.hstack([self._running_means[:, kept], np.zeros((2, added))])
        # A small budget gets a large penalty, so that all rows are kept to about the same relative accuracy.
        typical = budget[budget > 0].mean() if budget.any() else 1.0
        self.penalty = _PENALTY[self.problem.is_max_min] * typical / np.maximum(budget, 0.01 * typical)
        self._rebuild_columns()
        self._update_shifted()

    def supply_from(self, sets: Columns) -> None:
        """Let these sets give the rows more than their fixed budgets. Each step moves time between them, in place."""
        self._sets, self.budget = sets, self._fixed_budget - sets.matrix @ sets.amounts
        self._update_shifted()

    def supply(self, rows: np.ndarray, airtime: np.ndarray) -> None:
        """Give these rows more airtime, or less, until `supply_from` is next called."""
        self.budget[rows] += airtime
        self.shifted[rows] -= self.penalty[rows] * airtime

    def scale_penalty(self, strength: float, supplied: slice = slice(None)) -> None:
        """Fit each row's penalty to its usual load and multiplier. The rows that sets supply set the scale.

        A mesh has links that need a thousand times the airtime of others. Under one penalty for all, the light ones
        would never gain a price that gets them into a set.
        """
        load = self.load
        self._running_means[0] = np.where(self._running_means[0] > 0, self._running_means[0], load)
        self._running_means += (1 - _MEMORY) * (np.array([load, self.multipliers]) - self._running_means)
        usual, multipliers = self._running_means
        busy = usual[supplied][usual[supplied] > 1e-3 * usual[supplied].mean()]
        if len(busy) and (airtime := load[: self.problem.link_count].sum()) > 0:
            worth = _PROPORTIONAL_WORTH if self.problem.is_proportional else self.path_rates.sum()
            typical, mean_price = busy.mean(), worth / airtime
            if self.problem.is_proportional:
                self._toll = _TOLL * mean_price
            price_factor = 1 + multipliers / (_HIGH_PRICE_RATIO * mean_price)
            self.penalty = strength * mean_price / typical * np.sqrt(price_factor / (usual / typical + _LIGHT_LOAD))
        self._update_shifted()

    def follow_load(self) -> None:
        """Keep the penalties in scale while no sets supply the rows. Only proportional-fair needs that."""
        if self.problem.is_proportional:
            self.scale_penalty(_PROPORTIONAL_STRENGTH)

    def step(self, learning: float) -> None:
        """Move time between the sets and rate between the paths, and move the multipliers part way to the prices.

        `learning` is the multipliers' step size. At 1 it is the full update of the method, and at 0 they do not move.
        """
        if self._sets is not None:
            self._exchange(self._sets)
            self.budget = self._fixed_budget - self._sets.matrix @ self._sets.amounts
        self._exchange(Columns(self._groups, self._matrix, self._costs, self._amounts))
        if self.problem.is_proportional:
            self._rescale_flows()
        load = self.load
        if self.problem.is_max_min:  # This is one Newton step in the factor that all flows share.
            slope = self._amounts @ (1 - self._costs) - self.prices @ load
            pressed = self.shifted > -0.05 * self.penalty * load
            factor = 1 + np.clip(slope / max((self.penalty * load**2) @ pressed, 1e-12), -0.2, 0.05)
            factor = min(factor, self._room_to_grow())
            self._amounts *= factor
            load *= factor
        over = self.penalty * (load - self.budget)
        self.multipliers += learning * (np.maximum(self.multipliers + over, 0) - self.multipliers)
        self.multipliers[self.multipliers < 1e-30] = 0  # Arithmetic on subnormal numbers is very slow.
        self.shifted = self.multipliers + over

    def add_paths(self, lengths: np.ndarray | None = None) -> np.ndarray:
        """Give each flow its shortest path if that beats its own, drop the unused ones, and return the distances.

        `lengths` has an entry for each link. By default it is the price of a unit of rate on the link, plus a small
        toll.
        """
        most = np.full(len(self._groups) - 1, np.inf)
        if lengths is None:
            lengths = self.prices @ self._rows + self._toll * self.problem.airtime_per_rate
            own = np.where(self._is_real_path, (lengths + self.closed) @ self._paths, self._costs)
            most = np.minimum.reduceat(own, self._groups[:-1]) * (1 - 1e-6)
        distances, flows, paths = self._finder.search(lengths + self.closed, most)
        self._add_path_columns(flows, paths, np.zeros(len(flows)))
        return distances

    def main_links(self) -> np.ndarray:
        """Return the links of each flow's largest path."""
        largest = np.lexsort((self._amounts, self._flow))[self._groups[1:] - 1]
        return np.unique(self._paths[:, largest].indices)

    def bound(self, prices: np.ndarray, worth: float) -> float:
        """Return the upper bound on the objective that these prices of the rows prove.

        `worth` must be at least `prices @ budget` for the budgets that any schedule could give.
        """
        most = np.full(len(self._groups) - 1, np.inf if self.problem.needs_every_flow else 2.0)
        distances = self._finder.search(prices @ self._rows + self.closed, most)[0]
        return PriceBound(self.problem, distances).given(worth)

    def link_prices(self, prices: np.ndarray) -> np.ndarray:
        """Turn prices of the rows into what a unit of each link's airtime is worth to the objective."""
        return prices @ self._rows * self.problem.capacity / self.price_scale

    def fitted(self, budget: np.ndarray | None = None) -> np.ndarray:
        """Return the paths' rates, cut down until every row holds, and then raised again into what that has freed."""
        amounts, matrix, problem = self.path_rates, self._matrix, self.problem
        starts, budget = (
            matrix.indptr[:-1][self._is_real_path],
            np.maximum(self.budget if budget is None else budget, 0),
        )
        for cutting in (True, False, False, False) if len(starts) else ():
            load = matrix @ amounts
            room = np.where(load > 0, budget / np.maximum(load, 1e-200), np.inf)
            factors = np.minimum.reduceat(np.minimum(room, 1 if cutting else 2)[matrix.indices], starts)
            amounts[self._is_real_path] *= factors
            served = np.bincount(self._flow, amounts)
            amounts *= np.minimum(1, problem.demands / np.maximum(served, 1e-200))[self._flow]
        return amounts

    def snapshot(self) -> "AugmentedLagrangian":
        """Return a copy whose paths stay as they are now, so that `routing` can be asked of it later."""
        return copy.copy(self)

    def objective(self, path_rates: np.ndarray) -> float:
        """Return the objective at these rates of the paths."""
        return self.problem.objective_at(np.bincount(self._flow, path_rates))

    def routing(self, path_rates: np.ndarray) -> Routing:
        """Return the routing at these rates of the paths."""
        routing: Routing = [{} for _ in self._groups[1:]]
        starts, forwards = self._paths.indptr, self.problem.graph.rooted_at_destination
        for column in np.flatnonzero(path_rates > 0).tolist():
            flow, links = self._flow[column], self._paths.indices[starts[column] : starts[column + 1]].tolist()
            path = tuple(links if forwards[flow] else links[::-1])
            routing[flow][path] = routing[flow].get(path, 0.0) + float(path_rates[column])
        return routing

    def _add_routing(self, routing: Routing) -> None:
        """Add a routing's paths at its rates. Under max-min these are cut down to the smallest rate/weight."""
        problem, served = self.problem, rates(routing)
        flows = np.repeat(np.arange(len(routing)), [len(paths) for paths in routing])
        amounts = np.array([rate for paths in routing for rate in paths.values()])
        if problem.is_max_min:
            amounts *= (problem.objective(routing) * problem.weights / served)[flows]
        else:
            amounts *= np.minimum(1, problem.demands / np.maximum(served, 1e-200))[flows]
        if not problem.needs_every_flow:
            self._amounts[~self._is_real_path] -= np.minimum(served, problem.demands)
        forwards = problem.graph.rooted_at_destination
        paths = [path if forwards[flow] else path[::-1] for flow, own in enumerate(routing) for path in own]
        self._add_path_columns(flows, problem.incidence(paths), amounts)

    def _add_path_columns(self, flows: np.ndarray, paths: sparse.csc_array, amounts: np.ndarray) -> None:
        """Add paths, whose links run from leaf to root, and drop the old ones that carry nothing."""
        kept = np.flatnonzero((self._amounts > 0) | ~self._is_real_path)
        flow = np.append(self._flow[kept], flows)
        order = np.argsort(flow, kind="stable")
        self._flow, self._amounts = flow[order], np.append(self._amounts[kept], amounts)[order]
        self._paths = sparse.hstack([self._paths[:, kept], paths], format="csc")[:, order]
        self._rebuild_columns()

    def _room_to_grow(self) -> float:
        """Return the factor by which all flows may grow before one of them passes its demand."""
        return float((self.problem.demands / np.maximum(np.bincount(self._flow, self._amounts), 1e-200)).min())

    def _exchange(self, columns: Columns) -> None:
        """Move amounts from costly columns to cheap ones within each group, and update `shifted`, all in place."""
        groups, matrix, costs, amounts = columns
        rows, size = len(self.budget), len(amounts)
        room = np.zeros(size), np.zeros(size, np.int64), np.zeros(rows), np.zeros(2 * rows + 1, np.int32)
        exchange(groups, *_layout(matrix), costs, amounts, self.shifted, self.penalty, *room)

    def _rescale_flows(self) -> None:
        """Scale each flow to its proportionally fair rate at the present prices, and update `shifted`, in place."""
        problem, rows = self.problem, len(self.budget)
        columns = self._groups, *_layout(self._matrix), self._costs, self._amounts
        room = np.zeros(rows), np.zeros(rows, np.int32)
        rescale(*columns, self.shifted, self.penalty, problem.exponents, problem.demands, *room)

    def _update_shifted(self) -> None:
        """Recompute `shifted` after a change to the load, the budgets or the penalties."""
        self.shifted = self.multipliers + self.penalty * (self.load - self.budget)

    def _rebuild_columns(self) -> None:
        """Work out what follows from the list of paths: each flow's group, and each path's column and cost."""
        self._is_real_path = np.diff(self._paths.indptr) > 0
        self._groups = np.searchsorted(self._flow, np.arange(len(self.problem.sources) + 1))
        if len(self.budget) > self.problem.link_count:
            self._matrix = sparse.csc_array(self._rows @ self._paths)
        else:
            layout = self.problem.airtime_per_rate[self._paths.indices], self._paths.indices, self._paths.indptr
            self._matrix = sparse.csc_array(layout, shape=self._paths.shape)
        unserved = 1e100 if self.problem.is_proportional else 1e9 if self.problem.is_max_min else 1.0
        self._costs = np.where(self._is_real_path, self._toll * (self.problem.airtime_per_rate @ self._paths), unserved)
