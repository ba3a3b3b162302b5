"""Local search: change a route or a packet's urgency, then pack every cell late, and then early again."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.balancing import Balancer
from tdmasim.planning.deadline.bound import Bound
from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.placing import Keys, backwards, forwards, inserted, latest_times
from tdmasim.planning.deadline.routes import Route, Routes
from tdmasim.planning.deadline.timetable import Solution, Times

_TOLLS = (1e-3, 3.0, 100.0)  # From breaking ties among the shortest routes, to any detour that relieves the busiest.
_WANDERING = 0.03  # How often a worse schedule is taken up, to get out of a dead end.


class Improver:
    def __init__(self, instance: Instance, bound: Bound, clock: Clock) -> None:
        self._instance, self._bound, self._clock = instance, bound, clock
        self._random = np.random.default_rng(instance.scenario.seed)
        self._current: Solution | None = None

    def first(self) -> Solution:
        instance = self._instance
        return forwards(instance, instance.shortest, latest_times(instance, instance.shortest, self._aim, True))

    def fresh_starts(self) -> Iterator[Solution]:
        instance, tried = self._instance, []
        for toll in (0, *_TOLLS):
            routes: Routes = instance.shortest
            if toll:
                routes = Balancer(instance, self._bound.rows, routes).balanced(toll, self._clock)
            batched = [route and replace(route, batch=instance.batches(f, route)[-1]) for f, route in enumerate(routes)]
            for option in (routes, batched):
                if option not in tried and not self._clock.should_stop():
                    tried.append(option)
                    yield from self._orders(option)

    def step(self, best: Solution, lateness: float) -> Solution:
        """One more try for a schedule within that lateness."""
        random, current = self._random, self._current
        if current is None or random.random() < _WANDERING / 3 or _cost(best, lateness) < _cost(current, lateness):
            current = best
        routes, keys = self._changed(current, lateness)
        found = self._packed(routes, keys, lateness or self._aim)
        if found.unserved:
            found = self.thrifty(found)
        new, old = _cost(found, lateness), _cost(current, lateness)
        taken = new <= old or random.random() < (0.3 if new[:2] == old[:2] else _WANDERING * (new[0] == old[0]))
        self._current = found if taken else current
        return found

    def thrifty(self, solution: Solution) -> Solution:
        """With all else in place, fit in the flows that are left out, and move others to routes of fewer cells."""
        instance, routes, times = self._instance, list(solution.routes), list(solution.times)
        options = {flow: own for flow in range(len(routes)) if (own := self.cheaper(flow, routes[flow], solution))}
        if not options:
            return solution
        table = solution.timetable()
        for flow in sorted(options, key=lambda flow: (routes[flow] is None, _cells(options[flow][0]))):
            if self._clock.should_stop():
                break
            old = routes[flow]
            freed = table.free(old, times[flow]) if old else {}
            for route in options[flow]:
                if placed := inserted(table, instance, flow, route, solution.lateness if old else math.inf):
                    routes[flow], times[flow] = route, placed
                    break
            else:
                for (link, slot), channel in freed.items():
                    table.put(link, slot, channel, old.batch if old else 1)
        return Solution.of(instance, routes, times, table)

    def cheaper(self, flow: int, route: Route | None, solution: Solution) -> list[Route]:
        """Ways for the flow with fewer cells than its route, that could be in time. The cheapest comes first."""
        instance, task, shortest = self._instance, self._instance.tasks[flow], self._instance.shortest[flow]
        if shortest is None:
            return []
        allowance = task.allowance(solution.lateness if route else math.inf)
        ways = [replace(way, batch=n) for way in {shortest, route or shortest} for n in instance.batches(flow, way)]
        ways = [way for way in ways if (way.batch - 1) * task.period + len(way.steps) <= allowance]
        used = solution.cells_of(flow) / instance.packets[flow] if route else math.inf
        return sorted((way for way in ways if _cells(way) < used - 1e-9), key=lambda way: (_cells(way), way.links))

    @property
    def _aim(self) -> float:
        return self._bound.lateness if self._bound.lateness < math.inf else 1.0

    def _orders(self, routes: Routes) -> Iterator[Solution]:
        instance = self._instance
        due = latest_times(instance, routes, self._aim, inbound=True)
        whole_packets = [[[trip[-1]] * len(trip) for trip in own] for own in due]
        yield (plain := forwards(instance, routes, due))
        yield self._packed(routes, [own or old for own, old in zip(plain.times, due, strict=True)], self._aim)
        yield forwards(instance, routes, whole_packets)
        yield self._packed(routes, latest_times(instance, routes, self._aim, inbound=False), self._aim)

    def _packed(self, routes: Routes, keys: Keys, lateness: float) -> Solution:
        return forwards(self._instance, routes, backwards(self._instance, routes, keys, lateness))

    def _changed(self, solution: Solution, lateness: float) -> tuple[Routes, Keys]:
        instance, random = self._instance, self._random
        flows, overdue = len(solution.routes), np.flatnonzero(solution.overdue(lateness)).tolist()
        wanting = [flow for flow in solution.unserved if instance.shortest[flow]]
        balancer, shifts = Balancer(instance, self._bound.rows, solution.routes), np.zeros(flows)
        dear = [] if overdue or wanting else [f for f in range(flows) if self.cheaper(f, solution.routes[f], solution)]
        for turn in range(random.geometric(0.5)):
            marked = (wanting if random.random() < 0.5 else []) or overdue or wanting or dear
            flow = int(
                random.choice(marked) if marked and random.random() < 0.7**turn * 0.8 else random.integers(flows)
            )
            if instance.shortest[flow] is None:
                continue
            if balancer.routes[flow] is None or flow in dear or random.random() < 0.5:
                toll = 0 if flow in dear else random.choice(_TOLLS)
                balancer.reroute(flow, toll, random.lognormal(0, random.choice((0.01, 0.3, 1)), len(instance.pieces)))
                if route := balancer.routes[flow]:
                    balancer.routes[flow] = replace(route, batch=int(random.choice(instance.batches(flow, route))))
            shifts[flow] = random.normal(-0.2, 0.5) * max(solution.delays[flow], default=instance.tasks[flow].period)
        blur, keys = random.choice((0.1, 0.5, 2)), []
        for flow, route in enumerate(balancer.routes):
            own = _stretched(instance, flow, route, solution.times[flow]) if route else np.zeros((0, 0))
            keys.append((own + shifts[flow] + random.normal(0, blur, own.shape)).tolist())
        return balancer.routes, keys


def _cost(solution: Solution, lateness: float) -> tuple[int, int, int]:
    return len(solution.unserved), sum(solution.overdue(lateness)), solution.cells


def _cells(route: Route) -> float:
    return len(route.steps) / route.batch


def _stretched(instance: Instance, flow: int, route: Route, times: Times) -> np.ndarray:
    """Keys for a route, over the span that the flow's packets had on their last one."""
    period, shape = instance.tasks[flow].period * route.batch, (instance.packets[flow] // route.batch, len(route.steps))
    if times and (len(times), len(times[0])) == shape:
        return np.array(times)
    span = (times[0][0], times[0][-1]) if times else (0, shape[1])
    return np.linspace(*span, shape[1]) + period * np.arange(shape[0])[:, None]
