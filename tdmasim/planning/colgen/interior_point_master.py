"""The master LP over a pool of sets, with a flow variable per link, solved roughly for well-centred prices."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from tdmasim.planning.colgen.bounding.branch_and_bound import MOST_NODES
from tdmasim.planning.colgen.interior_point import solve_interior_point
from tdmasim.planning.problem import CellSet, Problem, Routing, Schedule
from tdmasim.planning.routing.commodities import Commodities
from tdmasim.planning.routing.shortest_paths import ShortestPaths

# The solver is dense, so past these sizes a network is left to the simplex master. Centred prices are worth more of
# its time where there are few enough nodes for branch and bound to prove something with them.
_MOST_ROWS, _MOST_ROWS_WITH_PROOF = 1000, 1800
_MOST_BALANCES = 3000  # This limits the flow conservation constraints, which number commodities × nodes.
_MOST_PAIRED_NODES = 300  # Trimming prices keeps a distance for every pair of nodes.
_SPARE_SETS = (
    1200  # The pool's room beyond one set per link. With less, the prices keep returning to ones already refuted.
)
_IN_USE = 1e-2  # A column is in use if value/reduced cost, which tends to 0 or to infinity, is above this.


class InteriorPointMaster:
    """The restricted master LP in its arc formulation, with a pool of `sets`.

    rows      balance    what starts + what enters − what leaves ≤ 0, per commodity and node
              link       load/capacity − Σ shares of its sets ≤ 0, or ≤ 1 for a wire
              time       Σ shares ≤ 1
              flow       weight × t − f ≤ 0 under max-min, and otherwise f ≤ demand
    columns   arcs, flows, t, each link alone, sets
    """

    def __init__(self, problem: Problem, start: Schedule) -> None:
        self._problem, self.sets = problem, list(start.sets)
        self._commodities = commodities = Commodities(problem, problem.usable)
        self._unit = problem.objective(start.routing) if problem.is_max_min else 1.0
        leaving, starting = commodities.balance()
        each_flow, each_link = (
            sparse.eye_array(starting.shape[1], format="csr"),
            sparse.diags_array(1.0 - problem.wired),
        )
        capped = np.isfinite(problem.demands)
        if problem.is_max_min:
            of_flows, of_t, most = -each_flow, problem.weights[:, None] * self._unit, np.zeros(len(capped))
        else:
            of_flows, of_t, most = each_flow[capped], np.zeros((capped.sum(), 0)), problem.demands[capped]
        # Every link may also go alone. Without that its price could be anything, and there would be no centre.
        blocks = [
            [-leaving, starting, None, None],
            [sparse.diags_array(problem.airtime_per_rate) @ commodities.load(), None, None, -each_link],
            [None, None, None, np.ones((1, problem.link_count))],
            [None, of_flows, sparse.csr_array(of_t), None],
        ]
        self._fixed = sparse.block_array(blocks, format="csc")
        self._link_rows = slice(leaving.shape[0], leaving.shape[0] + problem.link_count)
        self._budget = np.concatenate([np.diff(leaving.indptr) == 0, problem.wired, [1], most])
        self._arcs, self._flows = slice(leaving.shape[1]), slice(leaving.shape[1], leaving.shape[1] + len(capped))
        self._gains = np.zeros(self._fixed.shape[1])
        if problem.is_proportional:  # These are the weights of the logarithms.
            self._gains[self._flows] = problem.exponents
        else:
            self._gains[self._flows.stop if problem.is_max_min else self._flows] = 1

    @staticmethod
    def suits(problem: Problem) -> bool:
        """Return whether the problem is small enough for the dense solver, and every flow has a path."""
        nodes = problem.graph.node_count
        few_rows = problem.link_count + len(problem.sources) <= (
            _MOST_ROWS_WITH_PROOF if nodes <= MOST_NODES else _MOST_ROWS
        )
        is_small = few_rows and nodes <= _MOST_PAIRED_NODES and problem.graph.root_count * nodes <= _MOST_BALANCES
        return is_small and bool(np.isfinite(ShortestPaths(problem).distances(problem.airtime_per_rate)).all())

    def add(self, sets: Iterable[CellSet]) -> None:
        self.sets = list(dict.fromkeys([*self.sets, *sets]))

    def solve(self, accuracy: float, should_stop: Callable[[], bool]) -> bool:
        """Solve the LP to this relative accuracy, and return whether that worked.

        This sets `value`, `prices`, `shares` and `in_use`, the sets that an optimum needs. It also drops the least
        promising sets from the pool.
        """
        problem, sets, rows = self._problem, self.sets, self._link_rows
        above, below = (sparse.csc_array((n, len(sets))) for n in (rows.start, len(self._budget) - rows.stop - 1))
        columns = sparse.vstack([above, -problem.speed_matrix(sets), np.ones((1, len(sets))), below], format="csc")
        matrix, gains = sparse.hstack([self._fixed, columns], format="csc"), np.append(self._gains, np.zeros(len(sets)))
        blocks = self._commodities.count, problem.graph.node_count
        linear, log_weights = (0 * gains, gains) if problem.is_proportional else (gains, None)
        found = solve_interior_point(matrix, self._budget, linear, blocks, accuracy, should_stop, log_weights)
        if found is None:
            return False
        self._values = found.values
        if problem.is_proportional:  # The duals are those of the geometric mean's logarithm.
            self.value = problem.objective_at(found.values[self._flows])
            self.prices = self.value * found.duals[rows]
        else:
            self.value, self.prices = self._unit * float(gains @ found.values), self._unit * found.duals[rows]
        self.shares = dict(zip(sets, found.values[-len(sets) :].tolist(), strict=True))
        promise = (found.values / found.reduced_costs)[-len(sets) - problem.link_count :]
        alone, promise = promise[: problem.link_count], promise[problem.link_count :]
        self.sets = [sets[i] for i in np.argsort(-promise)[: problem.link_count + _SPARE_SETS]]
        self.in_use = self.sets[: np.count_nonzero(promise > _IN_USE)]
        self.in_use += [problem.alone(link) for link in np.flatnonzero((alone > _IN_USE) & problem.on_air).tolist()]
        return True

    def routing(self) -> Routing:
        """Return the last solution's flows as paths."""
        rates = self._values[self._flows]
        return self._commodities.paths(self._values[self._arcs], rates, 1e-7 * rates.mean())
