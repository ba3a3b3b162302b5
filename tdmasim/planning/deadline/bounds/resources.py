"""What every slot runs out of, as rows over the links: in no slot do a row's active links add up to more than 1."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.routes import Routes


def radio_rows(instance: Instance) -> sparse.csr_array:
    """Each node's beams and decoders, in one row under half duplex; and each link that those leave free."""
    network, nodes = instance.network, len(instance.network.ids)
    senders, receivers, links = network.senders, network.receivers, np.arange(len(network.senders))
    sent = 1 / np.minimum(network.beams, np.bincount(senders, minlength=nodes))[senders]
    received = 1 / np.minimum(network.decoders, np.bincount(receivers, minlength=nodes))[receivers]
    free = links[np.maximum(sent, received) < 1]
    rows = [senders, receivers + nodes * ~network.half_duplex[receivers], 2 * nodes + np.arange(len(free))]
    entries = np.concatenate([sent, received, np.ones(len(free))])
    matrix = sparse.csr_array((entries, (np.concatenate(rows), np.concatenate([links, links, free]))))
    return matrix[np.diff(matrix.indptr) > 0]


def clique(members: Sequence[int], others: np.ndarray, clashes: Callable[[int, np.ndarray], np.ndarray]) -> list[int]:
    """Links that all clash with each other: the members, and then as many others as can be, first come first."""
    found, others = list(members), others[~np.isin(others, members)]
    for link in members:
        others = others[clashes(link, others)]
    while len(others):
        found.append(int(others[0]))
        others = others[1:][clashes(found[-1], others[1:])]
    return found


def channel_row(instance: Instance, link: int, load: np.ndarray) -> sparse.csr_array:
    """Busy links around this one that each need a channel to themselves."""
    sharing, usable = instance.sharing.widest(), np.flatnonzero(instance.router.usable)
    members = clique([link], usable[np.argsort(-load[usable], kind="stable")], sharing.clashes)
    entries = np.full(len(members), 1 / sharing.channels)
    return sparse.csr_array((entries, np.sort(members), [0, len(members)]), shape=(1, len(load)))


def cells_by_link(instance: Instance, routes: Routes) -> sparse.csc_array:
    """A column for each route, with the cells that a packet takes on each link."""
    links = [link for route in routes if route for link in route.links]
    cells = [own / route.batch for route in routes if route for own in route.cells]
    starts = np.cumsum([0, *(len(route.links) if route else 0 for route in routes)])
    return sparse.csc_array((cells, np.array(links, int), starts), shape=(len(instance.pieces), len(routes)))


def urgency(instance: Instance) -> np.ndarray:
    """Packets per slot of each flow, while it has one under way."""
    return np.array([1 / min(task.period, task.deadline) for task in instance.tasks])
