"""The plan that `colgen` starts from: the best of those that the simpler methods make."""

from contextlib import suppress
from typing import NamedTuple

from tdmasim.model.plan import JrsSteps, Plan
from tdmasim.planning.baselines import round_robin, routes_and_channels, shortest_path
from tdmasim.planning.clock import Clock, Stopped
from tdmasim.planning.jrs import jrs
from tdmasim.planning.plan_builder import PlanBuilder
from tdmasim.planning.problem import CellSet, Problem, Schedule, Schedules, rates
from tdmasim.planning.routing.solver import RoutingSolver

_JRS_TIME_SHARE = 0.1  # With the first-order solver, JRS runs only if it should take at most this share of the time.
_LINK_FLOWS_A_SECOND = 60_000  # JRS takes about a second for so many links × flows, and five times that under sinr.


class Start(NamedTuple):
    """The best schedules of the simpler methods, the method that gave them, and JRS's steps if it was run.

    If every flow has a demand, `method` names the source of the schedule for the headroom, which is searched first.
    """

    schedules: Schedules
    method: str
    steps: JrsSteps | None


def best_cheap_plan(builder: PlanBuilder) -> Start:
    """Return the best schedules of the methods `jrs`, `shortest-path` and `round-robin`. Ties go to the first.

    JRS (joint routing and scheduling) is skipped if the network is too large for the time limit.
    """
    problem, found, steps = builder.problem, dict[str, Schedules](), None
    jrs_s = problem.link_count * len(problem.sources) / _LINK_FLOWS_A_SECOND * (1 + 4 * problem.rules.rates_vary)
    if builder.solver.is_exact or jrs_s <= _JRS_TIME_SHARE * builder.job.scenario.plan.time_limit_s:
        found["jrs"], steps = jrs(builder)
    builder.job.say("The baselines' plans")
    problem, routes = routes_and_channels(problem)
    is_large = not builder.solver.is_exact
    found["shortest-path"] = shortest_path(problem, routes, coarse=is_large, quickly=is_large)
    concurrent = problem.max_concurrent_flow if problem.has_demands else None
    in_turn = round_robin(concurrent, routes) if concurrent else None
    found["round-robin"] = Schedules(round_robin(problem, routes), in_turn)

    method = _name_of_best(problem, {name: own.best for name, own in found.items()})
    for_headroom = {name: own.for_headroom for name, own in found.items() if own.for_headroom}
    if concurrent is None:
        return Start(found[method], method, steps)
    roomiest = _name_of_best(concurrent, for_headroom)
    return Start(Schedules(found[method].best, for_headroom[roomiest]), roomiest, steps)


def with_more_sets(
    problem: Problem, solver: RoutingSolver, schedule: Schedule, more: list[CellSet], clock: Clock
) -> Schedule:
    """Return the schedule with its shares optimised again over its own sets and `more`.

    Return it unchanged if there are no more sets, the clock stops the solver, or the result is worse.
    """
    with suppress(Stopped):
        if more:
            wider = solver.best_shares(problem, schedule.with_sets(more), clock.should_stop)
            if problem.objective(wider.routing) >= problem.objective(schedule.routing) * (1 - 1e-9):
                return wider
    return schedule


def inherited_sets(problem: Problem, earlier: Plan | None) -> list[CellSet]:
    """Return the sets of an earlier plan for a similar network, less the links that are gone or no longer fit."""
    index, sets = problem.network.link_index, []
    for shared in earlier.sets if earlier else ():
        slot = problem.rules.open_slot()
        for name, channel in zip(shared.links, shared.channels or [0] * len(shared.links), strict=True):
            if name in index and channel < problem.network.channels and slot.fits(index[name], channel):
                slot.add(index[name], channel)
        sets += [problem.cells_of(slot.links)] * bool(slot.links)
    return sets


def _name_of_best(problem: Problem, schedules: dict[str, Schedule]) -> str:
    """Return the name of the schedule with the best objective, and among those the best total. Ties go to the first."""
    names = list(schedules)
    for measure in (problem.objective, lambda routing: rates(routing).sum()):
        values = {name: measure(schedules[name].routing) for name in names}
        names = [name for name in names if values[name] >= max(values.values()) * (1 - 1e-8)]
    return names[0]
