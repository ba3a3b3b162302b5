"""The routing LP with a column per path, kept in one HiGHS model so that each solve starts from the last.

    rows      link e     Σ rates of its paths − capacity × variable airtime ≤ capacity × fixed airtime
              flow n     f_n − Σ rates of its paths = 0
              utility n  weight_n × t + Σ its segments − f_n ≤ 0
              total      Σ f_n, free until it is held
              ...        limits on utilisation, and those of the variables that hand out airtime
    columns   f_n up to its demand, t, then airtime variables, segments and paths in the order added

Max-min maximises t. Proportional-fair maximises the worth of the segments, which `log_utility.py` describes.

Paths come from shortest paths on the duals, so the model stays small however many links and flows there are.
"""

from collections.abc import Callable, Iterable, Sequence

import highspy
import numpy as np
from scipy import sparse

from tdmasim.errors import SolverError
from tdmasim.planning.clock import Stopped
from tdmasim.planning.problem import HOLD_SLACKS, AirtimeColumns, CellSet, Goal, Links, Problem, Routing, rates
from tdmasim.planning.routing.log_utility import LogSegments
from tdmasim.planning.routing.shortest_paths import ShortestPaths

_INF = highspy.kHighsInf
_Status = highspy.HighsModelStatus
_DUAL, _PRIMAL = 1, 4  # HiGHS's numbers for its simplex strategies.
_PIVOTS_BETWEEN_CHECKS = 500
WORTH_ADDING = 1e-7  # The least relative gain for which a column is added.
_MOST_REFINEMENTS = 60  # While no path is added, the logarithms' segments are refined at most this many times.


class PathLp:
    """The path formulation of the routing LP, which generates its paths as it needs them.

    After `run` or `solve`, `value` is the goal's optimum, `values` has the columns' values and `duals` the rows'. If
    `should_stop` is set, they may raise `Stopped`. The geometric mean is optimal only once `add_better_columns` has
    nothing left to add, as after `solve`. If `is_rough` is set beforehand, its rates are good to about 0.4% only.
    """

    def __init__(
        self,
        problem: Problem,
        allowed: np.ndarray | None = None,
        routes: Sequence[Links] | None = None,
        limits: sparse.csr_array | None = None,
    ) -> None:
        """Build the LP with one path for each flow, and no airtime yet for the radio links.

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
        self._held_rates, self._expected_rates = np.zeros((2, flows))
        self._segments: LogSegments | None = None
        self.is_rough, self._refinements = False, 0
        self._has_fixed_airtime, self._may_get_airtime = np.zeros((2, links), bool)
        if problem.wired.any():
            self.set_airtime(np.zeros(links))
        self._strategy = _PRIMAL
        self.values = self.duals = self.first_prices = np.zeros(0)
        self._finder = None if routes is not None else ShortestPaths(problem, allowed)
        self.add_paths(self._finder.shorter_than(problem.airtime_per_rate) if self._finder else enumerate(routes or ()))

    def set_airtime(self, airtime: np.ndarray) -> None:
        """Give each radio link this fixed airtime, beside what the LP's own variables hand out. Wires have theirs."""
        airtime = self.problem.with_wires(airtime)
        upper = airtime * self.problem.capacity * self.problem.rhs_scale
        rows = np.arange(self._links, dtype=np.int32)
        self.highs.changeRowsBounds(self._links, rows, np.full(self._links, -_INF), upper)  # type: ignore[attr-defined]
        self._strategy, self._has_fixed_airtime = _DUAL, airtime > 0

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
        """Add a column for each of the routing's paths. Its rates are only a first guess for the geometric mean."""
        if routing:
            self._expected_rates = rates(routing)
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
            while self.add_better_columns():
                self.run()
            if not reached:
                self.first_prices = self.prices
            reached.append(self.value)
        return reached

    def set_goal(self, goal: Goal) -> None:
        """Make this goal the LP's objective."""
        self._goal, self._refinements = goal, 0
        if goal is Goal.GEOMETRIC_MEAN and self._segments is None:
            self._add_segments()
        costs = np.zeros(self.highs.getNumCol())
        if goal is Goal.AIRTIME:
            costs[list(self._paths.values())] = self._airtimes(list(self._paths))
        elif goal is not Goal.GEOMETRIC_MEAN:
            costs[self._flows if goal is Goal.MIN_RATE else slice(self._flows)] = -1
        self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        if goal is Goal.GEOMETRIC_MEAN:
            self._load_segments()

    def hold(self) -> None:
        """Constrain the present goal to the value that it has reached, while later ones are optimised."""
        self._held[self._goal] = self.value * self.problem.rhs_scale
        if self._goal is Goal.GEOMETRIC_MEAN:  # It is strictly concave, so only these rates reach its optimum.
            self.hold_rates(self.flow_rates)
        self._apply_holds(0.0)

    def hold_rates(self, least: np.ndarray) -> None:
        """Constrain each flow to at least this rate, once the geometric mean has been a goal."""
        self._held_rates = np.minimum(least, self.problem.demands) * self.problem.rhs_scale
        self._apply_holds(0.0)

    def release(self) -> None:
        """Remove the constraints that `hold` has added."""
        self._held, self._held_rates = {}, np.zeros(self._flows)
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
                if self._goal is Goal.GEOMETRIC_MEAN:  # The LP's own objective stands for the mean's logarithm.
                    self.value = self.problem.objective_at(self.flow_rates)
                    self._log_prices = self.duals[self._links : self._links + self._flows].copy()
                    self.duals *= self.problem.mean_of_served(self.flow_rates) or 1
                return
        raise SolverError(
            f"HiGHS did not solve the routing LP: {self.highs.modelStatusToString(self.highs.getModelStatus())}."
        )

    def add_better_columns(self) -> bool:
        """Add the paths, and refine the segments, that would improve the last solution. Return whether any would."""
        added = self._add_better_paths() > 0
        self._refinements = 0 if added else self._refinements + 1
        if self._goal is not Goal.GEOMETRIC_MEAN or self._refinements > _MOST_REFINEMENTS:
            return added
        assert self._segments is not None
        if refined := self._segments.recentre(self.flow_rates, self._log_prices, self._servable_flows()):
            self._load_segments()
        return added or refined

    def _add_better_paths(self) -> int:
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
    def flow_rates(self) -> np.ndarray:
        """Each flow's rate in the last solution. What is only the solver's rounding counts as 0."""
        served = self.values[: self._flows]
        return np.where(served > 1e-7 / self.problem.rhs_scale, served, 0)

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
        if self._segments is not None:
            most = self.problem.demands * self.problem.rhs_scale
            self._set_bounds(np.arange(self._flows, dtype=np.int32), self._held_rates * (1 - slack), most)

    def _add_segments(self) -> None:
        """Add the segments' columns, centred on the expected rates, or else on a share of a typical link."""
        problem = self.problem
        guess = np.where(self._expected_rates > 0, self._expected_rates, problem.exponents)
        self._segments = LogSegments(problem, np.minimum(guess, problem.demands), self.is_rough)
        rows = self._links + self._flows + np.indices(self._segments.widths.shape)[0].ravel()
        columns = self._add_columns(sparse.csc_array((np.ones(len(rows)), rows, np.arange(len(rows) + 1))))
        self._segment_columns = np.arange(columns.start, columns.stop, dtype=np.int32)

    def _load_segments(self) -> None:
        """Give HiGHS the segments' present widths and slopes."""
        assert self._segments is not None
        columns, widths = self._segment_columns, self._segments.widths.ravel() * self.problem.rhs_scale
        self._set_bounds(columns, np.zeros(len(columns)), widths)
        self.highs.changeColsCost(len(columns), columns, -self._segments.slopes.ravel())
        self._strategy = _DUAL  # Its ratio test passes many segments in one pivot.

    def _servable_flows(self) -> np.ndarray:
        """Return a mask of the flows that have a path on which every link can get airtime."""
        servable = self.flow_rates > 0
        if servable.all():
            return servable
        closed = 1.0 - (self._has_fixed_airtime | self._may_get_airtime)
        if self._finder and self.generates_paths:
            return self._finder.distances(closed) == 0
        is_open = closed @ self.problem.incidence([path for _, path in self._paths]) == 0
        return np.bincount([flow for flow, _ in self._paths], is_open, self._flows) > 0

    def _set_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self.highs.changeColsBounds(len(columns), columns, lower, upper)

    def _airtimes(self, paths: Sequence[tuple[int, Links]]) -> np.ndarray:
        """Return the airtime that a unit of rate takes on each path, summed over its links."""
        return self.problem.airtime_per_rate @ self.problem.incidence([path for _, path in paths])

    def _add_airtime(self, speed_matrix: sparse.sparray, limits: sparse.sparray | np.ndarray, first_row: int) -> slice:
        """Add columns that give links airtime, with the entries `limits` in the rows from `first_row` on."""
        self._may_get_airtime |= abs(speed_matrix).sum(axis=1) > 0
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
