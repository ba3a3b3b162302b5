"""The arc formulation of multicommodity flow in cvxpy, which RT-LP and RTSCH-LP have in common."""

import warnings
from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from tdmasim.errors import SolverError
from tdmasim.planning.problem import HOLD_SLACKS, Goal, Problem, Routing
from tdmasim.planning.routing.commodities import Commodities

# Past this many variables the LP is stated only on the links of paths generated for it beforehand.
MOST_VARIABLES = 12_000


def has_many_arcs(problem: Problem, links: np.ndarray) -> bool:
    """Return whether a variable for each commodity on each link of the mask would make the LP too large."""
    return problem.graph.root_count * int(links.sum()) > MOST_VARIABLES


class ArcFlows:
    """The variables x for each commodity and link, and f for each flow, all multiplied by `problem.rhs_scale`."""

    def __init__(self, problem: Problem, support: np.ndarray | Routing) -> None:
        self._problem, self._commodities = problem, Commodities(problem, support)
        self.x = cp.Variable(len(self._commodities.links), nonneg=True)  # (11), (19)
        self.f = cp.Variable(len(problem.sources), nonneg=True)  # (10), (18)

    @property
    def conservation(self) -> cp.Constraint:
        """Flow conservation: what leaves a node less what enters it is f where a flow starts, and 0 on the way."""
        leaving, starting = self._commodities.balance()
        rows = np.diff(leaving.indptr) + np.diff(starting.indptr) > 0
        return leaving[rows] @ self.x == starting[rows] @ self.f

    @property
    def load(self) -> cp.Expression:
        """The load of each link, Σ_n x_ij^n."""
        return self._commodities.load() @ self.x

    def optimise(
        self,
        name: str,
        goals: Sequence[Goal],
        conservation: cp.Constraint,
        capacity: cp.Constraint,
        *others: cp.Constraint,
    ) -> np.ndarray:
        """Optimise the goals in lexicographic order, and return the links' prices for the first."""
        problem, smallest = self._problem, cp.Variable(nonneg=True)
        capped = np.flatnonzero(np.isfinite(problem.demands))
        constraints = [conservation, capacity, *others, self.f >= problem.weights * smallest]
        if capped.size:
            constraints.append(self.f[capped] <= problem.demands[capped] * problem.rhs_scale)
        measures = {
            Goal.MIN_RATE: smallest,
            Goal.TOTAL: cp.sum(self.f),
            Goal.AIRTIME: -problem.graph.padded(problem.airtime_per_rate, 0.0)[self._commodities.links] @ self.x,
        }
        held: list[tuple[cp.Expression, float]] = []
        prices = []
        for goal in goals:
            held.append((measures[goal], _maximise(name, measures[goal], constraints, held)))
            prices.append(np.maximum(capacity.dual_value, 0) * problem.capacity)
        return prices[0]

    def routing(self) -> Routing:
        """Return the solution as paths without cycles."""
        rhs_scale = self._problem.rhs_scale
        return self._commodities.paths(
            np.array(self.x.value) / rhs_scale, np.array(self.f.value) / rhs_scale, 1e-9 / rhs_scale
        )


def _maximise(
    name: str, measure: cp.Expression, constraints: list[cp.Constraint], held: list[tuple[cp.Expression, float]]
) -> float:
    """Return the maximum of `measure` while the `held` expressions keep their values, with more slack on failure."""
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
