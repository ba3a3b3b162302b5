"""Local search: change a route or a packet's urgency, then pack every cell late, and then early again."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.bounds.lateness import Bound
from tdmasim.planning.deadline.heuristic.cell_reduction import Saver
from tdmasim.planning.deadline.heuristic.list_scheduling import Keys, backwards, forwards, latest_times
from tdmasim.planning.deadline.heuristic.load_balancing import Balancer
from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.routes import Route, Routes
from tdmasim.planning.deadline.schedule import Solution, Times
from tdmasim.planning.deadline.time_share import TimeShare

_TOLLS = (
    1e-3,
    3.0,
    20.0,
    200.0,
)  # From breaking ties among the shortest routes, to any detour that relieves the busiest.
_WANDERING = 0.03  # How often a worse schedule is taken up, to get out of a dead end.


class Improver:
    def __init__(self, instance: Instance, bound: Bound, saver: Saver, clock: Clock) -> None:
        self._instance, self._bound, self._saver, self._clock = instance, bound, saver, clock
        self._random = np.random.default_rng(instance.scenario.seed)
        self._current: Solution | None = None

    def first(self) -> Solution:
        return self._plain(self._instance.shortest)

    def fresh_starts(self, first: Solution) -> Iterator[Solution]:
        """Ever more balanced routes in the plainest order, then the other orders, on the best routes first."""
        instance = self._instance
        routes: Routes = instance.shortest
        tried = [(routes, first)]
        for toll in (0, *_TOLLS):
            if toll:
                routes = Balancer(instance, self._bound.rows, routes).balanced(toll, TimeShare(self._clock, 0.2))
            batched = [route and replace(route, batch=instance.batches(f, route)[-1]) for f, route in enumerate(routes)]
            for option in (routes, batched):
                if all(option != known for known, _ in tried) and not self._clock.should_stop():
                    tried.append((option, self._plain(option)))
                    yield tried[-1][1]
        for option, plain in sorted(tried, key=lambda entry: entry[1].rank):
            yield from self._orders(option, plain)

    def step(self, best: Solution, lateness: float) -> Solution:
        """One more try for a schedule within that lateness."""
        random, current = self._random, self._current
        if current is None or random.random() < _WANDERING / 3 or _cost(best, lateness) < _cost(current, lateness):
            current = best
        routes, keys = self._changed(current, lateness)
        found = self._packed(routes, keys, lateness or self._aim)
        if found.unserved:
            found = self._saver.saved(found)
        new, old = _cost(found, lateness), _cost(current, lateness)
        taken = new <= old or random.random() < (0.3 if new[:2] == old[:2] else _WANDERING * (new[0] == old[0]))
        self._current = found if taken else current
        return found

    @property
    def _aim(self) -> float:
        return self._bound.lateness if self._bound.lateness < math.inf else 1.0

    def _plain(self, routes: Routes) -> Solution:
        return forwards(self._instance, routes, latest_times(self._instance, routes, self._aim, inbound=True))

    def _orders(self, routes: Routes, plain: Solution) -> Iterator[Solution]:
        instance = self._instance
        due = latest_times(instance, routes, self._aim, inbound=True)
        yield self._packed(routes, [own or old for own, old in zip(plain.times, due, strict=True)], self._aim)
        yield forwards(instance, routes, [[[trip[-1]] * len(trip) for trip in own] for own in due])  # Packet by packet.
        yield self._packed(routes, latest_times(instance, routes, self._aim, inbound=False), self._aim)

    def _packed(self, routes: Routes, keys: Keys, lateness: float) -> Solution:
        return forwards(self._instance, routes, backwards(self._instance, routes, keys, lateness))

    def _changed(self, solution: Solution, lateness: float) -> tuple[Routes, Keys]:
        instance, random = self._instance, self._random
        flows, overdue = len(solution.routes), np.flatnonzero(solution.overdue(lateness)).tolist()
        wanting = [flow for flow in solution.unserved if instance.shortest[flow]]
        balancer, shifts = Balancer(instance, self._bound.rows, solution.routes), np.zeros(flows)
        dear = [] if overdue or wanting else [f for f in range(flows) if self._saver.cheaper(f, solution)]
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


def _stretched(instance: Instance, flow: int, route: Route, times: Times) -> np.ndarray:
    """Keys for a route, over the span that the flow's packets had on their last one."""
    period, shape = instance.tasks[flow].period * route.batch, (instance.packets[flow] // route.batch, len(route.steps))
    if times and (len(times), len(times[0])) == shape:
        return np.array(times)
    span = (times[0][0], times[0][-1]) if times else (0, shape[1])
    return np.linspace(*span, shape[1]) + period * np.arange(shape[0])[:, None]
