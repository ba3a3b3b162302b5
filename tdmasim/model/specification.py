"""A scenario as users write it: nodes may come from a file or a generator, and flows from a rule."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tdmasim.model import limits
from tdmasim.model.elements import Flow, ListedLink, Node, Radio
from tdmasim.model.generators import grid_nodes, random_nodes, star_nodes
from tdmasim.model.phy import Phy
from tdmasim.model.settings import Energy, FrameSettings, PlanSettings, Seed, SimulationSettings
from tdmasim.model.validation import Checked, Id, Positive, Whole

Coordinates = Literal["metres", "lonlat", "latlon"]
NodeCount = Annotated[Whole, Field(ge=1, le=limits.NODES)]

_GENERATOR_KEYS = {
    "random": ("count", "width_m", "height_m", "connected_at_m"),
    "grid": ("count", "rows", "columns", "spacing_m"),
    "chain": ("count", "spacing_m"),
    "star": ("count", "spacing_m"),
}


class TopologySpec(Checked):
    nodes: tuple[Node, ...] | None = None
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
    links: tuple[ListedLink, ...] | None = None
    links_file: str | None = None
    directed: bool | None = None
    use_links: bool = True
    largest_component: bool = False

    def generate(self, range_m: float, seed: int) -> list[Node]:
        if self.generator == "random":
            area = self.width_m or 1000, self.height_m or 1000
            return random_nodes(self.count or 50, *area, self.connected_at_m or range_m, seed)
        count = self.count or (self.rows or 0) * (self.columns or 0)
        limits.enforce(count, limits.NODES, "nodes", "Lower topology.rows or topology.columns.")
        if self.generator == "star":
            return star_nodes(count, self.spacing_m or range_m)
        rows = 1 if self.generator == "chain" else self.rows or math.isqrt(count)
        return grid_nodes(count, self.columns or math.ceil(count / rows), self.spacing_m or range_m)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _require_one(self, ("nodes", "file", "generator"))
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
    random_flows: Annotated[Whole, Field(ge=1, le=limits.FLOWS)] | None = None
    to_sink: Id | None = None
    file: str | None = None
    demand_bps: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _require_one(self, ("random_flows", "to_sink", "file"))
        return self


class ScenarioSpec(Checked):
    seed: Seed = 1
    topology: TopologySpec
    radio: Radio = Radio()
    phy: Phy | None = None
    flows: tuple[Flow, ...] | None = None
    traffic: TrafficSpec | None = None
    plan: PlanSettings = PlanSettings()
    frame: FrameSettings = FrameSettings()
    simulation: SimulationSettings = SimulationSettings()
    energy: Energy | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.flows is not None and self.traffic is not None:
            raise ValueError("give [[flows]] or [traffic], not both.")
        return self


def _require_one(section: Checked, keys: tuple[str, ...]) -> None:
    given = [key for key in keys if getattr(section, key) is not None]
    if len(given) != 1:
        raise ValueError(f"give exactly one of {', '.join(keys)}; got {' and '.join(given) or 'none'}.")
