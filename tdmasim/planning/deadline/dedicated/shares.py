"""A frame's cells as a plan's parallel lists, and as few sets with shares of time."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize, sparse

from tdmasim.model.frame import Cell, Frame
from tdmasim.model.network import LinkName, Network
from tdmasim.model.plan import SharedSet


def rate_bps(network: Network, cell: Cell) -> float:
    if cell.rate_bps is not None:
        return cell.rate_bps
    # An outside schedule may name what is no link. Any rate will do for that.
    return network.capacity_bps.item(network.link_index[cell.link]) if cell.link in network.link_index else 1.0


def parallel_lists(network: Network, sets: Sequence[Sequence[Cell]]) -> dict[str, Any]:
    """The channels and the rates, where they say anything."""
    lists: dict[str, Any] = {}
    if network.channels > 1 or any(cell.channel for cells in sets for cell in cells):
        lists["channels"] = [[cell.channel for cell in cells] for cells in sets]
    if any(cell.rate_bps for cells in sets for cell in cells):
        lists["rates_bps"] = [[rate_bps(network, cell) for cell in cells] for cells in sets]
    return lists


def shared_sets(network: Network, frame: Frame) -> tuple[SharedSet, ...]:
    """At most |E| + 1 sets, which give every link what the frame does: a vertex of that system has no more."""
    counts: Counter[tuple[Cell, ...]] = Counter()
    for cells, own in frame.used_cells:
        counts[tuple(sorted((cell._replace(flow=None) for cell in cells), key=lambda cell: cell.link))] += len(own)
    sets, slots = list(counts), np.array(list(counts.values()), float)
    if len(sets) > len(network.links) + 1:
        rows: dict[LinkName | None, int] = {None: 0}
        entries = [(1.0, 0, k) for k in range(len(sets))] + [
            (rate_bps(network, cell) / rate_bps(network, Cell(cell.link)), rows.setdefault(cell.link, len(rows)), k)
            for k, cells in enumerate(sets)
            for cell in cells
        ]
        values, *places = zip(*entries, strict=True)
        supply = sparse.csr_array((values, tuple(places)))
        vertex = optimize.linprog(np.zeros(len(sets)), A_eq=supply, b_eq=supply @ slots, method="highs-ds")
        slots = vertex.x if vertex.success else slots
    kept = np.flatnonzero(slots > 1e-9).tolist()
    lists = parallel_lists(network, [sets[k] for k in kept])
    return tuple(
        SharedSet(
            share=slots[k] / len(frame.slots),
            links=tuple(cell.link for cell in sets[k]),
            **{key: own[i] for key, own in lists.items()},
        )
        for i, k in enumerate(kept)
    )
