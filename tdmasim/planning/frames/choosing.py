"""The frame of a plan: its length and slots, their order, and under `frame.lean` the cells that stay."""

import time
from collections.abc import Sequence

from tdmasim.planning.frames.demands import DemandFramer, stated_demands_met
from tdmasim.planning.frames.framing import Framer
from tdmasim.planning.frames.lean import lean_lengths, thinned, timely_frame
from tdmasim.planning.frames.ordering import ordered
from tdmasim.planning.frames.slots import Slots
from tdmasim.planning.problem import Links, Problem, Schedule


def frame_for(
    problem: Problem, schedule: Schedule, routes: Sequence[Links] | None, own: Slots | None, deadline: float
) -> Slots:
    """`own` is the method's own frame, which stands unless the scenario asks for another length."""
    settings = problem.scenario.frame
    in_full = DemandFramer(problem, schedule) if stated_demands_met(problem, schedule.routing) else None
    if own and not problem.exact and routes is None:
        slots = own
    elif settings.slots:
        met = in_full.of_length(settings.slots) if in_full else None
        slots = met or Framer(problem, schedule, routes, deadline).best_of_length(settings.slots)
    else:
        slots = own or _shortest(problem, schedule, routes, deadline, in_full)
        if settings.lean and in_full and problem.has_demands:
            lengths = lean_lengths(problem, schedule.routing, len(slots.order))
            if longer := next(filter(None, map(in_full.of_length, lengths)), None):
                short, longer = (ordered(problem, s, improve=time.monotonic() < deadline) for s in (slots, longer))
                return thinned(problem, timely_frame(problem, short, longer))
    slots = ordered(problem, slots, improve=time.monotonic() < deadline)
    return thinned(problem, slots) if settings.lean else slots


def _shortest(
    problem: Problem, schedule: Schedule, routes: Sequence[Links] | None, deadline: float, in_full: DemandFramer | None
) -> Slots:
    if in_full and problem.has_demands and (slots := in_full.shortest()):
        return slots
    slots = Framer(problem, schedule, routes, deadline).shortest()
    if in_full and not problem.has_demands and not stated_demands_met(problem, slots.routing):
        return in_full.shortest() or slots
    return slots
