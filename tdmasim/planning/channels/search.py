"""The search of `colgen` where links keep their channels, which chooses the channels as well as the sets.

It first solves the relaxation, for a bound and for the loads that links would like to have. It then tries assignments,
each with a short run of column generation, and on a small network searches them all by branch and price. The rest of
the time goes to the best one.
"""

import copy
import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from threadpoolctl import threadpool_limits

from tdmasim.model.plan import Proof, Search, SearchPoint, SolverName, StopReason
from tdmasim.planning.channels.assignment import Assignment, on_channels_of, recoloured
from tdmasim.planning.channels.branch_and_price import MOST_PAIRS, BranchAndPrice
from tdmasim.planning.channels.heuristic import assign_channels, with_a_path_for_each_flow
from tdmasim.planning.clock import Clock, Stopped
from tdmasim.planning.colgen.covering import cover
from tdmasim.planning.colgen.improve import Improver, Outcome
from tdmasim.planning.colgen.pricing import annealer_for
from tdmasim.planning.problem import CellSet, Problem, Routing, Schedule, rates
from tdmasim.planning.stopping import StoppingRule

# These are shares of the search's time or rounds: for the relaxation, for one trial, and for all but the last run.
_RELAXATION_SHARE, _TRIAL_SHARE, _BEFORE_THE_LAST_RUN = 0.2, 0.1, 0.65
_TREE_SHARE = 0.85  # Branch and price may take this share of the time that is left.
_TREE_NODES_PER_ROUND = 50  # With an iteration limit, the tree has this many nodes for each round that is allowed.
_TRIAL_GAP = 0.01  # A trial need not be solved more exactly than this.
_PATIENCE = 20  # The trials end after this many in a row have found nothing better.


class ChannelImprover(Improver):
    """An improver whose schedules each keep to one assignment of channels, and whose bounds cover all assignments."""

    def improve(
        self,
        problem: Problem,
        start: Schedule,
        good_enough: float = math.inf,
        give_up: Callable[[float], bool] = lambda _: False,
        known_bound: float = math.inf,
    ) -> Outcome:
        return _ChannelRun(self, problem, start, known_bound, good_enough, give_up).outcome()

    def with_more_sets(self, problem: Problem, schedule: Schedule, more: list[CellSet], clock: Clock) -> Schedule:
        """Return the best of the schedule, and of all the sets on its channels and on the channels of `more`."""
        options = [schedule]
        for is_own in (True, False) if more and not clock.should_stop() else ():
            restricted = on_channels_of(problem, schedule.sets if is_own else more)
            start = schedule if is_own else _first_schedule(restricted, schedule.routing)
            if problem.objective(start.routing) > 0:
                sets = recoloured(restricted, [*schedule.sets, *more])
                options.insert(0, super().with_more_sets(restricted, start, sets, clock))
        best = max(problem.objective(option.routing) for option in options)
        equals = [option for option in options if problem.objective(option.routing) >= best * (1 - 1e-9)]
        return max(equals, key=lambda option: rates(option.routing).sum())


class _ChannelRun:
    """One search for one problem. `_best` always keeps to an assignment, and `_bound` holds for all of them."""

    def __init__(
        self,
        improver: Improver,
        problem: Problem,
        start: Schedule,
        known_bound: float,
        good_enough: float,
        give_up: Callable[[float], bool],
    ) -> None:
        self._improver, self._problem, self._clock = improver, problem, improver.clock
        self._first_goal = copy.copy(problem)
        self._first_goal.goals, self._first_goal.rules = problem.goals[:1], problem.rules
        self._best, self._value, self._bound = start, problem.objective(start.routing), known_bound
        self._good_enough, self._give_up = good_enough, give_up
        self._rule, self._generator = (
            StoppingRule(improver.settings, self._clock),
            np.random.default_rng(problem.scenario.seed),
        )
        self._history: list[SearchPoint] = []
        self._masters: list[SolverName] = []
        self._proof: Proof | None = None
        self._rounds, self._began = 0, time.monotonic()

    def outcome(self) -> Outcome:
        """Run the search, and return what it found."""
        improver, problem = self._improver, self._problem
        if not self._clock.should_stop():
            improver.compile()
        self._began, relaxed = time.monotonic(), self._best
        if self._bound == math.inf or not self._is_over():
            relaxed = self._run(self._first_goal, self._best, "With free switching", _RELAXATION_SHARE).schedule
        is_small = improver.exact and len(Assignment(problem).ends) <= MOST_PAIRS
        self._try_assignments(relaxed, most=2 if is_small else math.inf)
        if is_small and not self._is_over():
            self._branch_and_price()
        last = self._run(on_channels_of(problem, self._best.sets), self._best, "On the best channels")
        self._best, self._value = last.schedule, problem.objective(last.schedule.routing)
        self._record(time.monotonic() - improver.builder.job.started)
        # The last run may have proven only that nothing is better on its own channels.
        unproven: StopReason = last.search.stop_reason
        reason = self._rule.gap_reason(self._value, self._bound)
        search = Search(
            stop_reason=reason or ("exhausted" if unproven in ("optimal", "gap-tolerance") else unproven),
            iterations=self._rounds,
            history=tuple(self._history),
            masters=tuple(dict.fromkeys(self._masters)),
            proof=self._proof,
        )
        return Outcome(self._best, self._bound, search)

    def _is_over(self) -> bool:
        """Return whether no other assignment should be looked for."""
        return bool(self._rule.reason(self._value, self._bound, self._rounds)) or self._give_up(self._value)

    def _progress(self) -> float:
        """Return the share of the rounds that is used if they are limited, and otherwise that of the time."""
        if (limit := self._improver.settings.max_iterations) is not None:
            return self._rounds / max(limit, 1)
        return (time.monotonic() - self._began) / max(self._clock.end - self._began, 1e-9)

    def _try_assignments(self, relaxed: Schedule, most: float) -> None:
        """Assign channels for the loads of the relaxation and of the best schedule, and keep what does best."""
        problem, trials, fruitless = self._first_goal, 0, 0
        while trials < most and fruitless < _PATIENCE and not self._is_over():
            if trials and self._progress() + _TRIAL_SHARE > _BEFORE_THE_LAST_RUN:
                return
            guide = self._best if trials % 3 else relaxed
            assignment = assign_channels(problem, guide.routing, self._generator, _importance(problem, guide))
            restricted, before = assignment.restricted_problem(), self._value
            start = _first_schedule(restricted, guide.routing)
            trials, rounds_before = trials + 1, self._rounds
            if problem.objective(start.routing) > 0:
                self._run(restricted, start, f"Channel assignment {trials}", _TRIAL_SHARE, _TRIAL_GAP)
            self._rounds = max(self._rounds, rounds_before + 1)
            fruitless = 0 if self._value > before * 1.001 else fruitless + 1

    def _branch_and_price(self) -> None:
        """Search all assignments, for as long as the time or the rounds allow."""
        improver, limit = self._improver, self._improver.settings.max_iterations
        clock = self._clock.part(_TREE_SHARE if limit is None else 1)
        tree, nodes = BranchAndPrice(self._first_goal, self._best, self._bound, clock.should_stop), 0
        with threadpool_limits(1), suppress(Stopped):
            while not (tree.is_over or self._is_over()) and (limit is None or nodes < limit * _TREE_NODES_PER_ROUND):
                improver.say(f"Searching the assignments of channels, step {nodes + 1:,}")
                tree.step()
                nodes += 1
                if tree.bound < self._bound:
                    self._bound, self._proof = tree.bound, "branch-and-price"
                self._best, self._value = tree.best, tree.value
                self._record(time.monotonic() - improver.builder.job.started)

    def _run(
        self, problem: Problem, start: Schedule, title: str, share: float | None = None, least_gap: float = 0.0
    ) -> Outcome:
        """Run column generation with this share of all the time or rounds, or else the rest, and keep its gains."""
        part, settings = copy.copy(self._improver), self._improver.settings
        changes: dict[str, float] = {"gap_tolerance": max(settings.gap_tolerance, least_gap)}
        if settings.max_iterations is not None:
            left = max(settings.max_iterations - self._rounds, 0)
            changes["max_iterations"] = min(math.ceil((share or 1) * settings.max_iterations), left)
        elif share is not None:
            part.clock, part.fixes_a_frame = self._clock.part(min(share / max(1 - self._progress(), 1e-9), 1)), False
        part.settings, part.say = (
            settings.model_copy(update=changes),
            lambda line: self._improver.say(f"{title}. {line}"),
        )
        is_relaxed = problem.network is problem.scenario.network

        def give_up(value: float) -> bool:
            return self._give_up(self._value if is_relaxed else max(value, self._value))

        found = Improver.improve(part, problem, start, self._good_enough, give_up, self._bound)
        if (is_relaxed or not part.exact) and found.bound < self._bound:  # Otherwise it holds only on these channels.
            self._bound, self._proof = found.bound, found.search.proof
        self._record(found.search.history[0].elapsed_s)
        if not is_relaxed and (value := problem.objective(found.schedule.routing)) > self._value:
            self._best, self._value = found.schedule, value
            for point in found.search.history:
                if point.objective_value > self._history[-1].objective_value:
                    bound = max(self._bound * problem.objective_unit, point.objective_value)
                    self._history.append(
                        point.model_copy(update={"iteration": self._rounds + point.iteration, "upper_bound": bound})
                    )
        self._rounds += found.search.iterations
        self._masters += found.search.masters or ()
        return found

    def _record(self, elapsed_s: float) -> None:
        """Add the value of the best schedule and the bound to the history, if either has moved."""
        problem, last = self._problem, self._history[-1] if self._history else None
        value, bound = (x * problem.objective_unit for x in (self._value, max(self._bound, self._value)))
        if last is None or value > last.objective_value or bound < last.upper_bound:
            total_bps = rates(self._best.routing).sum() * problem.unit_bps
            self._history.append(
                SearchPoint(
                    iteration=self._rounds,
                    elapsed_s=elapsed_s,
                    throughput_bps=total_bps,
                    objective_value=value,
                    upper_bound=bound,
                )
            )


def _importance(problem: Problem, schedule: Schedule) -> np.ndarray:
    """Return how much each link's conflicts should count: 1, plus its price over the mean price of the load."""
    load = problem.utilisation(schedule.routing) * problem.on_air
    worth = float(schedule.prices @ load)
    return 1 + schedule.prices * (load.sum() / worth if worth > 0 else 0)


def _first_schedule(problem: Problem, routing: Routing) -> Schedule:
    """Return a valid schedule on the problem's channels that carries the routing, or as much of it as fits."""
    routing = with_a_path_for_each_flow(problem, routing)
    sets = cover(annealer_for(problem), problem.utilisation(routing))
    cells, times = [tuple(sorted(each.cells.tolist())) for each in sets], [each.time for each in sets]
    return Schedule.in_one_period(problem, cells or [()], times or [1.0], routing).fitted_to(problem)
