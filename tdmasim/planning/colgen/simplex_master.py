"""The master LP solved exactly by simplex, which gives the plans: RTSCH-LP over all the sets found so far."""

from collections.abc import Callable, Iterable

import numpy as np

from tdmasim.planning.problem import CellSet, Problem, Schedule
from tdmasim.planning.routing.path_lp import PathLp


class SimplexMaster:
    """The restricted master LP in its path formulation. `columns` maps each set to its column in `lp`."""

    def __init__(
        self, problem: Problem, start: Schedule, should_stop: Callable[[], bool], only_its_links: bool = False
    ) -> None:
        """Start with the sets and paths of a schedule. With `only_its_links`, new paths keep to those sets' links."""
        self._problem = problem
        self.lp = PathLp(problem, problem.speed_matrix(start.sets).sum(axis=1) > 0 if only_its_links else None)
        self.lp.should_stop = should_stop
        self.lp.add_routing(start.routing)
        self._time_row = self.lp.add_time_row()
        self.columns: dict[CellSet, int] = {}
        self.add(start.sets)
        self.lp.set_goal(problem.goals[0])

    def add(self, sets: Iterable[CellSet]) -> int:
        """Add a column for each set that has none yet, and return how many were new."""
        new = [links for links in dict.fromkeys(sets) if links not in self.columns]
        if new:
            columns = self.lp.add_sets(new, self._time_row)
            self.columns.update(zip(new, range(columns.start, columns.stop), strict=True))
        return len(new)

    @property
    def time_price(self) -> float:
        """The dual value of time. A set improves the LP only if it weighs more than this at the links' prices."""
        return float(self.lp.duals[self._time_row])

    @property
    def shares(self) -> dict[CellSet, float]:
        """The sets that have time in the last solution, with their shares."""
        values = self.lp.values.tolist()
        return {links: values[k] for links, k in self.columns.items() if k < len(values) and values[k] > 0}

    def schedule(self, prices: np.ndarray) -> Schedule:
        """Return the last solution as a schedule with these prices, without the links that carry nothing."""
        shares = self.shares
        return Schedule.from_solution(
            self._problem, list(shares), np.array(list(shares.values())), self.lp.routing, prices, drop_idle_links=True
        )
