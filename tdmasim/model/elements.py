"""Nodes, links, radios and flows, as a scenario states them."""

import reprlib
from numbers import Integral
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tdmasim.model import limits
from tdmasim.model.radio.units import GainDbi, PowerDbm
from tdmasim.model.validation import Checked, Count, Id, NotNegative, Number, Positive

Duplex = Literal["full", "half"]
Arrivals = Literal["cbr", "poisson", "on-off"]
Beamwidth = Annotated[Number, Field(gt=0, le=360)]
Coordinate = Annotated[Number, Field(ge=-1e9, le=1e9)]


def _one_or_several(value: Any) -> Any:
    names = value if isinstance(value, list | tuple) else [value]
    if not names or any(not isinstance(name, str | Integral) or isinstance(name, bool) or name == "" for name in names):
        raise ValueError(f"got {reprlib.repr(value)}, but it must be a node's id in quotes, or a list of them.")
    return value


End = Annotated[Id | tuple[Id, ...], BeforeValidator(_one_or_several)]  # A list means any of these nodes.


class Node(Checked):
    """A position in metres if there is one, and whatever this node's radio has of its own."""

    id: Id
    x: Coordinate | None = None
    y: Coordinate | None = None
    z: Coordinate = 0.0
    beams: Count | None = None
    decoders: Count | None = None
    beamwidth_deg: Beamwidth | None = None
    duplex: Duplex | None = None
    tx_power_dbm: PowerDbm | None = None
    gain_dbi: GainDbi | None = None
    antenna: str | None = None
    offline: bool | None = None  # An offline node stays in the network, and has no links.
    # Where x and y were projected from. They serve exports only.
    longitude: Annotated[Number, Field(ge=-360, le=360)] | None = None
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.x is None) != (self.y is None):
            raise ValueError(f"{'x' if self.x is None else 'y'} is missing. Add it.")
        if (self.longitude is None) != (self.latitude is None) or (self.latitude is not None and self.x is None):
            raise ValueError("longitude and latitude go together, beside x and y. For degrees alone, use a file.")
        return self


class ListedLink(Checked):
    source: Id
    target: Id
    capacity_bps: Positive | None = None
    delivery_ratio: Annotated[Number, Field(ge=1e-9, le=1)] | None = None


class MeasuredLoss(Checked):
    """Between two antennas of 0 dBi."""

    source: Id
    target: Id
    loss_db: Annotated[Number, Field(ge=0, le=1000)]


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
    interference: Literal["protocol", "sinr", "neighbours"] = "protocol"
    cancellation: Literal["ideal", "successive", "none"] = "ideal"
    channels: Annotated[Count, Field(le=limits.CHANNELS)] = 1


class Flow(Checked):
    id: str = ""  # The scenario names the flows that have no name.
    source: End
    destination: End
    demand_bps: Positive | None = None
    weight: Positive | None = None
    offered_bps: NotNegative | None = None
    arrivals: Arrivals | None = None
    on_s: Positive | None = None
    off_s: Positive | None = None
    start_s: NotNegative = 0.0
    stop_s: Positive | None = None
    period_s: Positive | None = None
    deadline_s: Positive | None = None

    @property
    def sources(self) -> tuple[str, ...]:
        return ends(self.source)

    @property
    def destinations(self) -> tuple[str, ...]:
        return ends(self.destination)

    @property
    def due_s(self) -> float | None:
        """The deadline, which defaults to the period."""
        return self.deadline_s or self.period_s

    @model_validator(mode="before")
    @classmethod
    def _numbered_id(cls, data: object) -> object:
        if isinstance(data, dict) and type(data.get("id")) is int:
            return data | {"id": str(data["id"])}
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in set(self.sources).intersection(self.destinations):
            raise ValueError(f"source and destination are both {name!r}. Give two different nodes.")
        for key in ("demand_bps", "offered_bps", "arrivals", "on_s", "off_s") if self.period_s else ():
            if getattr(self, key) is not None:
                raise ValueError(
                    f"period_s makes one packet in each period, so {key} has no meaning. Give one of them."
                )
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError(f"stop_s is {self.stop_s:g}, but it must be after start_s ({self.start_s:g}).")
        return self


def ends(end: str | tuple[str, ...]) -> tuple[str, ...]:
    """The nodes that a flow's source or destination may be."""
    return (end,) if isinstance(end, str) else tuple(dict.fromkeys(end))


def end_name(end: str | tuple[str, ...]) -> str:
    """As it stands in tables and messages."""
    return "|".join(ends(end))
