"""Bounds that know about interference on a large network, from cuts on groups of links that disturb each other.

Take a group of links, and any prices on them. More beams never raise a rate, so no slot of the whole network is worth
more on those links than the group's heaviest set would be alone. That is a cut: a valid inequality on the links'
airtime. The cuts' prices come from a Lagrangian decomposition, in which each group shares out the time among its own
sets, as if no other group existed, and the routing must suit them all. That LP is solved only roughly. The bound rests
on nothing but its prices, each group's heaviest set as Russian dolls prove it, and shortest paths.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy import sparse

from tdmasim.planning.colgen.annealing import NOISE_SIZE, ConcaveWeights
from tdmasim.planning.colgen.bounding.conflicts import outwards, weighted_conflicts
from tdmasim.planning.colgen.bounding.link_groups import group_around
from tdmasim.planning.colgen.bounding.russian_doll_search import RussianDollSearch
from tdmasim.planning.colgen.bounding.shared_bounds import SharedBounds, StepwiseProver
from tdmasim.planning.colgen.covering import cover
from tdmasim.planning.colgen.pricing import annealer_for
from tdmasim.planning.problem import Problem, Routing
from tdmasim.planning.routing.augmented_lagrangian import AugmentedLagrangian, set_columns
from tdmasim.planning.routing.bounds import node_limits

_FIRST_ROUNDS, _ROUNDS, _STEPS_PER_ROUND = 10, 40, 4  # An epoch renews the groups, makes its rounds, and proves.
_STRENGTH, _LEARNING, _AVERAGING = 0.3, 0.3, 0.1
_CHAINS, _SWEEPS, _HEAT = 2, 2, 0.2  # The annealing that finds each group's new sets in a round.
_SEEDS_PER_EPOCH, _MOST_ROWS = 30, 8000
_FIRST_GROUP_STEPS = 1000  # Groups grow until a search of them takes so many steps. That rises while proofs are cheap.
_PROOF_STEPS = 400_000  # An epoch's proofs count as cheap below this, plus a share of all the steps made so far.
_PATIENCE = 5  # After so many epochs in a row without a better bound, the core is left to the search.
_IDLE = 0.02  # A group is dropped if its prices are worth less than this share of the mean group's.
_NEGLIGIBLE = 1e-3  # Prices below this share of a group's largest are left out of its cut.
_STEPS_PER_ROW = 0.5  # A round counts for 4,000 steps of a search, and so many more for each row of the LP.


@dataclass
class _Group:
    """Links that share out the time among their own sets. Each set's `places` index its links in `links`."""

    links: np.ndarray
    cells: list[np.ndarray]
    places: list[np.ndarray]
    speeds: list[np.ndarray]
    shares: np.ndarray

    @cached_property
    def members(self) -> frozenset[int]:
        """The links as a set."""
        return frozenset(self.links.tolist())


class CutProver(StepwiseProver):
    """Adds groups where the relaxed routing crowds the links most, drops the idle ones, and proves their cuts."""

    def __init__(self, problem: Problem, shared: SharedBounds, start: Routing) -> None:
        self._problem, self._shared, self._start = problem, shared, start
        self._groups: list[_Group] = []
        self._generator = np.random.default_rng(problem.scenario.seed)
        self._freshness = np.ones(problem.link_count)  # It is low for the links that lately were in a new group.
        super().__init__()

    def _work(self) -> Iterator[int]:
        problem, group_steps, spent = self._problem, _FIRST_GROUP_STEPS, 0
        self._annealer, self._noise = annealer_for(problem), self._generator.exponential(size=2 * NOISE_SIZE)
        self._node_limits = node_limits(problem)
        self._fixed_rows = problem.link_count + self._node_limits.shape[0]
        self._lagrangian = AugmentedLagrangian(problem, problem.usable * 1.0, self._node_limits, self._start)
        self._prices = self._lagrangian.multipliers.copy()  # This is their running mean, which proves more.
        for _ in range(_FIRST_ROUNDS):
            yield self._round()
        fruitless, best = 0, self._shared.bound
        while fruitless < _PATIENCE:
            yield from self._renew_groups(group_steps)
            for _ in range(_ROUNDS):
                yield self._round()
            steps = 0
            if self._lagrangian.objective(self._lagrangian.path_rates) < self._shared.bound:
                steps = yield from self._prove(4 * group_steps)
            fruitless = 0 if self._shared.bound < 0.999 * best else fruitless + 1
            best = self._shared.bound
            affordable, spent = _PROOF_STEPS + 0.1 * spent, spent + steps
            group_steps = int(np.clip(group_steps * np.clip(affordable / (steps + 1), 0.5, 3), 100, affordable / 4))
            if _DEBUG:
                print(
                    "      epoch",
                    len(self._groups),
                    len(self._prices) - self._fixed_rows,
                    steps,
                    group_steps,
                    self._lagrangian.objective(self._lagrangian.path_rates) * problem.objective_unit,
                    self._shared.bound * problem.objective_unit,
                    flush=True,
                )

    def _rows(self) -> list[slice]:
        """Return each group's rows of the LP, one for each of its links."""
        ends = self._fixed_rows + np.cumsum([len(group.links) for group in self._groups], dtype=int)
        return [slice(end - len(group.links), end) for group, end in zip(self._groups, ends, strict=True)]

    def _renew_groups(self, group_steps: int) -> Iterator[int]:
        """Drop the groups that limit the routing least, and add new ones whose load does not seem to fit."""
        problem, lagrangian, rows = self._problem, self._lagrangian, self._rows()
        load, row_load, new = lagrangian.utilisation, lagrangian.load, list[_Group]()
        self._freshness **= 0.5
        for _ in range(_SEEDS_PER_EPOCH):
            seed = int((load * self._freshness).argmax())
            if load[seed] * self._freshness[seed] <= 0:
                break
            links, steps = group_around(problem, seed, load, group_steps)
            self._freshness[links] *= np.linspace(0.02, 0.8, len(links))
            need = np.zeros(problem.link_count)
            if not any(other.members.issuperset(links.tolist()) for other in (*self._groups, *new)):
                need[links] = load[links]
            sets = cover(self._annealer, need)
            if (period := sum(each.time for each in sets)) > 1:
                cells, shares = [each.cells for each in sets], np.array([each.time for each in sets]) / period
                links = np.sort(links)
                places = [np.searchsorted(links, own % problem.link_count) for own in cells]
                new.append(_Group(links, cells, places, [each.speeds for each in sets], shares))
            yield steps + 5000

        worth = np.array([self._prices[own] @ row_load[own] for own in rows])
        ranking, room = np.argsort(-worth, kind="stable"), _MOST_ROWS - sum(len(group.links) for group in new)
        keeps = np.zeros(len(rows), bool)
        keeps[ranking] = np.cumsum([len(self._groups[k].links) for k in ranking]) <= room
        keeps &= worth > _IDLE * worth.sum() / max(len(worth), 1)
        kept = np.concatenate([np.arange(self._fixed_rows), *(np.r_[own] for own in compress(rows, keeps))])
        self._groups = [*compress(self._groups, keeps), *new]
        members = np.concatenate([np.zeros(0, int), *(group.links for group in self._groups)])
        copies = sparse.eye_array(problem.link_count, format="csr")[members]
        budget = np.append(lagrangian.budget[: self._fixed_rows], np.zeros(len(members)))
        lagrangian.set_limits(sparse.vstack([self._node_limits, copies], format="csr"), budget, kept)
        self._prices = np.append(self._prices[kept], np.zeros(len(budget) - len(kept)))

    def _round(self) -> int:
        """Make a few steps of the LP, and give each group new sets. Return the steps that this counts for."""
        lagrangian, groups, rows = self._lagrangian, self._groups, self._rows()
        if groups:
            starts = np.cumsum([0, *(len(group.cells) for group in groups)])
            columns = set_columns(
                [places + own.start for group, own in zip(groups, rows, strict=True) for places in group.places],
                [speeds for group in groups for speeds in group.speeds],
                np.concatenate([group.shares for group in groups]),
                starts,
                len(self._prices),
            )
            lagrangian.supply_from(columns)
            lagrangian.scale_penalty(_STRENGTH, slice(self._fixed_rows, None))
        lagrangian.add_paths()
        for _ in range(_STEPS_PER_ROUND):
            lagrangian.step(_LEARNING)
        self._prices += _AVERAGING * (lagrangian.multipliers - self._prices)
        prices = lagrangian.prices
        for k, (group, own) in enumerate(zip(groups, rows, strict=True)):
            self._add_sets(group, columns.amounts[starts[k] : starts[k + 1]], prices[own])
        return int(_STEPS_PER_ROW * len(prices)) + 4000

    def _add_sets(self, group: _Group, shares: np.ndarray, prices: np.ndarray) -> None:
        """Drop the group's unused sets, and add some that annealing finds from the used ones."""
        count, used = self._problem.link_count, (shares > 0).tolist()
        group.cells, group.places = list(compress(group.cells, used)), list(compress(group.places, used))
        group.speeds, shares = list(compress(group.speeds, used)), shares[used]
        weights = np.zeros(count)
        weights[group.links] = prices
        linear, priced = ConcaveWeights(weights, np.zeros(count), np.ones(count), weights), group.links[prices > 0]
        for draw in self._generator.random(_CHAINS if len(priced) else 0):
            start = group.cells[np.searchsorted(np.cumsum(shares), draw * (1 - 1e-9))]
            cells, speeds = self._annealer.revise(
                start[weights[start % count] > 0],
                linear,
                self._generator.permutation(priced),
                _SWEEPS,
                _HEAT * float(prices.mean()),
                self._noise[int(draw * 1e9) % NOISE_SIZE :],
            )
            group.cells.append(cells)
            group.places.append(np.searchsorted(group.links, cells % count))
            group.speeds.append(speeds)
        group.shares = np.append(shares, np.zeros(len(group.cells) - len(shares)))

    def _prove(self, budget: int) -> Generator[int, None, int]:
        """Prove each group's cut at the mean prices, and the bound that they give together. Return the steps made."""
        prices, fixed, steps = self._prices.copy(), slice(self._fixed_rows), 0
        worth = float(prices[fixed] @ self._lagrangian.budget[fixed])
        for group, rows in zip(self._groups, self._rows(), strict=True):
            prices[rows] *= prices[rows] > _NEGLIGIBLE * prices[rows].max()
            if prices[rows].any():
                search = cut_search(self._problem, group.links, prices[rows])
                yield from search.prove(budget)
                worth, steps = worth + float(search.dolls[0]), steps + search.steps
        self._shared.lower(
            self._lagrangian.bound(prices, worth), "cuts" if prices[fixed.stop :].any() else "node-limits"
        )
        return steps


_DEBUG = False


def cut_search(problem: Problem, links: np.ndarray, prices: np.ndarray) -> RussianDollSearch:
    """Return the search for the heaviest set among these links, at these prices of theirs."""
    weights, priced = np.zeros(problem.link_count), links[prices > 0]
    weights[links] = prices
    order = outwards(weights[priced], weighted_conflicts(problem, weights, priced))
    return RussianDollSearch(problem, weights, priced[order])
