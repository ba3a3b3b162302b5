"""Express a frame's cells as a few sets with shares of time, which is the form that a plan's `sets` take."""

from collections import Counter

import numpy as np
from scipy import optimize, sparse

from tdmasim.model.frame import Cell, Frame
from tdmasim.model.network import LinkName, Network
from tdmasim.model.plan import SharedSet
from tdmasim.planning.to_plan import cell_rate_bps, shared_sets


def time_shared_sets(network: Network, frame: Frame) -> tuple[SharedSet, ...]:
    """Return at most |E| + 1 sets with shares of time that give every link the capacity that the frame gives it.

    The shares solve one equation for each link and one for the total time. A basic solution of that system, which the
    simplex method finds, has no more positive shares than equations (Carathéodory's theorem).
    """
    counts: Counter[tuple[Cell, ...]] = Counter()
    for cells, active_slots in frame.used_cells:
        without_flows = sorted((cell._replace(flow=None) for cell in cells), key=lambda cell: cell.link)
        counts[tuple(without_flows)] += len(active_slots)
    sets, slots = list(counts), np.array(list(counts.values()), float)
    if len(sets) > len(network.links) + 1:
        rows: dict[LinkName | None, int] = {None: 0}  # Row 0 is the total time, and each link has one of its own.
        entries = [(1.0, 0, k) for k in range(len(sets))]
        for k, cells in enumerate(sets):
            for cell in cells:
                share_of_capacity = cell_rate_bps(network, cell) / cell_rate_bps(network, Cell(cell.link))
                entries.append((share_of_capacity, rows.setdefault(cell.link, len(rows)), k))
        values, *places = zip(*entries, strict=True)
        airtime = sparse.csr_array((values, tuple(places)))
        vertex = optimize.linprog(np.zeros(len(sets)), A_eq=airtime, b_eq=airtime @ slots, method="highs-ds")
        slots = vertex.x if vertex.success else slots
    used = np.flatnonzero(slots > 1e-9).tolist()
    return shared_sets(network, [sets[k] for k in used], slots[used] / len(frame.slots))
