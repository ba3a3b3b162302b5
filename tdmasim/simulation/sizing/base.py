"""The length of a run and the sizes of its queues, as far as their choice is the same under every MAC."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.plan import Plan
from tdmasim.model.radio.tsch import TschSettings
from tdmasim.simulation.media.base import Medium
from tdmasim.simulation.packets import SLOT_TOLERANCE
from tdmasim.simulation.sizing.burstiness import Burstiness
from tdmasim.simulation.sizing.capacity import LinkCapacity, QueueId
from tdmasim.simulation.sizing.flow_routes import loss_dispersions, routes_of
from tdmasim.simulation.sources import offers

# By default the measured window aims at this many slots, and at these numbers of packets from the slowest flow.
_WANTED_SLOTS = 2000
_WANTED_PACKETS = 1000  # The window's edges then cut well under 1% of the flow.
_WANTED_DETERMINISTIC_PACKETS = 100  # This is enough where every frame is like the last.
_WANTED_RANDOM_PACKETS = 40_000  # Times the flow's dispersion, this gives a standard error of 0.5%.
_LEAST_PERIODS = 4
_AFFORDABLE_WORK = 3_000_000  # A run is not lengthened for precision beyond this many packet-hops and cells.


class Sizing(ABC):
    """All that is settled about a simulation before it runs. Times are in slots, and rates in packets per slot.

    Making one raises InputError if the run would exceed the simulator's limits. `FrameSizing` is for the plan's frame,
    and `DynamicSizing` for the MACs that decide during the run.

    Attributes
    ----------
    load
        The multiple of its frame rate that each source offers.
    offers, frame_rates, route_counts
        For each flow, the traffic that it offers, the rate that the frame gives it, and the number of its routes.
    route_ends
        The flow's position, the first node and the last node of each route under which a delivery may be counted.
    flows_always_on
        Whether every flow starts at time 0 and never stops.
    frame_slots
        The number of slots after which the MAC repeats itself, or 1 if it has no frame.
    queue_limits, retry_limits
        For each queue that a route uses, its size in packets and its retry limit.
    worst_delay_slots
        The worst delay that each flow is promised, or NaN if it is promised none.
    latency_slots
        That promise, or else a generous estimate of the time that the flow's packets take to fill its queues.
    loss_dispersion
        For each flow, the variance over the mean that lossy hops add to a long count of its deliveries.
    tsch
        The rules of the TSCH stack that runs the frame, or None under an ideal stack or another MAC.
    warmup_slots, duration_slots
        When the warm-up ends, and when the run does.
    """

    frame_slots: int
    queue_limits: dict[QueueId, int]
    retry_limits: dict[QueueId, int]
    worst_delay_slots: np.ndarray
    latency_slots: np.ndarray
    warmup_slots: int
    duration_slots: int
    tsch: TschSettings | None = None
    _wanted_packets = _WANTED_PACKETS
    _affordable_work: float = _AFFORDABLE_WORK

    def __init__(self, plan: Plan, load: float, medium: Medium, capacity: LinkCapacity) -> None:
        self.plan, self.load, self.medium, self.capacity = plan, load, medium, capacity
        self.offers = offers(plan, load)
        self.routes = routes_of(plan, capacity)
        self.route_ends = [(route.flow, route.queues[0].link[0], route.queues[-1].link[1]) for route in self.routes]
        self.frame_rates = np.bincount([r.flow for r in self.routes], [r.rate for r in self.routes], len(self.offers))
        self.route_counts = np.bincount([route.flow for route in self.routes], minlength=len(self.offers))
        self.flows_always_on = all(offer.start == 0 and offer.stop == math.inf for offer in self.offers)
        self.loss_dispersion = loss_dispersions(self.routes, len(self.offers))
        # The packets that meet the same burst share their fate, which multiplies the variance.
        burst_slots = (plan.scenario.simulation.burst_s or 0) / plan.frame.slot_s
        self.loss_dispersion *= 1 + 2 * burst_slots * np.array([offer.rate for offer in self.offers])
        self._offered_rates = np.array(
            [self.offers[route.flow].rate * route.rate / self.frame_rates[route.flow] for route in self.routes]
        )
        self.burstiness = Burstiness(self.routes, self._offered_rates, self.offers)

    @cached_property
    def is_random(self) -> bool:
        """Whether chance has any part in the run."""
        settings = self.plan.scenario.simulation
        faults = settings.packet_error_rate or settings.link_errors or settings.fading_db
        sources = any(offer.dispersion or offer.at_random for offer in self.offers)
        return bool(faults or sources or self.tsch or self.loss_dispersion.any())

    @property
    def in_slots(self) -> bool:
        """Whether the MAC works in slots, and not in continuous time."""
        return True

    @cached_property
    def wires(self) -> list[QueueId]:
        """The queues of the wires and uplinks that may carry a packet, in the order in which the engines serve them."""
        return sorted({q for route in self.routes for q in route.queues if q.link in self.capacity.wires_bps})

    def dispersion(self, flow: int) -> float:
        """Return the variance over the mean of a long count of the flow's deliveries, from its source and links."""
        return self.offers[flow].dispersion + float(self.loss_dispersion[flow])

    @abstractmethod
    def flows_that_outrun_a_queue(self) -> set[int]:
        """Return the flows whose queues are not known to keep up with what they are offered."""

    def _run_length(self) -> tuple[int, int]:
        """Return the slots at which the warm-up and the run end: as the scenario sets them, or else by default."""
        settings, frame, slot_s = self.plan.scenario.simulation, self.frame_slots, self.plan.frame.slot_s
        settled = math.ceil(2 * self.latency_slots.max()) + frame
        if self._all_have_worst_delays():
            settled = math.ceil(self.latency_slots.max() / frame - 1e-9) * frame
        warmup = None if settings.warmup_s is None else whole_slots(settings.warmup_s / slot_s)
        if settings.duration_s is not None:
            duration = whole_slots(settings.duration_s / slot_s)
            if warmup is None:
                left = duration - min(settled, duration // 2)
                cycle = self._hyperperiod(left)
                warmup = duration - (left // cycle * cycle or left)
            if warmup >= duration:
                raise InputError("simulation.duration_s leaves no whole slot after the warm-up. Raise it.")
            return warmup, duration

        warmup = settled if warmup is None else warmup
        events = [t / slot_s for failure in settings.failures for t in (failure.at_s, failure.recover_s or 0)]
        events += [t for offer in self.offers for t in (offer.start, offer.stop) if t < math.inf]
        window = max(
            min(self._slots_wanted(), self._slots_affordable()), 2 * self.latency_slots.max(), 1.5 * max(events), 1
        )
        cycle = self._hyperperiod(window)
        return warmup, warmup + math.ceil(window / cycle) * cycle

    def _all_have_worst_delays(self) -> bool:
        """Return whether the plan promises a worst delay to every flow that has a route."""
        return bool(self.routes) and not np.isnan(self.worst_delay_slots[self.frame_rates > 0]).any()

    def _hyperperiod(self, longest: float) -> int:
        """Return the common multiple of the frame and the flows' periods, or the frame if that exceeds `longest`."""
        periods = {int(offer.period) for offer in self.offers if offer.period and offer.period.is_integer()}
        cycle = math.lcm(self.frame_slots, *periods)
        return cycle if cycle <= longest else self.frame_slots

    def _slots_wanted(self) -> float:
        """Return the length of a window that measures every flow precisely."""
        repeats_exactly = self._all_have_worst_delays() and not self.is_random
        least = _WANTED_DETERMINISTIC_PACKETS if repeats_exactly else self._wanted_packets
        packets = (max(least, _WANTED_RANDOM_PACKETS * self.dispersion(i)) for i in range(len(self.offers)))
        return max([_WANTED_SLOTS, *(n / o.rate for n, o in zip(packets, self.offers, strict=True) if o.rate > 0)])

    @cached_property
    def active_share(self) -> float:
        """An upper bound on the share of slots that are run. Slots in which no packet is under way are skipped."""
        return min(1.0, sum(offer.rate for offer in self.offers) * (self.latency_slots.max() + self.frame_slots))

    @property
    @abstractmethod
    def work_per_slot(self) -> float:
        """The estimated cost of a slot under SimPy, in units of the time that one packet-hop takes."""

    @cached_property
    def bursts_per_slot(self) -> float:
        """The mean number of bursts that all on-off sources begin in a slot."""
        return sum(1 / (offer.on + offer.off) for offer in self.offers if offer.arrivals == "on-off")

    def _slots_affordable(self) -> float:
        """Return the longest window that a run gets by default, given what each slot costs."""
        affordable = self._affordable_work / (self.work_per_slot or 1)
        # Covering the longest period several times is worth more idle slots, which cost far less than packets.
        enough_periods = _LEAST_PERIODS * max(offer.period or 0 for offer in self.offers)
        affordable = max(
            affordable, min(enough_periods, 10 * affordable, _AFFORDABLE_WORK / (self._hops_per_slot() or 1))
        )
        return min(affordable, limits.SIMPY_SLOTS / self.plan.scenario.simulation.replications / 2)

    def _hops_per_slot(self) -> float:
        """Return the expected packet-hops in a slot, with the creation of a packet counted as one hop."""
        hops = sum(route.tries * load for route, load in zip(self.routes, self._offered_rates, strict=True))
        return float(hops + sum(offer.rate for offer in self.offers))

    def _room_in_queues(self) -> int:
        """Return how many packets all queues hold together."""
        return sum(self.queue_limits.values())

    def refuse_more_than(self, most_slots: int, most_hops: int, where: str = "", lower: str = "Lower") -> None:
        """Raise InputError if all replications together need more slots, packet-hops or bursts than the limits.

        In the message, `where` follows the name of the amount, and `lower` begins the remedy.
        """
        slots = self.duration_slots * self.plan.scenario.simulation.replications
        remedy = f"{lower} simulation.duration_s, load or replications, or raise simulation.packet_bytes."
        limits.enforce(slots, most_slots, f"simulated slots{where}", remedy)
        limits.enforce(slots * self._hops_per_slot(), most_hops, f"packet-hops{where}", remedy)
        limits.enforce(slots * self.bursts_per_slot, most_slots, f"on-off bursts{where}", "Raise on_s or off_s.")

    def _refuse_too_much_work(self) -> None:
        """Raise InputError if the run would take too long, or queue too many packets, for either engine."""
        self.refuse_more_than(limits.SIMULATED_SLOTS, limits.PACKET_HOPS)
        remedy = "Lower simulation.load or offered_bps, or raise simulation.packet_bytes."
        limits.enforce(sum(offer.rate for offer in self.offers), limits.QUEUED_PACKETS, "packets in a slot", remedy)
        created = sum(offer.expected(0, self.duration_slots) for offer in self.offers)
        queued = min(created, self._room_in_queues())
        limits.enforce(queued, limits.QUEUED_PACKETS, "packets that may queue", "Lower simulation.queue_packets.")


def within_packet_limit(wanted: dict[QueueId, int]) -> dict[QueueId, int]:
    """Return the sizes of the queues, cut down if together they could hold more packets than the simulator allows.

    Each queue is first given up to a quarter of an equal share. The rest of the limit is divided in proportion to what
    each still wants, since a gateway's link may need a hundred times the queue of a leaf's.
    """
    if sum(wanted.values()) <= limits.QUEUED_PACKETS:
        return wanted
    first = {queue: min(size, max(limits.QUEUED_PACKETS // (4 * len(wanted)), 1)) for queue, size in wanted.items()}
    given = sum(first.values())
    part = (limits.QUEUED_PACKETS - given) / (sum(wanted.values()) - given)
    return {queue: first[queue] + math.floor(part * (size - first[queue])) for queue, size in wanted.items()}


def whole_slots(slots: float) -> int:
    """Return the first slot that starts at or after a time in slots, forgiving rounding at a boundary."""
    return math.ceil(slots - SLOT_TOLERANCE)
