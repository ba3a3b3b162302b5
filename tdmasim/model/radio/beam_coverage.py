"""The nodes that each beam reaches, which decide what may share a slot. The simulator works this out for itself."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from tdmasim.model import limits
from tdmasim.model.geometry import BOUNDARY_TOLERANCE
from tdmasim.model.network import Network


def reach_matrix(network: Network) -> sparse.csr_array:
    """Return a matrix with a row per link and a column per node, and a 1 where the link's beam reaches the node.

    The rows of wires are empty.
    """
    if network.interference == "neighbours":
        pairs, nodes = network.neighbours.T.astype(np.int32), len(network.ids)
        near = sparse.csr_array((np.ones(pairs.shape[1], np.int8), tuple(pairs)), shape=(nodes, nodes))
        reached = np.diff(near.indptr)[network.senders].sum()
        limits.enforce(reached, limits.REACHED_NODES, "nodes reached by beams", "List fewer links.")
        near.resize(nodes + 1, nodes)
        return near[np.where(network.wired, nodes, network.senders)]
    return _reach_by_geometry(network)


def _reach_by_geometry(network: Network) -> sparse.csr_array:
    """Return the reach matrix of the protocol model, in which a beam covers a sector of its width out to the range.

    A fixed antenna sends, and hears, only within the sector round its azimuth.
    """
    tree, reach_m = KDTree(network.positions), network.range_m * (1 + BOUNDARY_TOLERANCE)
    first = np.searchsorted(network.senders, np.arange(len(network.ids) + 1))
    neighbours = tree.query_ball_point(network.positions, reach_m, return_length=True)
    expected = float(np.sum(np.diff(first) * neighbours * network.beamwidth_deg / 360))
    limits.enforce(
        expected, limits.REACHED_NODES, "nodes reached by beams", "Lower radio.range_m, or list fewer links."
    )
    fixed, azimuths = ~np.isnan(network.azimuth_deg), np.radians(np.nan_to_num(network.azimuth_deg))
    boresights = np.sin(azimuths) + 1j * np.cos(azimuths)
    reached, sizes = [np.empty(0, np.int32)], [np.zeros(1, np.int64)]
    for sender in np.unique(network.senders):
        near = np.array(tree.query_ball_point(network.positions[sender], reach_m, return_sorted=True), np.int32)
        near, own = near[network.site[near] != network.site[sender]], slice(first[sender], first[sender + 1])
        aims = _horizontal_offsets(network, sender, network.receivers[own])[:, None]
        if fixed[sender]:
            aims[:] = boresights[sender]
        others = _horizontal_offsets(network, sender, near)[None, :]
        inside = _in_lobe(aims, others, network.beamwidth_deg[sender]) & ~network.wired[own, None]
        if fixed[near].any():
            inside &= ~fixed[near] | _in_lobe(boresights[near], -others, network.beamwidth_deg[near])
        reached.append(near[np.nonzero(inside)[1]])
        sizes.append(inside.sum(axis=1))
    columns = np.concatenate(reached)
    layout = np.ones(len(columns), np.int8), columns, np.cumsum(np.concatenate(sizes))
    return sparse.csr_array(layout, shape=(len(network.senders), len(network.ids)))


def _in_lobe(aims: np.ndarray, others: np.ndarray, width_deg: np.ndarray) -> np.ndarray:
    """Return whether each vector in `others` is within half the width of its aim. A vector of 0 has no bearing."""
    inside = np.abs(np.angle(others * aims.conj())) <= np.radians(width_deg) / 2 + BOUNDARY_TOLERANCE
    return inside | (np.abs(aims) <= BOUNDARY_TOLERANCE) | (np.abs(others) <= BOUNDARY_TOLERANCE)


def _horizontal_offsets(network: Network, origin: int, nodes: np.ndarray) -> np.ndarray:
    """Return the horizontal vector from `origin` to each node, as a complex number."""
    east, north = (network.positions[nodes, :2] - network.positions[origin, :2]).T
    return east + 1j * north
