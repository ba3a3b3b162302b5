"""A frame as the planners hold it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdmasim.planning.frames.rounding import spread
from tdmasim.planning.problem import Cells, Problem, Routing


@dataclass(frozen=True)
class Slots:
    sets: list[Cells]
    order: list[int]
    routing: Routing

    @staticmethod
    def spread_out(problem: Problem, sets: Sequence[Cells], counts: np.ndarray, routing: Routing) -> "Slots":
        """So many slots of each set, without the links that carry nothing."""
        busy = problem.utilisation(routing) > 0
        merged: Counter[Cells] = Counter()
        for cells, count in zip(sets, counts.tolist(), strict=True):
            merged[problem.only(cells, busy)] += count
        merged = +merged
        return Slots(list(merged), spread(np.array(list(merged.values()))), routing)
