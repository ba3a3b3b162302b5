"""Prices for cuts on large groups of links, from a Lagrangian decomposition.

In this relaxation each group shares out the time among sets of its own, as if no other group existed, and the routing
must suit them all. It is solved only roughly, by the augmented Lagrangian and column generation within each group.
"""

from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy import sparse

from tdmasim.planning.colgen.annealing import ConcaveWeights
from tdmasim.planning.colgen.bounding.link_groups import group_around
from tdmasim.planning.colgen.covering import cover
from tdmasim.planning.colgen.pricing import AnyAnnealer, SetReviser
from tdmasim.planning.problem import Problem, Routing
from tdmasim.planning.routing.augmented_lagrangian import AugmentedLagrangian, set_columns
from tdmasim.planning.routing.bounds import node_limits

# A round makes this many steps of the augmented Lagrangian, with this step size for the multipliers. It then moves the
# mean prices this share of the way to the multipliers.
_STEPS_PER_ROUND, _DUAL_STEP, _AVERAGING = 6, 0.1, 0.1
# In a round each group anneals this many sets, for this many sweeps, from this temperature relative to its mean price.
_CHAINS, _SWEEPS, _RELATIVE_TEMPERATURE = 3, 2, 0.2
# This many of a group's highest-priced links also get a set each, which keeps prices from overshooting.
_SINGLE_LINK_SETS = 10
# `new_groups` tries at most this many groups. Old groups are dropped once all together have more than this many links.
_MOST_NEW_GROUPS, _MOST_ROWS = 30, 8000
_UNCOVERED_SHARE = 0.1  # Groups are added until only this share of the load is outside the new ones.
_IDLE_WORTH_SHARE = 0.02  # A group is dropped if its prices are worth less than this share of the mean group's.


@dataclass(eq=False)
class Group:
    """Links that share out the time among their own sets.

    `cells`, `places`, `speeds` and `shares` have an entry for each set. `places` gives the positions of the set's links
    in `links`.
    """

    links: np.ndarray
    cells: list[np.ndarray]
    places: list[np.ndarray]
    speeds: list[np.ndarray]
    shares: np.ndarray

    @cached_property
    def members(self) -> frozenset[int]:
        """The links as a set."""
        return frozenset(self.links.tolist())


class Decomposition:
    """The relaxation. Its rows are the links, the nodes' limits up to `fixed_rows`, and then each link of each group.

    `prices` is the running mean of the rows' multipliers, which proves a better bound than their latest values.

    `rows` gives the slice of the rows that belongs to each group.
    """

    def __init__(self, problem: Problem, annealer: AnyAnnealer, start: Routing) -> None:
        self._problem, self._annealer, self._node_limits = problem, annealer, node_limits(problem)
        self._generator = np.random.default_rng(problem.scenario.seed)
        self._reviser = SetReviser(annealer, self._generator)
        self._seed_priority = np.ones(problem.link_count)  # It is low for links that lately joined a new group.
        self.lagrangian = AugmentedLagrangian(problem, problem.usable * 1.0, self._node_limits, start)
        self.fixed_rows, self.prices = len(self.lagrangian.budget), self.lagrangian.multipliers.copy()
        self.rows: dict[Group, slice] = {}

    @property
    def value(self) -> float:
        """The objective of the relaxed routing as it stands. It only estimates the bound that the groups could give."""
        return self.lagrangian.objective(self.lagrangian.path_rates)

    def new_groups(self, group_steps: int) -> Generator[int, None, tuple[list[Group], int]]:
        """Grow groups round busy links. Return those whose load does not seem to fit, and the steps of search made.

        Each group grows until a trial search of it takes `group_steps`. The work is also yielded as it is done.
        """
        problem, load, new, trials = self._problem, self.lagrangian.utilisation * self._problem.on_air, list[Group](), 0
        self._seed_priority **= 0.3
        uncovered = load @ self._seed_priority
        for _ in range(_MOST_NEW_GROUPS):
            if load @ self._seed_priority <= _UNCOVERED_SHARE * uncovered:
                break
            links, steps = group_around(problem, int((load * self._seed_priority).argmax()), load, group_steps)
            self._seed_priority[links] *= np.linspace(0.02, 0.8, len(links))
            trials += steps
            yield steps + 5000
            if any(other.members.issuperset(links.tolist()) for other in (*self.rows, *new)):
                continue
            need, links = np.zeros(problem.link_count), np.sort(links)
            need[links] = load[links]
            sets = cover(self._annealer, need)
            if (period := sum(each.time for each in sets)) > 1:
                cells, shares = [each.cells for each in sets], np.array([each.time for each in sets]) / period
                places = [np.searchsorted(links, own % problem.link_count) for own in cells]
                new.append(Group(links, cells, places, [each.speeds for each in sets], shares))
        return new, trials

    def replace_groups(self, new: list[Group]) -> None:
        """Add these groups, and drop the idle ones, and those that limit the routing least if there are too many."""
        lagrangian, load = self.lagrangian, self.lagrangian.load
        worth = {group: float(self.prices[own] @ load[own]) for group, own in self.rows.items()}
        least, room = (
            _IDLE_WORTH_SHARE * sum(worth.values()) / max(len(worth), 1),
            _MOST_ROWS - sum(len(g.links) for g in new),
        )
        groups, kept = [], [np.arange(self.fixed_rows)]
        for group in sorted(worth, key=lambda group: -worth[group]):
            if worth[group] > least and (room := room - len(group.links)) >= 0:
                groups.append(group)
                kept.append(np.r_[self.rows[group]])
        groups += new
        ends = self.fixed_rows + np.cumsum([len(group.links) for group in groups], dtype=int)
        self.rows = {group: slice(end - len(group.links), end) for group, end in zip(groups, ends, strict=True)}
        members, old = np.concatenate([np.zeros(0, int), *(group.links for group in groups)]), np.concatenate(kept)
        copies = sparse.eye_array(self._problem.link_count, format="csr")[members]
        budget = np.append(lagrangian.budget[: self.fixed_rows], np.zeros(len(members)))
        lagrangian.set_limits(sparse.vstack([self._node_limits, copies], format="csr"), budget, old)
        self.prices = np.append(self.prices[old], np.zeros(len(budget) - len(old)))

    def round(self, strength: float) -> None:
        """Make a few steps of the LP under a penalty of this strength, and give each group new sets."""
        lagrangian = self.lagrangian
        starts = np.cumsum([0, *(len(group.cells) for group in self.rows)])
        if self.rows:
            columns = set_columns(
                [places + own.start for group, own in self.rows.items() for places in group.places],
                [speeds for group in self.rows for speeds in group.speeds],
                np.concatenate([group.shares for group in self.rows]),
                starts,
                len(self.prices),
            )
            lagrangian.supply_from(columns)
            lagrangian.scale_penalty(strength, slice(self.fixed_rows, None))
        else:
            lagrangian.follow_load()
        lagrangian.add_paths()
        for _ in range(_STEPS_PER_ROUND):
            lagrangian.step(_DUAL_STEP)
        self.prices += _AVERAGING * (lagrangian.multipliers - self.prices)
        prices = lagrangian.prices
        for k, (group, own) in enumerate(self.rows.items()):
            self._add_sets(group, columns.amounts[starts[k] : starts[k + 1]], prices[own])

    def move_prices(self, target: np.ndarray, step: float) -> None:
        """Move the mean prices this share of the way to better ones, and go on from there."""
        self.prices += step * (target - self.prices)
        self.lagrangian.multipliers[:] = self.prices

    def _add_sets(self, group: Group, shares: np.ndarray, prices: np.ndarray) -> None:
        """Drop the group's unused sets, and add some that annealing finds from the used ones."""
        count, used = self._problem.link_count, (shares > 0).tolist()
        group.cells, group.places = list(compress(group.cells, used)), list(compress(group.places, used))
        group.speeds, shares = list(compress(group.speeds, used)), shares[used]
        weights = np.zeros(count)
        weights[group.links] = prices
        linear, priced = ConcaveWeights.linear(weights), group.links[prices > 0]
        temperature = _RELATIVE_TEMPERATURE * float(prices.mean())
        for draw in self._generator.random(_CHAINS if len(priced) else 0):
            start = group.cells[np.searchsorted(np.cumsum(shares), draw * (1 - 1e-9))]
            cells, speeds = self._reviser.revise(start, linear, priced, int(draw * 1e9), _SWEEPS, temperature)
            group.cells.append(cells)
            group.places.append(np.searchsorted(group.links, cells % count))
            group.speeds.append(speeds)
        highest_priced = np.argsort(-prices)[: min(_SINGLE_LINK_SETS, len(priced)), None]
        group.cells += [np.array(self._problem.alone(link)) for link in group.links[highest_priced.ravel()].tolist()]
        group.places += list(highest_priced)
        group.speeds += list(np.ones(highest_priced.shape))
        group.shares = np.append(shares, np.zeros(len(group.cells) - len(shares)))
