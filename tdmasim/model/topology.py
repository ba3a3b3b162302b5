"""A scenario's nodes, with the links and path losses that the user gave for them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from pydantic import model_validator

from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.elements import ListedLink, MeasuredLoss, Node
from tdmasim.model.validation import Checked, Id, Positive, refuse_repeats
from tdmasim.phrases import count, some, suggestion


class _UplinkSetting(Checked):
    """The key `topology.uplink_bps`, which is kept in the nodes that it names."""

    uplink_bps: dict[Id, Positive] | None


class Topology(Checked):
    """The nodes of a network, and what is known of the radio paths between them.

    Attributes
    ----------
    nodes : tuple of Node
        At least two nodes, with unique ids.
    links : tuple of ListedLink, or None
        The only radio links that may be used, with one entry for each direction. None allows any pair in range.
    wires : tuple of ListedLink, or None
        The wires, with one entry for each direction. An entry of `links` that is `wired` is moved here.
    losses : tuple of MeasuredLoss, or None
        Measured path losses, with one entry for each direction. Other pairs then hear nothing of each other.
    altitudes : bool or None
        True if the nodes' `z` counts from sea level, and not from the ground.
    down : tuple of (str, str), or None
        Directed links that are down. They carry nothing, and leave the range and every beam's reach as they were.
    reads_cables, reads_azimuths : bool or None
        Whether the cables and the azimuths count in files that are read later, such as those of sites to add.
    uplink_ends : tuple of str, or None
        Nodes without a radio that stand for the far ends of gateways' uplinks. Only the planner's own copy of a
        scenario has any.
    """

    nodes: tuple[Node, ...]
    links: tuple[ListedLink, ...] | None = None
    wires: tuple[ListedLink, ...] | None = None
    losses: tuple[MeasuredLoss, ...] | None = None
    altitudes: bool | None = None
    down: tuple[tuple[Id, Id], ...] | None = None
    reads_cables: bool | None = None
    reads_azimuths: bool | None = None
    uplink_ends: tuple[Id, ...] | None = None

    @property
    def has_positions(self) -> bool:
        """Whether the nodes have `x` and `y`. Either all of them do, or none does."""
        return self.nodes[0].x is not None

    @classmethod
    def _unknown_key_hint(cls, key: str, value: Any) -> str:
        if key in ("cables", "fixed_antennas"):
            return " It says how files are read, so set it where the scenario is loaded from them."
        return ""

    @model_validator(mode="wrap")
    @classmethod
    def _take_uplinks(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        """Accept `uplink_bps` as a scenario file does, so that it can be set on a scenario or a plan already made."""
        if not isinstance(data, Mapping) or "uplink_bps" not in data:
            return validate(data)
        setting = _UplinkSetting.model_validate({"uplink_bps": data["uplink_bps"]})
        topology = validate({key: value for key, value in data.items() if key != "uplink_bps"})
        topology.__dict__["nodes"] = tuple(with_uplinks(topology.nodes, setting.uplink_bps or {}))
        return topology

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        limits.enforce(len(self.nodes), limits.NODES, "nodes", "Plan a part of the network.")
        if len(self.nodes) < 2:
            raise ValueError(f"there is {count(len(self.nodes), 'node')}, but a network needs at least 2.")
        ids = [node.id for node in self.nodes]
        refuse_repeats(ids, "node id")
        unplaced = [node.id for node in self.nodes if node.x is None]
        if 0 < len(unplaced) < len(ids):
            raise ValueError(f"x and y are missing from {some(unplaced)}. Give positions to all nodes, or to none.")
        self._gather_wires()
        known = set(ids)
        for what, pairs in (
            ("link", [(link.source, link.target) for link in self.links or ()]),
            ("wire", [(wire.source, wire.target) for wire in self.wires or ()]),
            ("loss", [(loss.source, loss.target) for loss in self.losses or ()]),
            ("link that is down", self.down or ()),
        ):
            limits.enforce(len(pairs), limits.LINKS, "links", "Plan a part of the network.")
            refuse_repeats(pairs, what)
            for pair in pairs:
                if pair[0] == pair[1] or not known.issuperset(pair):
                    raise ValueError(f"{what} {pair} must join two different nodes of the topology.")
        return self

    def _gather_wires(self) -> None:
        """Move the wired entries of `links` to `wires`, and mark every wire as wired."""
        wires = [*(link for link in self.links or () if link.wired), *(self.wires or ())]
        for wire in (wire for wire in wires if wire.wired is False):
            raise ValueError(f"wires: {wire.source}–{wire.target} has wired = false. List it under links instead.")
        if wires:
            self.__dict__["wires"] = tuple(wire.model_copy(update={"wired": True}) for wire in wires)
            self.__dict__["links"] = self.links and tuple(link for link in self.links if not link.wired)


def with_uplinks(nodes: Sequence[Node], capacities_bps: Mapping[str, float]) -> list[Node]:
    """Return the nodes with these uplinks, by their ids, in place of any that they or their masts had."""
    masts = {node.id: node.mast for node in nodes}
    for name, bps in capacities_bps.items():
        if name not in masts:
            raise InputError(f"uplink_bps: there is no node {name!r}.{suggestion(name, masts)}")
        nodes = [
            node.model_copy(update={"uplink_bps": bps if node.id == name else None})
            if node.id == name or (node.mast and node.mast == masts[name])
            else node
            for node in nodes
        ]
    return list(nodes)
