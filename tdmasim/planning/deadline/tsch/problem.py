"""A scenario under [tsch] as the arrays that the planner works on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdmasim.model.scenario import Scenario
from tdmasim.planning.deadline.periods import as_whole_number
from tdmasim.planning.deadline.tsch.service import Service

Path = tuple[int, ...]  # These are a flow's links in order. A flow that has no route has none.
_MOST_CACHED_SERVICES = 5000


@dataclass(frozen=True)
class Slotframe:
    """A frame's length, and for each link that has cells, their slots in rising order and their channel offsets."""

    length: int
    slots: dict[int, np.ndarray]
    offsets: dict[int, np.ndarray]

    @property
    def cell_count(self) -> int:
        return sum(map(len, self.slots.values()))

    def next_cell(self, link: int, times: np.ndarray) -> np.ndarray:
        """Return the link's first cell that starts at or after each time. Cells are numbered on across frames."""
        frames, within = np.divmod(times, self.length)
        return frames.astype(int) * len(self.slots[link]) + np.searchsorted(self.slots[link], within)

    def start_of(self, link: int, cells: np.ndarray) -> np.ndarray:
        """Return the time at which each of the link's cells starts."""
        frames, within = np.divmod(cells, len(self.slots[link]))
        return frames * self.length + self.slots[link][within]


class TschProblem:
    """The flows' timing, the links' ratios and the stack's limits.

    Attributes
    ----------
    periods, deadlines, phases
        For each flow, in slots. The phase is NaN for a flow that makes its packet at a random moment in each period.
    allowed_risk, negligible
        The share of a flow's packets that may be late or lost, and a chance that is small even beside that.
    usable
        Whether a packet fits in each link's cell, and an acknowledgement can come back.
    mean_work
        For each link, the mean number of cells that a packet takes.
    max_cells
        The most cells that a node may hold, which may be infinite.
    queue_limit
        A list with the size of each queue, which is empty if the scenario sets none.
    """

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.tsch is not None
        self.scenario, self.network, self.tsch = scenario, scenario.network, scenario.tsch
        flows, index = scenario.flows, self.network.index

        def in_slots(times_s: Sequence[float | None]) -> np.ndarray:
            exact = [math.nan if time_s is None else time_s / scenario.frame.slot_s for time_s in times_s]
            return np.array([slots if math.isnan(slots) else as_whole_number(slots) or slots for slots in exact], float)

        self.periods, self.deadlines = in_slots([f.period_s for f in flows]), in_slots([f.due_s for f in flows])
        self.phases = in_slots([flow.phase_s for flow in flows])
        self.sources = [[index[name] for name in flow.sources] for flow in flows]
        self.destinations = [[index[name] for name in flow.destinations] for flow in flows]
        self.senders: list[int] = self.network.senders.tolist()
        self.receivers: list[int] = self.network.receivers.tolist()
        self.allowed_risk = 1 - scenario.plan.reliability
        self.negligible = max(min(self.allowed_risk, 0.01) * 2e-4, 1e-13)
        self.max_cells = self.tsch.max_cells or math.inf
        self.queue_limit = [limit] if (limit := scenario.simulation.queue_packets) else []

        ratios = scenario.hopping_ratios
        self.forward, self.both_ways = ratios.forward, ratios.forward * ratios.back
        self.usable = scenario.usable_bps > 0
        self.acknowledged = np.where(self.usable, ratios.acknowledged, 1e-9)
        self.mean_work = (1 - (1 - self.acknowledged) ** self.tsch.max_tries) / self.acknowledged
        self.varies_by_channel = (np.ptp(self.forward, axis=1) > 0) | (np.ptp(self.both_ways, axis=1) > 0)
        self._services: dict[tuple[bytes, bytes], Service] = {}
        self._strides: dict[int, int] = {}

    def service(self, link: int, frame: Slotframe | None = None) -> Service:
        """Return the work of the link's packets in its cells of a frame, or else in cells that keep its `stride`."""
        hops = len(self.tsch.hopping)
        places = np.zeros(1, int)
        if self.varies_by_channel[link]:
            places = np.arange(hops) * self.stride(link) % hops
            if frame is not None:
                starts = np.arange(hops // math.gcd(hops, frame.length)) * frame.length
                places = (starts[:, None] + frame.slots[link] + frame.offsets[link]).ravel() % hops
        forward, both_ways = self.forward[link, places], self.both_ways[link, places]
        if (key := (forward.tobytes(), both_ways.tobytes())) not in self._services:
            if len(self._services) >= _MOST_CACHED_SERVICES:
                self._services.clear()
            self._services[key] = Service(forward, both_ways, self.tsch.max_tries)
        return self._services[key]

    def stride(self, link: int) -> int:
        """Return the step through the hopping sequence from one try to the next that best keeps bad channels apart."""
        if link not in self._strides:
            hops, loss = len(self.tsch.hopping), 1 - self.forward[link] + 1e-9
            runs = np.arange(min(self.tsch.max_tries, hops))

            def worst_runs(stride: int) -> float:
                """Return the sum, over the lengths of a run of tries, of the log of the worst chance that all fail."""
                tries = np.log(loss[(np.arange(hops)[:, None] + stride * runs) % hops])
                return round(float(tries.cumsum(axis=1).max(axis=0).sum()), 6)

            strides = [stride for stride in range(1, hops // 2 + 1) if math.gcd(stride, hops) == 1]
            self._strides[link] = min(strides, key=worst_runs, default=1)
        return self._strides[link]

    def flows_by_link(self, paths: Sequence[Path]) -> dict[int, list[int]]:
        """Return the flows that cross each link that any does."""
        found: dict[int, list[int]] = {}
        for flow, path in enumerate(paths):
            for link in path:
                found.setdefault(link, []).append(flow)
        return found

    def nodes_of(self, path: Path) -> list[int]:
        """Return the nodes of a path, from its source to its destination."""
        return [self.senders[path[0]], *(self.receivers[link] for link in path)] if path else []

    def cells_by_node(self, frame: Slotframe) -> np.ndarray:
        """Return the number of cells that each node holds, with the shared ones."""
        cells = np.full(len(self.network.ids), self.tsch.shared_slots)
        for link, slots in frame.slots.items():
            cells[[self.senders[link], self.receivers[link]]] += len(slots)
        return cells

    def creation_times(self, flow: int, length: int) -> np.ndarray | None:
        """Return the moments in a frame at which the flow makes packets, each as often, or None if any may be."""
        period, phase = self.periods[flow], self.phases[flow]
        if math.isnan(phase) or not period.is_integer():
            return None
        step = math.gcd(int(period), length)
        return np.arange(phase % step, length, step)
