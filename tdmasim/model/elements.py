"""The nodes, links, radios and flows of a scenario."""

import math
import reprlib
from numbers import Integral
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tdmasim.model import limits
from tdmasim.model.radio.tsch import PhysicalChannel
from tdmasim.model.radio.units import GainDbi, PowerDbm
from tdmasim.model.validation import Checked, Count, Id, NotNegative, Number, Positive

Duplex = Literal["full", "half"]
Arrivals = Literal["cbr", "poisson", "on-off"]
Beamwidth = Annotated[Number, Field(gt=0, le=360)]
Coordinate = Annotated[Number, Field(ge=-1e9, le=1e9)]


def _require_id_or_list(value: Any) -> Any:
    names = value if isinstance(value, list | tuple) else [value]
    if not names or any(not isinstance(name, str | Integral) or isinstance(name, bool) or name == "" for name in names):
        raise ValueError(f"got {reprlib.repr(value)}, but it must be a node's id in quotes, or a list of them.")
    return value


End = Annotated[Id | tuple[Id, ...], BeforeValidator(_require_id_or_list)]  # A list means any of these nodes.


class Node(Checked):
    """A node. Each of its radio settings that is None comes from the scenario's [radio] or [phy] section.

    Attributes
    ----------
    id : str
        Its unique name.
    x, y : float or None
        Its position in metres. Either all nodes have one, or none does.
    z : float
        Its height in metres.
    beams, decoders : int or None
        The numbers of beams that it can send, and receive, at once.
    beamwidth_deg : float or None
        The width of each of its beams.
    duplex : {"full", "half"} or None
        Whether it can send and receive in the same slot.
    tx_power_dbm, gain_dbi : float or None
        The transmit power of each beam, and its antenna's peak gain.
    antenna : str or None
        The name of its measured pattern in `Scenario.antennas`.
    offline : bool or None
        If true, the node stays in the network and has no links.
    longitude, latitude : float or None
        The place on Earth from which `x` and `y` were projected. Only exports to maps use it.
    name : str or None
        What maps call it, in place of its id.
    azimuth_deg : float or None
        The bearing at which its antenna is fixed, clockwise from north (+y). None means that it aims at each peer.
    mast : str or None
        The site of which it is a sector. Wires of no limit join the sectors of a mast, and they do not interfere.
    uplink_bps : float or None
        For a gateway, the most that its gateway flows may carry in each direction.
    """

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
    offline: bool | None = None
    longitude: Annotated[Number, Field(ge=-360, le=360)] | None = None
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    name: Id | None = None
    azimuth_deg: Annotated[Number, Field(ge=-360, le=360)] | None = None
    mast: Id | None = None
    uplink_bps: Positive | None = None

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if (self.x is None) != (self.y is None):
            raise ValueError(f"{'x' if self.x is None else 'y'} is missing. Add it.")
        if (self.longitude is None) != (self.latitude is None) or (self.latitude is not None and self.x is None):
            raise ValueError("longitude and latitude go together, beside x and y. For degrees alone, use a file.")
        return self


class ListedLink(Checked):
    """One direction of a link that the user listed.

    Attributes
    ----------
    source, target : str
        The ids of the sender and the receiver.
    capacity_bps : float or None
        Its rate. None leaves that to the radios or, for a wire, means 1 Gbit/s.
    delivery_ratio : float or None
        The share of transmissions that arrive. None means all of them.
    channel_ratios : dict of int to float, or None
        That share on each channel that was measured. It counts under [tsch], which knows each cell's channel.
    wired : bool or None
        If true, it is a wire: it needs no slot, beam or decoder, and disturbs nothing.
    channel : str or None
        The label of the channel that it keeps where `radio.channel_switching` is "none", such as "36".
    """

    source: Id
    target: Id
    capacity_bps: Positive | None = None
    delivery_ratio: Annotated[Number, Field(ge=1e-9, le=1)] | None = None
    channel_ratios: dict[PhysicalChannel, Annotated[Number, Field(ge=0, le=1)]] | None = None
    wired: bool | None = None
    channel: Id | None = None

    @model_validator(mode="after")
    def _take_mean_of_channels(self) -> Self:
        """Give a link that has only its channels' ratios their mean as its delivery ratio."""
        if self.channel_ratios and self.delivery_ratio is None:
            if (mean := sum(self.channel_ratios.values()) / len(self.channel_ratios)) < 1e-9:
                raise ValueError("channel_ratios are all 0, so the link carries nothing. Leave it out.")
            self.__dict__["delivery_ratio"] = mean
        return self


class MeasuredLoss(Checked):
    """The measured path loss from one node to another.

    Attributes
    ----------
    source, target : str
        The ids of the sender and the receiver.
    loss_db : float
        The loss between two antennas of 0 dBi.
    """

    source: Id
    target: Id
    loss_db: Annotated[Number, Field(ge=0, le=1000)]


class Radio(Checked):
    """The [radio] section: the radio of every node that has no settings of its own, and the interference model.

    Attributes
    ----------
    range_m : float or None
        The longest link, and the reach of a beam under the protocol model (R).
    beams, decoders : int
        The numbers of beams that a node can send (M), and receive (K), at once.
    beamwidth_deg : float
        The width of each beam (β).
    duplex : {"full", "half"}
        Whether a node can send and receive in the same slot.
    bandwidth_hz : float
        The bandwidth of each channel (W).
    path_loss_exponent : float
        The power of the distance with which a signal weakens (γ).
    edge_efficiency : float
        Without [phy], the bit/s/Hz of a link as long as the range.
    min_distance_m : float
        Shorter links count as this long when their capacity is worked out.
    max_rate_bps : float or None
        A cap on the rate of every link.
    interference : {"protocol", "sinr", "neighbours"}
        The model that decides which links may share a slot.
    cancellation : {"ideal", "successive", "none"}
        Under "sinr", which other beams a receiver's decoders remove from its interference.
    channels : int
        The number of channels. Beams on different channels do not interfere.
    channel_switching : {"slot", "none"}
        Whether a link may change its channel from slot to slot. Under "none" each link keeps one channel, the same in
        both directions, and a node uses at most M different ones.
    """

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
    channel_switching: Literal["slot", "none"] = "slot"


class Flow(Checked):
    """Traffic from a source to a destination.

    Attributes
    ----------
    id : str
        Its unique name. Flows that the user left unnamed become f0, f1 and so on.
    source, destination : str or tuple of str
        A node's id, or several ids of which any will do.
    demand_bps : float or None
        The highest rate that the planner gives it.
    weight : float or None
        What `max-min` divides its rate by, where the default is its demand, or else 1. `proportional-fair` multiplies
        the logarithm of its rate by this, and there the default is 1.
    offered_bps : float or None
        A fixed rate for its source in the simulation. The planner does not see it.
    arrivals : {"cbr", "poisson", "on-off"} or None
        Its arrival process, in place of the one in [simulation].
    on_s, off_s : float or None
        Its mean burst and pause under "on-off", in place of those in [simulation].
    start_s : float
        The time at which its source starts.
    stop_s : float or None
        The time at which its source stops, or None for the end of the run.
    period_s : float or None
        If set, the source makes one packet in each period of this length, in place of a demand.
    phase_s : float or None
        How long after each multiple of the period it does so. None means at once, or under [tsch] at a random moment.
    deadline_s : float or None
        The longest that a packet may take. The default is the period.
    """

    id: str = ""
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
    phase_s: NotNegative | None = None
    deadline_s: Positive | None = None

    @property
    def sources(self) -> tuple[str, ...]:
        """The ids of the nodes at which the flow may begin."""
        return ends(self.source)

    @property
    def destinations(self) -> tuple[str, ...]:
        """The ids of the nodes at which the flow may end."""
        return ends(self.destination)

    @property
    def due_s(self) -> float | None:
        """The deadline in force: `deadline_s`, or else the period, or None if the flow has neither."""
        return self.deadline_s or self.period_s

    @property
    def starts_within_a_period(self) -> bool:
        """Whether `start_s` is neither a multiple of the period nor a moment at which the flow makes a packet."""
        if not self.period_s:
            return False
        periods = [(self.start_s - phase_s) / self.period_s for phase_s in (0, self.phase_s or 0)]
        return not any(math.isclose(number, round(number), abs_tol=1e-9) for number in periods)

    @model_validator(mode="before")
    @classmethod
    def _accept_integer_id(cls, data: object) -> object:
        if isinstance(data, dict) and type(data.get("id")) is int:
            return data | {"id": str(data["id"])}
        return data

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        for name in set(self.sources).intersection(self.destinations):
            raise ValueError(f"source and destination are both {name!r}. Give two different nodes.")
        for key in ("demand_bps", "offered_bps", "arrivals", "on_s", "off_s") if self.period_s else ():
            if getattr(self, key) is not None:
                raise ValueError(
                    f"period_s makes one packet in each period, so {key} has no meaning. Give one of them."
                )
        if self.phase_s is not None and self.period_s is None:
            raise ValueError("phase_s shifts the packets of a periodic flow. Add period_s, or use start_s.")
        if self.phase_s is not None and self.period_s and self.phase_s >= self.period_s:
            raise ValueError(f"phase_s is {self.phase_s:g}, but it must be less than period_s ({self.period_s:g}).")
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError(f"stop_s is {self.stop_s:g}, but it must be after start_s ({self.start_s:g}).")
        return self


def ends(end: str | tuple[str, ...]) -> tuple[str, ...]:
    """Return the distinct nodes that a flow's source or destination stands for."""
    return (end,) if isinstance(end, str) else tuple(dict.fromkeys(end))


def end_name(end: str | tuple[str, ...]) -> str:
    """Write a flow's source or destination in full, such as "a" or "gw1|gw2"."""
    return "|".join(ends(end))


def short_end_name(end: str | tuple[str, ...]) -> str:
    """Write an end as `end_name` does, but count its nodes if there are more than three, as in "any of 12"."""
    return end_name(end) if len(ends(end)) <= 3 else f"any of {len(ends(end))}"
