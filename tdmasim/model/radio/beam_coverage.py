"""The nodes that each beam reaches, which decide what may share a slot. The simulator works this out for itself."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from tdmasim.model import limits
from tdmasim.model.geometry import BOUNDARY_TOLERANCE
from tdmasim.model.network import Network


def reach_matrix(network: Network) -> sparse.csr_array:
    """Return a matrix with a row per link and a column per node, and a 1 where the link's beam reaches the node."""
    if network.interference == "neighbours":
        pairs, nodes = network.neighbours.T.astype(np.int32), len(network.ids)
        near = sparse.csr_array((np.ones(pairs.shape[1], np.int8), tuple(pairs)), shape=(nodes, nodes))
        reached = np.diff(near.indptr)[network.senders].sum()
        limits.enforce(reached, limits.REACHED_NODES, "nodes reached by beams", "List fewer links.")
        return near[network.senders]
    return _reach_by_geometry(network)


def _reach_by_geometry(network: Network) -> sparse.csr_array:
    """Return the reach matrix of the protocol model, in which a beam covers a sector of its width out to the range."""
    tree, reach_m = KDTree(network.positions), network.range_m * (1 + BOUNDARY_TOLERANCE)
    first = np.searchsorted(network.senders, np.arange(len(network.ids) + 1))
    neighbours = tree.query_ball_point(network.positions, reach_m, return_length=True)
    expected = float(np.sum(np.diff(first) * neighbours * network.beamwidth_deg / 360))
    limits.enforce(
        expected, limits.REACHED_NODES, "nodes reached by beams", "Lower radio.range_m, or list fewer links."
    )
    reached, sizes = [np.empty(0, np.int32)], [np.zeros(1, np.int64)]
    for sender in np.unique(network.senders):
        near = np.array(tree.query_ball_point(network.positions[sender], reach_m, return_sorted=True), np.int32)
        near = near[near != sender]
        aims = _horizontal_offsets(network, sender, network.receivers[first[sender] : first[sender + 1]])[:, None]
        others = _horizontal_offsets(network, sender, near)[None, :]
        off_axis = np.abs(np.angle(others * aims.conj()))
        inside = off_axis <= np.radians(network.beamwidth_deg[sender]) / 2 + BOUNDARY_TOLERANCE
        inside |= (np.abs(aims) <= BOUNDARY_TOLERANCE) | (
            np.abs(others) <= BOUNDARY_TOLERANCE
        )  # A vertical offset has no bearing.
        reached.append(near[np.nonzero(inside)[1]])
        sizes.append(inside.sum(axis=1))
    columns = np.concatenate(reached)
    layout = np.ones(len(columns), np.int8), columns, np.cumsum(np.concatenate(sizes))
    return sparse.csr_array(layout, shape=(len(network.senders), len(network.ids)))


def _horizontal_offsets(network: Network, origin: int, nodes: np.ndarray) -> np.ndarray:
    """Return the horizontal vector from `origin` to each node, as a complex number."""
    east, north = (network.positions[nodes, :2] - network.positions[origin, :2]).T
    return east + 1j * north
