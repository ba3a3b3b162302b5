"""Which queues each slot serves, and how often their tries are lost. Both engines start from this."""

import random
from itertools import chain

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.model.streams import Stream, stream
from tdmasim.simulation.frame_capacity import QueueId
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.sizing import Sizing


class CellTable:
    """Of the cells that can carry a routed packet: set by set, and within a set sender by sender."""

    def __init__(self, sizing: Sizing) -> None:
        self.sizing, supply, beams = sizing, sizing.capacity, slot_evaluations(sizing.plan).beams
        self.by_link: dict[LinkName, list[QueueId]] = {}
        for lane in sizing.queue_limits:
            self.by_link.setdefault(lane.link, []).append(lane)
        self.lanes = list(chain.from_iterable(self.by_link.values()))
        self.lane_numbers = {lane: number for number, lane in enumerate(self.lanes)}
        first, count = np.array([self._served(lane) for lane in supply.lanes], int).reshape(-1, 2)[supply.lane_of].T

        slots = np.array(sizing.plan.frame.slots)
        turns = np.bincount(slots, minlength=len(beams.starts) - 1)
        self.cells = beams.sent[((count > 0) & (supply.packets > 0) & (turns[beams.set] > 0))[beams.sent]]
        self.starts = np.searchsorted(beams.set[self.cells], np.arange(len(beams.starts)))
        # A cell serves `lane_count` of `lanes`. Only one that is kept for no flow, beside kept cells, serves several.
        self.first_lane, self.lane_count = first[self.cells], count[self.cells]
        self.packets = supply.packets[self.cells]
        # Whether its sender is also due to receive.
        self.listening = np.isin(beams.set_node_keys(beams.sender)[self.cells], beams.set_node_keys(beams.receiver))

        self.cells_in_slot = np.diff(self.starts)[slots]
        busy, every = np.flatnonzero(self.cells_in_slot), np.arange(len(slots))
        following = np.append(busy, len(every) + busy[:1].sum())
        # From each slot, how far it is to the next one that has a cell.
        self.gaps = following[np.searchsorted(busy, every, "right")] - every
        self.error_rates = {link: chance for link in self.by_link if (chance := supply.error_rate(link))}

    def error_draws(self, link: LinkName, replication: int) -> random.Random:
        """Python's generator is quicker than numpy's, one number at a time."""
        scenario = self.sizing.plan.scenario
        ends = (scenario.network.index[node] for node in link)
        return random.Random(stream(scenario.seed, Stream.PACKET_ERRORS, replication, *ends).bytes(16))

    def _served(self, lane: QueueId) -> tuple[int, int]:
        served = self.by_link.get(lane.link, []) if lane.flow is None else [lane] * (lane in self.lane_numbers)
        return self.lane_numbers[served[0]] if served else 0, len(served)
