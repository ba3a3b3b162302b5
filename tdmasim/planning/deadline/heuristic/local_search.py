"""Randomised local search over routes and priorities, from which list scheduling builds each candidate schedule."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.bounds.delay_ratio import DelayRatioBound
from tdmasim.planning.deadline.heuristic.cell_reduction import reinsert_flows, routes_with_fewer_cells
from tdmasim.planning.deadline.heuristic.list_scheduling import (
    Priorities,
    backward_pass,
    forward_pass,
    time_window_priorities,
)
from tdmasim.planning.deadline.heuristic.load_balancing import LoadBalancer
from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.routes import FlowRoutes, PacketRoute
from tdmasim.planning.deadline.schedule import CellSchedule, CellTimes

# The lowest weight only breaks ties among the shortest routes. The highest buys any detour round the busiest resource.
_CONGESTION_WEIGHTS = (1e-3, 3.0, 20.0, 200.0)
# These are the chances of accepting a worse schedule, which lets the search leave a local optimum.
_ACCEPT_MORE_TARDINESS = 0.03
_ACCEPT_MORE_CELLS = 0.3
_RETURN_TO_BEST = 0.01  # This is the chance that a step starts from the best schedule instead of the current one.


class LocalSearch:
    """A source of starting schedules, and a random walk from them whose steps the scenario's seed decides."""

    def __init__(self, instance: Instance, bound: DelayRatioBound, clock: Clock) -> None:
        self._instance, self._bound, self._clock = instance, bound, clock
        self._random = np.random.default_rng(instance.scenario.seed)
        self._current: CellSchedule | None = None

    def first_schedule(self) -> CellSchedule:
        """Return the schedule that one forward pass gives on the shortest routes."""
        return self._schedule_by_latest_start(self._instance.shortest_routes)

    def starting_schedules(self, first: CellSchedule, balancing_clock: Callable[[], Clock]) -> Iterator[CellSchedule]:
        """Yield schedules on ever more balanced routes, and then with other priority rules, on the best routes first.

        Each set of routes is tried with single packets and with the largest batches. `balancing_clock` gives the time
        that one round of load balancing may take.
        """
        instance = self._instance
        routes: FlowRoutes = instance.shortest_routes
        tried = [(routes, first)]
        for weight in (0, *_CONGESTION_WEIGHTS):
            if weight:
                routes = LoadBalancer(instance, self._bound.resources, routes).balance(weight, balancing_clock())
            batched = [
                route and replace(route, batch_size=instance.batch_sizes(flow, route)[-1])
                for flow, route in enumerate(routes)
            ]
            for option in (routes, batched):
                if all(option != known for known, _ in tried) and not self._clock.should_stop():
                    tried.append((option, self._schedule_by_latest_start(option)))
                    yield tried[-1][1]
        for option, schedule in sorted(tried, key=lambda entry: entry[1].rank):
            yield from self._schedules_by_other_rules(option, schedule)

    def step(self, best: CellSchedule, target_ratio: float) -> CellSchedule:
        """Return a random neighbour of the current schedule that aims at that delay ratio, and perhaps move to it."""
        random, current = self._random, self._current
        if (
            current is None
            or random.random() < _RETURN_TO_BEST
            or _search_cost(best, target_ratio) < _search_cost(current, target_ratio)
        ):
            current = best
        routes, priorities = self._perturb(current, target_ratio)
        neighbour = self._justify(routes, priorities, target_ratio or self._ideal_ratio)
        if neighbour.unscheduled:
            neighbour = reinsert_flows(neighbour, self._clock)
        new, old = _search_cost(neighbour, target_ratio), _search_cost(current, target_ratio)
        accepted = new <= old or random.random() < _chance_to_accept_worse(new, old)
        self._current = neighbour if accepted else current
        return neighbour

    @property
    def _ideal_ratio(self) -> float:
        """The delay ratio at which starting schedules aim: the lower bound, or 1 if the load cannot fit."""
        return self._bound.at_this_length if self._bound.at_this_length < math.inf else 1.0

    def _schedule_by_latest_start(self, routes: FlowRoutes) -> CellSchedule:
        priorities = time_window_priorities(self._instance, routes, self._ideal_ratio, converging=True)
        return forward_pass(self._instance, routes, priorities)

    def _schedules_by_other_rules(self, routes: FlowRoutes, schedule: CellSchedule) -> Iterator[CellSchedule]:
        """Yield `schedule` justified, then one that places whole packets in turn, then one for diverging traffic."""
        instance = self._instance
        latest = time_window_priorities(instance, routes, self._ideal_ratio, converging=True)
        as_scheduled = [times or fallback for times, fallback in zip(schedule.times, latest, strict=True)]
        yield self._justify(routes, as_scheduled, self._ideal_ratio)
        by_last_cell = [[[batch[-1]] * len(batch) for batch in batches] for batches in latest]
        yield forward_pass(instance, routes, by_last_cell)
        earliest = time_window_priorities(instance, routes, self._ideal_ratio, converging=False)
        yield self._justify(routes, earliest, self._ideal_ratio)

    def _justify(self, routes: FlowRoutes, priorities: Priorities, delay_ratio: float) -> CellSchedule:
        """Pack every cell as late as possible, and then as early as possible in the order that this gave."""
        return forward_pass(self._instance, routes, backward_pass(self._instance, routes, priorities, delay_ratio))

    def _perturb(self, schedule: CellSchedule, target_ratio: float) -> tuple[FlowRoutes, Priorities]:
        """Return the schedule's routes and times with a few flows rerouted or shifted, and noise on every priority.

        The flows are mostly drawn from those that are late or have no cells, or else from those with cells to spare.
        """
        instance, random = self._instance, self._random
        flow_count, late = len(schedule.routes), np.flatnonzero(schedule.tardiness_slots(target_ratio)).tolist()
        left_out = [flow for flow in schedule.unscheduled if instance.shortest_routes[flow]]
        wasteful = [] if late or left_out else [f for f in range(flow_count) if routes_with_fewer_cells(schedule, f)]
        balancer, shifts = LoadBalancer(instance, self._bound.resources, schedule.routes), np.zeros(flow_count)
        for turn in range(random.geometric(0.5)):
            preferred = (left_out if random.random() < 0.5 else []) or late or left_out or wasteful
            take_preferred = preferred and random.random() < 0.7**turn * 0.8
            flow = int(random.choice(preferred) if take_preferred else random.integers(flow_count))
            if instance.shortest_routes[flow] is None:
                continue
            if balancer.routes[flow] is None or flow in wasteful or random.random() < 0.5:
                self._reroute_at_random(balancer, flow, 0 if flow in wasteful else random.choice(_CONGESTION_WEIGHTS))
            delay_slots = max(schedule.delay_slots[flow], default=instance.tasks[flow].period_slots)
            shifts[flow] = random.normal(-0.2, 0.5) * delay_slots
        noise_slots, priorities = random.choice((0.1, 0.5, 2)), []
        for flow, route in enumerate(balancer.routes):
            base = _priorities_from_times(instance, flow, route, schedule.times[flow]) if route else np.zeros((0, 0))
            priorities.append((base + shifts[flow] + random.normal(0, noise_slots, base.shape)).tolist())
        return balancer.routes, priorities

    def _reroute_at_random(self, balancer: LoadBalancer, flow: int, congestion_weight: float) -> None:
        """Give a flow its cheapest route at randomly scaled prices, and a random batch size."""
        instance, random = self._instance, self._random
        noise = random.lognormal(0, random.choice((0.01, 0.3, 1)), instance.link_count)
        balancer.reroute(flow, congestion_weight, noise)
        if route := balancer.routes[flow]:
            balancer.routes[flow] = replace(route, batch_size=int(random.choice(instance.batch_sizes(flow, route))))


def _search_cost(schedule: CellSchedule, target_ratio: float) -> tuple[int, int, int]:
    """Return what the walk minimises, in order: the flows without cells, the total tardiness, and the cells."""
    return len(schedule.unscheduled), sum(schedule.tardiness_slots(target_ratio)), schedule.cell_count


def _chance_to_accept_worse(new_cost: tuple[int, int, int], old_cost: tuple[int, int, int]) -> float:
    """Return the chance of moving to a schedule with a higher cost, which is 0 if it leaves more flows out."""
    if new_cost[:2] == old_cost[:2]:
        return _ACCEPT_MORE_CELLS
    return _ACCEPT_MORE_TARDINESS if new_cost[0] == old_cost[0] else 0.0


def _priorities_from_times(instance: Instance, flow: int, route: PacketRoute, times: CellTimes) -> np.ndarray:
    """Return priorities for a flow's route from the `times` that it had, perhaps on another route.

    If the numbers of batches or cells differ, the cells are spread evenly over the span of the first old batch.
    """
    batches, cells = instance.packets_per_frame[flow] // route.batch_size, len(route.cell_links)
    if times and (len(times), len(times[0])) == (batches, cells):
        return np.array(times)
    span = (times[0][0], times[0][-1]) if times else (0, cells)
    batch_period = instance.tasks[flow].period_slots * route.batch_size
    return np.linspace(*span, cells) + batch_period * np.arange(batches)[:, None]
