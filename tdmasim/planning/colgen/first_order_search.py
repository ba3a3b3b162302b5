"""Column generation with a first-order master, for networks on which a simplex master makes too little headway.

On a large network each set is really many independent ones, one for each neighbourhood, and a new set is seldom better
in all of them at once. So the pool's sets are improved in place by local search, each under the prices that the others
leave, and only a set whose share has fallen to 0 is replaced by a new one. The search runs in cycles of growing length.
The penalty rises through each, and each ends with a valid schedule.

These terms are used below:

- The *pool* is the master's list of sets.
- A *visit* improves one set of the pool by local search.
- A *round* adds paths, and then alternates a few times between a step of the master and a batch of visits.
- A *cycle* is a run of rounds. It ends by *settling*: optimising the shares and the routing with the sets unchanged.
"""

import math
import time

import numpy as np

from tdmasim.planning.clock import Clock
from tdmasim.planning.colgen.annealing import ConcaveWeights
from tdmasim.planning.colgen.covering import cover
from tdmasim.planning.colgen.pricing import SetReviser, annealer_for
from tdmasim.planning.frames.indexed_frame import IndexedFrame
from tdmasim.planning.frames.rounding import largest_remainders, rounded_ends
from tdmasim.planning.problem import Problem, Schedule
from tdmasim.planning.routing.exact import ExactSolver
from tdmasim.planning.routing.first_order import with_total_raised
from tdmasim.planning.routing.first_order_master import FirstOrderMaster

_STEPS_PER_ROUND = 4
_DUAL_STEP_PER_PASS = 1.8  # The multipliers' step sizes add up to this while every set is visited once.
_LEAST_DUAL_STEP = 0.08  # However large the pool is, no step size is smaller than this.
_VISITS_PER_STEP = 16  # At most this many sets are visited after each step of the master.
# A cycle has as many sets as it can visit this often, under sum and under the other objectives. Those must serve every
# light link, which takes more sets.
_VISITS_PER_SET = {False: 120, True: 24}
# These limit the pool's size, in sets and in the cells of all its sets together.
_FEWEST_SETS, _MOST_SETS, _MOST_CELLS = 48, 512, 300_000
# The first cycle has this many rounds, and each later one is this many times as long as the one before.
_FIRST_CYCLE_ROUNDS, _CYCLE_GROWTH = 12, 3
# These are the penalty's strengths as a cycle begins, as its visits end, and as its settling ends.
_PENALTY_STRENGTHS = 0.6, 2.0, 10.0
_SETTLING_SHARE = 0.12  # This share of the time that is left is kept for settling.
_VITAL_LINK_WEIGHT = (
    100.0  # With fixed shares, a link that a flow cannot do without weighs this many times the heaviest other.
)


class FirstOrderSearch:
    """Improves a schedule one round at a time: call `step` until `is_over`, and then `finish`.

    `best` is always a valid schedule, and `value` is its objective. They are updated at the end of each cycle, and
    `step` never makes them worse. `is_fresh` is true between cycles, when no work is missing from `best`. `last_gain`
    is the relative change from the earlier `value` to the result of the last cycle, and may be negative.
    """

    def __init__(self, problem: Problem, start: Schedule, clock: Clock, until: float, rounds: float) -> None:
        """Build the pool from `start`, for a search that ends at the time `until` or after `rounds` rounds.

        `until` is a reading of `time.monotonic()`. The last cycle is sized to use up the rounds if they are finite, and
        otherwise the time.
        """
        self.problem, self._clock, self._until, self._rounds_left = problem, clock, until, rounds
        self.best, self.value = start, problem.objective(start.routing)
        self.is_fresh, self.is_over, self.last_gain = True, False, math.inf
        self._annealer, self._generator = annealer_for(problem), np.random.default_rng(problem.scenario.seed)
        self._reviser = SetReviser(self._annealer, self._generator)
        routing = start.routing
        if self.value > 0 and len(start.sets) <= _MOST_SETS // 2:
            self._master = FirstOrderMaster(problem, start.sets, start.shares, routing)
        else:  # The pool begins small, with the same routes.
            sets = cover(self._annealer, problem.utilisation(routing))
            cells, times = [tuple(each.cells.tolist()) for each in sets], [each.time for each in sets]
            packed = Schedule.in_one_period(problem, cells, times, routing)
            self._master = FirstOrderMaster(problem, packed.sets, packed.shares, packed.routing)
        self._visit_count = self._rounds_done = self._cycle_rounds = 0
        self._began, self._round_s, self._closing_s, self._is_last = 0.0, 0.0, 0.0, False

    def step(self) -> None:
        """Run one round. Begin a cycle first if none is under way, and end the cycle if this round completes it."""
        if self.is_fresh:
            self._begin_cycle()
        self._round(self._progress())
        self._rounds_done, self._rounds_left = self._rounds_done + 1, self._rounds_left - 1
        if self._progress() >= 1:
            self._end_cycle()

    def finish(self) -> None:
        """End any cycle under way, drop surplus sets from `best`, and under max-min raise its total rate."""
        problem, clock = self.problem, self._clock.for_post_processing()
        if not self.is_fresh:
            self._end_cycle()
        if len(self.best.sets) > problem.link_count + 1:  # A basic solution needs no more sets than this.
            self.best = ExactSolver().best_shares(problem, self.best)
        if self._cycle_rounds:
            self.best = with_total_raised(problem, self.best, clock.should_stop)
        self.value = problem.objective(self.best.routing)

    def frame_of_length(self, length: int) -> IndexedFrame:
        """Return a frame of `length` slots: round the shares to whole slots, and improve the sets at those shares.

        This is used in place of `step` and `finish`. It runs one cycle, until the time or the rounds are used up.
        """
        problem, master = self.problem, self._master
        load = master.lagrangian.utilisation * np.isin(np.arange(problem.link_count), master.lagrangian.main_links())
        sets = cover(self._annealer, (load > 0) * 1e-3 + load) if problem.needs_every_flow else []
        if 0 < len(sets) <= length:  # Each flow's main path then has a slot for every hop.
            master.cells, master.speeds = [each.cells for each in sets], [each.speeds for each in sets]
            times = np.array([each.time for each in sets])
            counts = 1 + largest_remainders(times / times.sum(), length - len(sets))
        else:
            counts = rounded_ends(master.shares, length)
        master.frozen = True
        pieces = np.minimum(counts, np.ceil(counts * self._most_sets() / length).astype(int))
        chosen = np.repeat(np.arange(len(counts)), pieces)
        slots = np.concatenate(
            [largest_remainders(np.full(n, 1 / n), c) for n, c in zip(pieces, counts, strict=True) if n]
        )
        master.keep(chosen, slots / length)
        self.best, self._is_last = master.schedule(), True
        self.value, self._cycle_rounds = problem.objective(self.best.routing), int(min(self._rounds_left, 1e9))
        self._began, self._rounds_done = time.monotonic(), 0
        while self._progress() < 1 and not self._clock.interrupted:
            self._round(self._progress())
            self._rounds_done += 1
        self._end_cycle()
        best = with_total_raised(problem, self.best, self._clock.should_stop)
        return IndexedFrame.spread_out(problem, best.sets, largest_remainders(best.shares, length), best.routing)

    def _begin_cycle(self) -> None:
        """Choose the cycle's length, and resize the pool to suit it, by splitting large sets or sampling the sets."""
        wanted, left = max(_CYCLE_GROWTH * self._cycle_rounds, _FIRST_CYCLE_ROUNDS), self._rounds_left
        if left == math.inf and self._round_s:
            left = self._visiting_s(time.monotonic()) / self._round_s
        self._is_last = left < (1 + _CYCLE_GROWTH) * wanted
        self._cycle_rounds = max(int(left), 1) if self._is_last else wanted
        self._began, self._rounds_done, self.is_fresh = time.monotonic(), 0, False
        master = self._master
        visits = self._cycle_rounds * _STEPS_PER_ROUND * _VISITS_PER_STEP
        size = min(max(visits // _VISITS_PER_SET[self.problem.needs_every_flow], _FEWEST_SETS), self._most_sets())
        used = np.flatnonzero(master.shares > 0)
        if len(used) > 1.3 * size:  # Systematic sampling keeps each set's share on average.
            pieces = rounded_ends(master.shares, size)
            master.keep(np.repeat(np.arange(len(pieces)), pieces), np.ones(size))
        else:
            pieces = 1 + largest_remainders(master.shares[used], max(size - len(used), 0))
            master.keep(np.repeat(used, pieces), np.repeat(master.shares[used] / pieces, pieces))

    def _most_sets(self) -> int:
        """Return the most sets that the pool may hold, so that the plan stays easy to save and to simulate."""
        size = max(sum(map(len, self._master.cells)) / len(self._master.cells), 1)
        return int(max(min(_MOST_SETS, _MOST_CELLS / size, self.problem.link_count / 2), 8))

    def _visiting_s(self, began: float) -> float:
        """Return the seconds that a cycle which starts at `began` may spend on rounds, if it is to end in time."""
        return max((self._until - began - 1.5 * self._closing_s) * (1 - _SETTLING_SHARE), 1e-9)

    def _progress(self) -> float:
        """Return how far the cycle's rounds have got, from 0 at their start to 1 or more at their end."""
        by_time = (time.monotonic() - self._began) / self._visiting_s(self._began)
        by_rounds = self._rounds_done / max(self._cycle_rounds, 1e-9)
        if self._rounds_left < math.inf:
            return 1.0 if by_time >= 1 else by_rounds
        return by_time if self._is_last else max(by_time, by_rounds)

    def _round(self, progress: float) -> None:
        """Add paths, and then take turns between steps of the master and visits to the sets."""
        master, lagrangian = self._master, self._master.lagrangian
        lagrangian.scale_penalty(_PENALTY_STRENGTHS[0] * (_PENALTY_STRENGTHS[1] / _PENALTY_STRENGTHS[0]) ** progress)
        lagrangian.add_paths()
        visits = min(_VISITS_PER_STEP, len(master.cells) // 6 + 1)
        for _ in range(_STEPS_PER_ROUND):
            lagrangian.step(max(_DUAL_STEP_PER_PASS * visits / len(master.cells), _LEAST_DUAL_STEP))
            lagrangian.step(0)
            vital = lagrangian.main_links() if master.frozen and self.problem.needs_every_flow else None
            for _ in range(visits):
                self._visit_count += 1
                self._visit(self._visit_count % len(master.cells), vital)
            master.reload()

    def _visit(self, index: int, vital: np.ndarray | None) -> None:
        """Take a set's airtime away from its links, improve it under the prices that result, and put it back.

        `vital` lists the links on the flows' main paths, if the shares are frozen and every flow counts. Any of them
        that is left without airtime gets a large extra weight, since its flow would hold the objective at 0.
        """
        master, lagrangian, count = self._master, self._master.lagrangian, self.problem.link_count
        share, cells = master.shares[index], master.cells[index]
        lagrangian.supply(cells % count, -share * master.speeds[index])
        if share <= 0:  # A set that the master does not use starts again from one that it does.
            cells = master.cells[np.searchsorted(np.cumsum(master.shares), self._generator.random() * (1 - 1e-9))]
        prices, fall = lagrangian.prices * self.problem.on_air, lagrangian.penalty * share + 1e-30
        useful = np.minimum(prices / fall, 1)
        weights = useful * (prices - fall * useful / 2)
        if vital is not None and len(bare := vital[lagrangian.budget[vital] < 1e-9]):
            extra = _VITAL_LINK_WEIGHT * weights.max()
            useful[bare] = np.maximum(useful[bare], 1e-3)
            prices[bare], weights[bare] = prices[bare] + extra / useful[bare], weights[bare] + extra
        # Annealing sweeps did no better than more visits, since the prices change between visits anyway.
        master.cells[index], master.speeds[index] = cells, speeds = self._reviser.revise(
            cells, ConcaveWeights(prices, fall / 2, useful, weights), np.flatnonzero(weights), self._visit_count * 997
        )
        lagrangian.supply(cells % count, share * speeds)

    def _end_cycle(self) -> None:
        """Settle the shares and the routing, and keep the result if it beats `best`.

        Where every flow counts, unless the shares are frozen, sets are first added for the links that lack airtime.
        """
        master, began = self._master, time.monotonic()
        self._round_s = (began - self._began) / max(self._rounds_done, 1)
        if self.problem.needs_every_flow and not master.frozen:
            added = cover(self._annealer, master.lagrangian.utilisation - master.lagrangian.budget)
            master.cells += [each.cells for each in added]
            master.speeds += [each.speeds for each in added]
            master.keep(np.arange(len(master.cells)), np.append(master.shares, [each.time for each in added]))
        rounds, until = int(np.clip(self._rounds_done / 3, 8, 60)), self._until - 1.5 * self._closing_s
        for done in range(1, rounds + 1):
            late = (time.monotonic() - began) / max(until - began, 1e-9)
            progress = max(done / rounds, min(late, 1) * (self._rounds_left == math.inf))
            master.settle(_PENALTY_STRENGTHS[1] * (_PENALTY_STRENGTHS[2] / _PENALTY_STRENGTHS[1]) ** progress)
            if late >= 1 or (self._clock.interrupted and time.monotonic() > began + 1):
                break
        began, found = time.monotonic(), master.schedule()
        value = self.problem.objective(found.routing)
        self.last_gain = value / self.value - 1 if self.value > 0 else math.inf
        if value > self.value:
            self.best, self.value = found, value
        self._closing_s = time.monotonic() - began
        self.is_fresh = True
        self.is_over = self._is_last or self._visiting_s(time.monotonic()) < 2 * self._round_s
