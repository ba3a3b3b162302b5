"""The [plan], [frame], [mac], [simulation] and [energy] sections of a scenario."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.elements import Arrivals
from tdmasim.model.validation import Checked, Count, Id, NotNegative, Number, Positive, Whole

Method = Literal["jrs", "colgen", "round-robin", "shortest-path", "deadline"]
Objective = Literal["sum", "max-min", "proportional-fair", "deadline"]
Engine = Literal["simpy", "compiled"]
MacProtocol = Literal["tdma", "aloha", "csma", "greedy", "max-weight"]
RoutingName = Literal["plan", "backpressure"]
Fraction = Annotated[Number, Field(ge=0, lt=1)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Seed = Annotated[Whole, Field(ge=0)]


class PlanSettings(Checked):
    """The [plan] section, which chooses the planning method and limits its search.

    Attributes
    ----------
    method : {"jrs", "colgen", "round-robin", "shortest-path", "deadline"}
        The planning method.
    objective : {"sum", "max-min", "proportional-fair", "deadline"}
        What to maximise: the total rate, the smallest rate/weight, the sum of weight × log rate, or the smallest
        deadline/worst delay.
    time_limit_s : float
        The time that "colgen" or "deadline" may take, over the whole planning call.
    gap_tolerance : float
        The optimality gap at which those methods stop, such as 0.01.
    max_iterations : int or None
        The number of rounds after which they stop, which makes their plans repeatable.
    reliability : float
        For "deadline", the share of a flow's packets that must arrive on time over lossy links.
    """

    method: Method = "jrs"
    objective: Objective = "sum"
    time_limit_s: Positive = 60.0
    gap_tolerance: Fraction = 0.0
    max_iterations: Annotated[Whole, Field(ge=0)] | None = None
    reliability: Annotated[Number, Field(gt=0, lt=1)] = 0.999


class FrameSettings(Checked):
    """The [frame] section, which sets the timing of slots and the length of the frame.

    Attributes
    ----------
    slot_s : float
        The length of a slot.
    guard_s : float
        The part of each slot that carries nothing.
    slots : int or None
        A fixed number of slots in the frame, or None to let the planner choose.
    packets_per_slot : int or None
        The most whole packets that a link carries in one slot. TSCH has 1.
    lean : bool
        Whether to leave each link only the slots that it needs.
    """

    slot_s: Positive = 0.001
    guard_s: NotNegative = 0.0
    slots: Annotated[Whole, Field(ge=1, le=limits.FRAME_SLOTS)] | None = None
    packets_per_slot: Count | None = None
    lean: bool = False


class MacSettings(Checked):
    """The [mac] section, which chooses who sends in a simulation, and where a packet goes next.

    Attributes
    ----------
    protocol : {"tdma", "aloha", "csma", "greedy", "max-weight"}
        The medium access protocol. "tdma" repeats the plan's frame.
    routing : {"plan", "backpressure"}
        Whether packets follow the plan's paths, or the differences between the lengths of queues.
    attempt_probability : float or None
        Under "aloha", the chance that a node with packets sends in a slot. None suits it to each receiver.
    margin_db : float
        Under SINR, how far below its SNR a contending sender chooses its rate.
    backoff_slot_s, sifs_s, difs_s : float
        Under "csma", one step of a backoff, the pause before an ACK, and the silence before a backoff runs.
    preamble_s, ack_s : float
        Under "csma", the time that goes before a packet's bits, and the whole length of an ACK.
    header_bytes : int
        Under "csma", what is sent with each packet at the link's rate.
    cw_min, cw_max : int
        Under "csma", the first and the largest contention window. A backoff is below the window.
    sense_dbm : float
        Under "csma" with [phy] and SINR, the power from which a node senses a transmission.
    """

    protocol: MacProtocol = "tdma"
    routing: RoutingName = "plan"
    attempt_probability: Annotated[Number, Field(gt=0, le=1)] | None = None
    margin_db: Annotated[Number, Field(ge=0, le=200)] = 10.0
    backoff_slot_s: Positive = 9e-6
    sifs_s: NotNegative = 16e-6
    difs_s: Positive = 34e-6
    preamble_s: NotNegative = 22e-6
    header_bytes: Annotated[Whole, Field(ge=0, le=1_000_000_000)] = 36
    ack_s: NotNegative = 28e-6
    cw_min: Count = 16
    cw_max: Count = 1024
    sense_dbm: Annotated[Number, Field(ge=-300, le=300)] = -82.0

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if self.cw_max < self.cw_min:
            raise ValueError(f"cw_max is {self.cw_max}, but it must be at least cw_min ({self.cw_min}).")
        if self.difs_s <= self.sifs_s:
            raise ValueError(
                f"difs_s is {self.difs_s:g}, but it must be more than sifs_s ({self.sifs_s:g}), so that an ACK goes "
                "before any new packet."
            )
        if self.routing == "backpressure" and self.protocol in ("aloha", "csma"):
            raise ValueError(
                f"routing is 'backpressure', which picks links by their backlogs, and {self.protocol} does not. "
                "Use the protocol 'greedy' or 'max-weight', or the routing 'plan'."
            )
        return self


class LinkErrors(Checked):
    """The packet error rate of one link in the simulation.

    Attributes
    ----------
    link : (str, str)
        The ids of its ends.
    one_way : bool
        Whether this applies only from the first end to the second.
    packet_error_rate : float
        The chance that a transmission of a packet is lost.
    """

    link: tuple[Id, Id]
    one_way: bool = False
    packet_error_rate: Probability


class Failure(Checked):
    """A node or a link that fails during the simulation.

    Attributes
    ----------
    node : str or None
        The node that fails. Exactly one of `node` and `link` is given.
    link : (str, str) or None
        The ends of the link that fails.
    one_way : bool
        Whether the link fails only from its first end to its second.
    at_s : float
        The time of the failure.
    recover_s : float or None
        The time of the recovery, or None if there is none.
    """

    node: Id | None = None
    link: tuple[Id, Id] | None = None
    one_way: bool = False
    at_s: NotNegative
    recover_s: Positive | None = None

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if (self.node is None) == (self.link is None):
            raise ValueError('give either node = "a" or link = ["a", "b"].')
        if self.recover_s is not None and self.recover_s <= self.at_s:
            raise ValueError(f"recover_s is {self.recover_s:g}, but it must be after at_s ({self.at_s:g}).")
        return self


@cache
def _positive_number() -> TypeAdapter[float]:
    return TypeAdapter(Positive)


def _validate_load(value: Any) -> float | Literal["max"]:
    """Accept "max" or a positive number. A plain union would report both of its failures for a wrong value."""
    if isinstance(value, str) and value.isalpha():
        if value != "max":
            raise ValueError(f'got {value!r}, but it must be a number, or "max" for the largest that is sustained.')
        return "max"
    return _positive_number().validate_python(value)


class SimulationSettings(Checked):
    """The [simulation] section, which sets the traffic, the faults and the length of a run.

    Attributes
    ----------
    packet_bytes : int
        The size of every packet.
    load : float or "max"
        Each source offers this multiple of its flow's rate in the frame. "max" finds the largest that is sustained.
    fragment : bool
        Whether a packet may be split across slots.
    tolerance : float
        The share by which a flow's measured rate may be off and still pass.
    duration_s, warmup_s : float or None
        The length of the whole run, and of its first part, which is not measured. None chooses one to suit the MAC.
    queue_packets : int or None
        The size of each queue. None chooses one to suit the MAC.
    arrivals : {"cbr", "poisson", "on-off"}
        The arrival process of each flow that has none of its own.
    on_s, off_s : float
        The mean burst and pause of "on-off".
    packet_error_rate : float
        The chance that a packet is lost in one try on one hop.
    burst_s : float or None
        The mean length of the bursts in which each link's losses come, or None if each try is lost on its own.
    retry_limit : int
        The number of further tries of a lost packet on each hop.
    fading_db : float
        Under SINR, the standard deviation of the fading between each pair of nodes in each slot.
    link_errors : tuple of LinkErrors
        The links that have packet error rates of their own.
    failures : tuple of Failure
        The nodes and links that fail.
    replications : int
        The number of independent runs, from which confidence intervals come.
    engine : {"auto", "simpy", "compiled"}
        The implementation of the simulator to use.
    """

    packet_bytes: Count = 1000
    load: Annotated[float | Literal["max"], PlainValidator(_validate_load)] = 1.0
    fragment: bool = True
    tolerance: Fraction = 0.01
    duration_s: Positive | None = None
    warmup_s: NotNegative | None = None
    queue_packets: Count | None = None
    arrivals: Arrivals = "cbr"
    on_s: Positive = 0.05
    off_s: Positive = 0.05
    packet_error_rate: Probability = 0.0
    burst_s: Positive | None = None
    retry_limit: Annotated[Whole, Field(ge=0)] = 0
    fading_db: Annotated[Number, Field(ge=0, le=50)] = 0.0
    link_errors: tuple[LinkErrors, ...] = ()
    failures: tuple[Failure, ...] = ()
    replications: Annotated[Whole, Field(ge=1, le=1000)] = 1
    engine: Literal["auto", Engine] = "auto"

    @model_validator(mode="after")
    def _warmup_fits(self) -> Self:
        if self.duration_s is not None and self.warmup_s is not None and self.warmup_s >= self.duration_s:
            raise ValueError(
                f"warmup_s is {self.warmup_s:g}, but it must be less than duration_s ({self.duration_s:g}), "
                "which covers all of the run."
            )
        return self


class Energy(Checked):
    """The [energy] section, from which each node's power and lifetime follow.

    Attributes
    ----------
    tx_w, rx_w, sleep_w : float
        The power that a node draws while it sends, while it listens, and in all other slots.
    battery_j : float or None
        The energy in each node's battery, or None to work out no lifetimes.
    """

    tx_w: NotNegative
    rx_w: NotNegative
    sleep_w: NotNegative = 0.0
    battery_j: Positive | None = None


def with_overrides(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of nested `data` with dotted keys set, or unset where the value is None.

    A key such as "radio.beams" names an entry of a table, and "flows.0.weight" or "flows[0].weight" one in a list.
    """
    result = dict(data)
    for key, value in overrides.items():
        result = _set_nested(result, key.replace("[", ".").replace("]", "").split("."), value, key)
    return result


def _set_nested(holder: Any, parts: list[str], value: Any, key: str) -> Any:
    """Return a copy of `holder` with `value` at the path `parts`. `key` is the whole dotted key, for errors."""
    if not parts:
        return value
    head, rest = parts[0], parts[1:]
    if isinstance(holder, list | tuple):
        if not head.isdecimal() or int(head) >= len(holder):
            raise InputError(f"cannot set {key}: {head!r} must be a position in a list of {len(holder)}, from 0.")
        return [_set_nested(item, rest, value, key) if i == int(head) else item for i, item in enumerate(holder)]
    if holder is not None and not isinstance(holder, Mapping):
        raise InputError(f"cannot set {key}: the key before {head!r} holds a value, not a table. Leave {head!r} out.")
    table = dict(holder or {})
    if value is None and not rest:
        return {name: item for name, item in table.items() if name != head}
    return table | {head: _set_nested(table.get(head), rest, value, key)}
