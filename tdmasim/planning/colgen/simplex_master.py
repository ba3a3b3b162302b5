"""The master LP solved exactly by simplex, which gives the plans: RTSCH-LP over all the sets found so far."""

from collections.abc import Callable, Iterable

import numpy as np

from tdmasim.planning.problem import CellSet, Problem, Schedule
from tdmasim.planning.routing.path_lp import PathLp


class SimplexMaster:
    def __init__(
        self, problem: Problem, start: Schedule, should_stop: Callable[[], bool], only_its_links: bool = False
    ) -> None:
        self._problem = problem
        self.lp = PathLp(problem, problem.speed_matrix(start.sets).sum(axis=1) > 0 if only_its_links else None)
        self.lp.should_stop = should_stop
        self.lp.add_routing(start.routing)
        self._time_row = self.lp.add_time_row()
        self.columns: dict[CellSet, int] = {}
        self.add(start.sets)
        self.lp.set_goal(problem.goals[0])

    def add(self, sets: Iterable[CellSet]) -> int:
        new = [links for links in dict.fromkeys(sets) if links not in self.columns]
        if new:
            columns = self.lp.add_sets(new, self._time_row)
            self.columns.update(zip(new, range(columns.start, columns.stop), strict=True))
        return len(new)

    @property
    def time_price(self) -> float:
        """A set must weigh more than this, under the links' prices, to be worth adding."""
        return float(self.lp.duals[self._time_row])

    @property
    def shares(self) -> dict[CellSet, float]:
        values = self.lp.values.tolist()
        return {links: values[k] for links, k in self.columns.items() if k < len(values) and values[k] > 0}

    def schedule(self, prices: np.ndarray) -> Schedule:
        shares = self.shares
        return Schedule.from_solution(
            self._problem, list(shares), np.array(list(shares.values())), self.lp.routing, prices, drop_idle_links=True
        )
