"""The routing LP with a column per path, kept in one HiGHS model so that each solve starts from the last.

    rows      link e     Σ rates of its paths − capacity × variable airtime ≤ capacity × fixed airtime
              flow n     f_n − Σ rates of its paths = 0
              max-min n  weight_n × t − f_n ≤ 0
              total      Σ f_n, free until it is held
              ...        limits on utilisation, and those of the variables that hand out airtime
    columns   f_n up to its demand, t, then airtime variables and paths in the order added

Paths come from shortest paths on the duals, so the model stays small however many links and flows there are.
"""

from collections.abc import Callable, Iterable, Sequence

import highspy
import numpy as np
from scipy import sparse

from tdmasim.errors import SolverError
from tdmasim.planning.clock import Stopped
from tdmasim.planning.problem import HOLD_SLACKS, AirtimeColumns, CellSet, Goal, Links, Problem, Routing
from tdmasim.planning.routing.shortest_paths import ShortestPaths

_INF = highspy.kHighsInf
_Status = highspy.HighsModelStatus
_DUAL, _PRIMAL = 1, 4  # HiGHS's numbers for its simplex strategies.
_PIVOTS_BETWEEN_CHECKS = 500
WORTH_ADDING = 1e-7  # The least relative gain for which a column is added.


class PathLp:
    """The path formulation of the routing LP, which generates its paths as it needs them.

    After `run` or `solve`, `value` is the goal's optimum, `values` has the columns' values and `duals` the rows'. If
    `should_stop` is set, they may raise `Stopped`.
    """

    def __init__(
        self,
        problem: Problem,
        allowed: np.ndarray | None = None,
        routes: Sequence[Links] | None = None,
        limits: sparse.csr_array | None = None,
    ) -> None:
        """Build the LP with one path for each flow, and no airtime yet.

        `allowed` masks the links that new paths may use. With `routes`, each flow has that one path only. With
        `limits`, the links' utilisations u must also keep `limits @ u ≤ 1`.
        """
        self.problem = problem
        self.should_stop: Callable[[], bool] | None = None
        self.highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        self._links, self._flows = links, flows = problem.link_count, len(problem.sources)
        self._total_row = links + 2 * flows
        lower = np.concatenate([np.full(links, -_INF), np.zeros(flows), np.full(flows + 1, -_INF)])
        self._add_rows(lower, np.append(np.zeros(links + 2 * flows), _INF))
        each = sparse.eye_array(flows)
        rate_columns = sparse.vstack([sparse.csr_array((links, flows)), each, -each, np.ones((1, flows))])
        self._add_columns(rate_columns, upper=problem.demands * problem.rhs_scale)
        self._add_columns(np.concatenate([np.zeros(links + flows), problem.weights])[:, None])
        self._limits = sparse.csr_array((0, links)) if limits is None else limits * problem.airtime_per_rate
        count = self._limits.shape[0]
        self.limit_rows = self._add_rows(np.full(count, -_INF), np.full(count, problem.rhs_scale))
        self.generates_paths = routes is None
        self._paths: dict[tuple[int, Links], int] = {}
        self._goal = Goal.TOTAL
        self._held: dict[Goal, float] = {}
        self._strategy = _PRIMAL
        self.values = self.duals = self.first_prices = np.zeros(0)
        self._finder = None if routes is not None else ShortestPaths(problem, allowed)
        self.add_paths(self._finder.shorter_than(problem.airtime_per_rate) if self._finder else enumerate(routes or ()))

    def set_airtime(self, airtime: np.ndarray) -> None:
        """Give each link this fixed airtime, beside what the LP's own variables hand out."""
        upper = airtime * self.problem.capacity * self.problem.rhs_scale
        rows = np.arange(self._links, dtype=np.int32)
        self.highs.changeRowsBounds(self._links, rows, np.full(self._links, -_INF), upper)  # type: ignore[attr-defined]
        self._strategy = _DUAL

    def add_airtime_columns(self, columns: AirtimeColumns) -> slice:
        """Add variables that hand out airtime, with their limits, and return where they are in `values`."""
        rows = self._add_rows(np.full(len(columns.budget), -_INF), columns.budget * self.problem.rhs_scale)
        return self._add_airtime(columns.airtime, columns.limits, rows.start)

    def add_time_row(self) -> int:
        """Add the row that limits the sum of the sets' shares to 1, and return its index."""
        return self._add_rows(np.array([-_INF]), np.array([self.problem.rhs_scale])).start

    def add_sets(self, sets: Sequence[CellSet], time_row: int) -> slice:
        """Add a variable for each set's share of time, and return where they are in `values`."""
        return self._add_airtime(self.problem.speed_matrix(sets), np.ones((1, len(sets))), time_row)

    def add_paths(self, paths: Iterable[tuple[int, Links]]) -> int:
        """Add a column for each (flow, path) that has none yet, and return how many were new."""
        new = [entry for entry in dict.fromkeys(paths) if entry not in self._paths]
        if new:
            hops = self.problem.incidence([path for _, path in new])
            layout = np.full(len(new), -1.0), [flow for flow, _ in new], np.arange(len(new) + 1)
            of_flows = sparse.csc_array(layout, shape=(2 * self._flows + 1, len(new)))
            matrix = sparse.vstack([hops, of_flows, sparse.csc_array(self._limits @ hops)], format="csc")
            costs = self._airtimes(new) if self._goal is Goal.AIRTIME else None
            self._paths.update(zip(new, range(self._add_columns(matrix, costs).start, 2**31), strict=False))
        return len(new)

    def add_routing(self, routing: Routing) -> None:
        """Add a column for each of the routing's paths. Their rates are ignored."""
        self.add_paths((flow, path) for flow, paths in enumerate(routing) for path in paths)

    def solve(self, goals: Sequence[Goal]) -> list[float]:
        """Optimise the goals in lexicographic order over all paths, and return their values.

        The links' prices for the first goal are left in `first_prices`.
        """
        self.release()
        reached: list[float] = []
        for goal in goals:
            if reached:
                self.hold()
            self.set_goal(goal)
            self.run()
            while self.add_better_paths():
                self.run()
            if not reached:
                self.first_prices = self.prices
            reached.append(self.value)
        return reached

    def set_goal(self, goal: Goal) -> None:
        """Make this goal the LP's objective."""
        self._goal = goal
        costs = np.zeros(self.highs.getNumCol())
        if goal is Goal.AIRTIME:
            costs[list(self._paths.values())] = self._airtimes(list(self._paths))
        else:
            costs[self._flows if goal is Goal.MIN_RATE else slice(self._flows)] = -1
        self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def hold(self) -> None:
        """Constrain the present goal to the value that it has reached, while later ones are optimised."""
        self._held[self._goal] = self.value * self.problem.rhs_scale
        self._apply_holds(0.0)

    def release(self) -> None:
        """Remove the constraints that `hold` has added."""
        self._held = {}
        self._apply_holds(0.0)

    def run(self) -> None:
        """Optimise the present goal over the columns that the LP has, without generating paths."""
        for slack in (None, *HOLD_SLACKS):
            if slack is not None:  # Numerical trouble: start afresh, and ask a little less of the held goals.
                self.highs.clearSolver()
                self._apply_holds(slack)
            if self._simplex() == _Status.kOptimal:
                solution = self.highs.getSolution()
                self.values = np.array(solution.col_value) / self.problem.rhs_scale
                self.duals = -np.array(solution.row_dual)
                self.value = abs(self.highs.getObjectiveValue()) / self.problem.rhs_scale
                return
        raise SolverError(
            f"HiGHS did not solve the routing LP: {self.highs.modelStatusToString(self.highs.getModelStatus())}."
        )

    def add_better_paths(self) -> int:
        """Add the paths that would improve the last solution, and return how many."""
        if self._finder is None or not self.generates_paths:
            return 0
        airtime = self.problem.airtime_per_rate
        lengths = np.maximum(self.duals[: self._links], 0)
        lengths += np.maximum(self.duals[self.limit_rows], 0) @ self._limits
        if self._goal is Goal.AIRTIME:
            lengths = lengths + airtime
        worth = self.duals[self._links : self._links + self._flows] * (1 - WORTH_ADDING) - 1e-10
        # Most links are free in a degenerate LP. A small toll keeps paths from wandering over them, but it can
        # hide a gain, so the search is repeated without it before giving up.
        toll = 1e-4 * worth.max(initial=0) * airtime / airtime.max()
        return self.add_paths(self._finder.shorter_than(lengths + toll, worth)) or self.add_paths(
            self._finder.shorter_than(lengths, worth)
        )

    @property
    def paths(self) -> list[tuple[int, Links]]:
        return list(self._paths)

    @property
    def prices(self) -> np.ndarray:
        """What a unit of each link's airtime is worth to the present goal."""
        return np.maximum(self.duals[: self._links], 0) * self.problem.capacity

    @property
    def routing(self) -> Routing:
        routing: Routing = [{} for _ in range(self._flows)]
        values = self.values.tolist()
        for (flow, path), column in self._paths.items():
            if column < len(values) and values[column] > 0:
                routing[flow][path] = values[column]
        return routing

    def _simplex(self) -> highspy.HighsModelStatus:
        """Run HiGHS to the end, asking `should_stop` every few hundred pivots, and return its status."""
        self.highs.setOptionValue("simplex_strategy", self._strategy)
        self.highs.setOptionValue("simplex_iteration_limit", _PIVOTS_BETWEEN_CHECKS if self.should_stop else 2**31 - 1)
        self._strategy = _PRIMAL
        while True:
            if self.should_stop and self.should_stop():
                raise Stopped
            self.highs.run()
            if self.highs.getModelStatus() != _Status.kIterationLimit:
                return self.highs.getModelStatus()

    def _apply_holds(self, slack: float) -> None:
        self.highs.changeColBounds(self._flows, self._held.get(Goal.MIN_RATE, 0) * (1 - slack), _INF)
        self.highs.changeRowBounds(self._total_row, self._held.get(Goal.TOTAL, -_INF) * (1 - slack), _INF)

    def _airtimes(self, paths: Sequence[tuple[int, Links]]) -> np.ndarray:
        """Return the airtime that a unit of rate takes on each path, summed over its links."""
        return self.problem.airtime_per_rate @ self.problem.incidence([path for _, path in paths])

    def _add_airtime(self, speed_matrix: sparse.sparray, limits: sparse.sparray | np.ndarray, first_row: int) -> slice:
        """Add columns that give links airtime, with the entries `limits` in the rows from `first_row` on."""
        gap = sparse.csr_array((first_row - self._links, speed_matrix.shape[1]))
        return self._add_columns(
            sparse.vstack([sparse.diags_array(-self.problem.capacity) @ speed_matrix, gap, limits])
        )

    def _add_rows(self, lower: np.ndarray, upper: np.ndarray) -> slice:
        first, none = self.highs.getNumRow(), np.zeros(0, np.int32)
        self.highs.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), none, np.zeros(0))
        return slice(first, first + len(lower))

    def _add_columns(
        self, matrix: sparse.sparray | np.ndarray, costs: np.ndarray | None = None, upper: np.ndarray | None = None
    ) -> slice:
        columns, first = sparse.csc_array(matrix), self.highs.getNumCol()
        count = columns.shape[1]
        status = self.highs.addCols(
            count,
            np.zeros(count) if costs is None else costs,
            np.zeros(count),
            np.full(count, _INF) if upper is None else upper,
            columns.nnz,
            columns.indptr[:-1].astype(np.int32),
            columns.indices.astype(np.int32),
            columns.data.astype(float),
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the routing LP: its capacities or weights are too far apart.")
        return slice(first, first + count)
