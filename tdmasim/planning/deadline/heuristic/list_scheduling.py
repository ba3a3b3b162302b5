"""From routes and an order of urgency to a schedule: each cell in turn goes to the first slot with room."""

import math
from collections import defaultdict
from collections.abc import Sequence

from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.routes import Route, Routes
from tdmasim.planning.deadline.schedule import Solution, Times, Timetable, starts_of

Keys = Sequence[Sequence[Sequence[float]]]  # Shaped as a solution's times. The cell with the lowest key goes first.


def forwards(instance: Instance, routes: Routes, keys: Keys) -> Solution:
    """Every cell as early as it can be."""
    firsts = [[start - 1 for start in _departures(instance, flow, r)] if r else [] for flow, r in enumerate(routes)]
    table = Timetable(instance)
    times = _placed(table, routes, keys, firsts, 1)
    return Solution.of(instance, [r if own else None for r, own in zip(routes, times, strict=True)], times, table)


def backwards(instance: Instance, routes: Routes, keys: Keys, lateness: float) -> Keys:
    """Every cell as late as that lateness allows, even if a packet would then leave before it is made.

    The packets that would have to leave soonest are those that the next pass forwards should serve first.
    """
    ends = [_ends(instance, flow, route, lateness) if route else [] for flow, route in enumerate(routes)]
    times = _placed(Timetable(instance, -1), routes, keys, ends, -1)
    return [[trip[::-1] for trip in own] or old for own, old in zip(times, keys, strict=True)]


def inserted(table: Timetable, instance: Instance, flow: int, route: Route, lateness: float = math.inf) -> Times:
    """Fit a flow in around the others. If it does not fit within that lateness, the table is left as it was."""
    times: Times = []
    for time, end in zip(_departures(instance, flow, route), _ends(instance, flow, route, lateness), strict=True):
        times.append([])
        for done, link in enumerate(route.steps):
            if (taken := table.take(link, time, route.batch, end - time - (len(route.steps) - done - 1))) is None:
                table.free(route, times)
                return []
            times[-1].append(taken)
            time = taken + 1
    return times


def latest_times(instance: Instance, routes: Routes, lateness: float, inbound: bool) -> list[list[list[float]]]:
    """When each cell is due, given the hops after it and the other work of its sender that is due later.

    Among packets due together the nearest goes first, which keeps a sink busy. Unless `inbound`, time is mirrored:
    these are the earliest times that each receiver's work allows, which suits traffic that fans out.
    """
    network, sign = instance.network, 1 if inbound else -1
    nodes, radios = (network.senders, network.beams) if inbound else (network.receivers, network.decoders)
    keys: list[list[list[float]]] = [[] for _ in routes]
    work: dict[int, list[tuple[float, int, int, int, float]]] = defaultdict(list)
    for flow, route in enumerate(routes):
        if route is None:
            continue
        size, done, before = len(route.steps), 0, 0
        ends = _ends(instance, flow, route, lateness) if inbound else [-t for t in _departures(instance, flow, route)]
        keys[flow] = [[end - size + i for i in range(size)] for end in ends]
        for link, cells in zip(route.links[::sign], route.cells[::sign], strict=True):
            node, done = nodes.item(link), done + cells
            busy = (cells + before * network.half_duplex.item(node)) / radios.item(node)
            work[node] += [(trip[done - 1], done, flow, k, busy) for k, trip in enumerate(keys[flow])]
            before = cells
    for hops in work.values():
        free = math.inf
        for due, done, flow, k, busy in sorted(hops, reverse=True):
            keys[flow][k][done - 1] = free = min(free, due)
            free -= busy
    for trip in (trip for own in keys for trip in own):
        for i in reversed(range(len(trip) - 1)):
            trip[i] = min(trip[i], trip[i + 1] - 1)
    return keys if inbound else [[[-key for key in reversed(trip)] for trip in own] for own in keys]


def _departures(instance: Instance, flow: int, route: Route) -> list[int]:
    return [start + (route.batch - 1) * instance.tasks[flow].period for start in starts_of(instance, flow, route)]


def _ends(instance: Instance, flow: int, route: Route, lateness: float) -> list[int]:
    allowance = instance.tasks[flow].allowance(lateness)
    return [start + allowance for start in starts_of(instance, flow, route)]


def _placed(table: Timetable, routes: Routes, keys: Keys, origins: list[list[int]], step: int) -> list[Times]:
    """Each trip moves away from its origin, one cell for each of its keys. A flow that gets stuck is taken out."""
    turns = [(step * key, flow, k) for flow, own in enumerate(keys) for k, trip in enumerate(own) for key in trip]
    times: list[Times] = [[[] for _ in own] for own in origins]
    steps = [route.steps[::step] if route else [] for route in routes]
    for _, flow, k in sorted(turns):
        if not times[flow] or (route := routes[flow]) is None:
            continue
        trip = times[flow][k]
        time = table.take(steps[flow][len(trip)], (trip[-1] if trip else origins[flow][k]) + step, route.batch)
        if time is None:
            table.free(Route(route.links[::step], route.cells[::step]), times[flow])
            times[flow] = []
        else:
            trip.append(time)
    return times
