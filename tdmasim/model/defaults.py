"""The defaults that depend on the rest of the scenario."""

import math
from collections.abc import Mapping
from typing import Any

from tdmasim.model.elements import Radio
from tdmasim.model.radio.phy import Phy
from tdmasim.model.settings import FrameSettings, PlanSettings
from tdmasim.model.topology import Topology
from tdmasim.model.validation import Checked

_GIVEN_UP = 1e-4  # The share of its packets that a lossy hop may give up on.


def defaults_of(
    topology: Topology, radio: Radio, phy: Phy | None, plan: PlanSettings, frame: FrameSettings
) -> dict[str, dict[str, Any]]:
    """By section, the value of each such key if the user leaves it out."""
    worst = min((link.delivery_ratio or 1.0 for link in topology.links or ()), default=1.0)
    return {
        "radio": _radio_defaults(radio, phy, topology),
        "plan": {
            "method": "deadline" if plan.objective == "deadline" else "jrs",
            "objective": "deadline" if plan.method == "deadline" else "sum",
            # These two depend on the command: what-if plans many times over, and chooses its own.
            "time_limit_s": PlanSettings().time_limit_s,
            "gap_tolerance": PlanSettings().gap_tolerance,
        },
        "simulation": {
            "fragment": frame.packets_per_slot is None,
            "retry_limit": math.floor(math.log(_GIVEN_UP) / math.log1p(-worst) + 1e-9) if worst < 1 else 0,
        },
    }


def left_out(section: Checked, defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in defaults.items() if key not in section.model_fields_set}


def settled_radio(radio: Radio, phy: Phy | None, topology: Topology) -> Radio:
    return radio.model_copy(update=left_out(radio, _radio_defaults(radio, phy, topology)))


def _radio_defaults(radio: Radio, phy: Phy | None, topology: Topology) -> dict[str, Any]:
    only_links = not topology.has_positions and topology.losses is None
    return {
        "interference": "neighbours" if only_links else "sinr" if phy else "protocol",
        "cancellation": "none" if phy else "ideal",
        "channels": 1,
        "bandwidth_hz": (phy and phy.preset_bandwidth_hz) or 1e6,
        "min_distance_m": max(radio.range_m / 100, 1e-9) if radio.range_m and radio.range_m <= 1 else 1.0,
    }
