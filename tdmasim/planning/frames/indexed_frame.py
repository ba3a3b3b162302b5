"""A frame in the planner's indices and units, which `to_plan.py` turns into a `Frame`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdmasim.planning.frames.rounding import spread_evenly
from tdmasim.planning.problem import CellSet, Problem, Routing


@dataclass(frozen=True)
class IndexedFrame:
    """A frame whose slot k has the cells of `sets[order[k]]`, and the routing over it."""

    sets: list[CellSet]
    order: list[int]
    routing: Routing

    @staticmethod
    def spread_out(problem: Problem, sets: Sequence[CellSet], counts: np.ndarray, routing: Routing) -> "IndexedFrame":
        """Return the frame with `counts` slots of each set, evenly spaced, without the links that carry nothing."""
        busy = problem.utilisation(routing) > 0
        merged: Counter[CellSet] = Counter()
        for cells, count in zip(sets, counts.tolist(), strict=True):
            merged[problem.restrict_to_links(cells, busy)] += count
        merged = +merged
        return IndexedFrame(list(merged), spread_evenly(np.array(list(merged.values()))), routing)
