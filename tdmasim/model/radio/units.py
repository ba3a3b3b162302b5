"""Field types for radio quantities, with errors that recognise a value given in another unit and convert it."""

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from tdmasim.model.validation import Number

_MAX_DBM = 60  # This is a kilowatt. A higher figure was probably meant as milliwatts.
_MIN_HZ = 1e5


def as_dbm(watts: float) -> str:
    """Write a power that is given in watts as text in dBm, such as "20 dBm"."""
    return f"{10 * math.log10(watts) + 30:.3g} dBm"


def _require_dbm(value: Any) -> Any:
    written = re.fullmatch(r"(?i)\s*(\d*\.?\d+)\s*(m?)w(atts?)?\s*", value) if isinstance(value, str) else None
    if written and float(written[1]) > 0:
        watts = float(written[1]) / (1000 if written[2] else 1)
        raise ValueError(f"got {value!r}, but it must be a number in dBm. That power is {as_dbm(watts)}.")
    if isinstance(value, int | float) and _MAX_DBM < value < 1e300:
        raise ValueError(
            f"got {value:g}, which is {value - _MAX_DBM:g} dB over the most of {_MAX_DBM} dBm (1 kW). "
            f"Give it in dBm: {value:g} mW is {as_dbm(value / 1000)}, and {value:g} W is {as_dbm(value)}."
        )
    return value


def _require_hertz(value: Any) -> Any:
    if type(value) in (int, float) and 0 < value < _MIN_HZ:
        unit, power = ("GHz", 9) if value < 300 else ("MHz", 6)
        raise ValueError(f"got {value:g}, but it must be in Hz. For {value:g} {unit}, write {value:g}e{power}.")
    return value


PowerDbm = Annotated[Number, Field(ge=-100, le=_MAX_DBM), BeforeValidator(_require_dbm)]
FrequencyHz = Annotated[Number, Field(ge=_MIN_HZ, le=1e15), BeforeValidator(_require_hertz)]
GainDbi = Annotated[Number, Field(ge=-100, le=100)]
Decibels = Annotated[Number, Field(ge=0, le=300)]
