"""Improve a schedule by column generation, with provers at work beside it, until the stopping rule ends it.

The *master* is the restricted master problem: the LP over the sets and paths found so far. A *prover* lowers the proven
upper bound on the objective. A search's *value* is the objective of its best schedule.
"""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial

from threadpoolctl import threadpool_limits

from tdmasim import phrases
from tdmasim.model.plan import Search, SearchPoint, SolverName, StopReason
from tdmasim.planning.channels.assignment import on_channels_of
from tdmasim.planning.clock import Clock, Stopped
from tdmasim.planning.colgen.bounding.provers import RoutingBound, provers_for, proving_beside
from tdmasim.planning.colgen.bounding.shared_bounds import SharedBounds
from tdmasim.planning.colgen.exact_search import ExactSearch
from tdmasim.planning.colgen.first_order_search import FirstOrderSearch
from tdmasim.planning.colgen.start import with_more_sets
from tdmasim.planning.colgen.warm_up import warm_up
from tdmasim.planning.frames.indexed_frame import IndexedFrame
from tdmasim.planning.frames.kept_routes import KeptRoutesFrameBuilder
from tdmasim.planning.plan_builder import PlanBuilder
from tdmasim.planning.problem import CellSet, Goal, Problem, Schedule, rates
from tdmasim.planning.routing.bounds import source_bound
from tdmasim.planning.routing.first_order import with_total_raised
from tdmasim.planning.stopping import StoppingRule

MOST_NODES_FOR_EXACT_ALONE = 64  # On larger networks the first-order master comes first, and cuts join the proof.
# If the exact master follows, the first-order one gets at most this share of the time or the rounds.
_FIRST_ORDER_PART = 0.6
_HANDOVER_GAIN = 0.002  # The exact master takes over sooner once a cycle raises the value by less than this share.
# This share of the time is kept for improving a large network's frame, if the scenario fixes its length at fewer than
# this many slots.
_FOR_A_FIXED_FRAME, _SHORT_FRAME = 0.35, 10_000
_STEPS_PER_ROUND = 30_000  # With an iteration limit the provers take turns with the search, so that runs repeat.
# Making a large network's frame and plan takes about a second for this many links, and three times that under sinr.
_LINKS_FINISHED_A_SECOND = 4000


@dataclass(frozen=True)
class Outcome:
    """The best schedule of a search, the bound that was proven, and the record of how it went."""

    schedule: Schedule
    bound: float
    search: Search


class Improver:
    """Runs the searches of one plan, which are two if the headroom is searched for before the objective.

    `exact` and `first_order` say which masters are used. A network of middling size uses both, the first-order one
    first. `settings` has the limits of a search, and `say` takes its lines of progress.
    """

    def __init__(self, builder: PlanBuilder, clock: Clock) -> None:
        self.builder, self.clock, problem = builder, clock, builder.problem
        self.settings, self.say = problem.scenario.plan, builder.job.say
        self.exact = builder.solver.is_exact
        self.first_order = not self.exact or len(problem.network.ids) > MOST_NODES_FOR_EXACT_ALONE
        self.routing_bound = None if self.exact else RoutingBound(problem, builder.solver)
        self.fixes_a_frame = not self.exact and (problem.scenario.frame.slots or math.inf) < _SHORT_FRAME
        if not self.exact:
            clock.reserve_s = problem.link_count / _LINKS_FINISHED_A_SECOND * (1 + 2 * problem.rules.rates_vary)

    def improve(
        self,
        problem: Problem,
        start: Schedule,
        good_enough: float = math.inf,
        give_up: Callable[[float], bool] = lambda _: False,
        known_bound: float = math.inf,
    ) -> Outcome:
        """Run column generation from `start`, and return the best schedule with its proven bound.

        Once the objective reaches `good_enough`, the search also ends when it stops making progress. `give_up` is
        called with the objective before each round, and ends the search by returning True. `known_bound` is an upper
        bound on the objective that has already been proven.
        """
        run = _Run(self, problem, start, known_bound, give_up)
        return run.outcome(good_enough)

    def compile(self) -> None:
        """Load or compile the numba kernels. Time spent on compiling does not count against the time limit."""
        job, before = self.builder.job, self.builder.job.started
        job.compile(partial(warm_up, job.scenario, self.exact, self.first_order))
        self.clock.deadline += job.started - before

    def with_more_sets(self, problem: Problem, schedule: Schedule, more: list[CellSet], clock: Clock) -> Schedule:
        """Return the schedule with its shares optimised again over its own sets and `more`, unless that is worse."""
        return with_more_sets(problem, self.builder.solver, schedule, more, clock)

    def with_later_goals(self, problem: Problem, schedule: Schedule, for_headroom: Schedule) -> Schedule:
        """Improve `schedule` for all of the problem's goals, such as the total rate, without seeking new sets.

        The exact solver may also use the sets of `for_headroom`. The first-order one only fills the spare airtime.
        """
        clock = self.clock.for_post_processing()
        if self.exact:
            return self.with_more_sets(problem, schedule, for_headroom.sets, clock)
        return with_total_raised(problem, schedule, clock.should_stop)

    def settle_routing_bound(self) -> None:
        """Finish the first-order bound on RT-LP if time allows, and give it to the plan, with a warning if not."""
        if self.routing_bound and self.builder.routing_bound is None:
            while not self.clock.should_stop() and self.routing_bound.work(1):
                pass
            self.builder.routing_bound = self.routing_bound.value
            if not self.routing_bound.is_done:
                self.builder.warnings.append(
                    "There was no time to finish RT-LP, so routing_bound_bps may be well above its optimum."
                )

    def frame_of_fixed_length(self, schedule: Schedule) -> IndexedFrame | None:
        """Improve a large network's frame slot by slot, if the scenario fixes one so short that rounding loses much.

        Return None if that does not apply or no time is left. The plan's builder then makes the frame as usual.
        """
        problem, length = self.builder.problem, self.builder.problem.scenario.frame.slots
        if not self.fixes_a_frame or not length or self.clock.should_stop():
            return None
        if KeptRoutesFrameBuilder(problem, schedule, self.builder.solver, self.clock.end).rounds_well(length):
            return None
        self.compile()
        self.builder.job.say(f"Improving the frame's {phrases.count(length, 'slot')}")
        problem, rounds = on_channels_of(problem, schedule.sets), problem.scenario.plan.max_iterations
        search = FirstOrderSearch(problem, schedule, self.clock, self.clock.end, math.inf if rounds is None else rounds)
        with threadpool_limits(1):
            return search.frame_of_length(length)


class _Run:
    """One search for one problem: the first-order master, the exact one, or the one and then the other."""

    def __init__(
        self,
        improver: Improver,
        problem: Problem,
        start: Schedule,
        known_bound: float,
        give_up: Callable[[float], bool],
    ) -> None:
        self._improver, self._problem, self._clock, self._give_up = improver, problem, improver.clock, give_up
        self._job, self._solver, self._settings = improver.builder.job, improver.builder.solver, improver.settings
        # On a large network the provers do not need the search's prices, so their bound can cover all channels.
        self._bounded = problem if improver.exact else problem.relaxation()
        self._provers_take_turns = self._settings.max_iterations is not None
        self._best, self._value = start, problem.objective(start.routing)
        improver.say("Bounds")
        bound, prices = (
            self._solver.node_bound(problem) if improver.exact else (source_bound(self._bounded), start.prices)
        )
        self._prices = prices  # The exact master smooths its first prices with these.
        self._shared = SharedBounds(
            min(bound, known_bound), math.inf, proof=None if known_bound < bound else "node-limits"
        )
        self._history: list[SearchPoint] = []
        self._masters: list[SolverName] = []
        self._rounds = 0
        self._reason: StopReason | None = None

    def outcome(self, good_enough: float) -> Outcome:
        """Run the search, and return what it found."""
        improver, clock, shared = self._improver, self._clock, self._shared
        self._record()
        searches = not StoppingRule(self._settings, clock).reason(self._value, shared.bound, 0)
        if searches or (len(self._problem.goals) > 1 and not clock.should_stop()):
            improver.compile()
        self._rule = StoppingRule(self._settings, clock, good_enough)
        shared.deadline = math.inf if self._provers_take_turns else clock.deadline
        self._provers = provers_for(
            self._bounded, shared, self._solver, self._best, improver.first_order, improver.routing_bound
        )
        # A second thread in the linear algebra would only fight the provers for their core.
        with threadpool_limits(1), nullcontext() if self._provers_take_turns else proving_beside(self._provers, shared):
            if improver.first_order and searches:
                self._search_first_order()
            if improver.exact:
                self._search_exactly()
        reason = self._rule.reason(self._value, shared.bound, self._rounds)
        self._record(quietly=True)
        return Outcome(
            self._best,
            shared.bound,
            Search(
                stop_reason="optimal" if reason == "optimal" else self._reason or reason or "time-limit",
                iterations=self._rounds,
                history=tuple(self._history),
                masters=tuple(self._masters),
                proof=shared.proof,
            ),
        )

    def _search_first_order(self) -> None:
        """Run the first-order search until its share of the time is used, it gains too little, or the run ends."""
        improver, now, limit = self._improver, time.monotonic(), self._settings.max_iterations
        part = _FIRST_ORDER_PART if improver.exact else 1 - _FOR_A_FIXED_FRAME * improver.fixes_a_frame
        rounds = math.inf if limit is None else math.ceil(limit * (part if improver.exact else 1))
        search = FirstOrderSearch(self._problem, self._best, self._clock, now + part * (self._clock.end - now), rounds)
        self._masters.append("first-order")
        while not self._should_end(search.is_fresh) and not search.is_over:
            if improver.exact and search.is_fresh and search.last_gain < _HANDOVER_GAIN:
                break
            search.step()
            self._after_round(search.best, search.value)
        search.finish()
        self._best, self._value, self._prices = search.best, search.value, search.best.prices

    def _search_exactly(self) -> None:
        """Run column generation with the exact master, and then raise the total rate if that is a second goal."""
        problem, clock = self._problem, self._clock
        if len(problem.goals) == 1 and self._should_end():
            return
        search, start = ExactSearch(problem, self._best, self._prices, clock, self._shared), self._best
        self._masters.append("exact")
        try:
            while not self._should_end(search.is_fresh):
                search.step(last_pass_allowed=not self._provers_take_turns)
                clock.reserve_s = search.finishing_s
                self._after_round(search.best, search.value)
            if len(problem.goals) > 1 and self._reason != "iteration-limit":
                self._improver.say("Raising the total, with the smallest rate held")
                search.raise_total()
        except KeyboardInterrupt:
            if clock.interrupted:  # This is the second Ctrl-C.
                raise
            clock.interrupted = True
        except Stopped:
            pass
        self._should_end()
        with suppress(Stopped):
            search.catch_up(clock.for_post_processing())
        if search.best is not start or "first-order" in self._masters:
            self._best = search.polished(clock.for_post_processing())
            self._value = problem.objective(self._best.routing)

    def _should_end(self, value_is_fresh: bool = True) -> bool:
        """Return whether the stopping rule or `give_up` ends the search, and keep the first reason of the rule."""
        reason: StopReason | None = self._rule.reason(self._value, self._shared.bound, self._rounds, value_is_fresh)
        self._reason = self._reason or reason
        return self._reason is not None or self._give_up(self._value)

    def _after_round(self, best: Schedule, value: float) -> None:
        """Record a round's result, and let the provers work if they have no thread of their own."""
        self._best, self._value = best, value
        for prover in self._provers * 10 * self._provers_take_turns:
            if not self._clock.should_stop():
                prover.work(_STEPS_PER_ROUND // 10)
        self._rounds += 1
        self._record()

    def _record(self, quietly: bool = False) -> None:
        """Add the present value and bound to the history if either has moved, and report them."""
        problem, history = self._problem, self._history
        point = SearchPoint(
            iteration=self._rounds,
            elapsed_s=time.monotonic() - self._job.started,
            throughput_bps=rates(self._best.routing).sum() * problem.unit_bps,
            objective_value=self._value * problem.objective_unit,
            upper_bound=max(self._shared.bound, self._value) * problem.objective_unit,
        )
        last = history[-1] if history else None
        if not last or (point.objective_value, point.upper_bound) != (last.objective_value, last.upper_bound):
            history.append(point)
        if not quietly:
            self._improver.say(_progress_line(problem, point))


def _progress_line(problem: Problem, point: SearchPoint) -> str:
    opening, gap = f"Column generation, round {point.iteration}", f"gap {phrases.percent(point.gap, 2)}"
    if problem.goals == [Goal.MIN_RATE]:
        fits, bound = phrases.percent(point.objective_value), phrases.percent(point.upper_bound)
        return f"{opening}: {fits} of the demand fits, bound {bound}, {gap}"

    def shown(value: float) -> str:
        return phrases.objective(value, problem.scenario.objective_is_a_share)

    name = "geometric mean" if problem.is_proportional else "smallest"
    value = f", {name} {shown(point.objective_value)}" if problem.needs_every_flow else ""
    return f"{opening}: {phrases.rate(point.throughput_bps)}{value}, bound {shown(point.upper_bound)}, {gap}"
