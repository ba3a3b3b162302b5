"""A timetable as the kernel's records. Replications share what no run writes to."""

import math

import numpy as np

from tdmasim.model.streams import Stream, stream
from tdmasim.simulation.compiled import state
from tdmasim.simulation.compiled.draws import Draws, in_bulk
from tdmasim.simulation.compiled.reception_records import hearing_of
from tdmasim.simulation.compiled.state import NO_LANE, NO_LOSS, Air, Counters, Hearing, Queues, Sources
from tdmasim.simulation.delays import LOG_GROWTH
from tdmasim.simulation.macs.cell_table import CellTable
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.media.fading import Fades
from tdmasim.simulation.sources import OfferedTraffic, intervals_between_turns

_ENDLESS = 2**62  # For limits that no run reaches.
_FIRST_PACKETS = 4096


class KernelInputs:
    def __init__(self, timetable: CellTable) -> None:
        self.timetable, self.sizing = timetable, timetable.sizing
        self.scenario = self.sizing.plan.scenario
        beams, sets = slot_evaluations(self.sizing.plan).beams, np.array(self.sizing.plan.frame.slots)
        self._hearing, may_lose = hearing_of(timetable)
        self._slots = np.zeros(len(sets), state.SLOT)
        self._slots["first"], self._slots["cells"] = timetable.starts[sets], timetable.cells_in_slot
        self._slots["gap"], self._slots["may_lose"] = timetable.gaps, may_lose[sets]
        self._cells = np.zeros(len(timetable.cells), state.CELL)
        self._cells["first"], self._cells["end"] = timetable.first_lane, timetable.first_lane + timetable.lane_count
        self._cells["packets"], self._cells["listening"] = timetable.packets, timetable.listening
        self._cells["sender"] = beams.sender[timetable.cells]
        self._lay_routes()

    def air(self) -> Air:
        on_air = np.zeros(self.timetable.cells_in_slot.max(), state.ON_AIR)
        return Air(self._slots, self._cells, np.zeros(len(self._hearing.beams), state.OUTCOME), on_air)

    def hearing(self, fades: Fades | None) -> Hearing:
        return self._hearing._replace(
            fades=fades.ratios if fades else np.zeros(0), strongest=self._hearing.strongest.copy()
        )

    def counters(self) -> Counters:
        flows = np.zeros(len(self.scenario.flows), state.FLOW)
        flows["due"] = [(flow.due_s or math.inf) / self.sizing.plan.frame.slot_s for flow in self.scenario.flows]
        flows["least"] = math.inf
        return Counters(
            flows,
            np.zeros((len(flows), int(math.log(self.sizing.duration_slots + 1) / LOG_GROWTH) + 3), int),
            np.zeros(len(self.sizing.routes), int),
            np.zeros((len(self.scenario.network.ids), 2), int),
        )

    def queues(self, fades: Fades | None, draws: Draws, replication: int) -> Queues:
        sizing, timetable = self.sizing, self.timetable
        run = np.zeros(1, state.RUN)
        run["used"], run["fade_key"] = 1, fades.key if fades else 0
        run["successive"] = (
            self.scenario.radio.interference == "sinr" and self.scenario.radio.cancellation == "successive"
        )
        lanes = np.zeros(len(timetable.lanes) + 2, state.LANE)
        lanes["spoiled"] = lanes["broken"] = NO_LOSS
        lanes["limit"][:-2] = [min(sizing.queue_limits[lane], _ENDLESS) for lane in timetable.lanes]
        lanes["retry_limit"][:-2] = [min(sizing.retry_limits[lane], _ENDLESS) for lane in timetable.lanes]
        lanes["packet_by_packet"][:-2] = [sizing.capacity.is_packet_by_packet(lane) for lane in timetable.lanes]
        for link, error_rate in timetable.error_rates.items():
            first = timetable.lane_numbers[timetable.by_link[link][0]]
            own = slice(first, first + len(timetable.by_link[link]))
            largest = max((cells.packets.max() for cells in sizing.capacity.by_link.get(link, ())), default=0)
            fill = in_bulk(timetable.error_draws(link, replication)).random
            lanes["stream"][own] = draws.add(fill, self._passing[own].sum(), np.ceil(largest) + 1)
            lanes["error_rate"][own], lanes["may_fail"][own] = error_rate, True
        drops = np.zeros((len(self._steps), len(state.CAUSES)), int)
        packets = np.zeros(_FIRST_PACKETS, state.PACKET)
        return Queues(run, lanes, packets, self._steps, drops, np.empty(drops.size, state.FIRST_DROP))

    def sources(self, draws: Draws, replication: int) -> Sources:
        sources, due = np.zeros(len(self.sizing.offers), state.SOURCE), np.zeros(len(self.sizing.offers), state.TURN)
        due["time"], due["who"] = -math.inf, np.arange(len(due))  # The kernel asks each for its first time.
        sources["spent"], sources["first"], sources["end"] = True, self._path_starts[:-1], self._path_starts[1:]
        for flow, offer in enumerate(self.sizing.offers):
            for key, value in self._source(flow, offer, draws, replication).items():
                sources[key][flow] = value
        return Sources(sources, due, self._paths, self._turns.copy())

    def _source(self, flow: int, offer: OfferedTraffic, draws: Draws, replication: int) -> dict[str, float]:
        duration = self.sizing.duration_slots
        if offer.rate == 0 or offer.start >= duration:
            return {"kind": state.PERIODIC, "stop": 0}
        own = {"stop": min(offer.last, duration), "rate": offer.rate}
        if offer.period:
            return own | {"kind": state.PERIODIC, "number": offer.first_from(offer.start), "interval": offer.period}
        if offer.arrivals == "cbr":
            return own | {"kind": state.CBR, "start": offer.first_time(flow)}
        generator = stream(self.scenario.seed, Stream.ARRIVALS, replication, flow)
        if offer.arrivals == "poisson":
            number = draws.add(generator.standard_exponential, offer.expected(0, duration), 1)
            return own | {"kind": state.POISSON, "stream": number, "start": offer.start, "interval": 1 / offer.rate}
        own |= zip(("start", "since", "burst", "interval"), offer.first_burst(generator), strict=True)
        number = draws.add(generator.standard_exponential, 2 * duration / (offer.on + offer.off), 2)
        return own | {"kind": state.ON_OFF, "stream": number, "on": offer.on, "off": offer.off}

    def _lay_routes(self) -> None:
        """A flow without a route gets a path of one step, at which its packets are dropped."""
        sizing, index, numbers = self.sizing, self.scenario.network.index, self.timetable.lane_numbers
        of_flows: list[list[int]] = [[] for _ in sizing.offers]
        for number, route in enumerate(sizing.routes):
            of_flows[route.flow].append(number)
        steps, starts = [(NO_LANE, 0, -1, 0)], [0]
        paths: list[tuple[int, float]] = []
        turns: list[tuple[float, int]] = []
        self._passing = np.zeros(len(numbers))  # About how many packets each lane gets.
        for flow, own in enumerate(of_flows):
            intervals = intervals_between_turns([sizing.routes[number].rate for number in own]) or [1.0]
            turns += sorted((interval / 2, len(paths) + i) for i, interval in enumerate(intervals))
            if not own:
                paths.append((len(steps), 1.0))
                steps.append((NO_LANE, flow, -1, index[self.scenario.flows[flow].sources[0]]))
            for number, interval in zip(own, intervals, strict=False):
                lanes = sizing.routes[number].queues
                paths.append((len(steps), interval))
                steps += [(numbers[lane], flow, number, index[lane.link[0]]) for lane in lanes]
                steps.append((NO_LANE, flow, number, index[lanes[-1].link[1]]))
                self._passing[[numbers[lane] for lane in lanes]] += (
                    sizing.offers[flow].expected(0, sizing.duration_slots) / interval
                )
            starts.append(len(paths))
        self._steps, self._paths = np.array(steps, state.STEP), np.array(paths, state.PATH)
        self._turns, self._path_starts = np.array(turns, state.TURN), starts
