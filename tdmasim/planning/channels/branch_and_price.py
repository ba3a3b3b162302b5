"""Find the best assignment of channels on a small network, by branch and price.

Each node of the tree is a partial assignment, whose open pairs may still switch channels from slot to slot. Column
generation solves that relaxation, and a Russian-doll search proves its bound. If the solution loads an open pair, the
node has a branch for each channel that the pair may take, and one in which it is not used.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tdmasim.model.mesh.channels import ANY_CHANNEL, NO_CHANNEL
from tdmasim.model.plan import CLOSED_GAP
from tdmasim.planning.channels.assignment import Assignment, recoloured
from tdmasim.planning.colgen.bounding.conflicts import outward_order, weighted_conflicts
from tdmasim.planning.colgen.bounding.russian_doll_search import RussianDollSearch
from tdmasim.planning.colgen.pricing import annealer_for
from tdmasim.planning.colgen.simplex_master import SimplexMaster
from tdmasim.planning.problem import CellSet, Problem, Schedule
from tdmasim.planning.routing.bounds import PriceBound
from tdmasim.planning.routing.path_lp import WORTH_ADDING
from tdmasim.planning.routing.shortest_paths import ShortestPaths

MOST_PAIRS = 24  # With more pairs the tree seldom ends, and a local search finds better assignments.
_PROOF_STEPS = 20_000  # This is the budget of each attempt within a Russian-doll search.
_CHAINS, _SWEEPS, _RELATIVE_TEMPERATURE = 4, 6, 0.1  # Annealing looks for heavy sets before the exact search does.


class _Node(NamedTuple):
    """A partial assignment that is yet to be solved, with its parent's bound and solution."""

    assignment: Assignment
    bound: float
    start: Schedule


class BranchAndPrice:
    """A depth-first search of the assignments: call `step` until `is_over`. `best` is always a valid schedule.

    A step may raise `Stopped`, which leaves the search as it was.
    """

    def __init__(self, problem: Problem, best: Schedule, bound: float, should_stop: Callable[[], bool]) -> None:
        self.best, self.value = best, problem.objective(best.routing)
        self._should_stop, self._generator = should_stop, np.random.default_rng(problem.scenario.seed)
        self._tolerance = max(problem.scenario.plan.gap_tolerance, CLOSED_GAP) * 0.5
        self._waiting, self._closed_bound = [_Node(Assignment(problem), bound, best)], 0.0

    @property
    def is_over(self) -> bool:
        return not self._waiting

    @property
    def bound(self) -> float:
        """The proven upper bound on the objective under every assignment."""
        return max(self.value, self._closed_bound, *(node.bound for node in self._waiting))

    def step(self) -> None:
        """Solve the next node, and replace it by its branches."""
        node = self._waiting[-1]
        bound, solution = self._solve(node) if self._may_improve(node.bound) else (node.bound, None)
        self._waiting.pop()
        if solution is not None:
            assignment, problem = node.assignment, node.assignment.problem
            open_load = assignment.pair_loads(problem.utilisation(solution.routing)) * (
                assignment.channel == ANY_CHANNEL
            )
            if open_load.any():
                branches = _branches(assignment, int(open_load.argmax()), solution)
                self._waiting += [_Node(branch, bound, solution) for branch in reversed(branches)]
                return
            if (value := problem.objective(solution.routing)) > self.value * (1 + 1e-9):
                self.best, self.value = solution, value
        self._closed_bound = max(self._closed_bound, bound)

    def _may_improve(self, bound: float) -> bool:
        return bound * (1 - self._tolerance) > self.value

    def _solve(self, node: _Node) -> tuple[float, Schedule | None]:
        """Return a node's bound, and its optimal schedule unless the bound shows that it cannot beat `best`."""
        problem, bound = node.assignment.restricted_problem(), node.bound
        finder, annealer = ShortestPaths(problem), annealer_for(problem)
        has_path = np.isfinite(finder.distances(problem.airtime_per_rate))
        if not (has_path.all() if problem.needs_every_flow else has_path.any()):
            return 0.0, None
        routing = [
            {path: rate for path, rate in own.items() if problem.usable[list(path)].all()} for own in node.start.routing
        ]
        sets = recoloured(problem, node.start.sets) + [
            problem.alone(k) for k in np.flatnonzero(problem.on_air).tolist()
        ]
        master = SimplexMaster(
            problem, Schedule(sets, np.zeros(len(sets)), routing, node.start.prices), self._should_stop
        )
        while True:
            master.lp.run()
            prices, enough = master.lp.prices, master.time_price * (1 + WORTH_ADDING)
            starts = list(master.shares)[:_CHAINS] or [()]
            found = annealer.improve(
                starts, prices, _SWEEPS, _RELATIVE_TEMPERATURE, int(self._generator.integers(2**62))
            )
            weights = prices @ problem.speed_matrix(found)
            price_bound = PriceBound.at(problem, prices, finder)
            is_settled = weights.max() <= enough
            if is_settled or not self._may_improve(price_bound.given(float(weights.max()))):
                heaviest, cells = _heaviest_set(problem, prices)
                if not self._may_improve(bound := min(bound, price_bound.given(heaviest))):
                    return bound, None
                found.append(cells)
                weights = prices @ problem.speed_matrix(found)
            has_new_paths = master.lp.add_better_columns()
            if (
                not master.add(cells for cells, w in zip(found, weights, strict=True) if w > enough)
                and not has_new_paths
            ):
                return bound, master.schedule(prices)


def _heaviest_set(problem: Problem, prices: np.ndarray) -> tuple[float, CellSet]:
    """Return a weight that no schedulable set exceeds, and the heaviest set that was found."""
    if not len(links := np.flatnonzero(prices * problem.on_air > 0)):
        return 0.0, ()
    order = outward_order(prices[links], weighted_conflicts(problem, prices, links))
    search = RussianDollSearch(problem, prices, links[order])
    for _ in search.prove(_PROOF_STEPS):
        pass
    return float(search.suffix_bounds[0]), search.found


def _branches(assignment: Assignment, pair: int, solution: Schedule) -> list[Assignment]:
    """Return the assignments that settle the pair, beginning with the channel on which the solution uses it most."""
    problem, options = assignment.problem, assignment.options(pair)
    taken = {*assignment.pinned, *assignment.channel.tolist()}
    unused = [channel for channel in options if channel not in taken][:1]  # One unused channel is as good as another.
    time_on = np.zeros(problem.network.channels)
    for cells, share in zip(solution.sets, solution.shares.tolist(), strict=True):
        links, channels = problem.split(cells)
        time_on[channels[assignment.pair_of[links] == pair]] += share
    choices = sorted([channel for channel in options if channel in taken] + unused, key=lambda c: -time_on[c])

    def costs_no_radio(channel: int) -> bool:
        return all(
            channel in assignment.in_use[node]
            or assignment.beams[node] >= min(problem.network.channels, len(assignment.pairs_at[node]))
            for node in assignment.ends[pair]
        )

    if not any(map(costs_no_radio, options)):  # Otherwise the pair can have a channel and still carry nothing.
        choices.append(NO_CHANNEL)
    branches = [assignment.copy() for _ in choices]
    for branch, channel in zip(branches, choices, strict=True):
        branch.assign(pair, channel)
    return branches
