"""List scheduling: cells are taken in order of priority, and each goes to the first slot that has room for it.

This is the serial schedule generation scheme of resource-constrained project scheduling. A backward pass followed by a
forward pass is what that literature calls forward-backward improvement, or double justification.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.routes import FlowRoutes, PacketRoute
from tdmasim.planning.deadline.schedule import CellAllocator, CellSchedule, CellTimes, creation_times

# A number for each cell of each batch of each flow. A forward pass places the lowest first, and a backward pass the
# highest. A schedule's own times can therefore serve as priorities.
Priorities = Sequence[Sequence[Sequence[float]]]


def forward_pass(instance: Instance, routes: FlowRoutes, priorities: Priorities) -> CellSchedule:
    """Return the schedule that places every cell as early as possible. A flow that finds no room is left out."""
    origins = [
        [release - 1 for release in _release_times(instance, flow, route)] if route else []
        for flow, route in enumerate(routes)
    ]
    allocator = CellAllocator(instance)
    times = _place_in_order(allocator, routes, priorities, origins)
    placed = [route if flow_times else None for route, flow_times in zip(routes, times, strict=True)]
    return CellSchedule.from_allocator(instance, placed, times, allocator)


def backward_pass(instance: Instance, routes: FlowRoutes, priorities: Priorities, delay_ratio: float) -> Priorities:
    """Place every cell as late as `delay_ratio` allows, and return the times as priorities for a forward pass.

    A packet may then have to leave before it is made. Those that would have to leave soonest are the ones that the
    forward pass should serve first. A flow that finds no room keeps its old priorities.
    """
    origins = [_due_times(instance, flow, route, delay_ratio) if route else [] for flow, route in enumerate(routes)]
    times = _place_in_order(CellAllocator(instance, direction=-1), routes, priorities, origins)
    return [[batch[::-1] for batch in new] or old for new, old in zip(times, priorities, strict=True)]


def insert_flow(
    allocator: CellAllocator, instance: Instance, flow: int, route: PacketRoute, delay_ratio: float = math.inf
) -> CellTimes:
    """Fit one flow in around the cells that are taken, as early as possible, and return the times of its cells.

    If it does not fit within `delay_ratio`, return an empty list and leave the allocator as it was.
    """
    times: CellTimes = []
    releases, dues = _release_times(instance, flow, route), _due_times(instance, flow, route, delay_ratio)
    for time, due in zip(releases, dues, strict=True):
        times.append([])
        for position, link in enumerate(route.cell_links):
            cells_after = len(route.cell_links) - position - 1
            taken = allocator.take_first_free(link, time, route.batch_size, within=due - time - cells_after)
            if taken is None:
                allocator.release(route, times)
                return []
            times[-1].append(taken)
            time = taken + 1
    return times


def time_window_priorities(
    instance: Instance, routes: FlowRoutes, delay_ratio: float, converging: bool
) -> list[list[list[float]]]:
    """Return priorities that estimate when each cell has to be sent, given the other work of its nodes.

    For `converging` traffic, a cell's priority is its latest start time. That allows for the packet's later hops and
    for the sender's other work that is due later. Among packets that are due together, the one nearest to its
    destination comes first, which keeps a sink busy.

    Otherwise the same is done with time reversed. A priority is then the earliest start time that the receiver's work
    allows, which suits traffic that fans out.
    """
    network, direction = instance.network, 1 if converging else -1
    nodes, radios = (network.senders, network.beams) if converging else (network.receivers, network.decoders)
    latest: list[list[list[float]]] = [[] for _ in routes]
    # Each node's hops, as (due time, cells up to the hop's end, flow, batch, slots for which the node is busy).
    hops_by_node: dict[int, list[tuple[float, int, int, int, float]]] = defaultdict(list)
    for flow, route in enumerate(routes):
        if route is None:
            continue
        if converging:
            dues = _due_times(instance, flow, route, delay_ratio)
        else:
            dues = [-release for release in _release_times(instance, flow, route)]
        size, cells_so_far, previous_cells = len(route.cell_links), 0, 0
        latest[flow] = [[due - size + i for i in range(size)] for due in dues]
        for link, cells in zip(route.links[::direction], route.cells_per_hop[::direction], strict=True):
            node, cells_so_far = nodes.item(link), cells_so_far + cells
            if link in instance.wire_room:
                previous_cells = 0
                continue
            # A half-duplex relay is also busy for the packet's previous hop.
            busy_slots = (cells + previous_cells * network.half_duplex.item(node)) / radios.item(node)
            hops_by_node[node] += [
                (batch[cells_so_far - 1], cells_so_far, flow, k, busy_slots) for k, batch in enumerate(latest[flow])
            ]
            previous_cells = cells
    for hops in hops_by_node.values():  # Move each node's hops earlier until they no longer overlap.
        free_until = math.inf
        for due_time, cells_so_far, flow, k, busy_slots in sorted(hops, reverse=True):
            latest[flow][k][cells_so_far - 1] = free_until = min(free_until, due_time)
            free_until -= busy_slots
    for batch in (batch for batches in latest for batch in batches):  # Restore the order of each packet's cells.
        for i in reversed(range(len(batch) - 1)):
            batch[i] = min(batch[i], batch[i + 1] - 1)
    if converging:
        return latest
    return [[[-time for time in reversed(batch)] for batch in batches] for batches in latest]


def _release_times(instance: Instance, flow: int, route: PacketRoute) -> list[int]:
    """Return the slot in which each batch can first leave, which is when its youngest packet is made."""
    wait_slots = (route.batch_size - 1) * instance.tasks[flow].period_slots
    return [created + wait_slots for created in creation_times(instance, flow, route)]


def _due_times(instance: Instance, flow: int, route: PacketRoute, delay_ratio: float) -> list[int]:
    """Return the time before which each batch's last cell must lie to keep within `delay_ratio`."""
    allowed = instance.tasks[flow].max_delay_slots(delay_ratio)
    return [created + allowed for created in creation_times(instance, flow, route)]


def _place_in_order(
    allocator: CellAllocator, routes: FlowRoutes, priorities: Priorities, origins: list[list[int]]
) -> list[CellTimes]:
    """Place all cells by priority, and return each batch's times in the order in which they were placed.

    Each batch starts one slot past its origin, and moves in the allocator's direction. Each of its priorities gives it
    a turn to place its next cell. A flow with a cell that fits nowhere loses all of its cells.
    """
    direction = allocator.direction
    turns = [
        (direction * priority, flow, k)
        for flow, batches in enumerate(priorities)
        for k, batch in enumerate(batches)
        for priority in batch
    ]
    times: list[CellTimes] = [[[] for _ in flow_origins] for flow_origins in origins]
    cell_links = [route.cell_links[::direction] if route else [] for route in routes]
    for _, flow, k in sorted(turns):
        if not times[flow] or (route := routes[flow]) is None:
            continue
        placed = times[flow][k]
        previous = placed[-1] if placed else origins[flow][k]
        time = allocator.take_first_free(cell_links[flow][len(placed)], previous + direction, route.batch_size)
        if time is None:
            allocator.release(
                PacketRoute(route.links[::direction], route.cells_per_hop[::direction], route.batch_size), times[flow]
            )
            times[flow] = []
        else:
            placed.append(time)
    return times
