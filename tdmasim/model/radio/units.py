"""Quantities that engineers often give in another unit than the key's."""

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from tdmasim.model.validation import Number

_MOST_DBM = 60  # A kilowatt. Anything more is a figure in milliwatts.
_LEAST_HZ = 1e5


def as_dbm(watts: float) -> str:
    return f"{10 * math.log10(watts) + 30:.3g} dBm"


def _in_dbm(value: Any) -> Any:
    written = re.fullmatch(r"(?i)\s*(\d*\.?\d+)\s*(m?)w(atts?)?\s*", value) if isinstance(value, str) else None
    if written and float(written[1]) > 0:
        watts = float(written[1]) / (1000 if written[2] else 1)
        raise ValueError(f"got {value!r}, but it must be a number in dBm. That power is {as_dbm(watts)}.")
    if isinstance(value, int | float) and _MOST_DBM < value < 1e300:
        raise ValueError(
            f"got {value:g}, which is {value - _MOST_DBM:g} dB over the most of {_MOST_DBM} dBm (1 kW). "
            f"Give it in dBm: {value:g} mW is {as_dbm(value / 1000)}, and {value:g} W is {as_dbm(value)}."
        )
    return value


def _in_hertz(value: Any) -> Any:
    if type(value) in (int, float) and 0 < value < _LEAST_HZ:
        unit, power = ("GHz", 9) if value < 300 else ("MHz", 6)
        raise ValueError(f"got {value:g}, but it must be in Hz. For {value:g} {unit}, write {value:g}e{power}.")
    return value


PowerDbm = Annotated[Number, Field(ge=-100, le=_MOST_DBM), BeforeValidator(_in_dbm)]
FrequencyHz = Annotated[Number, Field(ge=_LEAST_HZ, le=1e15), BeforeValidator(_in_hertz)]
GainDbi = Annotated[Number, Field(ge=-100, le=100)]
Decibels = Annotated[Number, Field(ge=0, le=300)]
