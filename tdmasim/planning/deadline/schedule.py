"""A schedule of dedicated cells in a repeating frame, and the allocator that builds one cell by cell."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.routes import FlowRoutes, PacketRoute
from tdmasim.planning.interference.base import OpenSlot

# For each of a flow's batches in the frame, the time of each of its cells. A time counts slots from the frame's start
# and may lie past its end, in which case the cell wraps round into the next repetition.
CellTimes = list[list[int]]


class CellAllocator:
    """The slots of a frame while they are being filled, with a first-fit search for a free cell.

    The search runs forwards in time, or backwards if `direction` is −1.
    """

    def __init__(self, instance: Instance, direction: int = 1) -> None:
        self._frame_slots, self._rules, self.direction = instance.frame_slots, instance.slot_rules, direction
        self.slots: dict[int, OpenSlot] = defaultdict(self._rules.interference.open_slot)
        self._batch_sizes: dict[int, dict[int, int]] = defaultdict(dict)  # By slot and link; only those above 1.
        # Until cells are released, slots only fill up. So for each link and each slot that has refused it, this
        # remembers how many slots the next search can skip, like path compression in a disjoint-set forest.
        self._skips: dict[int, dict[int, int]] = defaultdict(dict)
        self._wire_room = dict(instance.wire_room)

    def take_first_free(self, link: int, time: int, batch_size: int = 1, within: float = math.inf) -> int | None:
        """Give the link the first cell that fits from `time` on, and return the cell's time.

        Return None if no cell fits less than `within` slots away, or anywhere in the frame. A wire's cell is free at
        once, unless the wire is full over the whole frame.
        """
        if link in self._wire_room:
            if within <= 0 or self._wire_room[link] < batch_size - 1e-9:
                return None
            self._wire_room[link] -= batch_size
            return time
        frame_slots, direction, skips, slots = self._frame_slots, self.direction, self._skips[link], self.slots
        offset, passed, channel, within = 0, [], None, min(within, frame_slots)
        while offset < within:
            slot = (time + direction * offset) % frame_slots
            if (skip := skips.get(slot)) is None:
                sizes = self._batch_sizes.get(slot, {})
                channel = self._rules.find_channel(
                    slots[slot], link, sizes | {link: batch_size} if batch_size > 1 else sizes
                )
                if channel is not None:
                    self.occupy(link, slot, channel, batch_size)
                    break
            passed.append((slot, offset))
            offset += skip or 1
        for slot, its_offset in passed:
            skips[slot] = offset - its_offset
        return None if channel is None else time + direction * offset

    def occupy(self, link: int, slot: int, channel: int, batch_size: int = 1) -> None:
        """Put a cell into a slot without checking that it fits."""
        self.slots[slot].add(link, channel)
        if batch_size > 1:
            self._batch_sizes[slot][link] = batch_size

    def load_wires(self, route: PacketRoute, times: CellTimes, sign: int = 1) -> None:
        """Take from the wires' room what a flow's cells need, without checking it, or give it back if `sign` is −1."""
        for batch in times if self._wire_room else ():
            for link in route.cell_links[: len(batch)]:
                if link in self._wire_room:
                    self._wire_room[link] -= sign * route.batch_size

    @property
    def overloads_a_wire(self) -> bool:
        return any(room < -1e-9 for room in self._wire_room.values())

    def release(self, route: PacketRoute, times: CellTimes) -> dict[tuple[int, int], int]:
        """Take a flow's cells out, and return the channel that each (link, slot) had."""
        cells = occupied_cells(route, times, self._frame_slots)
        channels = {(link, slot): self.slots[slot].links[link] for link, slot in cells if link not in self._wire_room}
        self.load_wires(route, times, -1)
        for link, slot in channels:
            self.slots[slot].remove(link)
            self._batch_sizes.get(slot, {}).pop(link, None)
        self._skips.clear()
        return channels


def occupied_cells(route: PacketRoute, times: CellTimes, frame_slots: int) -> set[tuple[int, int]]:
    """Return the (link, slot) of each cell that a flow holds. A batch may so far have only its first cells."""
    return {(link, time % frame_slots) for batch in times for link, time in zip(route.cell_links, batch, strict=False)}


def creation_times(instance: Instance, flow: int, route: PacketRoute) -> range:
    """Return the slot in which the oldest packet of each of the flow's batches could first leave."""
    task = instance.tasks[flow]
    return range(task.release_slot, instance.frame_slots, task.period_slots * route.batch_size)


class ScheduleRank(NamedTuple):
    """The lexicographic order of schedules, in which lower is better."""

    unscheduled_flows: int
    delay_ratio: float  # This is rounded, so that rounding error cannot outweigh the number of cells.
    cell_count: int


@dataclass(frozen=True)
class CellSchedule:
    """A solution of an instance: each flow's route, and the time and channel of every cell.

    A flow for which there was no room has None for its route, and no times.
    """

    instance: Instance
    routes: FlowRoutes
    times: Sequence[CellTimes]
    channels: dict[int, dict[int, int]]  # The keys are the slot and then the link.

    @staticmethod
    def from_allocator(
        instance: Instance, routes: FlowRoutes, times: Sequence[CellTimes], allocator: CellAllocator
    ) -> "CellSchedule":
        """Return the schedule with those routes and times, and the channels that the allocator chose."""
        channels = {number: dict(slot.links) for number, slot in allocator.slots.items() if slot.links}
        return CellSchedule(instance, list(routes), list(times), channels)

    def to_allocator(self) -> CellAllocator:
        """Return a new allocator in which the schedule's cells are taken."""
        allocator = CellAllocator(self.instance)
        for route, times in zip(self.routes, self.times, strict=True):
            if route:
                for link, slot in occupied_cells(route, times, self.instance.frame_slots):
                    if link not in self.instance.wire_room:
                        allocator.occupy(link, slot, self.channels[slot][link], route.batch_size)
                allocator.load_wires(route, times)
        return allocator

    @cached_property
    def delay_slots(self) -> list[list[int]]:
        """For each flow, the delay of the oldest packet of each batch."""
        delays = []
        for flow, (route, times) in enumerate(zip(self.routes, self.times, strict=True)):
            batches = zip(times, creation_times(self.instance, flow, route), strict=True) if route else ()
            delays.append([batch[-1] + 1 - created for batch, created in batches])
        return delays

    @cached_property
    def unscheduled(self) -> list[int]:
        """The flows that have no cells."""
        return [flow for flow, route in enumerate(self.routes) if route is None]

    @cached_property
    def delay_ratio(self) -> float:
        """The largest delay ratio among the flows that have cells."""
        pairs = zip(self.instance.tasks, self.delay_slots, strict=True)
        return max((task.delay_ratio(max(delays)) for task, delays in pairs if delays), default=0.0)

    @property
    def objective(self) -> float:
        """The smallest deadline/worst delay, which is 0 if any flow has no cells."""
        return 0.0 if self.unscheduled else 1 / self.delay_ratio

    @cached_property
    def cell_count(self) -> int:
        return sum(map(len, self.channels.values()))

    def cell_count_of(self, flow: int) -> int:
        """Return the number of cells that one flow has in the frame."""
        route = self.routes[flow]
        return len(occupied_cells(route, self.times[flow], self.instance.frame_slots)) if route else 0

    @property
    def rank(self) -> ScheduleRank:
        return ScheduleRank(len(self.unscheduled), float(f"{self.delay_ratio:.11e}"), self.cell_count)

    def tardiness_slots(self, delay_ratio: float) -> list[int]:
        """Return, for each flow, the total by which its batches exceed the delay that `delay_ratio` allows."""
        allowed = (task.max_delay_slots(delay_ratio) for task in self.instance.tasks)
        return [
            sum(delay - limit for delay in delays if delay > limit)
            for delays, limit in zip(self.delay_slots, allowed, strict=True)
        ]
