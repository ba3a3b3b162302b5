"""Cells placed one at a time in a frame that repeats, and the schedule that they make."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.routes import Route, Routes
from tdmasim.planning.interference.base import OpenSlot

Times = list[list[int]]  # For each trip of a flow in the frame, the time of each cell. It may lie past the frame's end.


class Timetable:
    def __init__(self, instance: Instance, step: int = 1) -> None:
        """With a `step` of −1, it looks for room back in time."""
        self._length, self._sharing, self._step = instance.length, instance.sharing, step
        self.slots: dict[int, OpenSlot] = defaultdict(self._sharing.rules.open_slot)
        self._batches: dict[int, dict[int, int]] = defaultdict(dict)
        # Slots only fill up, so each link remembers how far to jump from those that have refused it.
        self._jumps: dict[int, dict[int, int]] = defaultdict(dict)

    def take(self, link: int, time: int, batch: int = 1, within: float = math.inf) -> int | None:
        """Give the link the first cell from `time` on, less than `within` slots away, and return its time."""
        length, step, jumps, slots = self._length, self._step, self._jumps[link], self.slots
        gone, passed, channel, within = 0, [], None, min(within, length)
        while gone < within:
            slot = (time + step * gone) % length
            if (jump := jumps.get(slot)) is None:
                batches = self._batches.get(slot, {})
                channel = self._sharing.channel_for(
                    slots[slot], link, batches | {link: batch} if batch > 1 else batches
                )
                if channel is not None:
                    self.put(link, slot, channel, batch)
                    break
            passed.append((slot, gone))
            gone += jump or 1
        for slot, before in passed:
            jumps[slot] = gone - before
        return None if channel is None else time + step * gone

    def put(self, link: int, slot: int, channel: int, batch: int = 1) -> None:
        self.slots[slot].add(link, channel)
        if batch > 1:
            self._batches[slot][link] = batch

    def free(self, route: Route, times: Times) -> dict[tuple[int, int], int]:
        """Take a flow's cells out, and return the channel of each link and slot."""
        freed = {cell: self.slots[cell[1]].links[cell[0]] for cell in cells_of(route, times, self._length)}
        for link, slot in freed:
            self.slots[slot].remove(link)
            self._batches.get(slot, {}).pop(link, None)
        self._jumps.clear()
        return freed


def cells_of(route: Route, times: Times, length: int) -> set[tuple[int, int]]:
    """As links and slots. The last trip may be unfinished."""
    return {(link, time % length) for trip in times for link, time in zip(route.steps, trip, strict=False)}


def starts_of(instance: Instance, flow: int, route: Route) -> range:
    """When the oldest packet of each trip is made."""
    return range(0, instance.length, instance.tasks[flow].period * route.batch)


@dataclass(frozen=True)
class Solution:
    """A flow that found no room has no route."""

    instance: Instance
    routes: Routes
    times: Sequence[Times]
    channels: dict[int, dict[int, int]]  # By slot, then link.

    @staticmethod
    def of(instance: Instance, routes: Routes, times: Sequence[Times], table: Timetable) -> "Solution":
        channels = {number: dict(slot.links) for number, slot in table.slots.items() if slot.links}
        return Solution(instance, list(routes), list(times), channels)

    @cached_property
    def delays(self) -> list[list[int]]:
        """In slots, for each trip of each flow."""
        return [
            [trip[-1] + 1 - start for trip, start in zip(times, starts_of(self.instance, flow, route), strict=True)]
            if route
            else []
            for flow, (route, times) in enumerate(zip(self.routes, self.times, strict=True))
        ]

    @cached_property
    def unserved(self) -> list[int]:
        return [flow for flow, route in enumerate(self.routes) if route is None]

    @cached_property
    def lateness(self) -> float:
        """Of the flows that are served."""
        pairs = zip(self.instance.tasks, self.delays, strict=True)
        return max((task.lateness(max(delays)) for task, delays in pairs if delays), default=0.0)

    @property
    def objective(self) -> float:
        return 0.0 if self.unserved else 1 / self.lateness

    @cached_property
    def cells(self) -> int:
        return sum(map(len, self.channels.values()))

    def cells_of(self, flow: int) -> int:
        route = self.routes[flow]
        return len(cells_of(route, self.times[flow], self.instance.length)) if route else 0

    @property
    def rank(self) -> tuple[int, float, int]:
        """Lower is better."""
        return len(self.unserved), float(f"{self.lateness:.11e}"), self.cells

    def overdue(self, lateness: float) -> list[int]:
        """For each flow, the slots by which its packets exceed that lateness, in all."""
        allowances = (task.allowance(lateness) for task in self.instance.tasks)
        return [sum(d - most for d in own if d > most) for own, most in zip(self.delays, allowances, strict=True)]

    def timetable(self) -> Timetable:
        table = Timetable(self.instance)
        for route, times in zip(self.routes, self.times, strict=True):
            for link, slot in cells_of(route, times, self.instance.length) if route else ():
                table.put(link, slot, self.channels[slot][link], route.batch if route else 1)
        return table
