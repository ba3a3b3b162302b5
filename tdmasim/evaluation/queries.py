"""The queries that a user's scheduler makes of a scenario: which links exist, and which may share a slot."""

import reprlib
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Integral
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from tdmasim.arguments import WrongArgument
from tdmasim.errors import InputError
from tdmasim.formats.tables.records import as_id
from tdmasim.model import limits
from tdmasim.model.network import LinkName, Network
from tdmasim.model.scenario import Scenario, require_node
from tdmasim.planning.interference.base import InterferenceModel, OpenSlot
from tdmasim.planning.interference.models import interference_of
from tdmasim.planning.interference.sinr import SummingSlot

if TYPE_CHECKING:
    import pandas as pd

# A scheduler asks thousands of times about one network.
_cached_interference_model = lru_cache(maxsize=2)(interference_of)


def network(scenario: Scenario) -> nx.DiGraph:
    """Return the scenario's nodes and directed links as a new networkx graph.

    Parameters
    ----------
    scenario : Scenario
        The scenario whose network is wanted.

    Returns
    -------
    networkx.DiGraph
        Nodes have `pos`, which is (x, y) in metres, if the scenario has positions, and `z` if it has heights. Links
        have `capacity_bps`, their rate when they send alone, and `delivery_ratio` if any link is lossy. A fixed
        antenna's node has `azimuth_deg`, and a sector has `mast`. A wire has `wired`, and a link that the scenario
        pins has its `channel`, counted from 0.

    Raises
    ------
    InputError
        If `scenario` is not a Scenario.
    """
    net, graph = scenario.network, nx.DiGraph()
    heights, lossy = net.positions[:, 2].any(), (net.delivery_ratio < 1).any()
    for node in scenario.topology.nodes:
        position: dict[str, Any] = {"pos": (node.x, node.y)} if net.has_positions else {}
        position |= {key: value for key in ("azimuth_deg", "mast") if (value := getattr(node, key)) is not None}
        graph.add_node(node.id, **position, **({"z": node.z} if heights else {}))
    for link, bps, ratio in zip(net.links, net.capacity_bps.tolist(), net.delivery_ratio.tolist(), strict=True):
        graph.add_edge(*link, capacity_bps=bps, **({"delivery_ratio": ratio} if lossy else {}))
    for link, wired, channel in zip(net.links, net.wired.tolist(), net.fixed_channel.tolist(), strict=True):
        graph.edges[link].update({"wired": True} if wired else {"channel": channel} if channel >= 0 else {})
    return graph


def rates(scenario: Scenario, links: Iterable[Sequence[Any]]) -> list[float] | None:
    """Return the rates of links that send in the same slot, or None if they cannot share it.

    Parameters
    ----------
    scenario : Scenario
        The scenario whose radios and interference model decide.
    links : iterable of tuple
        Each link is (sender, receiver), which uses channel 0 or the one that the scenario pins, or (sender, receiver,
        channel), where channels count from 0.

    Returns
    -------
    list of float or None
        Each link's rate on the air in bit/s, in the order given. The result is None if the links break a rule of the
        radios together, or if the network has no radio link between one of the pairs.

    Raises
    ------
    InputError
        If a link is malformed, or names a node or a channel that the scenario does not have.
    """
    net = scenario.network
    cells = [_link_and_channel(net, link, f"links[{i}]") for i, link in enumerate(links)]
    if any(link not in net.link_index for link, _ in cells) or (net.keeps_channels and _need_a_switch(net, cells)):
        return None
    slot = _cached_interference_model(net).open_slot()
    for link, channel in cells:
        if not slot.fits(net.link_index[link], channel):
            return None
        slot.add(net.link_index[link], channel)
    return list(slot.rates_bps().values()) if cells else []


def _need_a_switch(net: Network, cells: Sequence[tuple[LinkName, int]]) -> bool:
    """Return whether the two directions of a link differ in their channels, or a node has more channels than beams."""
    channel_of = dict(cells)
    if any(channel_of.get((receiver, sender), channel) != channel for (sender, receiver), channel in cells):
        return True
    in_use = Counter(node for node, _ in {(node, channel) for link, channel in cells for node in link})
    return any(channels > net.beams[net.index[node]] for node, channels in in_use.items())


def conflict_graph(scenario: Scenario) -> nx.Graph:
    """Return the graph that joins each pair of links that cannot share a slot, on any channels.

    It tells of pairs only. With several beams or decoders, and under SINR, links that fit two by two may still not
    fit all together, which `rates` and `SlotState.fits` test.

    Parameters
    ----------
    scenario : Scenario
        The scenario whose radios and interference model decide.

    Returns
    -------
    networkx.Graph
        Its nodes are all of the network's links, as (sender, receiver), in the order of `SlotState.links`. A wire
        conflicts with nothing.

    Raises
    ------
    InputError
        If `scenario` is not a Scenario.
    """
    net, graph = scenario.network, nx.Graph()
    model = _cached_interference_model(net)
    graph.add_nodes_from(net.links)
    for link, name in enumerate(net.links):
        slot = model.open_slot()
        if (channel := slot.channel_for(link)) is None:
            continue
        slot.add(link, channel)
        later = _possible_conflicts(model, slot, link, channel)
        graph.add_edges_from((name, net.links[other]) for other in later if not _fits_beside(slot, net, link, other))
    return graph


def _fits_beside(slot: OpenSlot, net: Network, link: int, other: int) -> bool:
    """Return whether the other link can join the only one in a slot, on some channel."""
    if not net.keeps_channels:
        return slot.channel_for(other) is not None
    channel = slot.links[link]

    def can_keep(own: int, its: int) -> bool:
        return not _need_a_switch(net, [(net.links[link], own), (net.links[other], its)])

    # The slot's link took the first channel. If it is free to move, it can make way for one that is pinned there.
    can_make_way = net.fixed_channel[link] < 0 and net.fixed_channel[other] == channel and slot.has_radios_for(other)
    if can_make_way and can_keep(channel + 1, channel):
        return True
    return any(slot.fits(other, its) and can_keep(channel, its) for its in range(net.channels))


def _possible_conflicts(model: InterferenceModel, slot: OpenSlot, link: int, channel: int) -> list[int]:
    """Return the later links that share a node with the only link in a slot, or disturb it, or are disturbed by it."""
    net = model.network
    ends = [net.senders[link], net.receivers[link]]
    suspect = np.isin(net.senders, ends) | np.isin(net.receivers, ends)
    if isinstance(slot, SummingSlot):
        _, own_bps, its_bps = slot.rates_with(np.arange(len(suspect)), channel)
        suspect |= (own_bps == 0) | (its_bps[:, 0] == 0)
    else:
        suspect |= model.reach[[link]].toarray()[0, net.receivers] > 0
        suspect |= model.reach[:, [ends[1]]].toarray()[:, 0] > 0
    return (link + 1 + np.flatnonzero((suspect & ~net.wired)[link + 1 :])).tolist()


def gains(scenario: Scenario) -> "pd.DataFrame":
    """Return the power of each link's beam at each link's receiver, as a ratio to the noise.

    Each sender aims at its own receiver, and each receiver, if it aims, at its own sender. The diagonal has the links'
    SNRs. Nothing is cancelled, and all links are taken to be on one channel. A wire's row and column are 0.

    Parameters
    ----------
    scenario : Scenario
        A scenario with positions or measured losses.

    Returns
    -------
    pandas.DataFrame
        Linear ratios, not dB, with a row for each link that receives and a column for each link that sends. Both are
        labelled (sender, receiver), in the order of `SlotState.links`.

    Raises
    ------
    InputError
        If the scenario has neither positions nor measured losses, or has too many pairs of links.
    """
    import pandas as pd

    net = scenario.network
    if net.budget is None:
        raise InputError(
            "gains: the scenario has no positions or measured losses from which to work out powers. Add them, or use "
            "conflict_graph."
        )
    senders, receivers = net.senders, net.receivers
    limits.enforce(len(senders) ** 2, limits.SIGNALS, "pairs of links", "Lower radio.range_m, or list the links.")
    table = np.empty((len(senders), len(senders)))
    for link in range(len(senders)):
        at, aim = receivers[link : link + 1], senders[link : link + 1]
        table[link] = net.budget.power(senders, receivers, at) * net.budget.receive_gain(at, aim, senders)
    table[net.wired], table[:, net.wired] = 0, 0
    labels = pd.MultiIndex.from_tuples(net.links, names=["sender", "receiver"])
    return pd.DataFrame(table, index=labels, columns=labels)


def _link_and_channel(net: Network, given: Any, place: str) -> tuple[LinkName, int]:
    """Check one entry of the `links` of `rates`, and return its link and its channel. Errors start with `place`."""
    parts = list(given) if isinstance(given, Iterable) and not isinstance(given, str | dict | set) else []
    if len(parts) not in (2, 3) or not all(isinstance(part, str | Integral) for part in parts[:2]):
        raise WrongArgument(
            f"rates: {place} is {reprlib.repr(given)}. Pass a list of links, each (sender, receiver) or "
            '(sender, receiver, channel), as in [("a", "b")].'
        )
    sender, receiver = (part if part in net.index else as_id(part) for part in parts[:2])
    for name in (sender, receiver):
        require_node(net, name, place)
    pinned = net.fixed_channel.item(net.link_index[sender, receiver]) if (sender, receiver) in net.link_index else 0
    channel = parts[2] if len(parts) == 3 else max(pinned, 0)
    if not isinstance(channel, Integral) or not 0 <= int(channel) < net.channels:
        raise InputError(
            f"{place}: got the channel {reprlib.repr(channel)}, but with radio.channels = {net.channels} it must "
            f"be a whole number from 0 to {net.channels - 1}."
        )
    return (sender, receiver), int(channel)
