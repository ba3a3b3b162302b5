"""Generate random, grid, chain and star topologies, whose nodes are named n0, n1 and so on."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.errors import InputError
from tdmasim.model.defaults import radio_with_defaults
from tdmasim.model.elements import Node, Radio
from tdmasim.model.geometry import connecting_range, pairs_within
from tdmasim.model.radio.link_budget import PhyLinkBudget
from tdmasim.model.radio.phy import Antenna, Phy
from tdmasim.model.streams import Stream, stream
from tdmasim.model.topology import Topology
from tdmasim.phrases import rounded_up

_MAX_DRAWS = 5000
_MAX_NODES_DRAWN = 1_000_000


def generator_range_m(radio: Radio, phy: Phy | None, antennas: Mapping[str, Antenna]) -> float | None:
    """Return the range by which a generator spaces its nodes, or None if nothing limits a link's length.

    That is `radio.range_m`, or the distance over which the link budget closes if that is shorter.
    """
    if phy is None or phy.rate_table is None or phy.loss_file:
        return radio.range_m
    metres = np.array([float(f"{digits}e{power}") for power in range(-3, 6) for digits in range(10, 100)])
    line = Topology(nodes=tuple(_nodes_at(np.outer(np.append(0, metres), (1, 0)))))
    budget = PhyLinkBudget(line, radio_with_defaults(radio, phy, line), phy, antennas)
    closing = metres[budget.rate_bps(budget.snr(np.array(0), np.arange(len(metres)) + 1)) > 0]
    return min(float(closing.max()), radio.range_m or math.inf) if closing.size else radio.range_m or 1.0


def random_nodes(count: int, width_m: float, height_m: float, connected_at_m: float, seed: int) -> list[Node]:
    """Return nodes placed uniformly in a rectangle, drawn again until a range of `connected_at_m` connects them."""
    return _nodes_at(_connected_positions(count, width_m, height_m, connected_at_m, seed))


@lru_cache(maxsize=256)  # A sweep asks for each seed's network at every point of its grid.
def _connected_positions(count: int, width_m: float, height_m: float, connected_at_m: float, seed: int) -> np.ndarray:
    generator = stream(seed, Stream.POSITIONS)
    draws = min(_MAX_DRAWS, _MAX_NODES_DRAWN // count)
    for _ in range(draws):
        positions = generator.random((count, 2)) * (width_m, height_m)
        pairs = pairs_within(positions, connected_at_m).astype(np.int32)
        graph = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
        if csgraph.connected_components(graph, directed=False, return_labels=False) == 1:
            return positions
    raise InputError(
        f"topology: none of {draws:,} random networks of {count} nodes in {width_m:g} m × {height_m:g} m was connected "
        f"at {connected_at_m:g} m. Raise radio.range_m (the last one needed "
        f"{rounded_up(connecting_range(positions), 3):g}), any link budget with it, or topology.count, or shrink the "
        "area."
    )


def grid_nodes(count: int, columns: int, spacing_m: float) -> list[Node]:
    """Return the nodes of a square lattice, row by row. A chain is a grid with one row."""
    row, column = np.divmod(np.arange(count), columns)
    return _nodes_at(np.column_stack([column, row]) * spacing_m)


def star_nodes(count: int, radius_m: float) -> list[Node]:
    """Return n0 at the centre, and the other nodes evenly spaced on a circle round it."""
    bearings = 2 * math.pi * np.arange(count - 1) / (count - 1)
    return _nodes_at(np.vstack([(0, 0), radius_m * np.column_stack([np.cos(bearings), np.sin(bearings)])]))


def _nodes_at(positions: np.ndarray) -> list[Node]:
    return [Node(id=f"n{i}", x=x, y=y) for i, (x, y) in enumerate(positions.tolist())]
