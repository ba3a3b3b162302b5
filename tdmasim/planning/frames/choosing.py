"""Choose a plan's frame: its length and slots, their order, and under `frame.lean` the cells that stay."""

import time
from collections.abc import Callable, Sequence

from tdmasim.planning.frames.demands import DemandFrameBuilder, stated_demands_met
from tdmasim.planning.frames.framing import ReroutingFrameBuilder
from tdmasim.planning.frames.indexed_frame import IndexedFrame
from tdmasim.planning.frames.kept_routes import KeptRoutesFrameBuilder
from tdmasim.planning.frames.lean import lean_lengths, remove_spare_cells, timely_frame
from tdmasim.planning.frames.ordering import order_slots
from tdmasim.planning.problem import Links, Problem, Schedule, rates
from tdmasim.planning.routing.exact import ExactSolver
from tdmasim.planning.routing.solver import RoutingSolver


def frame_for(
    problem: Problem,
    schedule: Schedule,
    solver: RoutingSolver,
    routes: Sequence[Links] | None,
    own: IndexedFrame | None,
    deadline: float,
) -> IndexedFrame:
    """Return the frame for a schedule. `own` is one that the method has made, which counts if its length is allowed."""
    settings = problem.scenario.frame
    in_full = DemandFrameBuilder(problem, schedule) if stated_demands_met(problem, schedule.routing) else None

    def make_builder() -> ReroutingFrameBuilder | KeptRoutesFrameBuilder:
        # A frame of free length keeps what the plan gives. One of fixed length may not, and is the best that it can be.
        aim = problem if settings.slots else problem.for_keeping(schedule.routing)
        if solver.is_exact:
            return ReroutingFrameBuilder(aim, schedule, routes, deadline)
        return KeptRoutesFrameBuilder(aim, schedule, solver if routes is None else ExactSolver(routes), deadline)

    if settings.slots:
        met = in_full.of_length(settings.slots) if in_full else None
        slots = met or make_builder().best_of_length(settings.slots)
        if own and len(own.order) == settings.slots and not met:
            slots = max(slots, own, key=lambda option: problem.merit(rates(option.routing)))
    else:
        slots = own or _shortest(problem, make_builder, in_full)
        if settings.lean and in_full and problem.has_demands:
            lengths = lean_lengths(problem, schedule.routing, len(slots.order))
            if longer := next(filter(None, map(in_full.of_length, lengths)), None):
                short, longer = (order_slots(problem, s, improve=time.monotonic() < deadline) for s in (slots, longer))
                return remove_spare_cells(problem, timely_frame(problem, short, longer))
    slots = order_slots(problem, slots, improve=time.monotonic() < deadline)
    return remove_spare_cells(problem, slots) if settings.lean else slots


def _shortest(
    problem: Problem,
    make_builder: Callable[[], ReroutingFrameBuilder | KeptRoutesFrameBuilder],
    in_full: DemandFrameBuilder | None,
) -> IndexedFrame:
    """Return the shortest frame found that meets the demands in full if the plan does, and else keeps 99%."""
    if in_full and problem.has_demands and (slots := in_full.shortest()):
        return slots
    slots = make_builder().shortest()
    if in_full and not problem.has_demands and not stated_demands_met(problem, slots.routing):
        return in_full.shortest() or slots
    return slots
