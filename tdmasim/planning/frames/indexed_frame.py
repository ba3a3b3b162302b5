"""A frame as the planners hold it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdmasim.planning.frames.rounding import spread_evenly
from tdmasim.planning.problem import CellSet, Problem, Routing


@dataclass(frozen=True)
class IndexedFrame:
    sets: list[CellSet]
    order: list[int]
    routing: Routing

    @staticmethod
    def spread_out(problem: Problem, sets: Sequence[CellSet], counts: np.ndarray, routing: Routing) -> "IndexedFrame":
        """So many slots of each set, without the links that carry nothing."""
        busy = problem.utilisation(routing) > 0
        merged: Counter[CellSet] = Counter()
        for cells, count in zip(sets, counts.tolist(), strict=True):
            merged[problem.restrict_to_links(cells, busy)] += count
        merged = +merged
        return IndexedFrame(list(merged), spread_evenly(np.array(list(merged.values()))), routing)
