"""A pool of proven cuts, the exact LP that weighs them against each other, and new cuts that its routing violates.

This is the cutting-plane method. It is used where the routing LP has few commodities, as on a mesh with gateways.

The generators here yield the work that they have done, in the steps that `StepwiseProver` counts.
"""

import itertools
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from tdmasim.planning.colgen.annealing import NOISE_SIZE, ConcaveWeights
from tdmasim.planning.colgen.bounding.link_groups import cut_search, group_around
from tdmasim.planning.colgen.bounding.shared_bounds import SharedBounds
from tdmasim.planning.colgen.covering import TimedSet, cover
from tdmasim.planning.colgen.pricing import AnyAnnealer, SetReviser
from tdmasim.planning.problem import Problem, Routing
from tdmasim.planning.routing.bounds import node_limits
from tdmasim.planning.routing.exact import bounds_within

_MOST_ARCS = 12_000  # The pool is used only if links × commodities is at most this.
_SLACK_CUTS = 200  # So many of the latest cuts are kept, besides those that limit the routing.
# A separation grows groups from this many seed links. A group has at most this many links, and stops growing once a
# trial search of it takes this many steps.
_SEEDS, _MOST_LINKS, _GROUP_STEPS = 12, 40, 1500
# A cut's coefficients take at most this many rounds of column generation. Each anneals this many sets, for this many
# sweeps over the links, from this temperature relative to their mean price.
_PRICING_ROUNDS, _CHAINS, _SWEEPS, _RELATIVE_TEMPERATURE = 60, 3, 3, 0.3
# Cuts are sought for a load that mixes in this share of the earlier loads, so that they cover those links too.
_EARLIER_LOAD_SHARE = 0.05
# For each of these shares of the total price × load, the costliest links that make it up form a group.
_COST_SHARES = 0.97, 0.995
# A solve is given up after this many checks. It makes one after each round of paths and after each 500 pivots.
_MOST_CHECKS = 22
_VIOLATION_RATIO = 1 + 1e-5  # An inequality is violated if its left side is more than this many times its right side.


@dataclass(frozen=True, eq=False)
class Cut:
    """Every schedule keeps Σ coefficient × airtime over these links at or below 1."""

    links: np.ndarray
    coefficients: np.ndarray


class CutPool:
    """Holds the proven cuts, solves the routing LP within them, and finds new ones.

    After `solve`, `node_prices` and `cut_prices` hold the LP's dual values of the nodes' limits and of the cuts.
    """

    def __init__(self, problem: Problem, shared: SharedBounds, annealer: AnyAnnealer) -> None:
        self._problem, self._shared, self._annealer = problem, shared, annealer
        self._node_limits, self._generator = node_limits(problem), np.random.default_rng(problem.scenario.seed)
        self._reviser = SetReviser(annealer, self._generator)
        self.cuts: list[Cut] = []
        self.cut_prices: dict[Cut, float] = {}
        self._usual_load = np.zeros(problem.link_count)

    @staticmethod
    def suits(problem: Problem) -> bool:
        """Return whether HiGHS solves the problem's routing LP in about a second."""
        return problem.link_count * problem.graph.root_count <= _MOST_ARCS

    def solve(self, paths: Routing | None = None) -> Iterator[int]:
        """Solve the routing LP within all the cuts, from these paths or else the last ones, and lower the bound.

        Raise `Stopped` if that takes too many pivots, as it does where many cuts are nearly tight at once.
        """
        problem, shared, count, checks = self._problem, self._shared, self._problem.link_count, itertools.count()
        rows = [sparse.csr_array((cut.coefficients, cut.links, [0, len(cut.links)]), (1, count)) for cut in self.cuts]
        limits = sparse.vstack([self._node_limits, *rows], format="csr")
        answers = bounds_within(
            problem, limits, paths or self._routing, lambda: shared.is_over or next(checks) > _MOST_CHECKS
        )
        for answer in answers:
            uses_cuts = answer.limit_prices[self._node_limits.shape[0] :].any()
            shared.lower(answer.bound.value, "cuts" if uses_cuts else "node-limits")
            yield 5 * count
        self._routing: Routing = answer.routing
        self._link_prices, self._load = answer.bound.prices, problem.utilisation(answer.routing)
        self._usual_load += 0.3 * (problem.utilisation(paths) if paths else self._load) - 0.3 * self._usual_load
        self.node_prices, of_cuts = np.split(answer.limit_prices, [self._node_limits.shape[0]])
        self.cut_prices = {cut: price for cut, price in zip(self.cuts, of_cuts.tolist(), strict=True) if price > 0}
        recent = len(self.cuts) - _SLACK_CUTS
        self.cuts = [cut for k, cut in enumerate(self.cuts) if k >= recent or cut in self.cut_prices]

    def separate(self) -> Generator[int, None, int]:
        """Add cuts that the last routing violates, among the links with high prices. Return how many were added."""
        load, added = (1 - _EARLIER_LOAD_SHARE) * self._load + _EARLIER_LOAD_SHARE * self._usual_load, 0
        if not (load := load * self._problem.on_air).any():
            return 0
        for links in self._groups(load):
            prices = self._prices_of_least_time(links, load)
            yield 4000 + 10_000 * bool(prices.any())
            if prices.any():
                search = cut_search(self._problem, links, prices)
                yield from search.prove(10 * _GROUP_STEPS)
                if prices @ self._load[links] > _VIOLATION_RATIO * search.suffix_bounds[0]:
                    self.cuts.append(Cut(links[prices > 0], prices[prices > 0] / search.suffix_bounds[0]))
                    added += 1
        return added

    def _groups(self, load: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the links whose airtime costs most, all together, and then groups of loaded links round single ones."""
        cost, loaded = self._link_prices * load, np.flatnonzero(load > 1e-4 * load.max())
        highest_priced = np.argsort(-cost, kind="stable")
        highest_priced = highest_priced[self._problem.on_air[highest_priced]]
        for size in {
            1 + int(np.searchsorted(np.cumsum(cost[highest_priced]), part * cost.sum())) for part in _COST_SHARES
        }:
            yield highest_priced[: min(size, _MOST_LINKS)]
        scores = cost * self._generator.random(len(load)) * np.isin(np.arange(len(load)), loaded)
        for _ in range(_SEEDS):
            if scores.any():
                links = group_around(self._problem, int(scores.argmax()), load, _GROUP_STEPS, loaded, _MOST_LINKS)[0]
                scores[links] *= np.linspace(0, 0.7, len(links))
                yield links

    def _prices_of_least_time(self, links: np.ndarray, load: np.ndarray) -> np.ndarray:
        """Return the links' duals in the LP for the least time that serves their load, or zeros if the load fits.

        The duals are the coefficients of a candidate cut. The LP's sets come from annealing, by column generation. The
        duals need not be optimal, since the caller proves the cut's right-hand side.
        """
        count, need = self._problem.link_count, np.zeros(self._problem.link_count)
        need[links], place = load[links], np.zeros(count, np.int32)
        place[links], sets = np.arange(len(links)), cover(self._annealer, need)
        if sum(each.time for each in sets) <= 1 - _EARLIER_LOAD_SHARE:
            return np.zeros(len(links))
        lp, none, weights = highspy.Highs(), np.zeros(0, np.int32), np.zeros(count)
        lp.setOptionValue("output_flag", False)
        lp.setOptionValue("presolve", "off")
        lp.addRows(len(links), load[links], np.full(len(links), np.inf), 0, place[links] * 0, none, np.zeros(0))
        new, sets = sets + [TimedSet(np.array(self._problem.alone(k)), np.ones(1), 0.0) for k in links.tolist()], []
        linear = ConcaveWeights.linear(weights)
        for _ in range(_PRICING_ROUNDS):
            for each in new:
                lp.addCol(1.0, 0.0, np.inf, len(each.cells), place[each.cells % count], each.speeds)
            sets += new
            lp.run()
            solution = lp.getSolution()
            weights[links] = np.where(np.array(solution.row_dual) > 1e-9, solution.row_dual, 0.0)
            solved = lp.getModelStatus() == highspy.HighsModelStatus.kOptimal
            if not solved or lp.getObjectiveValue() <= 1 - _EARLIER_LOAD_SHARE or not weights.any():
                return np.zeros(len(links))
            priced, new = links[weights[links] > 0], []
            temperature = _RELATIVE_TEMPERATURE * float(weights[priced].mean())
            for k in self._generator.choice(np.flatnonzero(solution.col_value), _CHAINS).tolist():
                offset = int(self._generator.integers(NOISE_SIZE))
                cells, speeds = self._reviser.revise(sets[k].cells, linear, priced, offset, _SWEEPS, temperature)
                new += [TimedSet(cells, speeds, 0.0)] * bool(weights[cells % count] @ speeds > _VIOLATION_RATIO)
            if not new:
                break
        return weights[links]
