"""The number of cells that a packet waits for in one link's queue.

Let V(w) be the work that arrived in the last w + 1 runs of the link's cells, and c(w) the cells of the w runs before
the present one. By Lindley's recursion the backlog is the largest V(w) − c(w). At the last w for which that exceeds x,
V(w) is also at most c(w + 1) + x. So the sum over w of P(c(w) + x < V(w) ≤ c(w + 1) + x) bounds the chance of a backlog
above x. This is the method of Beneš (1963), without the factor for finding the queue empty.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdmasim.planning.deadline.tsch.arrivals import LinkTraffic
from tdmasim.planning.deadline.tsch.problem import TschProblem
from tdmasim.planning.deadline.tsch.service import Service

_MOST_PACKETS = 2000  # The look back stops at this many packets or runs, and what lies beyond is allowed for.
_TABLE_ENTRIES = 1_000_000  # The runs are taken in groups whose tables have about this many entries.
_MOST_PRODUCTS = 1e8  # One look back may take about this many multiplications.
_DEPTHS = np.array([2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256, 512, 1024])
_SMALL_ARRIVALS = 0.05  # A run of cells ends once this many packets are expected to have arrived during it.


@dataclass(frozen=True)
class QueueWait:
    """What a packet meets in a link's queue, by its class of `LinkTraffic` and by the run of cells that it joins.

    Attributes
    ----------
    run_of_cell
        For each of the link's cells, the run of a packet for which that cell is the first.
    crossing
        By class and run, the chance that the packet gets across in that cell, in the next one, and so on.
    overflow
        By size of the queue, class and run, the chance that the packet finds the queue full.
    """

    run_of_cell: np.ndarray
    crossing: np.ndarray
    overflow: np.ndarray


def queue_wait(
    problem: TschProblem, link: int, service: Service, traffic: LinkTraffic, arrivals: np.ndarray, sizes: Sequence[int]
) -> QueueWait:
    """Return the waits in a link's queue. `sizes` are the sizes of queue for which the chance of overflow is wanted.

    `arrivals` has a row for each of the link's cells in a frame, with the mean number of each flow's packets that
    arrive after the cell before it. If the queue cannot keep up, no packet is promised to get across.
    """
    cells, classes = len(arrivals), int(traffic.classes.max()) + 1
    packets = float(arrivals.sum())
    if packets * problem.mean_work[link] > cells * (1 + 1e-9):
        return QueueWait(np.zeros(cells, int), np.zeros((classes, 1, 1)), np.zeros((len(sizes), classes, 1)))
    arriving, run_packets = arrivals.sum(axis=1), 0.0
    firsts = _first_cells_of_runs(arriving, run_packets)
    depth = _first_depth(problem, link, arrivals, len(firsts))
    while True:
        deepest = max(int(_MOST_PACKETS * min(len(firsts) / packets, 1)), 2)
        depth = min(depth, deepest)
        frames = depth / len(firsts)
        products = classes * len(firsts) * depth * (frames * packets) * (frames * cells)
        if products > _MOST_PRODUCTS and 3 * run_packets < packets and len(firsts) > 1:
            # A nearly full queue needs a long look back. Longer runs make that affordable, and err on the safe side.
            run_packets = min(1.5 * max(run_packets, packets / len(firsts)), 0.9 * packets)
            firsts = _first_cells_of_runs(arriving, run_packets)
            depth = max(math.ceil(frames * len(firsts)), 2)
            continue
        group = max(int(_TABLE_ENTRIES / (depth * classes * (depth * cells / len(firsts) + 50))), 1)
        groups = [np.arange(start, min(start + group, len(firsts))) for start in range(0, len(firsts), group)]
        parts = [_backlog(service, traffic, arrivals, firsts, runs, depth, sizes) for runs in groups]
        if depth >= deepest or max(last[..., 0].max() for _, last, _ in parts) <= problem.negligible:
            break
        depth *= 2
    tails = np.zeros((classes, len(firsts), max(tail.shape[2] for tail, _, _ in parts)))
    for runs, (tail, last, _) in zip(groups, parts, strict=True):
        unsettled = last[..., 0].max() > problem.negligible
        tails[:, runs, : tail.shape[2]] = tail + last * (10 * depth if unsettled else 1)
    tails = np.minimum.accumulate(np.clip(tails, 0, 1), axis=2)
    longest = int((tails.max(axis=(0, 1)) > problem.negligible / 10).sum()) + 1
    backlog = -tails[..., :longest]
    backlog[..., 0] += 1
    backlog[..., 1:] += tails[..., : backlog.shape[2] - 1]
    crossing = np.array([[np.convolve(own, service.crossing) for own in by_run] for by_run in backlog])
    overflow = np.minimum(np.concatenate([full for _, _, full in parts], axis=2), 1)
    return QueueWait((np.searchsorted(firsts, np.arange(cells), "right") - 1) % len(firsts), crossing, overflow)


def _first_cells_of_runs(arriving: np.ndarray, run_packets: float) -> np.ndarray:
    """Divide a link's cells into runs during which next to nothing arrives, or `run_packets` if that is more.

    Return the first cell of each.
    """
    firsts, since, notable = [], 0.0, max(arriving.mean() / 4, run_packets)
    for cell, packets in enumerate(arriving.tolist()):
        since += packets
        if packets >= notable or since >= max(_SMALL_ARRIVALS, run_packets):
            firsts.append(cell)
            since = 0.0
    return np.array(firsts)


def _first_depth(problem: TschProblem, link: int, arrivals: np.ndarray, runs: int) -> int:
    """Estimate, by the normal approximation, the number of runs back beyond which no busy period is likely to reach."""
    work, depths = problem.mean_work[link], _DEPTHS
    packets, cells = depths * arrivals.sum() / runs, (depths - 1) * len(arrivals) / runs
    variance = packets * work * (work - 1) + work**2 * np.minimum(packets, arrivals.shape[1])
    enough = cells >= packets * work + 6 * np.sqrt(variance) + 12 * min(work - 1, 1)
    return int(depths[enough].min(initial=_MOST_PACKETS))


def _backlog(
    service: Service,
    traffic: LinkTraffic,
    arrivals: np.ndarray,
    firsts: np.ndarray,
    runs: np.ndarray,
    depth: int,
    sizes: Sequence[int],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sum of Beneš's terms by class, run and backlog, the tail beyond the last, and the chances of overflow.

    What arrives during a run is counted both at its start and at the start of the next, which errs on the safe side.
    """
    cells, totals = len(arrivals), arrivals.cumsum(axis=0)

    def first_cell(run: np.ndarray) -> np.ndarray:
        return run // len(firsts) * cells + firsts[run % len(firsts)]

    def arrived_by(cell: np.ndarray) -> np.ndarray:
        return (cell // cells)[..., None] * totals[-1] + totals[cell % cells]

    earlier = first_cell(runs[:, None] - np.arange(depth + 1))
    means = np.maximum(arrived_by(first_cell(runs + 1) - 1)[:, None] - arrived_by(earlier[:, 1:]), 0)
    ahead = traffic.packets_ahead(means.reshape(len(runs) * depth, -1), arrivals[firsts[runs]].repeat(depth, axis=0))
    ahead = ahead.reshape(len(ahead), len(runs), depth, -1)
    work_tails = service.work_tails(ahead.shape[3])
    width, served = work_tails.shape[1], earlier[:, :1] - earlier
    # This is the chance that a window's work exceeds each number of cells, for all the windows side by side.
    exceeds = (ahead.reshape(-1, ahead.shape[3]) @ work_tails).reshape(len(ahead), -1)
    rows = (np.arange(len(runs) * depth) * width).reshape(len(runs), depth, 1)
    columns = np.minimum(served[..., None] + np.arange(width), width - 1)
    lower, upper = exceeds[:, rows + columns[:, :-1]], exceeds[:, rows + columns[:, 1:]]

    # A queue of Q packets is full if there is a backlog even without the last Q − 1 packets.
    overflow = np.zeros((len(sizes), len(ahead), len(runs)))
    if sizes:
        ending = -np.diff(work_tails[:, np.minimum(served, width - 1)], axis=2)
        ending[..., -1] = work_tails[:, np.minimum(served[:, -2], width - 1)]
        for chances, size in zip(overflow, sizes, strict=True):
            rest = ahead[..., size - 1 :]
            chances[:] = np.einsum("crwa,arw->cr", rest, ending[: rest.shape[3]])
    return (lower - upper).sum(axis=2), lower[:, :, -1], overflow
