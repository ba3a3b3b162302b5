"""Search again where the first schedule took too much for granted: that links may switch, or that wires never queue.

The first search solves that relaxation, so only its bound holds for every schedule. Later ones keep to channels that
suit its routes, and allow each wire the time that packets were found to spend there.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdmasim.model.frame import Cell
from tdmasim.model.plan import Search
from tdmasim.planning.channels.heuristic import with_channels_for
from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.dedicated.delays import WireHop
from tdmasim.planning.deadline.dedicated.frame import DedicatedFrame
from tdmasim.planning.deadline.instance import Instance, just_under
from tdmasim.planning.deadline.schedule import CellSchedule, occupied_cells
from tdmasim.planning.deadline.search import search_frame_lengths
from tdmasim.planning.job import Job
from tdmasim.planning.problem import Problem

_MOST_SEARCHES = 4
_SEARCH_SHARE = 0.5  # A search that another may follow gets this share of the time that is left.
# These settings judge a scenario with deadlines by its rates instead.
BY_RATES = {"plan.method": None, "plan.objective": "max-min", "plan.reliability": None}


class Found(NamedTuple):
    """A schedule, its frame as evaluated afresh, and the record of its search.

    The schedule's own objective holds only if `is_as_planned`, which says that no wire takes longer than it allowed.
    """

    schedule: CellSchedule
    frame: DedicatedFrame
    search: Search
    is_as_planned: bool


def best_schedule(job: Job, clock: Clock) -> tuple[Found, float]:
    """Return the best schedule found that keeps every rule, and an upper bound on the objective."""
    scenario, instance = job.scenario, Instance(job.scenario)
    may_queue = any(packets < 2 * len(scenario.flows) for packets in instance.wire_packets.values())
    needs_channels, options, bound = scenario.network.keeps_channels, [], np.inf
    for number in range(_MOST_SEARCHES):
        may_be_followed = needs_channels or (may_queue and number + 1 < _MOST_SEARCHES)
        own_clock = clock.part(_SEARCH_SHARE) if may_be_followed else clock
        schedule, own_bound, search = search_frame_lengths(job, instance, own_clock)
        bound = bound if number else own_bound
        frame = DedicatedFrame(scenario, _cells_by_slot(schedule), schedule.instance.frame_slots, _wires_of(schedule))
        wire_slots = _wire_slots(frame, instance)
        found = Found(schedule, frame, search, bool((wire_slots <= instance.cells_per_try).all()))
        given = replace(instance.given, wire_slots=np.where(np.isfinite(wire_slots), wire_slots, 1))
        if needs_channels:
            given, needs_channels = replace(given, channels=_channels_for(schedule)), False
        else:
            options.append(found)
            if (given.wire_slots <= instance.cells_per_try).all() or clock.should_stop():
                break
        instance = Instance(scenario, given=given)
    if number == 0 and found.is_as_planned:
        return found, bound
    reached = [option.frame.plan_fields()["objective_value"] for option in options]
    best = options[int(np.argmax(reached)) if any(reached) else -1]
    return best._replace(search=_under_bound(best.search, max(reached), bound)), bound


def _under_bound(search: Search, reached: float, bound: float) -> Search:
    """Return the record of a search as it stands against the bound for all schedules, and not against its own."""
    history = tuple(
        point.model_copy(update={"objective_value": min(point.objective_value, reached), "upper_bound": bound})
        for point in search.history
    )
    reason = "exhausted" if search.stop_reason in ("optimal", "gap-tolerance") else search.stop_reason
    return search.model_copy(
        update={"history": history, "stop_reason": "optimal" if just_under(bound) <= reached else reason}
    )


def _wires_of(schedule: CellSchedule) -> list[list[tuple[str, str]]]:
    network = schedule.instance.network
    return [[network.links[k] for k in route.links if network.wired[k]] if route else [] for route in schedule.routes]


def _wire_slots(frame: DedicatedFrame, instance: Instance) -> np.ndarray:
    """Return the slots that a packet may spend at each wire, and no fewer than were allowed. A radio link has 0."""
    slots = np.where(instance.network.wired, instance.cells_per_try, 0)
    for route in frame.routes:
        for link, hop in route.items():
            if isinstance(hop, WireHop):
                k = instance.network.link_index[link]
                slots[k] = max(slots[k], hop.delay_slots or np.inf)
    return slots


def _channels_for(schedule: CellSchedule) -> np.ndarray:
    """Return a channel for each link, such that the schedule's routes meet little interference."""
    instance = schedule.instance
    problem = Problem(instance.scenario.with_settings(BY_RATES))
    routes = (route or shortest for route, shortest in zip(schedule.routes, instance.shortest_routes, strict=True))
    routing = [{route.links: rate} if route else {} for route, rate in zip(routes, problem.demands, strict=True)]
    return with_channels_for(problem, routing).network.fixed_channel


def _cells_by_slot(schedule: CellSchedule) -> dict[int, list[Cell]]:
    """Return the cells of each slot that has any, with the names of their links and flows, and their rates."""
    instance, interference = schedule.instance, schedule.instance.slot_rules.interference
    owners: dict[int, dict[int, str]] = defaultdict(dict)
    for flow, route, times in zip(instance.scenario.flows, schedule.routes, schedule.times, strict=True):
        for link, slot in occupied_cells(route, times, instance.frame_slots) if route else ():
            if link not in instance.wire_room:
                owners[slot][link] = flow.id
    slots = {}
    for slot, owner_of in owners.items():
        links = sorted(owner_of)
        channels = [schedule.channels[slot][link] for link in links]
        rates_bps: list[float | None] = [None] * len(links)
        if interference.rates_vary:
            rates_bps = interference.rates_bps(np.array(links), np.array(channels)).tolist()
        slots[slot] = [
            Cell(instance.network.links[link], channel, bps, owner_of[link])
            for link, channel, bps in zip(links, channels, rates_bps, strict=True)
        ]
    return slots
