"""The [plan], [frame], [simulation] and [energy] sections of a scenario."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.elements import Arrivals
from tdmasim.model.validation import Checked, Count, Id, NotNegative, Number, Positive, Whole

Method = Literal["jrs", "colgen", "round-robin", "shortest-path", "deadline"]
Objective = Literal["sum", "max-min", "deadline"]
Engine = Literal["simpy", "compiled"]
Fraction = Annotated[Number, Field(ge=0, lt=1)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Seed = Annotated[Whole, Field(ge=0)]


class PlanSettings(Checked):
    method: Method = "jrs"
    objective: Objective = "sum"
    time_limit_s: Positive = 60.0
    gap_tolerance: Fraction = 0.0
    max_iterations: Annotated[Whole, Field(ge=0)] | None = None
    reliability: Annotated[Number, Field(gt=0, lt=1)] = 0.999


class FrameSettings(Checked):
    slot_s: Positive = 0.001
    guard_s: NotNegative = 0.0
    slots: Annotated[Whole, Field(ge=1, le=limits.FRAME_SLOTS)] | None = None
    packets_per_slot: Count | None = None
    lean: bool = False

    @model_validator(mode="after")
    def _guard_fits(self) -> Self:
        if self.guard_s >= self.slot_s:
            raise ValueError(f"guard_s is {self.guard_s:g}, but it must be less than slot_s ({self.slot_s:g}).")
        return self


class LinkErrors(Checked):
    link: tuple[Id, Id]
    one_way: bool = False
    packet_error_rate: Probability


class Failure(Checked):
    node: Id | None = None
    link: tuple[Id, Id] | None = None
    one_way: bool = False
    at_s: NotNegative
    recover_s: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.node is None) == (self.link is None):
            raise ValueError('give either node = "a" or link = ["a", "b"].')
        if self.recover_s is not None and self.recover_s <= self.at_s:
            raise ValueError(f"recover_s is {self.recover_s:g}, but it must be after at_s ({self.at_s:g}).")
        return self


class SimulationSettings(Checked):
    packet_bytes: Count = 1000
    load: Positive = 1.0
    fragment: bool = True
    tolerance: Fraction = 0.01
    duration_s: Positive | None = None
    warmup_s: NotNegative | None = None
    queue_packets: Count | None = None
    arrivals: Arrivals = "cbr"
    on_s: Positive = 0.05
    off_s: Positive = 0.05
    packet_error_rate: Probability = 0.0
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
    tx_w: NotNegative
    rx_w: NotNegative
    sleep_w: NotNegative = 0.0
    battery_j: Positive | None = None


def overridden(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `data` with dotted keys set: "radio.beams", or "flows.0.weight" for a list's item. None unsets."""
    result = dict(data)
    for key, value in overrides.items():
        result = _with(result, key.replace("[", ".").replace("]", "").split("."), value, key)
    return result


def _with(holder: Any, parts: list[str], value: Any, key: str) -> Any:
    if not parts:
        return value
    head, rest = parts[0], parts[1:]
    if isinstance(holder, list | tuple):
        if not head.isdecimal() or int(head) >= len(holder):
            raise InputError(f"cannot set {key}: {head!r} must be a position in a list of {len(holder)}, from 0.")
        return [_with(item, rest, value, key) if i == int(head) else item for i, item in enumerate(holder)]
    if holder is not None and not isinstance(holder, Mapping):
        raise InputError(f"cannot set {key}: the key before {head!r} holds a value, not a table. Leave {head!r} out.")
    table = dict(holder or {})
    if value is None and not rest:
        return {name: item for name, item in table.items() if name != head}
    return table | {head: _with(table.get(head), rest, value, key)}
