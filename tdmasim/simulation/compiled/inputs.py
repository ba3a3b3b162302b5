"""The conversion of a frame, its routes and its traffic to the records that the kernel reads."""

import math

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.model.streams import Stream, stream
from tdmasim.simulation.compiled import state
from tdmasim.simulation.compiled.draws import DrawBuffer, as_numpy_generator
from tdmasim.simulation.compiled.reception_records import reception_data
from tdmasim.simulation.compiled.state import NO_LOSS, NO_QUEUE, Counters, FrameData, QueueStore, ReceptionData, Sources
from tdmasim.simulation.delays import LOG_GROWTH
from tdmasim.simulation.macs.cell_table import CellTable
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.media.fading import Fades
from tdmasim.simulation.media.link_losses import burst_memory, error_generator
from tdmasim.simulation.sources import OfferedTraffic, round_robin_intervals

_NO_LIMIT = 2**62  # No run reaches this, and it fits in 64 bits.
_FIRST_PACKETS = 4096  # The store starts with room for this many packets, and doubles when it is full.


class KernelInputs:
    """The maker of each replication's arrays for the kernel. Replications share the arrays that no run writes to."""

    def __init__(self, table: CellTable) -> None:
        self.table, self.sizing = table, table.sizing
        self.scenario = self.sizing.plan.scenario
        beams, sets = slot_evaluations(self.sizing.plan).beams, np.array(self.sizing.plan.frame.slots)
        self._reception, may_lose = reception_data(table)
        self._slots = np.zeros(len(sets), state.SLOT)
        self._slots["first"], self._slots["cells"] = table.starts[sets], table.cells_in_slot
        self._slots["gap"], self._slots["may_lose"] = table.gaps, may_lose[sets]
        self._cells = np.zeros(len(table.cells), state.CELL)
        self._cells["first"], self._cells["end"] = table.first_queue, table.first_queue + table.queue_count
        self._cells["packets"], self._cells["listening"] = table.packets, table.listening
        self._cells["sender"], self._cells["offset"] = beams.sender[table.cells], beams.channel[table.cells]
        self._hopping_errors = np.zeros((0, 2, 1))
        if self.sizing.tsch and table.queues:
            errors = self.sizing.capacity.hopping_error_rates
            self._hopping_errors = np.array([(errors(queue.link), errors(queue.link[::-1])) for queue in table.queues])
        self._wires = np.zeros(len(self.sizing.wires), state.CELL)
        self._wires["first"] = [table.queue_numbers[queue] for queue in self.sizing.wires]
        self._wires["packets"] = [self.sizing.capacity.wire_packets(queue.link) for queue in self.sizing.wires]
        self._build_routes()

    def frame(self) -> FrameData:
        """Return the frame's slots and cells, with fresh outcomes."""
        on_air = np.zeros(self.table.cells_in_slot.max() + len(self._wires), state.ON_AIR)
        outcomes = np.zeros(len(self._reception.beams), state.OUTCOME)
        return FrameData(self._slots, self._cells, outcomes, on_air, self._wires)

    def reception(self, fades: Fades | None) -> ReceptionData:
        """Return the data on reception, with one replication's fades."""
        return self._reception._replace(
            fades=fades.ratios if fades else np.zeros(0), strongest=self._reception.strongest.copy()
        )

    def counters(self) -> Counters:
        """Return counters at which nothing has been counted yet."""
        flows = np.zeros(len(self.scenario.flows), state.FLOW)
        flows["deadline"] = [(flow.due_s or math.inf) / self.sizing.plan.frame.slot_s for flow in self.scenario.flows]
        flows["min_delay"] = math.inf
        return Counters(
            flows,
            np.zeros((len(flows), int(math.log(self.sizing.duration_slots + 1) / LOG_GROWTH) + 3), int),
            np.zeros(len(self.sizing.routes), int),
            np.zeros((len(self.scenario.network.ids), 2), int),
        )

    def queue_store(self, fades: Fades | None, draws: DrawBuffer, replication: int) -> QueueStore:
        """Return empty queues, and add a stream to `draws` for each link that loses tries at random."""
        sizing, table = self.sizing, self.table
        run = np.zeros(1, state.RUN)
        run["used"], run["fade_key"] = 1, fades.key if fades else 0
        run["successive"] = (
            self.scenario.radio.interference == "sinr" and self.scenario.radio.cancellation == "successive"
        )
        queues = np.zeros(len(table.queues) + 2, state.QUEUE)
        queues["head_loss"] = queues["failure_loss"] = NO_LOSS
        queues["limit"][:-2] = [min(sizing.queue_limits[queue], _NO_LIMIT) for queue in table.queues]
        queues["retry_limit"][:-2] = [min(sizing.retry_limits[queue], _NO_LIMIT) for queue in table.queues]
        queues["cell_aligned"][:-2] = [sizing.capacity.is_cell_aligned(queue) for queue in table.queues]
        chances = self._add_link_streams(queues, draws, replication)
        drops = np.zeros((len(self._steps), len(state.CAUSES)), int)
        packets = np.zeros(_FIRST_PACKETS, state.PACKET)
        first_drops, lost_tries = np.empty(drops.size, state.FIRST_DROP), np.zeros(len(state.CAUSES), int)
        return QueueStore(
            run, queues, packets, self._steps, drops, first_drops, lost_tries, chances, self._hopping_errors
        )

    def _add_link_streams(self, queues: np.ndarray, draws: DrawBuffer, replication: int) -> np.ndarray:
        """Give the queues their links' streams, under [tsch] both ways, and return the CHANCE records."""
        table, capacity, memories = self.table, self.sizing.capacity, dict[int, float]()
        numbers: dict[LinkName, int] = {}

        def stream_of(link: LinkName, expected: float, most_at_once: float) -> int:
            if link not in numbers:
                fill = as_numpy_generator(error_generator(self.scenario, link, replication)).random
                numbers[link] = draws.add(fill, expected, np.ceil(most_at_once) + 1)
                memories[numbers[link]] = burst_memory(self.sizing.plan, capacity.error_rate(link))
            return numbers[link]

        for link, on_link in table.by_link.items():
            own = slice(table.queue_numbers[on_link[0]], table.queue_numbers[on_link[0]] + len(on_link))
            expected, back = self._expected_packets[own].sum(), (link[1], link[0])
            if error_rate := capacity.error_rate(link):
                largest = max((cells.packets.max() for cells in capacity.by_link.get(link, ())), default=1)
                if link in capacity.wires_bps:
                    largest = capacity.wire_packets(link)
                queues["stream"][own] = stream_of(link, expected, largest)
                queues["error_rate"][own], queues["may_fail"][own] = error_rate, True
            if self.sizing.tsch and capacity.error_rate(back):
                queues["ack_stream"][own], queues["ack_may_fail"][own] = stream_of(back, expected, 1), True
        chances = np.zeros(max(memories, default=0) + 1, state.CHANCE)
        chances["memory"][list(memories)], chances["last_time"] = list(memories.values()), -math.inf
        return chances

    def sources(self, draws: DrawBuffer, replication: int) -> Sources:
        """Return the sources at time 0, and add a stream to `draws` for each that is random."""
        sources, due = (
            np.zeros(len(self.sizing.offers), state.SOURCE),
            np.zeros(len(self.sizing.offers), state.HEAP_ENTRY),
        )
        due["time"], due["item"] = -math.inf, np.arange(len(due))  # The kernel asks each for its first time.
        sources["needs_time"], sources["first"], sources["end"] = True, self._path_starts[:-1], self._path_starts[1:]
        for flow, offer in enumerate(self.sizing.offers):
            for key, value in self._source_fields(flow, offer, draws, replication).items():
                sources[key][flow] = value
        return Sources(sources, due, self._paths, self._turns.copy())

    def _source_fields(self, flow: int, offer: OfferedTraffic, draws: DrawBuffer, replication: int) -> dict[str, float]:
        """Return the fields of a flow's SOURCE record that depend on its kind of traffic."""
        duration = self.sizing.duration_slots
        if offer.rate == 0 or offer.start >= duration:
            return {"kind": state.PERIODIC, "stop": 0}
        own = {"stop": min(offer.cutoff, duration), "rate": offer.rate}
        if offer.period:
            own |= {"number": offer.first_period_from(offer.start), "interval": offer.period}
        if offer.period and not offer.at_random:
            return own | {"kind": state.PERIODIC, "start": offer.phase}
        if offer.arrivals == "cbr" and not offer.period:
            return own | {"kind": state.CBR, "start": offer.first_cbr_time(flow)}
        generator = stream(self.scenario.seed, Stream.ARRIVALS, replication, flow)
        if offer.period:
            number = draws.add(generator.random, offer.expected(0, duration), 1)
            return own | {"kind": state.RANDOM_IN_PERIOD, "stream": number}
        if offer.arrivals == "poisson":
            number = draws.add(generator.standard_exponential, offer.expected(0, duration), 1)
            return own | {"kind": state.POISSON, "stream": number, "start": offer.start, "interval": 1 / offer.rate}
        own |= zip(("start", "since", "burst", "interval"), offer.first_burst(generator), strict=True)
        number = draws.add(generator.standard_exponential, 2 * duration / (offer.on + offer.off), 2)
        return own | {"kind": state.ON_OFF, "stream": number, "on": offer.on, "off": offer.off}

    def _build_routes(self) -> None:
        """Build the records of the steps and paths, and each flow's heap for its round robin.

        A flow without a route gets a path of one step, at which its packets are dropped.
        """
        sizing, index, numbers = self.sizing, self.scenario.network.index, self.table.queue_numbers
        of_flows: list[list[int]] = [[] for _ in sizing.offers]
        for number, route in enumerate(sizing.routes):
            of_flows[route.flow].append(number)
        steps, starts = [(NO_QUEUE, 0, -1, 0)], [0]
        paths: list[tuple[int, float]] = []
        turns: list[tuple[float, int]] = []
        self._expected_packets = np.zeros(len(numbers))  # Each queue gets about this many.
        for flow, own in enumerate(of_flows):
            intervals = round_robin_intervals([sizing.routes[number].rate for number in own]) or [1.0]
            turns += sorted((interval / 2, len(paths) + i) for i, interval in enumerate(intervals))
            if not own:
                paths.append((len(steps), 1.0))
                steps.append((NO_QUEUE, flow, -1, index[self.scenario.flows[flow].sources[0]]))
            for number, interval in zip(own, intervals, strict=False):
                queues = sizing.routes[number].queues
                paths.append((len(steps), interval))
                steps += [(numbers[queue], flow, number, index[queue.link[0]]) for queue in queues]
                steps.append((NO_QUEUE, flow, number, index[queues[-1].link[1]]))
                self._expected_packets[[numbers[queue] for queue in queues]] += (
                    sizing.offers[flow].expected(0, sizing.duration_slots) / interval
                )
            starts.append(len(paths))
        self._steps, self._paths = np.array(steps, state.STEP), np.array(paths, state.PATH)
        self._turns, self._path_starts = np.array(turns, state.HEAP_ENTRY), starts
