"""The sections of a scenario as users write it, in which nodes may come from a file or a generator.

Flows may likewise come from a rule. `docs/scenarios.md` describes every key.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.checks.radios import NO_RANGE
from tdmasim.model.elements import End, Flow, ListedLink, Node, Radio, ends
from tdmasim.model.radio.phy import Phy
from tdmasim.model.radio.tsch import TschSettings
from tdmasim.model.settings import Energy, FrameSettings, MacSettings, PlanSettings, Seed, SimulationSettings
from tdmasim.model.specification.generators import grid_nodes, random_nodes, star_nodes
from tdmasim.model.validation import Checked, NotNegative, Positive, Whole, refuse_repeats

Coordinates = Literal["metres", "lonlat", "latlon"]
NodeCount = Annotated[Whole, Field(ge=1, le=limits.NODES)]

_NODE_SOURCES = ("nodes", "file", "generator")
_FLOW_RULES = ("random_flows", "to_sink", "file", "gateways")
_GENERATOR_KEYS = {
    "random": ("count", "width_m", "height_m", "connected_at_m"),
    "grid": ("count", "rows", "columns", "spacing_m"),
    "chain": ("count", "spacing_m"),
    "star": ("count", "spacing_m"),
}


class SiteSpec(Node):
    """A node as the user gives it, which may also be marked as a gateway or have demands of its own."""

    gateway: bool = False
    down_bps: NotNegative | None = None
    up_bps: NotNegative | None = None

    def node(self) -> Node:
        """Return the node without the keys about its traffic."""
        return Node(**{key: getattr(self, key) for key in self.model_fields_set if key in Node.model_fields})


def _accept_plain_node(value: Any) -> Any:
    return value.model_dump(exclude_unset=True) if type(value) is Node else value


def _accept_id_pair(value: Any) -> Any:
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    return {"source": value[0], "target": value[1]} if is_pair else value


class TopologySpec(Checked):
    """The [topology] section, which lists the nodes and links, or names the files or generator that give them."""

    nodes: tuple[Annotated[SiteSpec, BeforeValidator(_accept_plain_node)], ...] | None = None
    left_out: tuple[SiteSpec, ...] = ()  # These further sites have no position, so their demand is unserved.
    altitudes: bool | None = None
    file: str | None = None
    coordinates: Annotated[Coordinates | None, BeforeValidator(lambda v: "metres" if v == "meters" else v)] = None
    generator: Literal["random", "grid", "chain", "star"] | None = None
    count: Annotated[NodeCount, Field(ge=2)] | None = None
    width_m: Positive | None = None
    height_m: Positive | None = None
    connected_at_m: Positive | None = None
    rows: NodeCount | None = None
    columns: NodeCount | None = None
    spacing_m: Positive | None = None
    links: tuple[Annotated[ListedLink, BeforeValidator(_accept_id_pair)], ...] | None = None
    wires: tuple[Annotated[ListedLink, BeforeValidator(_accept_id_pair)], ...] | None = None
    cables: Literal["ignore", "carry"] = "ignore"
    fixed_antennas: bool = False
    uplink_bps: dict[str, Positive] | None = None  # These take the place of the nodes' own, by their ids.
    links_file: str | None = None
    directed: bool | None = None
    use_links: bool = True
    largest_component: bool = False

    @property
    def has_nodes(self) -> bool:
        """Whether the section gives nodes. If it does not, they are those that the links or the losses name."""
        return any(getattr(self, key) is not None for key in _NODE_SOURCES)

    def generate(self, range_m: float | None, seed: int) -> list[Node]:
        """Return the generator's nodes. `range_m` is the radio's reach, which spaces them unless the section does."""
        apart_m = self.connected_at_m or self.spacing_m or range_m
        if apart_m is None:
            raise InputError(f"{NO_RANGE} A generator takes its distances from it, or from a table in phy.rates.")
        if self.generator == "random":
            return random_nodes(self.count or 50, self.width_m or 1000, self.height_m or 1000, apart_m, seed)
        count = self.count or (self.rows or 0) * (self.columns or 0)
        limits.enforce(count, limits.NODES, "nodes", "Lower topology.rows or topology.columns.")
        if self.generator == "star":
            return star_nodes(count, apart_m)
        rows = 1 if self.generator == "chain" else self.rows or math.isqrt(count)
        return grid_nodes(count, self.columns or math.ceil(count / rows), apart_m)

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        _refuse_several(self, _NODE_SOURCES)
        if self.left_out and self.nodes is None:
            raise ValueError("left_out goes with nodes. In a file, leave the site's position empty instead.")
        if self.left_out:
            refuse_repeats([site.id for site in (*(self.nodes or ()), *self.left_out)], "node id")
        if self.links is not None and self.links_file is not None:
            raise ValueError("give links or links_file, not both.")
        if self.coordinates not in (None, "metres") and self.file is None:
            raise ValueError("coordinates applies to a file; x and y given here are metres. Remove it.")
        allowed = _GENERATOR_KEYS.get(self.generator or "", ())
        for key in sorted({key for keys in _GENERATOR_KEYS.values() for key in keys}.difference(allowed)):
            if getattr(self, key) is not None:
                takes = (
                    f"generator {self.generator!r} takes {', '.join(allowed)}" if allowed else "there is no generator"
                )
                raise ValueError(f"{key} has no effect: {takes}. Remove it.")
        if self.generator not in (None, "random") and not (self.count or (self.rows and self.columns)):
            alternative = ", or rows and columns" if self.generator == "grid" else ""
            raise ValueError(f"generator {self.generator!r} needs count{alternative}.")
        if self.count and self.rows and self.columns and self.count != self.rows * self.columns:
            raise ValueError(f"count is {self.count}, but rows × columns is {self.rows * self.columns}. Remove one.")
        return self


class TrafficSpec(Checked):
    """The [traffic] section, which makes flows by a rule instead of listing them."""

    random_flows: Annotated[Whole, Field(ge=1, le=limits.FLOWS)] | None = None
    to_sink: End | None = None
    file: str | None = None
    gateways: Annotated[End, AfterValidator(ends)] | None = None
    demand_bps: Positive | None = None
    down_bps: NotNegative | None = None
    up_bps: NotNegative | None = None
    period_s: Positive | None = None
    phase_s: NotNegative | None = None
    deadline_s: Positive | None = None

    @property
    def rule(self) -> str | None:
        """The key that makes the flows, or None if they follow from the nodes that are marked as gateways."""
        return next((key for key in _FLOW_RULES if getattr(self, key) is not None), None)

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        _refuse_several(self, _FLOW_RULES)
        for key in ("demand_bps", "down_bps", "up_bps"):
            if getattr(self, key) is not None and self.period_s:
                raise ValueError(f"period_s makes one packet in each period, so {key} has no meaning. Remove one.")
            if getattr(self, key) is not None and key != "demand_bps" and self.rule not in (None, "gateways"):
                raise ValueError(f"{key} goes with gateways, not with {self.rule}. Use demand_bps.")
        return self


class ScenarioSpec(Checked):
    """A whole scenario file, checked but not yet resolved into a `Scenario`."""

    seed: Seed = 1
    topology: TopologySpec = TopologySpec.model_construct()
    columns: dict[str, str] = Field(default_factory=dict)
    radio: Radio = Radio()
    phy: Phy | None = None
    flows: tuple[Flow, ...] | None = None
    traffic: TrafficSpec | None = None
    plan: PlanSettings = PlanSettings()
    frame: FrameSettings = FrameSettings()
    tsch: TschSettings | None = None
    mac: MacSettings = MacSettings()
    simulation: SimulationSettings = SimulationSettings()
    energy: Energy | None = None

    @property
    def has_site_flows(self) -> bool:
        """Whether the flows follow from the sites or from a file, so that a site without a path is unserved."""
        return self.flows is None and not (self.traffic and self.traffic.random_flows)

    @model_validator(mode="before")
    @classmethod
    def _gather_columns(cls, data: Any) -> Any:
        """Move the column mappings of [topology], [traffic] and [phy] into the top-level [columns].

        A number in `topology.columns` is the width of a grid, and stays where it is.
        """
        for key in ("topology", "traffic", "phy") if isinstance(data, Mapping) else ():
            section, gathered = data.get(key), data.get("columns", {})
            if all(isinstance(part, Mapping) for part in (section, gathered)) and isinstance(
                section.get("columns"), Mapping
            ):
                rest = {name: value for name, value in section.items() if name != "columns"}
                if twice := [
                    name for name, meaning in section["columns"].items() if gathered.get(name, meaning) != meaning
                ]:
                    raise ValueError(f"{key}.columns: {twice[0]!r} already has another meaning. Keep one of them.")
                data = {**data, key: rest, "columns": {**gathered, **section["columns"]}}
        return data

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if self.flows is not None and self.traffic is not None:
            raise ValueError("give [[flows]] or [traffic], not both.")
        topology = self.topology
        listed = topology.use_links and (topology.links is not None or topology.links_file is not None)
        if not (topology.has_nodes or listed or topology.wires or (self.phy and self.phy.loss_file)):
            raise ValueError(
                "topology: give exactly one of nodes, file, generator; got none. Without positions, links or "
                "links_file will do."
            )
        if topology.generator and self.phy and self.phy.path_loss == "two-ray" and not self.phy.loss_file:
            raise ValueError(
                "phy.path_loss: two-ray needs every antenna's height above the ground, and generated nodes have none. "
                "List the nodes with z, or use 'free-space' or 'log-distance'."
            )
        return self


def _refuse_several(section: Checked, keys: tuple[str, ...]) -> None:
    """Raise a ValueError if the section gives more than one of the keys."""
    given = [key for key in keys if getattr(section, key) is not None]
    if len(given) > 1:
        raise ValueError(f"give exactly one of {', '.join(keys)}; got {' and '.join(given)}.")
