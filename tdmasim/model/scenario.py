"""A scenario with everything spelt out: no file, generator or random draw is left to resolve."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator
from scipy.sparse import csgraph

from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.elements import Flow, ListedLink, Node, Radio
from tdmasim.model.geometry import connecting_range
from tdmasim.model.network import Network, reachable
from tdmasim.model.settings import (
    Failure,
    FrameSettings,
    LinkErrors,
    PlanSettings,
    Seed,
    SimulationSettings,
    overridden,
)
from tdmasim.model.validation import Checked, blaming
from tdmasim.phrases import count, rounded_up, some, suggestion


class Topology(Checked):
    nodes: tuple[Node, ...]
    links: tuple[ListedLink, ...] | None = None  # One entry per direction.

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        limits.enforce(len(self.nodes), limits.NODES, "nodes", "Plan a part of the network.")
        limits.enforce(len(self.links or ()), limits.LINKS, "links", "Plan a part of the network.")
        if len(self.nodes) < 2:
            raise ValueError(f"there is {count(len(self.nodes), 'node')}, but a network needs at least 2.")
        ids = [node.id for node in self.nodes]
        _refuse_repeats(ids, "node id")
        pairs = [(link.source, link.target) for link in self.links or ()]
        _refuse_repeats(pairs, "link")
        known = set(ids)
        for pair in pairs:
            if pair[0] == pair[1] or not known.issuperset(pair):
                raise ValueError(f"link {pair} must join two different nodes of the topology.")
        return self


class Scenario(Checked):
    """A network, its flows and the settings to plan and simulate them.

    Get one from `load_scenario` or `build_scenario`. Every flow of a scenario has a path.
    """

    name: str = ""
    seed: Seed = 1
    topology: Topology
    radio: Radio
    flows: tuple[Flow, ...]
    plan: PlanSettings = PlanSettings()
    frame: FrameSettings = FrameSettings()
    simulation: SimulationSettings = SimulationSettings()
    warnings: tuple[str, ...] = ()

    def with_settings(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with dotted keys changed, such as {"radio.beams": 3}. Positions and flows are not drawn again."""
        if not overrides:
            return self
        with blaming(self.name):
            return Scenario.model_validate(overridden(self.model_dump(exclude_none=True), overrides))

    @cached_property
    def network(self) -> Network:
        return Network(self.topology.nodes, self.radio, self.topology.links)

    @cached_property
    def usable_bps(self) -> np.ndarray:
        """What each link offers when it has every slot: less the guard time, and in whole packets if need be."""
        slot_bits = self.network.capacity_bps * (self.frame.slot_s - self.frame.guard_s)
        if not self.simulation.fragment:
            packet_bits = 8 * self.simulation.packet_bytes
            slot_bits = np.floor(slot_bits / packet_bits + 1e-9) * packet_bits
        return slot_bits / self.frame.slot_s

    @property
    def weights(self) -> list[float]:
        """What `max-min` divides each flow's rate by."""
        return [flow.weight or flow.demand_bps or 1.0 for flow in self.flows]

    @property
    def objective_is_a_share(self) -> bool:
        """Whether the objective is the share of every demand that is met, and not a rate."""
        return self.plan.objective == "max-min" and all(f.demand_bps and not f.weight for f in self.flows)

    def objective_value(self, rates_bps: Iterable[float]) -> float:
        if self.plan.objective == "sum":
            return float(sum(rates_bps))
        return float(min(bps / weight for bps, weight in zip(rates_bps, self.weights, strict=True)))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.radio.range_m is None:
            raise ValueError("radio.range_m: this is missing. Add it.")
        self._check_flows()
        self._check_paths()
        self._check_faults()
        return self

    def _check_flows(self) -> None:
        limits.enforce(len(self.flows), limits.FLOWS, "flows", "Merge or drop some.")
        if not self.flows:
            raise InputError("there are no flows. Add [[flows]], or a [traffic] section.")
        _refuse_repeats([flow.id for flow in self.flows], "flow id")
        for i, flow in enumerate(self.flows):
            require_node(self.network, flow.source, f"flows[{i}].source")
            require_node(self.network, flow.destination, f"flows[{i}].destination")
        without = [flow.id for flow in self.flows if flow.demand_bps is None]
        if self.plan.objective == "max-min" and 0 < len(without) < len(self.flows):
            raise InputError(
                f"flows: under max-min, give demand_bps to all flows or none. It is missing from {some(without)}."
            )

    def _check_paths(self) -> None:
        network = self.network
        graph = network.graph(self.usable_bps > 0)
        _, component = csgraph.connected_components(graph, connection="strong")
        for i, flow in enumerate(self.flows):
            source, destination = network.index[flow.source], network.index[flow.destination]
            if component[source] != component[destination] and destination not in reachable(graph, source):
                raise InputError(
                    f"flows[{i}]: flow {flow.id} has no path from {flow.source!r} to {flow.destination!r}"
                    + self._why_no_path(source, destination)
                )

    def _why_no_path(self, source: int, destination: int) -> str:
        network = self.network
        if destination in reachable(network.graph(), source):
            return (
                f": it needs links on which no {self.simulation.packet_bytes}-byte packet fits in a slot. "
                "Raise frame.slot_s, lower simulation.packet_bytes or frame.guard_s, or set simulation.fragment = true."
            )
        needed_m = rounded_up(connecting_range(network.positions, (source, destination)))
        if self.topology.links is None:
            return f" at a range of {network.range_m:g} m. A radio.range_m of {needed_m:g} would connect it."
        return (
            f" over the listed links within {network.range_m:g} m. List links that join them, or use "
            f"topology.use_links = false with a radio.range_m of {needed_m:g}."
        )

    def _check_faults(self) -> None:
        faults: dict[str, tuple[Failure | LinkErrors, ...]] = {
            "failures": self.simulation.failures,
            "link_errors": self.simulation.link_errors,
        }
        for key, entries in faults.items():
            for i, entry in enumerate(entries):
                place = f"simulation.{key}[{i}]"
                if isinstance(entry, Failure) and entry.node is not None:
                    require_node(self.network, entry.node, f"{place}.node")
                for node in entry.link or ():
                    require_node(self.network, node, f"{place}.link")
                if entry.link and not any(link in self.network.link_index for link in directions(entry)):
                    raise InputError(f"{place}.link: there is no link {list(entry.link)}. Name two nodes with a link.")


def directions(fault: Failure | LinkErrors) -> list[tuple[str, str]]:
    """The directed links that a fault applies to."""
    if fault.link is None:
        return []
    return [fault.link] if fault.one_way else [fault.link, (fault.link[1], fault.link[0])]


def require_node(network: Network, name: str, place: str) -> int:
    if name not in network.index:
        hint = suggestion(name, network.ids) or f" The nodes are {some(map(repr, network.ids))}."
        raise InputError(f"{place}: there is no node {name!r}.{hint}")
    return network.index[name]


def _refuse_repeats(items: Iterable[object], what: str) -> None:
    repeated = [repr(item) for item, times in Counter(items).items() if times > 1]
    if repeated:
        raise InputError(f"{what} {some(repeated)} is repeated. Each must be unique.")
