"""The scheduling problem in whole slots: each flow's period and deadline, and the cells that a packet needs."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.mesh.channels import ANY_CHANNEL
from tdmasim.model.scenario import Scenario
from tdmasim.phrases import some
from tdmasim.planning.deadline.periods import as_whole_number, choose_frame_slots, periods_in_slots
from tdmasim.planning.deadline.routes import PacketRoute, Router
from tdmasim.planning.deadline.slot_rules import SlotRules

ROUNDING_ERROR = 1e-10  # Two delay ratios or objectives that differ by at most this share count as equal.


@dataclass(frozen=True)
class PeriodicTask:
    """A flow's timing, as a periodic task of real-time scheduling. The deadline counts from a packet's creation.

    Its first packet can leave in the slot `release_slot`, and was made `lead_slots` before that slot starts, which is
    less than a slot. The delays that the methods take and return count from the start of that slot.
    """

    period_slots: int
    deadline_slots: float
    release_slot: int = 0
    lead_slots: float = 0.0

    def delay_ratio(self, delay_slots: float) -> float:
        """Return a packet's delay as a multiple of its deadline."""
        return (delay_slots + self.lead_slots) / self.deadline_slots

    def max_delay_slots(self, delay_ratio: float) -> int:
        """Return the most slots that a packet may take without exceeding `delay_ratio`, which may be infinite."""
        return math.floor(min(delay_ratio * self.deadline_slots * (1 + 1e-12) - self.lead_slots, 1e15))


def periodic_tasks(scenario: Scenario) -> list[PeriodicTask]:
    """Return the timing of each flow. Raise an InputError if a period is not a whole number of slots."""
    tasks, slot_s = [], scenario.frame.slot_s
    for flow, period in zip(scenario.flows, periods_in_slots(scenario), strict=True):
        deadline, phase = (flow.due_s or math.inf) / slot_s, (flow.phase_s or 0) / slot_s
        if (whole := as_whole_number(phase)) is not None:
            phase = whole
        release = math.ceil(phase)
        tasks.append(PeriodicTask(period, as_whole_number(deadline) or deadline, release % period, release - phase))
    return tasks


def just_under(value: float) -> float:
    """Return a value that is lower by just more than rounding error, so that "at most" that means "below" `value`."""
    return value * (1 - ROUNDING_ERROR)


@dataclass(frozen=True)
class Commitments:
    """What is settled before cells are placed. Without any, the search solves a relaxation whose bounds hold for all.

    Attributes
    ----------
    channels
        The channel that each link keeps. Without it every link may switch, even one that the user pinned.
    wire_slots
        For each link that is a wire, the slots to allow a packet there. By default it never waits for another.
    """

    channels: np.ndarray | None = None
    wire_slots: np.ndarray | int = 1


class Instance:
    """The problem of scheduling a scenario's flows in a frame of one length.

    Attributes
    ----------
    packets_per_cell, cells_per_try
        For each link at its capacity, the values of `cell_sizes`.
    wire_packets
        For each wire, the packets that it carries in the time of a slot.
    shortest_routes
        For each flow, the route with the fewest cells that was found, or None if there is no reliable route.
    min_cells
        For each flow, a lower bound on the cells that a packet needs on any route.
    packets_per_frame
        For each flow, the number of packets that it makes in one frame.
    """

    def __init__(self, scenario: Scenario, frame_slots: int | None = None, given: Commitments | None = None) -> None:
        """Use a frame of `frame_slots`, a multiple of every period, or else the scenario's or the shortest one."""
        self.scenario, self.given = scenario, given or Commitments()
        channels, wired = self.given.channels, scenario.network.wired
        self.network = scenario.network.on_channels(np.full(len(wired), ANY_CHANNEL) if channels is None else channels)
        self.tasks = periodic_tasks(scenario)
        periods = [task.period_slots for task in self.tasks]
        self.packets_per_cell, self.cells_per_try = cell_sizes(scenario, self.network.capacity_bps)
        self.wire_packets = wire_packets(scenario)
        for link, packets in self.wire_packets.items():
            self.packets_per_cell[link], self.cells_per_try[link] = limits.FRAME_SLOTS, math.ceil((1 - 1e-9) / packets)
        self.cells_per_try = np.maximum(self.cells_per_try, wired * self.given.wire_slots)
        self.link_count = len(self.cells_per_try)
        self.router = Router(scenario, self.cells_per_try)
        self.shortest_routes: list[PacketRoute | None] = self.router.cheapest_routes(np.where(wired, 0.999, 1))
        self.min_cells = self.router.cost_lower_bounds(np.ones(self.link_count), fine_grid=True)
        cells_per_packet = [len(route.cell_links) if route else 0 for route in self.shortest_routes]
        self.frame_slots = frame_slots or choose_frame_slots(scenario, periods, cells_per_packet)
        # The room of each wire in a frame, counted as its cells are: a packet takes `cells_per_try` of it.
        self.wire_room = {k: n * self.frame_slots * self.cells_per_try.item(k) for k, n in self.wire_packets.items()}
        self.packets_per_frame = [self.frame_slots // period for period in periods]

    @cached_property
    def slot_rules(self) -> SlotRules:
        return SlotRules(self.scenario, self.cells_per_try, self.network)

    @property
    def max_packets_per_cell(self) -> int:
        """The most packets that one cell of any usable radio link holds."""
        return int(self.packets_per_cell[self.router.usable & ~self.network.wired].max(initial=1))

    def batch_sizes(self, flow: int, route: PacketRoute) -> list[int]:
        """Return the numbers of the flow's packets that could share their cells on the route, in rising order.

        On a route with a lossy link every packet travels alone, since a retry would separate it from the others.
        """
        packets = self.packets_per_frame[flow]
        if packets == 1 or self.router.lossy[list(route.links)].any():
            return [1]
        largest = min(int(self.packets_per_cell[list(route.links)].min()), packets)
        return [size for size in range(1, largest + 1) if packets % size == 0]


def wire_packets(scenario: Scenario) -> dict[int, float]:
    """Return the packets that each wire carries in the time of a slot. Raise an InputError if one is lossy."""
    network = scenario.network
    wires = np.flatnonzero(network.wired).tolist()
    if lossy := ["→".join(network.links[k]) for k in wires if network.delivery_ratio[k] < 1]:
        raise InputError(
            f"topology: the method deadline keeps cells for retries, and a wire has none, so it cannot plan for the "
            f"losses of {some(lossy)}. Leave out their delivery_ratio, or give the losses in simulation.link_errors."
        )
    packets = network.capacity_bps * scenario.frame.slot_s / (8 * scenario.simulation.packet_bytes)
    return {k: 1e12 if network.unlimited[k] else packets.item(k) for k in wires}


def cell_sizes(scenario: Scenario, rates_bps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each rate on the air, the packets that one cell holds and the cells that one try takes.

    Both are at least 1. A try takes infinitely many cells if the packet does not fit and may not be fragmented.
    """
    packets = scenario.payload_bps(rates_bps) * scenario.frame.slot_s / (8 * scenario.simulation.packet_bytes)
    with np.errstate(divide="ignore"):
        return np.maximum(np.floor(packets + 1e-9), 1), np.maximum(np.ceil(1 / packets - 1e-9), 1)
