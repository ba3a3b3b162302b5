"""The resources of a slot, as linear constraints that every schedule keeps, and the load that routes put on them.

A resource is a row with one coefficient for each link. In no slot do the coefficients of the active links add up to
more than 1.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.routes import FlowRoutes


def radio_resources(instance: Instance) -> sparse.csr_array:
    """Return a row for each node's beams and one for its decoders, which are a single row under half duplex.

    A link whose ends both have several radios also gets a row of its own, since it is active at most once in a slot.
    Wires use no resource. Where all links are wires, there is one row of zeros.
    """
    network, nodes = instance.network, len(instance.network.ids)
    if not len(links := np.flatnonzero(~network.wired)):
        return sparse.csr_array((1, instance.link_count))
    senders, receivers = network.senders[links], network.receivers[links]
    beam_share = 1 / np.minimum(network.beams, np.bincount(senders, minlength=nodes))[senders]
    decoder_share = 1 / np.minimum(network.decoders, np.bincount(receivers, minlength=nodes))[receivers]
    uncapped = links[np.maximum(beam_share, decoder_share) < 1]
    rows = [senders, receivers + nodes * ~network.half_duplex[receivers], 2 * nodes + np.arange(len(uncapped))]
    entries = np.concatenate([beam_share, decoder_share, np.ones(len(uncapped))])
    places = np.concatenate(rows), np.concatenate([links, links, uncapped])
    matrix = sparse.csr_array((entries, places), shape=(2 * nodes + len(uncapped), instance.link_count))
    return matrix[np.diff(matrix.indptr) > 0]


def grow_clique(
    members: Sequence[int], candidates: np.ndarray, conflicts: Callable[[int, np.ndarray], np.ndarray]
) -> list[int]:
    """Extend a clique of the conflict graph greedily, taking the candidates in their order, until it is maximal.

    `conflicts(link, others)` tells which of the others conflict with the link.
    """
    clique, candidates = list(members), candidates[~np.isin(candidates, members)]
    for link in members:
        candidates = candidates[conflicts(link, candidates)]
    while len(candidates):
        clique.append(int(candidates[0]))
        candidates = candidates[1:][conflicts(clique[-1], candidates[1:])]
    return clique


def clique_resource(instance: Instance, link: int, load: np.ndarray) -> sparse.csr_array:
    """Return the row of a clique of heavily loaded links around `link`, no two of which can share a channel."""
    rules, usable = instance.slot_rules.relaxed(), np.flatnonzero(instance.router.usable & ~instance.network.wired)
    members = grow_clique([link], usable[np.argsort(-load[usable], kind="stable")], rules.conflicts)
    entries = np.full(len(members), 1 / rules.channels)
    return sparse.csr_array((entries, np.sort(members), [0, len(members)]), shape=(1, len(load)))


def link_route_matrix(instance: Instance, routes: FlowRoutes) -> sparse.csc_array:
    """Return the cells that one packet takes, with a row for each link and a column for each route."""
    links = [link for route in routes if route for link in route.links]
    cells = [cells / route.batch_size for route in routes if route for cells in route.cells_per_hop]
    starts = np.cumsum([0, *(len(route.links) if route else 0 for route in routes)])
    return sparse.csc_array((cells, np.array(links, int), starts), shape=(instance.link_count, len(routes)))


def task_densities(instance: Instance) -> np.ndarray:
    """Return each flow's density, 1/min(period, deadline): its packets per slot while it has one under way."""
    return np.array([1 / min(task.period_slots, task.deadline_slots) for task in instance.tasks])
