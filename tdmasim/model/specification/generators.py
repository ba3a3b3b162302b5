"""Positions made from a few numbers and a seed. Nodes are named n0, n1, ..."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.errors import InputError
from tdmasim.model.defaults import settled_radio
from tdmasim.model.elements import Node, Radio
from tdmasim.model.geometry import connecting_range, pairs_within
from tdmasim.model.radio.link_budget import RealBudget
from tdmasim.model.radio.phy import Antenna, Phy
from tdmasim.model.streams import Stream, stream
from tdmasim.model.topology import Topology
from tdmasim.phrases import rounded_up

_MOST_DRAWS = 5000
_MOST_NODES_DRAWN = 1_000_000


def drawing_range_m(radio: Radio, phy: Phy | None, antennas: Mapping[str, Antenna]) -> float | None:
    """The range, or the distance over which the link budget closes if that is less. None if neither limits a link."""
    if phy is None or phy.rate_table is None or phy.loss_file:
        return radio.range_m
    metres = np.array([float(f"{digits}e{power}") for power in range(-3, 6) for digits in range(10, 100)])
    line = Topology(nodes=tuple(_named(np.outer(np.append(0, metres), (1, 0)))))
    budget = RealBudget(line, settled_radio(radio, phy, line), phy, antennas)
    closing = metres[budget.rate_bps(budget.snr(np.array(0), np.arange(len(metres)) + 1)) > 0]
    return min(float(closing.max()), radio.range_m or math.inf) if closing.size else radio.range_m or 1.0


def random_nodes(count: int, width_m: float, height_m: float, connected_at_m: float, seed: int) -> list[Node]:
    """Uniform in a rectangle, drawn again until the range connects them."""
    return _named(_connected_positions(count, width_m, height_m, connected_at_m, seed))


@lru_cache(maxsize=256)  # A sweep asks for each seed's network at every point of its grid.
def _connected_positions(count: int, width_m: float, height_m: float, connected_at_m: float, seed: int) -> np.ndarray:
    generator = stream(seed, Stream.POSITIONS)
    draws = min(_MOST_DRAWS, _MOST_NODES_DRAWN // count)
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
    """Row by row. A chain is a grid of one row."""
    row, column = np.divmod(np.arange(count), columns)
    return _named(np.column_stack([column, row]) * spacing_m)


def star_nodes(count: int, radius_m: float) -> list[Node]:
    """n0 at the centre, and the others evenly round it."""
    bearings = 2 * math.pi * np.arange(count - 1) / (count - 1)
    return _named(np.vstack([(0, 0), radius_m * np.column_stack([np.cos(bearings), np.sin(bearings)])]))


def _named(positions: np.ndarray) -> list[Node]:
    return [Node(id=f"n{i}", x=x, y=y) for i, (x, y) in enumerate(positions.tolist())]
