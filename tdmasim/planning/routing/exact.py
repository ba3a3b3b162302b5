"""The routing LPs solved to optimality by HiGHS."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tdmasim.planning.problem import CellSet, Goal, Links, Problem, Routing, Schedule
from tdmasim.planning.routing.bounds import PriceBound, node_limits
from tdmasim.planning.routing.path_lp import PathLp
from tdmasim.planning.routing.solver import Bound, RoutingSolver, ShouldStop


class ExactSolver(RoutingSolver):
    """Solves each LP by the simplex method.

    With `routes`, each flow has that one path only, except in JRS's two LPs and in the bounds. Such LPs are small, so
    the baselines use this solver for them on a network of any size.
    """

    name = "exact"

    def __init__(self, routes: Sequence[Links] | None = None) -> None:
        self.routes = routes

    def warm_up(self) -> None:
        """Do nothing, since HiGHS needs no compiling."""

    def solve_rt_lp(self, problem: Problem) -> tuple[Routing, float]:
        """Return the optimal routing if links never interfered (RT-LP), and its objective, which is the bound."""
        if problem.is_proportional:  # The paper's arc formulations are stated for linear objectives only.
            routing = ExactSolver().best_routing(problem, np.ones(problem.link_count))[0]
            return routing, problem.objective(routing)
        from tdmasim.planning.routing.paper.rt_lp import solve_rt_lp  # This imports cvxpy, which takes seconds.

        routing = solve_rt_lp(problem)
        return routing, problem.objective(routing)

    def solve_rtsch_lp(self, problem: Problem, sets: list[CellSet], times: Sequence[float], start: Routing) -> Schedule:
        if problem.is_proportional:
            return ExactSolver().best_shares(problem, Schedule.in_one_period(problem, sets, times, start))
        from tdmasim.planning.routing.paper.rtsch_lp import solve_rtsch_lp

        return self._without_idle_beams(problem, solve_rtsch_lp(problem, sets, start))

    def best_shares(self, problem: Problem, start: Schedule, should_stop: ShouldStop = None) -> Schedule:
        return self.share_time(problem, start.sets, start.routing, should_stop)

    def share_time(
        self, problem: Problem, sets: Sequence[CellSet], paths: Routing | None = None, should_stop: ShouldStop = None
    ) -> Schedule:
        """Solve RTSCH-LP for these sets with a column for each path, and try `paths` first."""
        sets = list(dict.fromkeys(sets))
        lp = PathLp(problem, problem.speed_matrix(sets).sum(axis=1) > 0, self.routes)
        lp.should_stop = should_stop
        lp.add_routing(paths or [])
        columns = lp.add_sets(sets, lp.add_time_row())
        lp.solve([*problem.goals, Goal.AIRTIME])  # The frame's LP has the same goals, so both settle ties alike.
        schedule = Schedule.from_solution(
            problem, sets, lp.values[columns], lp.routing, lp.first_prices, drop_idle_links=False
        )
        return self._without_idle_beams(problem, schedule, should_stop)

    def best_routing(self, problem: Problem, airtime: np.ndarray) -> tuple[Routing, np.ndarray]:
        """Return the optimal routing with each link's airtime fixed, and the links' prices."""
        lp = PathLp(problem, airtime > 0, self.routes)
        lp.set_airtime(airtime)
        lp.solve([*problem.goals, Goal.AIRTIME])
        return problem.fit_routing(lp.routing, airtime), lp.first_prices

    def with_even_spare(self, problem: Problem, for_headroom: Schedule, should_stop: ShouldStop = None) -> Schedule:
        direct = self.best_shares(problem, for_headroom, should_stop)
        busy = problem.utilisation(direct.routing) > 0
        sets = [problem.restrict_to_links(cells, busy) for cells in for_headroom.sets]
        even = self.share_time(problem.max_concurrent_flow, sets, direct.routing, should_stop)
        return replace(even.fitted_to(problem), prices=direct.prices)

    def node_bounds(self, problem: Problem) -> Iterator[Bound]:
        return (answer.bound for answer in bounds_within(problem, node_limits(problem)))

    def routing_bounds(self, problem: Problem) -> Iterator[float]:
        lp = PathLp(problem)
        lp.set_airtime(np.ones(problem.link_count))
        yield lp.solve([Goal.TOTAL])[0]

    def _without_idle_beams(self, problem: Problem, schedule: Schedule, should_stop: ShouldStop = None) -> Schedule:
        """Where rates depend on the set, take out the links that carry nothing, so that the others speed up."""
        busy = problem.utilisation(schedule.routing) > 0
        lean = [problem.restrict_to_links(cells, busy) for cells in schedule.sets]
        if not problem.rules.rates_vary or lean == schedule.sets or not busy.any():
            return schedule
        return self.share_time(problem, lean, schedule.routing, should_stop)


class LimitedRouting(NamedTuple):
    """An answer of `bounds_within`: the bound that its prices prove, the price of each limit, and the routing."""

    bound: Bound
    limit_prices: np.ndarray
    routing: Routing


def bounds_within(
    problem: Problem, limits: sparse.csr_array, paths: Routing | None = None, should_stop: ShouldStop = None
) -> Iterator[LimitedRouting]:
    """Solve RT-LP with the links' utilisations u held to `limits @ u ≤ 1`, which every schedule must keep.

    The last answer is the optimum. With `paths` to start from, there is also one after each round of new paths.
    """
    lp = PathLp(problem, limits=limits)
    lp.set_airtime(np.ones(problem.link_count))
    lp.add_routing(paths or [])
    lp.should_stop, lp.is_rough = should_stop, bool(paths)
    lp.set_goal(problem.goals[0])
    while True:
        lp.run()
        limit_prices = np.maximum(lp.duals[lp.limit_rows], 0)
        prices, worth = lp.prices + limit_prices @ limits, float(lp.prices[~problem.wired].sum() + limit_prices.sum())
        is_optimal = not lp.add_better_columns()
        if is_optimal or paths:
            yield LimitedRouting(Bound(PriceBound.at(problem, prices).given(worth), prices), limit_prices, lp.routing)
        if is_optimal:
            return
