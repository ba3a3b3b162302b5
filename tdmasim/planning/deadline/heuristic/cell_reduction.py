"""Save cells by removing and reinserting one flow at a time, while all other cells stay in place."""

import math
from dataclasses import replace

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.heuristic.list_scheduling import insert_flow
from tdmasim.planning.deadline.routes import FlowRoutes, PacketRoute
from tdmasim.planning.deadline.schedule import CellSchedule


def reinsert_flows(schedule: CellSchedule, clock: Clock, alternatives: FlowRoutes | None = None) -> CellSchedule:
    """Move flows to routes with fewer cells at no higher delay ratio, and then fit in the flows that have no cells.

    `alternatives` offers one more route for each flow, beside its present one and its shortest.
    """
    instance, routes, times = schedule.instance, list(schedule.routes), list(schedule.times)
    options = {
        flow: cheaper
        for flow in range(len(routes))
        if (cheaper := routes_with_fewer_cells(schedule, flow, alternatives[flow] if alternatives else None))
    }
    if not options:
        return schedule
    allocator = schedule.to_allocator()
    for flow in sorted(options, key=lambda flow: (routes[flow] is None, options[flow][0].cells_per_packet)):
        if clock.should_stop():
            break
        old = routes[flow]
        released = allocator.release(old, times[flow]) if old else {}
        for route in options[flow]:
            if placed := insert_flow(allocator, instance, flow, route, schedule.delay_ratio if old else math.inf):
                routes[flow], times[flow] = route, placed
                break
        else:
            for (link, slot), channel in released.items():
                allocator.occupy(link, slot, channel, old.batch_size if old else 1)
            if old:
                allocator.load_wires(old, times[flow])
    return CellSchedule.from_allocator(instance, routes, times, allocator)


def routes_with_fewer_cells(
    schedule: CellSchedule, flow: int, alternative: PacketRoute | None = None
) -> list[PacketRoute]:
    """Return routes on which the flow would use fewer cells and could keep the schedule's delay ratio, fewest first.

    The candidates are its present route, its shortest and `alternative`, each with every batch size. For a flow that
    has no cells, all of them count.
    """
    instance, present = schedule.instance, schedule.routes[flow]
    task = instance.tasks[flow]
    allowed_slots = task.max_delay_slots(schedule.delay_ratio if present else math.inf)
    cells_now = schedule.cell_count_of(flow) / instance.packets_per_frame[flow] if present else math.inf
    known = [route for route in (instance.shortest_routes[flow], present, alternative) if route]
    candidates = {replace(route, batch_size=size) for route in known for size in instance.batch_sizes(flow, route)}
    better = [
        route
        for route in candidates
        if route.cells_per_packet < cells_now - 1e-9
        and (route.batch_size - 1) * task.period_slots + len(route.cell_links) <= allowed_slots
    ]
    return sorted(better, key=lambda route: (route.cells_per_packet, route.links, route.cells_per_hop))
