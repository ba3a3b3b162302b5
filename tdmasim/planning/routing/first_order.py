"""Solve a large network's routing LPs by the augmented Lagrangian method, until the duality gap is small."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice

import numpy as np

from tdmasim.model.plan import gap
from tdmasim.planning.problem import CellSet, Goal, Problem, Routing, Schedule, rates, smallest_problem
from tdmasim.planning.routing.augmented_lagrangian import AugmentedLagrangian
from tdmasim.planning.routing.bounds import node_limits
from tdmasim.planning.routing.first_order_master import FirstOrderMaster
from tdmasim.planning.routing.shortest_paths import ShortestPaths
from tdmasim.planning.routing.solver import Bound, RoutingSolver, ShouldStop

ACCURACY = 0.005  # A solve ends once the relative gap between its routing and its bound is at most this.
# A solve has at most this many rounds, and measures its gap once in this many. A round adds paths and then makes this
# many steps, with this step size for the multipliers.
_MOST_ROUNDS, _ROUNDS_PER_CHECK, _STEPS_PER_ROUND, _DUAL_STEP = 600, 10, 5, 0.3
# `best_shares` runs at most this many rounds, under a penalty of this strength.
_MOST_SHARING_ROUNDS, _SHARING_STRENGTH = 150, 1.0
_ROUNDS_FOR_THE_TOTAL = 40  # Filling the spare airtime of a max-min routing takes at most this many rounds.


class FirstOrderSolver(RoutingSolver):
    """Solves each LP to about `ACCURACY`. Its routings always fit, and its bounds always hold."""

    name = "first-order"

    def warm_up(self) -> None:
        AugmentedLagrangian(smallest_problem().for_geometric_mean(), np.ones(2)).step(_DUAL_STEP)

    def solve_rt_lp(self, problem: Problem) -> tuple[Routing, float]:
        """Return a nearly optimal routing if links never interfered (RT-LP), and a bound on that LP's optimum."""
        solve = _FixedAirtimeSolve(AugmentedLagrangian(problem, problem.usable * 1.0)).finished()
        self.largest_gap = max(self.largest_gap, gap(solve.value, solve.bound.value))
        return solve.routing(), solve.bound.value

    def solve_rtsch_lp(self, problem: Problem, sets: list[CellSet], times: Sequence[float], start: Routing) -> Schedule:
        return self.best_shares(problem, Schedule.in_one_period(problem, sets, times, start).fitted_to(problem))

    def best_shares(self, problem: Problem, start: Schedule, should_stop: ShouldStop = None) -> Schedule:
        master, best = FirstOrderMaster(problem, start.sets, start.shares, start.routing), start.fitted_to(problem)
        lagrangian, speed_matrix, bound = master.lagrangian, -master.columns.matrix, np.inf
        lagrangian.closed[(speed_matrix.sum(axis=1) <= 0) & ~problem.wired] = np.inf
        for done in range(1, _MOST_SHARING_ROUNDS + 1):
            master.settle(_SHARING_STRENGTH)
            if should_stop and should_stop():
                break
            if done % _ROUNDS_PER_CHECK == 0:
                prices = lagrangian.multipliers
                worth = float((prices @ speed_matrix).max() + prices[problem.wired].sum())
                bound = min(bound, lagrangian.bound(prices, worth))
                if bound < np.inf and gap(master.estimate(), bound) <= ACCURACY:
                    break
        found = master.schedule()
        best = max(found, replace(best, prices=found.prices), key=lambda option: problem.objective(option.routing))
        self.largest_gap = max(self.largest_gap, gap(problem.objective(best.routing), bound))
        return with_total_raised(problem, best, should_stop)

    def best_routing(self, problem: Problem, airtime: np.ndarray) -> tuple[Routing, np.ndarray]:
        """Return a nearly optimal routing with each link's airtime fixed, and the links' prices."""
        if problem.is_proportional:  # A flow without a path holds the objective at 0, but the others should be served.
            has_path = np.isfinite(ShortestPaths(problem, airtime > 0).distances(problem.airtime_per_rate))
            problem = problem.for_flows(has_path) if has_path.any() else problem
        solve = _FixedAirtimeSolve(AugmentedLagrangian(problem, problem.with_wires(airtime))).finished()
        return problem.fit_routing(_with_more_flow(problem, solve.routing(), airtime), airtime), solve.bound.prices

    def with_even_spare(self, problem: Problem, for_headroom: Schedule, should_stop: ShouldStop = None) -> Schedule:
        return replace(for_headroom.fitted_to(problem), prices=0 * for_headroom.prices)

    def node_bounds(self, problem: Problem) -> Iterator[Bound]:
        solve = _FixedAirtimeSolve(AugmentedLagrangian(problem, problem.usable * 1.0, node_limits(problem)))
        return (solve.bound for _ in solve.rounds())

    def routing_bounds(self, problem: Problem) -> Iterator[float]:
        solve = _FixedAirtimeSolve(AugmentedLagrangian(problem.for_total(), problem.usable * 1.0))
        return (solve.bound.value for _ in solve.rounds())

    def start_node_bound(self, problem: Problem) -> Callable[[], Bound]:
        worker = ThreadPoolExecutor(1)
        future = worker.submit(self.node_bound, problem)
        worker.shutdown(wait=False)
        return future.result


class _FixedAirtimeSolve:
    """One solve of a routing LP whose budgets are fixed. It keeps the best routing and the best bound so far."""

    def __init__(self, lagrangian: AugmentedLagrangian) -> None:
        self._lagrangian, self.value = lagrangian, -1.0
        self.bound = Bound(np.inf, np.zeros(lagrangian.problem.link_count))
        self._update_best()

    def rounds(self) -> Iterator[None]:
        """Yield before each round, and once more when the gap is within `ACCURACY` or the rounds are used up."""
        for done in range(1, _MOST_ROUNDS + 1):
            if self.bound.value < np.inf and gap(self.value, self.bound.value) <= ACCURACY:
                break
            yield
            self._lagrangian.follow_load()
            self._lagrangian.add_paths()
            for _ in range(_STEPS_PER_ROUND):
                self._lagrangian.step(_DUAL_STEP)
            if done % _ROUNDS_PER_CHECK == 0:
                self._update_best()
        yield

    def finished(self, most_rounds: int = _MOST_ROUNDS, should_stop: ShouldStop = None) -> "_FixedAirtimeSolve":
        """Run the rounds, and return this solve."""
        for _ in islice(self.rounds(), most_rounds + 1):
            if should_stop and should_stop():
                self._update_best()
                break
        return self

    def routing(self) -> Routing:
        """Return the best routing so far."""
        return self._best[0].routing(self._best[1])

    def _update_best(self) -> None:
        """Keep the present routing, scaled down to fit, and the bound from the present prices, where each is best."""
        lagrangian, prices = self._lagrangian, self._lagrangian.multipliers
        if (value := lagrangian.objective(path_rates := lagrangian.fitted())) > self.value:
            self.value, self._best = value, (lagrangian.snapshot(), path_rates)
        if (proven := lagrangian.bound(prices, prices @ lagrangian.budget)) < self.bound.value:
            self.bound = Bound(proven, lagrangian.link_prices(prices))


def with_total_raised(problem: Problem, schedule: Schedule, should_stop: ShouldStop = None) -> Schedule:
    """Under max-min, give the airtime that the smallest rate leaves to whichever flows it serves most."""
    airtime = problem.speed_matrix(schedule.sets) @ schedule.shares
    routing = _with_more_flow(problem, schedule.routing, airtime, should_stop)
    return schedule if routing is schedule.routing else replace(schedule, routing=problem.fit_routing(routing, airtime))


def _with_more_flow(problem: Problem, routing: Routing, airtime: np.ndarray, should_stop: ShouldStop = None) -> Routing:
    """Add to a max-min routing the largest total that fits in the spare airtime and the demands."""
    left = np.maximum(problem.demands - rates(routing), 0)
    if problem.goals != [Goal.MIN_RATE, Goal.TOTAL] or not (left > 1e-9 * rates(routing)).any():
        return routing
    if should_stop and should_stop():
        return routing
    spare = problem.with_wires(airtime) - problem.utilisation(routing)
    lagrangian = AugmentedLagrangian(problem.for_total(left), np.where(spare > 1e-6, spare, 0))
    more = _FixedAirtimeSolve(lagrangian).finished(_ROUNDS_FOR_THE_TOTAL, should_stop).routing()
    return [
        {path: first.get(path, 0.0) + second.get(path, 0.0) for path in first | second}
        for first, second in zip(routing, more, strict=True)
    ]
