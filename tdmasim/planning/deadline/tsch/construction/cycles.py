"""Choose the length of the frame, and how many blocks each link has in it.

A packet may wait one cycle for its first block, and then takes its flow's *span* to ride the cascade to its
destination. What is left of its deadline is for *spare* cycles, in which it can make up for a block that it missed.
Flows with tight deadlines get short cycles, each of which divides the next longer one so that their cascades line up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdmasim.model.radio.tsch import MAX_SLOTFRAME
from tdmasim.planning.deadline.tsch.problem import Path, TschProblem

_MOST_PACKETS_IN_A_CYCLE = 48  # Longer cycles save few cells, and need longer queues than a mote has.
_MOST_CYCLES_IN_A_FRAME = 64


@dataclass(frozen=True)
class Shape:
    """One way of choosing the cycles.

    Attributes
    ----------
    spare, others_spare
        The spare cycles of the flows with the tightest deadlines, and of those whose deadlines are over twice as long.
    most_cycles
        The most blocks that a link may have in a frame.
    least_length
        The frame repeats its longest cycle until it has about this many slots, which makes shared slots rarer.
    length
        The length of the frame, or None to let the cycles decide it.
    in_step
        Whether flows with a fixed phase get one block in each frame, right after they make their packets.
    """

    spare: int = 0
    others_spare: int = 0
    most_cycles: int = _MOST_CYCLES_IN_A_FRAME
    least_length: int = 1
    length: int | None = None
    in_step: bool = False


@dataclass(frozen=True)
class Cycles:
    """The length of a frame, and the number of blocks in it for each link that carries a flow."""

    length: int
    blocks: dict[int, int]

    def of(self, link: int) -> float:
        """Return the length of the link's cycle."""
        return self.length / self.blocks[link]


def choose_cycles(
    problem: TschProblem, paths: Sequence[Path], deadlines: np.ndarray, spans: np.ndarray, shape: Shape
) -> Cycles:
    """Return the longest cycles of that shape which leave each flow its span and its spare cycles."""
    flows_by_link = problem.flows_by_link(paths)
    rates = {link: float((1 / problem.periods[flows]).sum()) for link, flows in flows_by_link.items()}
    routed = [flow for flow, path in enumerate(paths) if path]
    most_packets = min([_MOST_PACKETS_IN_A_CYCLE, *problem.queue_limit])
    tightest, longest = deadlines[routed].min(), {}
    for flow in routed:
        spare = shape.spare if deadlines[flow] <= 2 * tightest else shape.others_spare
        fits = most_packets / max(rates[link] for link in paths[flow])
        cycle = min((deadlines[flow] - spans[flow]) / (spare + 1), fits, MAX_SLOTFRAME)
        in_step = shape.in_step and not math.isnan(problem.phases[flow])
        longest[flow] = MAX_SLOTFRAME if in_step else max(math.floor(cycle + 1e-9), 1)
    wanted = {link: min(longest[flow] for flow in flows) for link, flows in flows_by_link.items()}
    distinct = sorted(set(wanted.values()))
    if shape.length:
        length, blocks = shape.length, _blocks_in_frame(distinct, shape.length)
    else:
        length, blocks = _frame_for_cycles(problem, distinct, shape)
    return Cycles(length, {link: blocks[cycle] for link, cycle in wanted.items()})


def _blocks_in_frame(wanted: list[int], length: int) -> dict[int, int]:
    """Return, for each wanted cycle, the fewest blocks in the frame that are a multiple of those of the longer ones."""
    blocks, count = {}, 1
    for cycle in reversed(wanted):
        count = blocks[cycle] = min(count * math.ceil(length / count / cycle), length)
    return blocks


def _frame_for_cycles(problem: TschProblem, wanted: list[int], shape: Shape) -> tuple[int, dict[int, int]]:
    """Return a frame that is a multiple of the shortest wanted cycle, or just short of it, and each cycle's blocks."""
    shortest, multiples, multiple = wanted[0], {}, 1
    for cycle in wanted:
        multiple = multiples[cycle] = multiple * (min(cycle // shortest, shape.most_cycles) // multiple)
    least = max(shape.least_length, problem.tsch.shared_slots + 1)
    repeats = math.ceil(least / (multiple * shortest))
    while True:
        lengths = range(repeats * multiple * shortest, problem.tsch.shared_slots, -1)
        if length := next(filter(problem.tsch.allows_frame, lengths), None):
            return length, {cycle: min(repeats * multiple // own, length) for cycle, own in multiples.items()}
        repeats += 1
