"""How long to run and how large the queues are, where the scenario leaves that to suit the frame."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.network import LinkName
from tdmasim.model.plan import Plan
from tdmasim.simulation.sources import Offer, offers

ON_THE_BOUNDARY = 1e-6  # In slots.
_WANTED_SLOTS = 2000
_WANTED_PACKETS = 1000  # From the slowest flow, so that the window's edges cut well under 1% of it.
_WANTED_RANDOM_PACKETS = 40_000  # Times its dispersion: a standard error of 0.5%.
_AFFORDABLE_WORK = 3_000_000  # Packet-hops and link-slots, beyond which a run is not lengthened for precision.


@dataclass(frozen=True)
class Route:
    flow: int
    links: tuple[LinkName, ...]
    rate: float  # Its part of the frame rate, in packets per slot.


class Sizing:
    """All times are in slots and all amounts in packets."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.offers = offers(plan)
        self.frame_slots = len(plan.frame.slots)
        packets_per_bps = plan.frame.slot_s / (8 * plan.scenario.simulation.packet_bytes)
        self.routes = [
            Route(i, tuple(pairwise(path.nodes)), path.rate_bps * packets_per_bps)
            for i, flow in enumerate(plan.frame.flows)
            for path in flow.paths
            if path.rate_bps > 0
        ]
        self.frame_rates = np.bincount([r.flow for r in self.routes], [r.rate for r in self.routes], len(self.offers))
        self.slots_of = plan.frame.slots_of_links()
        self.per_slot = {link: self._packets_per_slot(link) for route in self.routes for link in route.links}
        self.latency, self.queue_limits = self._latencies_and_queues()
        self.warmup, self.duration = self._run_length()
        self._refuse_too_much_work()

    def _packets_per_slot(self, link: LinkName) -> float:
        network, frame, settings = self.plan.scenario.network, self.plan.frame, self.plan.scenario.simulation
        bits = float(network.capacity_bps[network.link_index[link]]) * (frame.slot_s - frame.guard_s)
        packets = bits / (8 * settings.packet_bytes)
        if not settings.fragment and packets < 1 - 1e-9:
            raise InputError(
                f"a route uses link {link[0]}→{link[1]}, whose slot holds {bits / 8:.0f} bytes: no "
                f"{settings.packet_bytes}-byte packet fits. Plan again with these settings, or set simulation.fragment."
            )
        return packets if settings.fragment else math.floor(packets + 1e-9)

    def _latencies_and_queues(self) -> tuple[np.ndarray, dict[LinkName, int]]:
        """Generous estimates, at load 1, of each flow's delay and each link's backlog.

        A packet waits for the link's slots to catch up with their average pace, and behind one packet of every
        other route. What a route was held up by earlier may arrive in a bunch.
        """
        sharing = Counter(link for route in self.routes for link in route.links)
        wait, backlog = {}, {}
        for link, per_slot in self.per_slot.items():
            slots = self.slots_of.get(link, np.zeros(1))
            spacing = self.frame_slots / len(slots)
            lag = float(np.ptp(slots - spacing * np.arange(len(slots)))) + spacing + 1
            wait[link] = lag + sharing[link] * spacing / per_slot
            backlog[link] = lag * per_slot / spacing
        latency = np.zeros(len(self.offers))
        bursts: dict[LinkName, float] = defaultdict(float)
        for route in self.routes:
            waited = 0.0
            for link in route.links:
                backlog[link] += 2 + route.rate * waited
                waited += wait[link]
                # A queue at load 1 loses about dispersion/(2 × its size) of random traffic.
                bursts[link] = max(bursts[link], 1000 * self.offers[route.flow].dispersion)
            latency[route.flow] = max(latency[route.flow], waited)
        fixed, most = self.plan.scenario.simulation.queue_packets, limits.QUEUED_PACKETS // max(len(backlog), 1)
        return latency, {k: fixed or min(math.ceil(2 * backlog[k] + bursts[k]) + 64, most) for k in backlog}

    def _run_length(self) -> tuple[int, int]:
        settings, frame, slot_s = self.plan.scenario.simulation, self.frame_slots, self.plan.frame.slot_s
        settled = math.ceil(2 * self.latency.max()) + frame
        warmup = None if settings.warmup_s is None else whole_slots(settings.warmup_s / slot_s)
        if settings.duration_s is not None:
            duration = whole_slots(settings.duration_s / slot_s)
            if warmup is None:
                window = duration - min(settled, duration // 2)
                warmup = duration - (window // frame * frame or window)
            if warmup >= duration:
                raise InputError("simulation.duration_s leaves no whole slot after the warm-up. Raise it.")
            return warmup, duration

        warmup = settled if warmup is None else warmup
        wanted = max([_WANTED_SLOTS, *(_slots_wanted(offer) for offer in self.offers if offer.rate > 0)])
        busy_links = sum(len(slots) for link, slots in self.slots_of.items() if link in self.per_slot) / frame
        # Slots in which no packet is under way are skipped.
        awake = min(1.0, sum(offer.rate for offer in self.offers) * (self.latency.max() + frame))
        affordable = _AFFORDABLE_WORK / (self._hops_per_slot() + awake * (busy_links + 3) or 1)
        affordable = min(affordable, limits.SIMULATED_SLOTS / settings.replications / 2)
        events = [t / slot_s for failure in settings.failures for t in (failure.at_s, failure.recover_s or 0)]
        events += [t for offer in self.offers for t in (offer.start, offer.stop) if t < math.inf]
        window = max(min(wanted, affordable), 2 * self.latency.max(), 1.5 * max(events), 1)
        return warmup, warmup + math.ceil(window / frame) * frame

    def _hops_per_slot(self) -> float:
        """With creating a packet counted as a hop."""
        hops = sum(len(r.links) * self.offers[r.flow].rate * r.rate / self.frame_rates[r.flow] for r in self.routes)
        return float(hops + sum(offer.rate for offer in self.offers))

    def _refuse_too_much_work(self) -> None:
        settings = self.plan.scenario.simulation
        slots = self.duration * settings.replications
        remedy = "Lower simulation.duration_s, load or replications, or raise simulation.packet_bytes."
        limits.enforce(slots, limits.SIMULATED_SLOTS, "simulated slots", remedy)
        limits.enforce(slots * self._hops_per_slot(), limits.PACKET_HOPS, "packet-hops", remedy)
        bursts = sum(slots / (offer.on + offer.off) for offer in self.offers if offer.arrivals == "on-off")
        limits.enforce(bursts, limits.SIMULATED_SLOTS, "on-off bursts", "Raise on_s or off_s.")
        created = sum(offer.expected(0, self.duration) for offer in self.offers)
        queued = min(created, sum(self.queue_limits.values()))
        limits.enforce(queued, limits.QUEUED_PACKETS, "packets that may queue", "Lower simulation.queue_packets.")


def whole_slots(slots: float) -> int:
    """The first slot that starts at or after a time, forgiving the rounding in a time that is on a boundary."""
    return math.ceil(slots - ON_THE_BOUNDARY)


def _slots_wanted(offer: Offer) -> float:
    return max(_WANTED_PACKETS, _WANTED_RANDOM_PACKETS * offer.dispersion) / offer.rate
