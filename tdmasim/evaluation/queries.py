"""What someone who writes a scheduler asks of a scenario: which links exist, and which may share a slot."""

import reprlib
from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Integral
from typing import Any

import networkx as nx

from tdmasim.arguments import WrongArgument
from tdmasim.errors import InputError
from tdmasim.formats.tables.records import as_id
from tdmasim.model.network import LinkName, Network
from tdmasim.model.scenario import Scenario, require_node
from tdmasim.planning.interference.models import interference_of

_model_of = lru_cache(maxsize=2)(interference_of)  # A scheduler asks thousands of times about one network.


def network(scenario: Scenario) -> nx.DiGraph:
    """The scenario's nodes and directed links, as a new graph.

    Nodes have `pos`, (x, y) in metres, if the scenario has positions, and `z` if it has heights. Links have
    `capacity_bps`, their rate when alone, and `delivery_ratio` if any link is lossy.
    """
    found, graph = scenario.network, nx.DiGraph()
    heights, lossy = found.positions[:, 2].any(), (found.delivery_ratio < 1).any()
    for node in scenario.topology.nodes:
        place: dict[str, Any] = {"pos": (node.x, node.y)} if found.has_positions else {}
        graph.add_node(node.id, **place, **({"z": node.z} if heights else {}))
    for link, bps, ratio in zip(found.links, found.capacity_bps.tolist(), found.delivery_ratio.tolist(), strict=True):
        graph.add_edge(*link, capacity_bps=bps, **({"delivery_ratio": ratio} if lossy else {}))
    return graph


def rates(scenario: Scenario, links: Iterable[Sequence[Any]]) -> list[float] | None:
    """Each link's rate on the air, in bit/s, when all of them send in one slot; or None if they cannot share it.

    A link is (sender, receiver), on channel 0, or (sender, receiver, channel). Two nodes that have no link
    cannot be in any slot.
    """
    found = scenario.network
    cells = [_cell(found, link, f"links[{i}]") for i, link in enumerate(links)]
    if any(link not in found.link_index for link, _ in cells):
        return None
    slot = _model_of(found).open_slot()
    for link, channel in cells:
        if not slot.fits(found.link_index[link], channel):
            return None
        slot.add(found.link_index[link], channel)
    return list(slot.rates_bps().values()) if cells else []


def _cell(found: Network, given: Any, place: str) -> tuple[LinkName, int]:
    parts = list(given) if isinstance(given, Iterable) and not isinstance(given, str | dict | set) else []
    if len(parts) not in (2, 3) or not all(isinstance(part, str | Integral) for part in parts[:2]):
        raise WrongArgument(
            f"rates: {place} is {reprlib.repr(given)}. Pass a list of links, each (sender, receiver) or "
            '(sender, receiver, channel), as in [("a", "b")].'
        )
    sender, receiver = (part if part in found.index else as_id(part) for part in parts[:2])
    for name in (sender, receiver):
        require_node(found, name, place)
    channel = parts[2] if len(parts) == 3 else 0
    if not isinstance(channel, Integral) or not 0 <= int(channel) < found.channels:
        raise InputError(
            f"{place}: got the channel {reprlib.repr(channel)}, but with radio.channels = {found.channels} it must "
            f"be a whole number from 0 to {found.channels - 1}."
        )
    return (sender, receiver), int(channel)
