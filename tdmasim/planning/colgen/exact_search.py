"""Column generation with an exact master LP: each round gets prices from it, and new sets from annealing."""

import dataclasses
import time
from contextlib import suppress

import numpy as np

from tdmasim.model.plan import CLOSED_GAP, gap
from tdmasim.planning.clock import Clock, Stopped
from tdmasim.planning.colgen.bounding.branch_and_bound import BranchAndBound
from tdmasim.planning.colgen.bounding.last_pass import LastPass
from tdmasim.planning.colgen.bounding.shared_bounds import SharedBounds
from tdmasim.planning.colgen.interior_point_master import InteriorPointMaster
from tdmasim.planning.colgen.pricing import CandidatePrices, annealer_for, trim_prices
from tdmasim.planning.colgen.simplex_master import SimplexMaster
from tdmasim.planning.problem import CellSet, Goal, Problem, Schedule, rates
from tdmasim.planning.routing.bounds import PriceBound
from tdmasim.planning.routing.exact import ExactSolver
from tdmasim.planning.routing.path_lp import WORTH_ADDING
from tdmasim.planning.routing.shortest_paths import ShortestPaths

# Pricing anneals this many sets, for this many sweeps over the links, from this temperature relative to a mean weight.
_CHAINS, _SWEEPS, _RELATIVE_TEMPERATURE = 50, 25, 0.08
# Dual smoothing keeps this share of the last round's prices, to stop them swinging.
_INTERIOR_SMOOTHING, _CLOSING_SMOOTHING, _SIMPLEX_SMOOTHING = 0.5, 0.25, 0.8
_ROUNDS_PER_PLAN = 10  # After so many interior-point rounds, `best` catches up with them.
_PATIENCE = 12  # After so many rounds without progress, the other master gets a turn.
# Where interior-point rounds are slow, simplex rounds come first, so that a short time limit gains something.
_QUICK_ROUNDS, _SLOW_INTERIOR_LINKS = 12, 400
_MOST_COLUMNS = 3000
_ROUNDS_FOR_THE_TOTAL = 200
_BEFORE_THE_LAST_PASS = 0.48  # The share of the time that the search has for itself.


class ExactSearch:
    """Column generation that alternates between two masters over the sets found so far.

    The interior-point master gives well-centred prices, and the simplex master gives the plans. Prices are smoothed
    from round to round. `best` is always a valid schedule and never gets worse, and `value` is its objective.
    `candidate` has the prices that promise the lowest bound, and `latest` the newest. Any step may raise `Stopped`.
    """

    def __init__(
        self, problem: Problem, start: Schedule, prices: np.ndarray, clock: Clock, shared: SharedBounds
    ) -> None:
        self.best, self.value = start, problem.objective(start.routing)
        self.candidate: CandidatePrices | None = None
        self.latest: CandidatePrices | None = None
        self.finishing_s = 0.0  # About how long the last plan and its frame will take, judging by the LPs so far.
        self.problem, self._clock = problem, clock
        self._annealer, self._finder = annealer_for(problem), ShortestPaths(problem)
        self._simplex = SimplexMaster(problem, start, clock.should_stop)
        self._interior = InteriorPointMaster(problem, start) if InteriorPointMaster.suits(problem) else None
        self._uses_interior = self._interior is not None
        self._prices = prices
        self._generator = np.random.default_rng(problem.scenario.seed)
        self._rounds = self._idle_rounds = 0
        # The provers' sets lie where annealing has not looked, so it starts there too.
        self._prover_sets: list[CellSet] = []
        self.reached = self.value  # The objective of the interior-point master, which `best` may lag behind.
        self._shared, self._began, self._made_last_pass = shared, time.monotonic(), False

    @property
    def is_fresh(self) -> bool:
        """Whether `best` has just about all that the search has gained."""
        return self.reached <= self.value * 1.001

    @property
    def estimated_gap(self) -> float:
        """The gap that the best prices would prove, if no heavier set exists than those that are known."""
        return 1 - self.reached / self.candidate.estimated_bound if self.candidate else 1.0

    def step(self, last_pass_allowed: bool) -> None:
        """Make one round with the sets that the provers have found, and hand them the best prices."""
        shared = self._shared
        self._round([shared.found.popleft() for _ in range(len(shared.found))])
        shared.reached, shared.candidates = (
            self.reached,
            [candidate for candidate in (self.candidate, self.latest) if candidate],
        )
        if last_pass_allowed and not self._made_last_pass and self._only_proof_is_lacking():
            self._made_last_pass = shared.paused = True
            self._clock.reserve_s = self.finishing_s
            self.catch_up(self._clock)
            LastPass(self.problem, shared, self._clock.end - 0.2, self._clock.should_stop).run()
            shared.paused = False

    def polished(self, clock: Clock) -> Schedule:
        """Return `best` with the later goals met over its own sets, on the least airtime, as far as time allows."""
        problem, best = self.problem, self.best
        master = SimplexMaster(problem, best, clock.should_stop, only_its_links=True)
        with suppress(Stopped):  # With time for only some of it, the answer so far will do, if it is no worse.
            master.lp.solve([*problem.goals, Goal.AIRTIME])
        if master.lp.values.size:
            tidy = master.schedule(best.prices)
            value = problem.objective(tidy.routing)
            no_less = rates(tidy.routing).sum() >= rates(best.routing).sum() * (1 - 1e-6)
            if value > self.value * (1 + 1e-6) or (no_less and value >= self.value * (1 - 1e-6)):
                best = tidy
        if problem.rules.rates_vary:  # The links that are left may have got faster, now that others have gone.
            with suppress(Stopped):
                faster = ExactSolver().best_shares(problem, best, clock.should_stop)
                if problem.objective(faster.routing) >= problem.objective(best.routing) * (1 - 1e-9):
                    best = dataclasses.replace(faster, prices=best.prices)
        # The search's best prices say more about what is scarce than one vertex's do.
        if self.candidate is not None and self.estimated_gap < 0.1 and not np.isfinite(problem.demands).any():
            on_air, wired = self.candidate.prices, self.candidate.wire_prices
            best = dataclasses.replace(
                best, prices=(on_air + wired) * self.value / (self.candidate.heaviest + np.sum(wired))
            )
        return best

    def _only_proof_is_lacking(self) -> bool:
        """Return whether the search has settled, and the time left allows a much longer pass than the last one."""
        shared, now, end = self._shared, time.monotonic(), self._clock.end
        if (
            shared.timed_pass is None
            or self.candidate is None
            or not BranchAndBound.suits(self.problem, self.candidate.prices)
        ):
            return False
        ripe = (
            now - self._began > _BEFORE_THE_LAST_PASS * (end - self._began) and end - now > 1.5 * shared.timed_pass[1]
        )
        return ripe and 0 < self.estimated_gap < gap(self.reached, shared.bound) / 4

    def _round(self, found_elsewhere: list[CellSet]) -> None:
        """Make one round with the master in use, and switch masters if a small gap has stopped closing."""
        self._rounds += 1
        self._prover_sets = found_elsewhere
        self._add_to_masters(self._prover_sets)
        before = self.estimated_gap
        quick_start = self._rounds <= _QUICK_ROUNDS and self.problem.link_count > _SLOW_INTERIOR_LINKS
        if quick_start or not (self._uses_interior and self._interior_point_round()):
            self._simplex_round()
        self._idle_rounds = 0 if self.estimated_gap < 0.99 * before else self._idle_rounds + 1
        if self._idle_rounds >= _PATIENCE and self._interior is not None and before < 0.003:
            self.catch_up(self._clock)
            self._uses_interior, self._idle_rounds = not self._uses_interior, 0

    def raise_total(self) -> None:
        """Generate more sets to raise the total rate, with the smallest rate of a max-min problem held."""
        lp = self._simplex.lp
        lp.solve([Goal.MIN_RATE])
        lp.hold()
        lp.set_goal(Goal.TOTAL)
        misses, prices = 0, self.best.prices
        for _ in range(_ROUNDS_FOR_THE_TOTAL):
            lp.run()
            self.best = self._simplex.schedule(prices)
            paths, gains = lp.add_better_columns(), self._improving_sets(self._anneal(self._simplex.shares, lp.prices))
            misses = 0 if self._simplex.add(gains) or paths else misses + 1
            if misses == 3:
                return

    def _interior_point_round(self) -> bool:
        """Make a round with the interior-point master's prices. Return False if that master failed."""
        interior, problem = self._interior, self.problem
        assert interior is not None
        # Near the end, links that are free must come out free: small prices on them make ties that swamp the prover.
        open_gap = max(self.estimated_gap, 0)
        accuracy = float(np.clip(open_gap * min(0.6, 100 * open_gap), 1e-7, 0.1))
        started = time.monotonic()
        if not interior.solve(accuracy, self._clock.should_stop):
            self._clock.check()
            return False
        self.finishing_s = max(self.finishing_s, 4 * (time.monotonic() - started))
        self.reached = max(interior.value, self.value)
        smoothing = _CLOSING_SMOOTHING if open_gap < 0.01 else _INTERIOR_SMOOTHING
        mixed = smoothing * self._prices + (1 - smoothing) * interior.prices
        self._prices = self._trim_prices(mixed)
        found = self._anneal(interior.shares, self._prices)
        found = self._annealer.improve(found, mixed, 0, 0, 0)  # Fill up with the links that trimming made free.
        interior.add(found)
        self._propose_prices(self._prices, interior.sets)
        if self._rounds % _ROUNDS_PER_PLAN == 0 or self.estimated_gap < max(
            problem.scenario.plan.gap_tolerance, CLOSED_GAP
        ):
            self.catch_up(self._clock)
        return True

    def catch_up(self, clock: Clock) -> None:
        """Make `best` as good as the interior-point master's pool of sets allows.

        Simplex is slow over the whole pool, so an accurate interior solution first picks the few columns that matter.
        """
        interior, started = self._interior, time.monotonic()
        if interior is None or not self._uses_interior or self.reached <= self.value * (1 + 1e-7):
            return
        if interior.solve(1e-8, clock.should_stop):
            self._simplex = SimplexMaster(self.problem, self.best, clock.should_stop)
            self._simplex.add(interior.in_use)
            self._simplex.lp.add_routing(interior.routing())
            self._update_best()
            self._simplex.lp.should_stop = self._clock.should_stop
        self.finishing_s = 3 * (time.monotonic() - started)

    def _simplex_round(self) -> None:
        """Make a round with the simplex master's prices, and add the paths and sets that would improve it."""
        started = time.monotonic()
        self._update_best()
        self.finishing_s = max(self.finishing_s, 10 * (time.monotonic() - started))
        simplex, problem = self._simplex, self.problem
        lp, exact = simplex.lp, simplex.lp.prices
        self._prices = _SIMPLEX_SMOOTHING * self._prices + (1 - _SIMPLEX_SMOOTHING) * exact
        new_paths = lp.add_better_columns()
        lp.add_paths(self._finder.shorter_than(self._prices * problem.airtime_per_rate))
        found = self._anneal(simplex.shares, self._prices)
        self._propose_prices(self._prices, found)
        gains = self._improving_sets(self._annealer.improve(found, (exact + self._prices) / 2, 0, 0, 0))
        if not gains and not new_paths:  # The smoothed prices missed. Only the exact ones can show that all is done.
            found = self._anneal(simplex.shares, exact)
            self._propose_prices(self._trim_prices(exact) if self._interior else exact, found + list(simplex.shares))
            gains = self._improving_sets(found)
        self._add_to_masters(gains)

    def _update_best(self) -> None:
        """Solve the simplex master, and keep its schedule if that is better. A master that is too large is rebuilt."""
        if len(self._simplex.columns) > _MOST_COLUMNS + 4 * len(self.best.sets) and self._simplex.lp.values.size:
            self._simplex.lp.run()
            self._simplex = SimplexMaster(
                self.problem, self._simplex.schedule(self.best.prices), self._clock.should_stop
            )
        lp = self._simplex.lp
        lp.run()
        if lp.value > self.value * (1 + 1e-9):
            schedule = self._simplex.schedule(lp.prices)
            if (value := self.problem.objective(schedule.routing)) > self.value:
                self.best, self.value, self.reached = schedule, value, max(self.reached, value)

    def _anneal(self, shares: dict[CellSet, float], prices: np.ndarray) -> list[CellSet]:
        """Return heavy sets under these prices, annealed from sets drawn by their shares and from the provers' sets."""
        shares = shares or {(): 1.0}  # A routing over wires alone gives no set any time.
        sets, odds = list(shares), np.array(list(shares.values()))
        found: list[CellSet] = []
        starts = [sets[i] for i in self._generator.choice(len(sets), _CHAINS, p=odds / odds.sum())]
        starts += self._prover_sets[-10:] * 3
        for first in range(0, len(starts), 20):
            self._clock.check()
            seed = int(self._generator.integers(2**62))
            found += self._annealer.improve(starts[first : first + 20], prices, _SWEEPS, _RELATIVE_TEMPERATURE, seed)
        return found

    def _improving_sets(self, sets: list[CellSet]) -> list[CellSet]:
        """Return the sets whose reduced cost shows that they would improve the simplex master."""
        weights = self._simplex.lp.prices @ self.problem.speed_matrix(sets)
        enough = self._simplex.time_price * (1 + WORTH_ADDING)
        return [links for links, weight in zip(sets, weights, strict=True) if weight > enough]

    def _add_to_masters(self, sets: list[CellSet]) -> None:
        self._simplex.add(sets)
        if self._interior is not None:
            self._interior.add(sets)
        self._reweigh(sets)

    def _reweigh(self, sets: list[CellSet]) -> None:
        """Raise the best candidate's heaviest known weight if one of these sets is heavier at its prices."""
        if self.candidate and (weight := self._heaviest(self.candidate.prices, sets)) > self.candidate.heaviest:
            self.candidate = dataclasses.replace(self.candidate, heaviest=weight)

    def _propose_prices(self, prices: np.ndarray, sets: list[CellSet]) -> None:
        """Make these prices the latest candidate for a proof, and the best one if they promise the lowest bound."""
        self._reweigh(sets)
        heaviest = self._heaviest(prices, sets + self.best.sets)
        wired, bound = self.problem.wired, PriceBound.at(self.problem, prices, self._finder)
        candidate = CandidatePrices(prices * ~wired, bound, heaviest, prices * wired)
        self.latest = candidate if heaviest > 0 else self.latest
        if heaviest > 0 and candidate.estimated_bound < (self.candidate.estimated_bound if self.candidate else np.inf):
            self.candidate = candidate

    def _heaviest(self, prices: np.ndarray, sets: list[CellSet]) -> float:
        return float((prices @ self.problem.speed_matrix(sets)).max(initial=0))

    def _trim_prices(self, prices: np.ndarray) -> np.ndarray:
        # Under sum, a flow that costs more than the last one served is no better for costing more still.
        enough = PriceBound.at(self.problem, prices, self._finder).marginal_cost(self.reached)
        return trim_prices(self.problem, prices, enough)
