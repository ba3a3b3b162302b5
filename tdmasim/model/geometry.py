"""Find the pairs of nodes that are in range, and the range that would connect a network."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from tdmasim.model import limits
from tdmasim.model.elements import Node

# Range and beam limits are inclusive by this much, since lattices put nodes exactly on them.
BOUNDARY_TOLERANCE = 1e-9


def positions_of(nodes: Sequence[Node]) -> np.ndarray:
    """Return one row of x, y and z in metres for each node. A node without a position is put at the origin."""
    rows = [(0, 0, 0) if node.x is None else (node.x, node.y, node.z) for node in nodes]
    return np.array(rows, dtype=float).reshape(-1, 3)


def pairs_within(positions: np.ndarray, range_m: float) -> np.ndarray:
    """Return each pair of indices (i < j) within the range, or raise an InputError if they make too many links."""
    tree, reach_m = KDTree(positions), range_m * (1 + BOUNDARY_TOLERANCE)
    links = tree.count_neighbors(tree, reach_m) - len(positions)
    limits.enforce(links, limits.LINKS, "links", "Lower radio.range_m, or list the links.")
    return tree.query_pairs(reach_m, output_type="ndarray")


def connecting_range(positions: np.ndarray, between: tuple[int, int] | None = None) -> float:
    """Return the shortest range that connects all the nodes, or just the two in `between`, over any number of hops."""
    longest = 0.0
    for node, length in spanning_lengths(positions, between[0] if between else 0):
        longest = max(longest, length)
        if between and node == between[1]:
            break
    return longest


def spanning_lengths(positions: np.ndarray, start: int) -> Iterator[tuple[int, float]]:
    """Yield each node as it joins the minimum spanning tree from `start`, with the length of the edge that joins it.

    This is Prim's algorithm with one row of distances at a time. A library's version needs all n² of them at once.
    """
    waiting, nearest, newest = np.arange(len(positions)), np.full(len(positions), np.inf), start
    while len(waiting) > 1:
        offsets = positions[waiting] - positions[waiting[newest]]
        nearest = np.delete(np.minimum(nearest, np.einsum("ij,ij->i", offsets, offsets)), newest)
        waiting = np.delete(waiting, newest)
        newest = int(nearest.argmin())
        yield int(waiting[newest]), float(np.sqrt(nearest[newest]))
