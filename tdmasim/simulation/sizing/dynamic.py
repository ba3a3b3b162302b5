"""The sizing of a run under a MAC that decides during the run. Of the plan it uses the routes and their rates."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from tdmasim import phrases
from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.mesh.channels import NO_CHANNEL
from tdmasim.model.network import LinkName
from tdmasim.model.plan import Plan
from tdmasim.simulation.media.kept_channels import KeptChannels
from tdmasim.simulation.media.models import medium_of
from tdmasim.simulation.sizing.base import Sizing
from tdmasim.simulation.sizing.capacity import LinkCapacity, QueueId

POLICY = "policy"  # This stands for a user's function among the names of the protocols.
_NO_RETRY_LIMIT = 2**62
_DEFAULT_RETRY_LIMITS = {"aloha": _NO_RETRY_LIMIT, "csma": 6}  # 802.11 gives a packet seven tries.
_LEAST_QUEUE_PACKETS = 1000
_SLOTS_A_HOP = 20  # A generous estimate of the slots for which a packet waits for its turn on a link.
_SLOTS_OF_BACKLOG = 5  # Near saturation, a queue holds about this many slots' worth of the fastest link's packets.
_WANTED_CONTENDED_PACKETS = 10_000  # Where chance decides who gets through, this measures a rate to 1%.
_BACKPRESSURE_WORK = 5  # A run under backpressure may by default take this many times the work of another.
_SINR_WORK = 5  # Choosing and judging links takes about this many times as long under SINR.


class _Work(NamedTuple):
    """The cost of a MAC, in the time that a frame takes for one packet-hop under SimPy."""

    per_hop: float
    per_slot: float
    per_link: float  # It is paid in each slot, for each link that the MAC may choose.


_WORK = {
    "aloha": _Work(3, 15, 0.5),
    "csma": _Work(40, 0, 0),
    "greedy": _Work(3, 20, 1),
    "max-weight": _Work(3, 60, 1),
    POLICY: _Work(3, 40, 2),
}


class DynamicSizing(Sizing):
    """The length of a run and the sizes of its queues, chosen to suit the MAC where the scenario leaves them open.

    Attributes
    ----------
    protocol
        The name of the MAC, or POLICY.
    backpressure
        Whether packets are routed by backpressure, and not along the plan's paths.
    links
        The radio links that may carry a packet, in the network's order.
    channels
        For each link of the network, the channel that it keeps, or `ANY_CHANNEL`, or `NO_CHANNEL` if it is unused.
    destinations, destination_of_flow
        Each distinct destination or list of destinations. Under backpressure, every node has a queue for each.
        It maps each of its nodes to the gateway whose uplink packets cross there, or to None.
    queue_limit, retry_limit
        The size of every queue, and the limit on a packet's retries on every hop.
    has_settled
        Whether the warm-up is long enough for the queues to fill, by an estimate.
    """

    def __init__(self, plan: Plan, load: float, protocol: str) -> None:
        super().__init__(plan, load, medium_of(plan.scenario), LinkCapacity(plan))
        scenario, network = plan.scenario, plan.scenario.network
        self.protocol, self.backpressure = protocol, scenario.mac.routing == "backpressure"
        self.frame_slots, self.worst_delay_slots = 1, np.full(len(self.offers), math.nan)
        crossed = scenario.uplinks.crossed
        ends = [frozenset((node, crossed(f.destination, node)) for node in f.destinations) for f in scenario.flows]
        numbers = {own: number for number, own in enumerate(dict.fromkeys(ends))}
        self.destinations, self.destination_of_flow = list(map(dict, numbers)), [numbers[own] for own in ends]
        queues = dict.fromkeys(queue for route in self.routes for queue in route.queues)
        routed = [queue.link for queue in queues if queue.link not in self.capacity.wires_bps]
        self.channels = KeptChannels(network, plan.frame).completed(routed)
        self._packets_a_slot = self.capacity.packets_at(self.medium.capacities_bps(network.links))
        self._packets_a_slot[network.wired | (self.channels == NO_CHANNEL)] = 0
        if self.backpressure:
            self._allow_any_route()
        else:
            self.links = sorted(routed, key=network.link_index.__getitem__)
        if protocol in ("aloha", "csma"):
            self._wanted_packets = _WANTED_CONTENDED_PACKETS
        if protocol != "csma":
            self._require_a_packet_to_fit()

        self.retry_limit = scenario.simulation.retry_limit
        if not scenario.states("simulation.retry_limit"):
            self.retry_limit = _DEFAULT_RETRY_LIMITS.get(protocol, self.retry_limit)
        self.queue_limit = scenario.simulation.queue_packets or self._default_queue_limit()
        self.retry_limits = dict.fromkeys(queues, self.retry_limit)
        self.queue_limits = dict.fromkeys(queues, self.queue_limit)
        # The warm-up is twice the latency. A slow flow must not make it longer than the rest of the run may be.
        filling_slots = self._filling_slots()
        self.latency_slots = np.minimum(filling_slots, max(self._slots_affordable() / 2, self._crossing_slots.max()))
        self.warmup_slots, self.duration_slots = self._run_length()
        self.has_settled = self.warmup_slots >= filling_slots.max()
        self._refuse_too_much_work()

    @cached_property
    def is_random(self) -> bool:
        """Whether chance has any part in the run. It is taken to have, since no MAC here repeats as a frame does."""
        return True

    @cached_property
    def wires(self) -> list[QueueId]:
        """The queues of the wires and uplinks that may carry a packet. Under backpressure, all of them may."""
        if not self.backpressure:
            return super().wires
        return [
            queue
            for link in self.capacity.wires_bps
            for queue in (
                [QueueId(link, None, "down"), QueueId(link, None, "up")]
                if link[0] == link[1]
                else [QueueId(link, None)]
            )
        ]

    def channels_of(self, links: Sequence[LinkName]) -> list[int]:
        """Return the channel that each of these links keeps, or 0 where it need not keep one."""
        index = self.plan.scenario.network.link_index
        return [max(self.channels.item(index[link]), 0) for link in links]

    @property
    def in_slots(self) -> bool:
        """Whether the MAC works in slots, as all but CSMA do."""
        return self.protocol != "csma"

    def flows_that_outrun_a_queue(self) -> set[int]:
        """Return all flows, since what the MAC gives a queue is not known beforehand."""
        return set(range(len(self.offers)))

    @cached_property
    def active_share(self) -> float:
        """An estimate of the share of slots that are run. A built-in MAC skips those in which no packet waits."""
        if self.protocol == POLICY or self.backpressure:
            return 1.0
        return min(1.0, float(self._crossing_slots @ [offer.rate for offer in self.offers]))

    @cached_property
    def work_per_slot(self) -> float:
        """The estimated cost of a slot under SimPy, in units of the time that one packet-hop takes."""
        work = _WORK[self.protocol]
        choosing = self.active_share * (work.per_slot + work.per_link * len(self.links))
        factor = _SINR_WORK if self.plan.scenario.radio.interference == "sinr" else 1
        return factor * (work.per_hop * self._hops_per_slot() + choosing) + self.backpressure * self._queue_count / 20

    def _allow_any_route(self) -> None:
        """Open every link to backpressure, and count deliveries by the pair of a flow's ends that they join."""
        scenario = self.plan.scenario
        self.links = [
            link for link, packets in zip(scenario.network.links, self._packets_a_slot, strict=True) if packets
        ]
        remedy = "Use mac.routing = 'plan', or fewer destinations."
        limits.enforce(self._queue_count, limits.BACKPRESSURE_QUEUES, "nodes × destinations under backpressure", remedy)
        self.route_ends = [
            (i, *ends) for i, flow in enumerate(scenario.flows) for ends in product(flow.sources, flow.destinations)
        ]
        self._affordable_work *= _BACKPRESSURE_WORK

    def _require_a_packet_to_fit(self) -> None:
        """Raise InputError if packets may not be split, and a slot on some route holds none."""
        scenario = self.plan.scenario
        rates_bps, remedy = self.medium.capacities_bps(self.links), "Raise frame.slot_s"
        if self.protocol == "aloha" and scenario.radio.interference == "sinr":
            rates_bps, remedy = self.medium.contending_rates_bps(self.links), "Lower mac.margin_db, raise frame.slot_s"
        too_slow = [self.links[k] for k in np.flatnonzero(self.capacity.packets_at(rates_bps) == 0)]
        if too_slow:
            raise InputError(
                f"no {scenario.simulation.packet_bytes}-byte packet fits in a slot of "
                f"{phrases.some('→'.join(link) for link in too_slow)}. {remedy}, or let packets be split."
            )

    @property
    def _queue_count(self) -> int:
        if self.backpressure:
            return len(self.plan.scenario.network.ids) * len(self.destinations)
        return len(self.wires) + len({sender for sender, _ in self.links} if self.protocol == "csma" else self.links)

    def _room_in_queues(self) -> int:
        return self.queue_limit * self._queue_count

    @cached_property
    def _hops(self) -> np.ndarray:
        """The number of hops of each flow's longest path. A flow without one counts as many as any other has."""
        hops = np.zeros(len(self.offers))
        np.maximum.at(hops, [route.flow for route in self.routes], [len(route.queues) for route in self.routes])
        return np.where(hops > 0, hops, max(hops.max(), 1))

    @cached_property
    def _crossing_slots(self) -> np.ndarray:
        """A generous estimate of the time that each flow's packets take to arrive while queues are short."""
        slots = _SLOTS_A_HOP * self._hops
        for route in self.routes:
            packets = np.array([self._packets_in_a_slot_of(queue.link) for queue in route.queues])
            slots_a_packet = 1 / np.where(packets > 0, np.minimum(packets, 1), 1)
            slots[route.flow] = max(slots[route.flow], _SLOTS_A_HOP * slots_a_packet.sum())
        return slots

    def _packets_in_a_slot_of(self, link: LinkName) -> float:
        if link in self.capacity.wires_bps:
            return self.capacity.wire_packets(link)
        return self._packets_a_slot.item(self.plan.scenario.network.link_index[link])

    @cached_property
    def _backlog_packets(self) -> float:
        """The length that a link's backlog has near saturation, by an estimate."""
        over_wires = [sum(offer.rate for offer in self.offers)] if self.wires else []
        return _SLOTS_OF_BACKLOG * max([float(self._packets_a_slot.max(initial=1)), *over_wires])

    def _default_queue_limit(self) -> int:
        """Return a size that leaves a sustained load all the queue that it needs.

        Under backpressure a queue is longer than the next one towards the destination, so the lengths add up over hops.
        """
        bursts = max(self.dispersion(i) for i in range(len(self.offers)))
        backlog = 20 * self._backlog_packets * (self._hops.max() if self.backpressure else 1)
        wanted = math.ceil(max(_LEAST_QUEUE_PACKETS * max(bursts, 1), backlog))
        return max(min(wanted, limits.QUEUED_PACKETS // max(self._queue_count, 1)), 1)

    def _filling_slots(self) -> np.ndarray:
        """Return, for each flow, an estimate of the time in which its traffic fills the queues that it needs.

        Along a path, each hop needs one backlog. Under backpressure every node's queue for the destination fills up to
        a level that rises by about one backlog with each hop from there. Light traffic needs shorter queues in
        proportion, so it fills them in the same time as it would at load 1.
        """
        scenario = self.plan.scenario
        rates = np.maximum([offer.rate for offer in self.offers], self.frame_rates)
        packets = self._hops * self._backlog_packets
        if self.backpressure:
            packets *= len(scenario.network.ids) / 2
            towards: dict[frozenset[str], float] = defaultdict(float)
            for flow, rate in zip(scenario.flows, rates, strict=True):
                towards[frozenset(flow.destinations)] += rate
            rates = np.array([towards[frozenset(flow.destinations)] for flow in scenario.flows])
        return self._crossing_slots + packets / np.where(rates > 0, rates, np.inf)
