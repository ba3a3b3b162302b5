"""Nodes, links, radios and flows, as a scenario states them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tdmasim.model.validation import Checked, Count, Id, NotNegative, Number, Positive

Duplex = Literal["full", "half"]
Arrivals = Literal["cbr", "poisson", "on-off"]
Beamwidth = Annotated[Number, Field(gt=0, le=360)]
Coordinate = Annotated[Number, Field(ge=-1e9, le=1e9)]


class Node(Checked):
    """A position in metres, and whatever this node's radio has of its own."""

    id: Id
    x: Coordinate
    y: Coordinate
    z: Coordinate = 0.0
    beams: Count | None = None
    decoders: Count | None = None
    beamwidth_deg: Beamwidth | None = None
    duplex: Duplex | None = None


class ListedLink(Checked):
    source: Id
    target: Id
    capacity_bps: Positive | None = None


class Radio(Checked):
    range_m: Positive | None = None
    beams: Count = 1
    decoders: Count = 1
    beamwidth_deg: Beamwidth = 360.0
    duplex: Duplex = "full"
    bandwidth_hz: Positive = 1e6
    path_loss_exponent: Annotated[Number, Field(ge=0, le=20)] = 4.0
    edge_efficiency: Annotated[Number, Field(ge=1e-6, le=100)] = 10.0
    min_distance_m: Positive = 1.0
    max_rate_bps: Positive | None = None


class Flow(Checked):
    id: str = ""  # The scenario names the flows that have no name.
    source: Id
    destination: Id
    demand_bps: Positive | None = None
    weight: Positive | None = None
    offered_bps: NotNegative | None = None
    arrivals: Arrivals | None = None
    on_s: Positive | None = None
    off_s: Positive | None = None
    start_s: NotNegative = 0.0
    stop_s: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _numbered_id(cls, data: object) -> object:
        if isinstance(data, dict) and type(data.get("id")) is int:
            return data | {"id": str(data["id"])}
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.source == self.destination:
            raise ValueError(f"source and destination are both {self.source!r}. Give two different nodes.")
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError(f"stop_s is {self.stop_s:g}, but it must be after start_s ({self.start_s:g}).")
        return self
