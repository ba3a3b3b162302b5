"""The defaults of those scenario keys that depend on other keys."""

import math
from collections.abc import Mapping
from typing import Any

from tdmasim.model.elements import Radio
from tdmasim.model.mesh.channels import pinned_labels
from tdmasim.model.radio.phy import Phy
from tdmasim.model.radio.tsch import TschSettings
from tdmasim.model.settings import FrameSettings, PlanSettings
from tdmasim.model.topology import Topology
from tdmasim.model.validation import Checked

_MAX_DROPPED_SHARE = 1e-4  # The default retry limit lets the lossiest link drop at most this share of its packets.


def dependent_defaults(
    topology: Topology,
    radio: Radio,
    phy: Phy | None,
    plan: PlanSettings,
    frame: FrameSettings,
    tsch: TschSettings | None,
) -> dict[str, dict[str, Any]]:
    """Return, by section, the value that each such key takes if the user leaves it out."""
    listed = (*(topology.links or ()), *(topology.wires or ()))
    worst_ratio = min((link.delivery_ratio or 1.0 for link in listed), default=1.0)
    retries = math.floor(math.log(_MAX_DROPPED_SHARE) / math.log1p(-worst_ratio) + 1e-9) if worst_ratio < 1 else 0
    defaults: dict[str, dict[str, Any]] = {
        "radio": _radio_defaults(radio, phy, topology),
        "plan": {
            "method": "deadline" if plan.objective == "deadline" else "jrs",
            "objective": "deadline" if plan.method == "deadline" else "sum",
            # These two are listed because what-if, which plans many times, replaces them unless they are stated.
            "time_limit_s": PlanSettings().time_limit_s,
            "gap_tolerance": PlanSettings().gap_tolerance,
        },
        "simulation": {
            "fragment": frame.packets_per_slot is None,
            "retry_limit": retries,
        },
    }
    if tsch:  # These are the radio, the slots and the largest packet of IEEE 802.15.4 at 2.4 GHz.
        defaults["radio"] |= {"duplex": "half", "channels": tsch.offsets} | ({} if phy else {"max_rate_bps": 250e3})
        defaults["plan"] |= {"method": "deadline", "objective": "deadline"}
        defaults["frame"] = {"slot_s": 0.01, "packets_per_slot": 1}
        defaults["simulation"] = {"fragment": False, "retry_limit": tsch.max_tries - 1, "packet_bytes": 127}
    return defaults


def unstated_defaults(section: Checked, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of `defaults` whose keys the user did not give in the section."""
    return {key: value for key, value in defaults.items() if key not in section.model_fields_set}


def radio_with_defaults(radio: Radio, phy: Phy | None, topology: Topology) -> Radio:
    """Return a copy of the [radio] section with its dependent defaults filled in."""
    return radio.model_copy(update=unstated_defaults(radio, _radio_defaults(radio, phy, topology)))


def _radio_defaults(radio: Radio, phy: Phy | None, topology: Topology) -> dict[str, Any]:
    only_links = not topology.has_positions and topology.losses is None
    return {
        "interference": "neighbours" if only_links else "sinr" if phy else "protocol",
        "cancellation": "none" if phy else "ideal",
        "channels": max(len(pinned_labels(topology, radio)), 1),
        "bandwidth_hz": (phy and phy.preset_bandwidth_hz) or 1e6,
        "min_distance_m": max(radio.range_m / 100, 1e-9) if radio.range_m and radio.range_m <= 1 else 1.0,
    }
