"""A scenario's periodic flows in slots, and what a packet needs of each link."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tdmasim.model.scenario import Scenario
from tdmasim.planning.deadline.periods import frame_length, periods_in_slots, whole
from tdmasim.planning.deadline.routes import Route, Router
from tdmasim.planning.deadline.slot_rules import Sharing


@dataclass(frozen=True)
class Task:
    """A flow. Its lateness is its worst delay over its deadline, the inverse of the objective."""

    period: int
    deadline: float

    def lateness(self, slots: float) -> float:
        """Of a packet that takes so many slots."""
        return slots / self.deadline

    def allowance(self, lateness: float) -> int:
        """The most slots that a packet may take within that lateness."""
        return math.floor(min(lateness * self.deadline * (1 + 1e-12), 1e15))


def tasks_of(scenario: Scenario) -> list[Task]:
    deadlines = [(flow.due_s or math.inf) / scenario.frame.slot_s for flow in scenario.flows]
    return [Task(period, whole(due) or due) for period, due in zip(periods_in_slots(scenario), deadlines, strict=True)]


def just_under(lateness: float) -> float:
    return lateness * (1 - 1e-10)


class Instance:
    def __init__(self, scenario: Scenario, length: int | None = None) -> None:
        """`length` is a multiple of every period. By default it is the scenario's frame, or the shortest one."""
        self.scenario, self.network = scenario, scenario.network
        self.tasks = tasks_of(scenario)
        periods = [task.period for task in self.tasks]
        self.at_once, self.pieces = cell_sizes(scenario, self.network.capacity_bps)
        self.router = Router(scenario, self.pieces)
        # The route of fewest cells found for each flow, and a number of cells that no route goes below.
        self.shortest: list[Route | None] = self.router.cheapest(np.ones(len(self.pieces)))
        self.fewest = self.router.least(np.ones(len(self.pieces)), finely=True)
        self.length = length or frame_length(scenario, periods, [len(r.steps) if r else 0 for r in self.shortest])
        self.packets = [self.length // period for period in periods]

    @cached_property
    def sharing(self) -> Sharing:
        return Sharing(self.scenario, self.pieces)

    def batches(self, flow: int, route: Route) -> list[int]:
        """How many of the flow's packets could travel together, in the same cells. Retries would part them."""
        if self.packets[flow] == 1 or self.router.lossy[list(route.links)].any():
            return [1]
        most = min(int(self.at_once[list(route.links)].min()), self.packets[flow])
        return [size for size in range(1, most + 1) if self.packets[flow] % size == 0]


def cell_sizes(scenario: Scenario, rates_bps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each rate: the packets that a kept cell holds, and the cells that a try takes, or infinity if none fits."""
    packets = scenario.payload_bps(rates_bps) * scenario.frame.slot_s / (8 * scenario.simulation.packet_bytes)
    with np.errstate(divide="ignore"):
        return np.maximum(np.floor(packets + 1e-9), 1), np.maximum(np.ceil(1 / packets - 1e-9), 1)
