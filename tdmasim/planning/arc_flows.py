"""Flow variables per link in cvxpy: what RT-LP and RTSCH-LP have in common."""

import warnings
from collections import defaultdict
from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from scipy import sparse

from tdmasim.errors import SolverError
from tdmasim.planning.problem import HOLD_SLACKS, Goal, Problem, Routing

# Past this many variables the LP is stated only on the links of paths generated for it beforehand.
MOST_VARIABLES = 12_000


def is_large(problem: Problem, links: np.ndarray) -> bool:
    roots = problem.destinations if problem.rooted_at_destinations else problem.sources
    return len(set(roots.tolist())) * int(links.sum()) > MOST_VARIABLES


class ArcFlows:
    """x[commodity, link] and f[flow], all multiplied by `problem.zoom`.

    Flows with one destination are one commodity, or flows with one source if that makes fewer. In that case
    every link is turned round here, so that a commodity always runs from its flows' leaves to one root.
    """

    def __init__(self, problem: Problem, support: np.ndarray | Routing) -> None:
        """`support` is a mask of the links that all flows may use, or paths that say it flow by flow."""
        self._problem = problem
        tails, heads = problem.network.senders, problem.network.receivers
        self._leaves, self._roots = problem.sources, problem.destinations
        if not problem.rooted_at_destinations:
            tails, heads, self._leaves, self._roots = heads, tails, self._roots, self._leaves
        if isinstance(support, np.ndarray):
            pairs = [(root, link) for root in np.unique(self._roots) for link in np.flatnonzero(support)]
        else:
            pairs = sorted({(r, k) for r, paths in zip(self._roots, support, strict=True) for p in paths for k in p})
        self._root_of, self._link_of = np.array(pairs).T
        self._tails, self._heads = tails[self._link_of], heads[self._link_of]
        self.x = cp.Variable(len(pairs), nonneg=True)  # (11), (19)
        self.f = cp.Variable(len(self._roots), nonneg=True)  # (10), (18)

    @property
    def conservation(self) -> cp.Constraint:
        """Out minus in is f at a flow's leaf, −f at its root and 0 elsewhere."""
        nodes, arcs, flows = len(self._problem.network.ids), self.x.size, self.f.size
        commodity = np.concatenate([self._root_of, self._root_of, self._roots, self._roots])
        node = np.concatenate([self._tails, self._heads, self._leaves, self._roots])
        rows = np.unique(commodity * nodes + node, return_inverse=True)[1]
        columns = np.concatenate([np.tile(np.arange(arcs), 2), np.tile(np.arange(arcs, arcs + flows), 2)])
        balance = sparse.csc_array((np.repeat([1.0, -1.0, 1.0, -1.0], [arcs, arcs, flows, flows]), (rows, columns)))
        return balance[:, :arcs] @ self.x == balance[:, arcs:] @ self.f

    @property
    def load(self) -> cp.Expression:
        """Σ_n x_ij^n for each link."""
        layout = np.ones(self.x.size), (self._link_of, np.arange(self.x.size))
        return sparse.csr_array(layout, shape=(self._problem.link_count, self.x.size)) @ self.x

    def optimise(
        self,
        name: str,
        goals: Sequence[Goal],
        conservation: cp.Constraint,
        capacity: cp.Constraint,
        *others: cp.Constraint,
    ) -> np.ndarray:
        """Meet the goals in turn. Returns the links' airtime prices for the first."""
        problem, smallest = self._problem, cp.Variable(nonneg=True)
        capped = np.flatnonzero(np.isfinite(problem.demands))
        constraints = [conservation, capacity, *others, self.f >= problem.weights * smallest]
        if capped.size:
            constraints.append(self.f[capped] <= problem.demands[capped] * problem.zoom)
        measures = {
            Goal.SMALLEST: smallest,
            Goal.TOTAL: cp.sum(self.f),
            Goal.AIRTIME: -problem.airtime_per_rate[self._link_of] @ self.x,
        }
        held: list[tuple[cp.Expression, float]] = []
        prices = []
        for goal in goals:
            held.append((measures[goal], _maximise(name, measures[goal], constraints, held)))
            prices.append(np.maximum(capacity.dual_value, 0) * problem.capacity)
        return prices[0]

    def routing(self) -> Routing:
        """The solution as paths without cycles."""
        problem, crumb = self._problem, 1e-9
        left = np.array(self.x.value).tolist()
        leaving = defaultdict(list)
        for arc in np.flatnonzero(np.array(left) > crumb).tolist():
            leaving[self._root_of[arc], self._tails[arc]].append(arc)
        routing: Routing = []
        for leaf, root, rate in zip(self._leaves, self._roots, np.array(self.f.value).tolist(), strict=True):
            paths: dict[tuple[int, ...], float] = defaultdict(float)
            arcs: list[int] = []
            while rate > crumb:
                nodes = [leaf, *self._heads[arcs]]
                onward = max(leaving[root, nodes[-1]], key=left.__getitem__, default=None)
                if nodes[-1] == root:
                    links, amount = self._link_of[arcs].tolist(), _take(left, arcs, rate)
                    paths[tuple(links if problem.rooted_at_destinations else links[::-1])] += amount / problem.zoom
                    rate, arcs = rate - amount, []
                elif nodes[-1] in nodes[:-1]:  # A cycle, which carries nothing anywhere.
                    _take(left, arcs[nodes.index(nodes[-1]) :], np.inf)
                    arcs = []
                elif onward is not None and left[onward] > crumb:
                    arcs.append(onward)
                elif arcs:  # A dead end, which only rounding makes.
                    left[arcs.pop()] = 0.0
                else:
                    break
            routing.append(dict(paths))
        return routing


def _take(left: list[float], arcs: list[int], most: float) -> float:
    amount = min(most, *(left[arc] for arc in arcs))
    for arc in arcs:
        left[arc] -= amount
    return amount


def _maximise(
    name: str, measure: cp.Expression, constraints: list[cp.Constraint], held: list[tuple[cp.Expression, float]]
) -> float:
    outcome = ""
    for attempt, slack in enumerate(HOLD_SLACKS):
        lp = cp.Problem(cp.Maximize(measure), constraints + [kept >= value * (1 - slack) for kept, value in held])
        try:
            with warnings.catch_warnings(action="ignore"):
                lp.solve(solver=cp.HIGHS, presolve="off" if attempt % 2 else "on")
        except (cp.SolverError, ValueError) as error:
            outcome = str(error)
            continue
        if lp.status == cp.OPTIMAL:  # Any other status may come with a value of 0 and no solution.
            return float(lp.value)
        outcome = lp.status
    raise SolverError(f"HiGHS did not solve {name}: {outcome}.")
