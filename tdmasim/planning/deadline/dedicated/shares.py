"""Express a frame's cells in a plan's terms: as lists of channels and rates, and as sets with shares of time."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize, sparse

from tdmasim.model.frame import Cell, Frame
from tdmasim.model.network import LinkName, Network
from tdmasim.model.plan import SharedSet


def cell_rate_bps(network: Network, cell: Cell) -> float:
    """Return a cell's rate on the air: its own if it has one, and otherwise its link's capacity."""
    if cell.rate_bps is not None:
        return cell.rate_bps
    # An outside schedule may name a pair that is not a link. It carries nothing, so any rate will do.
    return network.capacity_bps.item(network.link_index[cell.link]) if cell.link in network.link_index else 1.0


def parallel_lists(network: Network, sets: Sequence[Sequence[Cell]]) -> dict[str, Any]:
    """Return the fields `channels` and `rates_bps` of a frame with those sets, leaving out any that adds nothing."""
    lists: dict[str, Any] = {}
    if network.channels > 1 or any(cell.channel for cells in sets for cell in cells):
        lists["channels"] = [[cell.channel for cell in cells] for cells in sets]
    if any(cell.rate_bps for cells in sets for cell in cells):
        lists["rates_bps"] = [[cell_rate_bps(network, cell) for cell in cells] for cells in sets]
    return lists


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
    lists = parallel_lists(network, [sets[k] for k in used])
    return tuple(
        SharedSet(
            share=slots[k] / len(frame.slots),
            links=tuple(cell.link for cell in sets[k]),
            **{key: rows[i] for key, rows in lists.items()},
        )
        for i, k in enumerate(used)
    )
