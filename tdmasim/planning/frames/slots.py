"""A frame as the planners hold it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdmasim.planning.frames.rounding import largest_remainders, spread
from tdmasim.planning.problem import Cells, Problem, Routing, Schedule

LARGE_FRAME = 2048  # A large network's shares of time are whole numbers of this many slots.


@dataclass(frozen=True)
class Slots:
    sets: list[Cells]
    order: list[int]
    routing: Routing

    @staticmethod
    def as_shared(problem: Problem, schedule: Schedule) -> "Slots":
        """For a schedule whose shares are whole slots already, as those of a large network are."""
        length = problem.scenario.frame.slots
        counts = largest_remainders(schedule.shares, length or LARGE_FRAME)
        return Slots.spread_out(
            problem, schedule.sets, counts // (1 if length else np.gcd.reduce(counts)), schedule.routing
        )

    @staticmethod
    def spread_out(problem: Problem, sets: Sequence[Cells], counts: np.ndarray, routing: Routing) -> "Slots":
        """So many slots of each set, without the links that carry nothing."""
        busy = problem.utilisation(routing) > 0
        merged: Counter[Cells] = Counter()
        for cells, count in zip(sets, counts.tolist(), strict=True):
            merged[problem.only(cells, busy)] += count
        merged = +merged
        return Slots(list(merged), spread(np.array(list(merged.values()))), routing)
