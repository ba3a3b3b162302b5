"""Bounds that know about interference on a large network, from cuts on groups of links that disturb each other.

Take a group of links, and any prices on them. More beams never raise a rate, so no slot of the whole network is worth
more on those links than the group's heaviest set would be alone. That is a cut: a valid inequality on the links'
airtime. Prices for large groups come from `decomposition.py`, and those for small ones from `cut_pool.py`. Neither has
to be exact: the bound rests only on the prices, on shortest paths, and on each group's heaviest set as a Russian-doll
search proves it.

The work goes in *epochs*. An epoch may add new groups. It then runs rounds of the decomposition to improve the prices,
and proves the groups' cuts if they promise a better bound. The generators here yield the work that they have done, in
the steps that `StepwiseProver` counts.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from tdmasim.errors import SolverError
from tdmasim.planning.clock import Stopped
from tdmasim.planning.colgen.bounding.cut_pool import Cut, CutPool
from tdmasim.planning.colgen.bounding.decomposition import Decomposition, Group
from tdmasim.planning.colgen.bounding.link_groups import cut_search
from tdmasim.planning.colgen.bounding.shared_bounds import SharedBounds, StepwiseProver
from tdmasim.planning.colgen.pricing import annealer_for
from tdmasim.planning.problem import Problem, Routing

# The decomposition runs this many rounds before the first epoch, and this many in each.
_FIRST_ROUNDS, _ROUNDS = 10, 30
_PENALTY_STRENGTH = 0.3  # This is the strength of the penalty in an epoch with new groups.
_DAMPING = 0.3  # Each further epoch with the same groups multiplies the penalty by this, to steady the prices.
# At first a group grows until a trial search of it takes this many steps. The limit rises while proofs are cheap.
_FIRST_GROUP_STEPS = 1000
_PROOF_STEPS = 250_000  # An epoch's searches are cheap if they take fewer steps than this, plus a fifth of all before.
_NEGLIGIBLE = 1e-3  # Prices below this share of a group's largest are left out of its cut.
_STEP_TO_LP_PRICES = 0.8  # The multipliers move this share of the way to the prices of the pool's exact LP.
_SMALL_CUTS_BELOW_GAIN = 0.08  # Small cuts are sought once an epoch lowers the bound by less than this share.
# A geometric mean gains little from the first epochs, while most flows still get their demands, and less than the other
# objectives from later ones. Under proportional-fair, small cuts wait for this many epochs and this much lower a gain.
_PROPORTIONAL_EPOCHS, _PROPORTIONAL_GAIN = 3, 0.01
_PROGRESS = 2e-4  # A bound that falls by less than this share is no better.
_PATIENCE = 5  # After this many epochs in a row without a better bound, the prover stops for good.


class CutProver(StepwiseProver):
    """Adds groups where the relaxed routing crowds the links most, and proves their cuts, epoch after epoch."""

    def __init__(self, problem: Problem, shared: SharedBounds, start: Routing) -> None:
        self._problem, self._shared, self._start = problem, shared, start
        self._group_of: dict[Cut, Group] = {}
        super().__init__()

    def _work(self) -> Iterator[int]:
        """Run epochs until several in a row have failed to lower the bound."""
        problem, shared, annealer = self._problem, self._shared, annealer_for(self._problem)
        self._relaxation = relaxation = Decomposition(problem, annealer, self._start)
        self._pool = CutPool(problem, shared, annealer) if CutPool.suits(problem) else None
        yield from self._relaxation_rounds(_FIRST_ROUNDS, _PENALTY_STRENGTH)
        group_steps, spent, strength = _FIRST_GROUP_STEPS, 0, _PENALTY_STRENGTH
        fruitless, renews, gain, last_renewed = 0, True, 0.0, math.inf
        epochs = 0
        while fruitless < _PATIENCE:
            before, epochs = shared.bound, epochs + 1
            new, steps = (yield from relaxation.new_groups(group_steps)) if renews else ([], 0)
            relaxation.replace_groups(new)
            strength = _PENALTY_STRENGTH if renews else strength * _DAMPING
            yield from self._relaxation_rounds(_ROUNDS, strength)
            if relaxation.value < 1.02 * shared.bound:
                steps += yield from self._prove(max(group_steps, 2000))
            try:
                if self._pool:
                    yield from self._solve_pool_and_adopt_prices(self._pool)
                    if epochs > _PROPORTIONAL_EPOCHS or not problem.is_proportional:
                        yield from self._add_small_cuts(self._pool, before - shared.bound)
            except (Stopped, SolverError):  # The decomposition gives bounds without it.
                self._pool = None
            fruitless = 0 if shared.bound < before * (1 - _PROGRESS) else fruitless + 1
            if renews:
                affordable = _PROOF_STEPS + spent / 5
                group_steps = int(max(group_steps * np.clip(affordable / (steps + 1), 0.5, 4), 100))
                gain, last_renewed = last_renewed - relaxation.value, relaxation.value
            spent += steps
            # The next epoch goes to new groups, unless better prices for the present ones promise more.
            renews = shared.bound - relaxation.value <= max(gain, 0) or (fruitless > 0 and not renews)

    def _relaxation_rounds(self, count: int, strength: float) -> Iterator[int]:
        """Run `count` rounds of the decomposition under a penalty of this strength."""
        for _ in range(count):
            self._relaxation.round(strength)
            yield 4000 + len(self._relaxation.prices) // 2

    def _prove(self, budget: int) -> Generator[int, None, int]:
        """Prove each group's cut at the mean prices, and the bound that they give together. Return the steps made.

        `budget` limits the steps of each attempt within a Russian-doll search. Too small a budget only weakens the cut.
        """
        relaxation, steps = self._relaxation, 0
        prices, fixed = relaxation.prices.copy(), relaxation.fixed_rows
        worth = float(prices[:fixed] @ relaxation.lagrangian.budget[:fixed])
        for group, rows in relaxation.rows.items():
            prices[rows] *= prices[rows] > _NEGLIGIBLE * prices[rows].max()
            if prices[rows].any():
                search = cut_search(self._problem, group.links, prices[rows])
                yield from search.prove(budget)
                worth, steps = worth + float(search.suffix_bounds[0]), steps + search.steps
                if self._pool:
                    self._pool.cuts.append(cut := Cut(group.links, prices[rows] / search.suffix_bounds[0]))
                    self._group_of[cut] = group
        self._shared.lower(
            relaxation.lagrangian.bound(prices, worth), "cuts" if prices[fixed:].any() else "node-limits"
        )
        return steps

    def _solve_pool_and_adopt_prices(self, pool: CutPool) -> Iterator[int]:
        """Solve the exact LP over all the cuts, and move the decomposition's noisier prices towards its duals."""
        problem, relaxation, lagrangian = self._problem, self._relaxation, self._relaxation.lagrangian
        yield from pool.solve(lagrangian.routing(lagrangian.path_rates))
        self._group_of = {cut: self._group_of[cut] for cut in pool.cuts if self._group_of.get(cut) in relaxation.rows}
        target, explained = np.zeros(len(relaxation.prices)), float(pool.node_prices.sum())
        target[problem.link_count : relaxation.fixed_rows] = pool.node_prices
        for cut, price in pool.cut_prices.items():
            if cut in self._group_of:
                target[relaxation.rows[self._group_of[cut]]] += price * cut.coefficients
                explained += price
        whole = max(float(pool.node_prices.sum()) + sum(pool.cut_prices.values()), 1e-300)
        relaxation.move_prices(target * lagrangian.price_scale, _STEP_TO_LP_PRICES * explained / whole)

    def _add_small_cuts(self, pool: CutPool, epoch_gain: float) -> Iterator[int]:
        """If the epoch gained little, add cuts that the pool's routing violates, until they too gain little.

        `epoch_gain` is the amount by which this epoch has lowered the bound.
        """
        shared, misses = self._shared, 0
        little = _PROPORTIONAL_GAIN if self._problem.is_proportional else _SMALL_CUTS_BELOW_GAIN
        while misses < 2 and epoch_gain < little * shared.bound:
            before = shared.bound
            if (yield from pool.separate()):
                yield from pool.solve()
            misses = misses + 1 if before - shared.bound < max(epoch_gain / 4, _PROGRESS * before) else 0
