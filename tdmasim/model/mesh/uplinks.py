"""Which flows cross a gateway's uplink, whose capacity limits them together in each direction."""

from collections.abc import Sequence

from tdmasim.errors import InputError
from tdmasim.model.elements import Flow, Node, ends
from tdmasim.model.network import Network
from tdmasim.phrases import rate, some

_End = str | tuple[str, ...]


class Uplinks:
    """The uplinks that limit some flow.

    A flow crosses the uplink of a site at which it begins or ends, if that end is a list of gateways. Where no list
    names the site or serves it, as with a single sink, every flow that begins or ends there does. The sectors of a mast
    share one uplink.

    Attributes
    ----------
    capacity_bps : dict of str to float
        The capacity of each uplink, by its gateway. On a mast, that is the first sector that all its flows may use.
    unused : list of str
        The nodes whose `uplink_bps` limits no flow.
    """

    def __init__(self, nodes: Sequence[Node], network: Network, flows: Sequence[Flow]) -> None:
        self._site = dict(zip(network.ids, network.site.tolist(), strict=True))
        self._gateway: dict[int, str] = {}
        self.capacity_bps: dict[str, float] = {}
        self.unused: list[str] = []
        stating: dict[int, list[Node]] = {}
        for node in nodes:
            if node.uplink_bps:
                stating.setdefault(self._site[node.id], []).append(node)
        used = dict.fromkeys(end for flow in flows for end in (flow.source, flow.destination)) if stating else {}
        # A site that a list of gateways serves is not a gateway, although it may state the uplink that it could have.
        pairs = {(flow.source, flow.destination) for flow in flows} if stating else set()
        beside_lists = {end for pair in pairs if not all(isinstance(end, str) for end in pair) for end in pair}
        self._listed_or_served = {self._site[name] for end in beside_lists for name in ends(end)}
        crossing: dict[int, list[_End]] = {site: [] for site in stating}
        for end in used:
            for site in {self._site[name] for name in ends(end)} & crossing.keys():
                crossing[site] += [end] * self._is_gateway_end(end, site)
        for site, own in stating.items():
            capacity_bps = _agreed_capacity_bps(own)
            if crossing[site]:
                gateway = self._gateway[site] = self._common_sector(network, site, crossing[site])
                self.capacity_bps[gateway] = capacity_bps
            else:
                self.unused += [node.id for node in own]

    def crossed(self, end: _End, node: str) -> str | None:
        """Return the gateway whose uplink a flow crosses if it uses `node` for this one of its ends, or else None."""
        site = self._site[node]
        return self._gateway.get(site) if self._is_gateway_end(end, site) else None

    def _is_gateway_end(self, end: _End, site: int) -> bool:
        return not isinstance(end, str) or site not in self._listed_or_served

    def _common_sector(self, network: Network, site: int, crossing: list[_End]) -> str:
        """Return the first node of the site that all these ends name, preferring one that is online."""
        named = [{name for name in ends(end) if self._site[name] == site} for end in crossing]
        if not (common := set.intersection(*named)):
            raise InputError(
                f"flows: {some(sorted(set.union(*named)))} share the uplink of their mast, so every flow that crosses "
                "it must name the same one of them. The mast's wires lead on to the others."
            )
        return min(common, key=lambda name: (network.offline[network.index[name]], network.index[name]))


def _agreed_capacity_bps(sectors: list[Node]) -> float:
    """Return the capacity of a site's uplink. Raise an InputError if its sectors state different ones."""
    capacities = {node.uplink_bps or 0.0 for node in sectors}
    if len(capacities) > 1:
        stated = some(f"{node.id} ({rate(node.uplink_bps or 0)})" for node in sectors)
        raise InputError(
            f"topology: the sectors of the mast {sectors[0].mast} share one uplink, but give it different capacities: "
            f"{stated}. Give uplink_bps to one of them."
        )
    return capacities.pop()
