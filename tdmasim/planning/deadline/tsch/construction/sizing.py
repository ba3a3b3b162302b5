"""Choose how many cells each link's blocks have, by greedy marginal allocation.

The model here does not know where the cells lie. On each hop a packet misses some number of blocks, and the flow's risk
is the chance that the cycles it loses add up to more than its slack. That sum is a convolution, so it is held as a
product of discrete Fourier transforms, in which one hop's factor is quickly exchanged for another.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from tdmasim.planning.deadline.tsch.arrivals import LinkTraffic
from tdmasim.planning.deadline.tsch.construction.cycles import Cycles
from tdmasim.planning.deadline.tsch.problem import Path, TschProblem
from tdmasim.planning.deadline.tsch.queueing import queue_wait

MOST_UTILISATION = 0.92  # No link is planned fuller than this, since its delivery ratio is only an estimate.
_BINS, _POINTS = 16, 64  # A deadline is cut into this many bins, and their transform has this many points.
_DAMPING = 1e-11 ** (np.arange(_BINS) / _POINTS)  # This keeps sums beyond the last point from wrapping round.
_LEAST_GAIN = 0.02  # A cell must lower the log of the odds of a miss by this much to be worth adding.
_CYCLE_STEP = 1.05  # Cycles are rounded up to powers of this, so that their results can be used again.


class BlockModel:
    """The chance that a packet crosses a link within 1, 2... blocks, if all packets come just before a block.

    It remembers its answers, and links whose flows have the same timing share their counts of packets.
    """

    def __init__(self, problem: TschProblem) -> None:
        self._problem = problem
        self._traffic: dict[bytes, LinkTraffic] = {}
        self._known: dict[tuple[int, bytes, float, int], np.ndarray] = {}

    def within_blocks(self, link: int, flows: list[int], cycle: float, count: int) -> np.ndarray:
        """Return those chances, with a row for each flow, for `count` cells in each cycle."""
        problem = self._problem
        timing = problem.periods[flows].tobytes() + problem.phases[flows].tobytes()
        if cycle > 40 and np.isnan(problem.phases[flows]).all():
            cycle = _CYCLE_STEP ** math.ceil(math.log(cycle, _CYCLE_STEP))
        if (key := (link, timing, cycle, count)) not in self._known:
            if timing not in self._traffic:
                self._traffic[timing] = LinkTraffic(problem, flows, np.zeros(len(flows)), 0)
            traffic, arrivals = self._traffic[timing], np.zeros((count, len(flows)))
            arrivals[0] = cycle / traffic.periods
            wait = queue_wait(problem, link, problem.service(link), traffic, arrivals, problem.queue_limit)
            within = wait.crossing[:, 0].cumsum(axis=1) * (1 - wait.overflow.sum(axis=0))
            ends = [*range(count - 1, within.shape[1] - 1, count), within.shape[1] - 1]
            self._known[key] = within[:, ends][traffic.classes]
        return self._known[key]


def fewest_cells(problem: TschProblem, link: int, flows: Sequence[int], cycle: float) -> int:
    """Return the cells in each cycle without which the link's queue would not keep up."""
    packets = cycle * float((1 / problem.periods[list(flows)]).sum())
    return math.ceil(packets * problem.mean_work[link] / MOST_UTILISATION - 1e-9)


class Sizing:
    """The cells in each link's blocks, within the room at each node and `most_cells` in the whole frame.

    The links' `fewest_cells` must fit in that room.

    Attributes
    ----------
    risks
        For each flow, its risk by this model after the last call of `resize`, or 1 if it has no route.
    """

    def __init__(
        self,
        problem: TschProblem,
        paths: Sequence[Path],
        deadlines: np.ndarray,
        cycles: Cycles,
        model: BlockModel,
        most_cells: float = math.inf,
    ) -> None:
        self._problem, self._cycles, self._model, self._most_cells = problem, cycles, model, most_cells
        self._flows_by_link = problem.flows_by_link(paths)
        self._links = list(self._flows_by_link)
        position = {link: k for k, link in enumerate(self._links)}
        self._routed = np.array([flow for flow, path in enumerate(paths) if path])
        # The arrays of hops have an entry for each link of each routed flow, in order.
        lengths = [len(paths[flow]) for flow in self._routed]
        self._hop_link = np.array([position[link] for path in paths for link in path])
        self._hop_flow, self._first_hops = np.repeat(np.arange(len(lengths)), lengths), np.cumsum([0, *lengths[:-1]])
        order = np.argsort(self._hop_link, kind="stable")
        self._hops_of = np.split(order, np.cumsum(np.bincount(self._hop_link))[:-1])
        self._blocks = np.array([cycles.blocks[link] for link in self._links])
        self._ends = np.array([(problem.senders[link], problem.receivers[link]) for link in self._links])
        self._room = min(problem.max_cells, cycles.length) - problem.tsch.shared_slots
        hop_cycles = cycles.length / self._blocks[self._hop_link]
        shortest, self._widths = np.minimum.reduceat(hop_cycles, self._first_hops), hop_cycles[self._first_hops]
        self._bin_slots = shortest * np.ceil(deadlines[self._routed] / shortest / _BINS)
        self._missed = ((np.arange(_BINS) + 0.5) * (self._bin_slots[self._hop_flow] / hop_cycles)[:, None]).astype(int)
        self._fewest = np.array([fewest_cells(problem, k, own, cycles.of(k)) for k, own in self._flows_by_link.items()])
        self._counts = self._fewest.copy()
        self._transforms: dict[tuple[int, int], np.ndarray] = {}
        self.risks = np.ones(len(paths))

    @property
    def counts(self) -> dict[int, int]:
        """The cells in each block of each link."""
        return dict(zip(self._links, self._counts.tolist(), strict=True))

    def start_from(self, counts: Mapping[int, int], spare_cycles: int) -> None:
        """Begin with these cells, and with a guess for any other link, unless they do not fit."""
        problem = self._problem
        loss = np.clip(1 - problem.forward[self._links].mean(axis=1), 1e-9, 1 - 1e-9)
        tries = np.minimum(math.log(problem.allowed_risk) / np.log(loss), problem.tsch.max_tries)
        guess = self._fewest - 1 + np.ceil((tries + np.sqrt(self._fewest - 1)) / (spare_cycles + 1)).astype(int)
        wanted = np.maximum([counts.get(link, n) for link, n in zip(self._links, guess, strict=True)], self._fewest)
        too_full = (self._cells_at_nodes(wanted)[self._ends] > self._room).any(axis=1)
        wanted = np.where(too_full, self._fewest, wanted)
        self._counts = wanted if wanted @ self._blocks <= self._most_cells else self._fewest.copy()

    def resize(self, slacks: np.ndarray, budgets: np.ndarray) -> None:
        """Add the cells that bring each flow's risk within its budget, and take away those that none needs.

        A flow's slack is its deadline less its delay if it misses no block.
        """
        lost_slots = np.arange(_BINS) * self._bin_slots[:, None] - slacks[self._routed, None]
        on_time = 1 - np.clip(lost_slots / self._widths[:, None] - 1e-9, 0, 1)
        self._weights = np.fft.rfft(on_time / _DAMPING, _POINTS).conj() * 2 / _POINTS
        self._weights[:, [0, -1]] /= 2
        self._budgets = budgets[self._routed]
        self._factors = np.zeros((len(self._hop_link), _POINTS // 2 + 1), complex)
        for k, count in enumerate(self._counts.tolist()):
            self._factors[self._hops_of[k]] = self._transform(k, count)
        for _ in range(2):  # Cells that are taken away may make room for others.
            while self._add_cells():
                pass
            while self._remove_cells():
                pass
            if (self._present_risks() <= self._budgets).all():
                break
        self.risks[self._routed] = self._present_risks()

    def _add_cells(self) -> bool:
        """Give a cell to the links that most help the flows over budget, at most one on each flow's path."""
        risks = self._present_risks()
        needy = (risks > self._budgets)[self._hop_flow]
        held = self._cells_at_nodes(self._counts)
        has_room = (held[self._ends] + self._blocks[:, None] <= self._room).all(axis=1)
        candidates = np.flatnonzero((np.bincount(self._hop_link, needy) > 0) & has_room)
        after = np.maximum(self._risks_after(candidates, 1, risks), self._budgets[self._hop_flow] * 0.5)
        gains = (_log_odds(risks)[self._hop_flow] - _log_odds(after)) * needy
        scores = np.bincount(self._hop_link, gains) / self._blocks
        useful = np.bincount(self._hop_link, gains >= _LEAST_GAIN) > 0
        # A link waits while another is better for one of its flows, since that one's cell may be enough.
        best_of_flow = np.maximum.reduceat((scores * useful)[self._hop_link], self._first_hops)
        outdone = np.bincount(self._hop_link, needy & (scores[self._hop_link] < 0.7 * best_of_flow[self._hop_flow]))
        served, spare, added = np.zeros(len(risks), bool), self._most_cells - self._counts @ self._blocks, False
        for k in sorted(np.flatnonzero(useful & (outdone == 0)).tolist(), key=lambda k: -scores[k]):
            flows = self._hop_flow[self._hops_of[k]][needy[self._hops_of[k]]]
            if not served[flows].any() and self._blocks[k] <= min(spare, self._room - held[self._ends[k]].max()):
                served[flows], spare, added = True, spare - self._blocks[k], True
                held[self._ends[k]] += self._blocks[k]
                self._change(k, 1)
        return added

    def _remove_cells(self) -> bool:
        """Take a cell from the links whose flows can best spare it, at most one on each flow's path."""
        risks = self._present_risks()
        candidates = np.flatnonzero(self._counts > self._fewest)
        after, before = self._risks_after(candidates, -1, risks), risks[self._hop_flow]
        budgets = self._budgets[self._hop_flow]
        hurts = np.where(before <= budgets, after > budgets, _log_odds(after) - _log_odds(before) >= _LEAST_GAIN / 2)
        harm = np.bincount(self._hop_link, (after - before) / budgets) / self._blocks
        spared = candidates[np.bincount(self._hop_link, hurts)[candidates] == 0]
        touched = np.zeros(len(risks), bool)
        for k in spared[np.argsort(harm[spared], kind="stable")].tolist():
            if not touched[flows := self._hop_flow[self._hops_of[k]]].any():
                touched[flows] = True
                self._change(k, -1)
        return bool(len(spared))

    def _change(self, k: int, step: int) -> None:
        self._counts[k] += step
        self._factors[self._hops_of[k]] = self._transform(k, self._counts.item(k))

    def _cells_at_nodes(self, counts: np.ndarray) -> np.ndarray:
        return np.bincount(self._ends.ravel(), np.repeat(counts * self._blocks, 2))

    def _present_risks(self) -> np.ndarray:
        self._weighted = np.multiply.reduceat(self._factors, self._first_hops) * self._weights
        return 1 - self._weighted.sum(axis=1).real

    def _risks_after(self, candidates: np.ndarray, step: int, risks: np.ndarray) -> np.ndarray:
        """Return, for each hop, its flow's risk if that hop's link alone had `step` more cells and is a candidate."""
        after = risks[self._hop_flow]
        if len(candidates):
            hops = np.concatenate([self._hops_of[k] for k in candidates.tolist()])
            changed = np.vstack([self._transform(k, self._counts.item(k) + step) for k in candidates.tolist()])
            after[hops] = 1 - (self._weighted[self._hop_flow[hops]] * changed / self._factors[hops]).sum(axis=1).real
        return after

    def _transform(self, k: int, count: int) -> np.ndarray:
        """Return, for each hop on a link with that many cells, the damped transform of the time that it loses."""
        if (k, count) not in self._transforms:
            link = self._links[k]
            within = self._model.within_blocks(link, self._flows_by_link[link], self._cycles.of(link), count)
            missed = np.minimum(self._missed[self._hops_of[k]], within.shape[1] - 1)
            chances = np.diff(np.maximum(np.take_along_axis(within, missed, axis=1), 1e-6), axis=1, prepend=0)
            self._transforms[k, count] = np.fft.rfft(chances * _DAMPING, _POINTS)
        return self._transforms[k, count]


def _log_odds(risks: np.ndarray) -> np.ndarray:
    return special.logit(np.clip(risks, 1e-15, 1 - 1e-15))
