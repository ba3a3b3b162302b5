"""Check that the guard time covers each link's propagation delay, which nothing else in the model allows for."""

import numpy as np
from scipy.constants import speed_of_light

from tdmasim.model.network import Network
from tdmasim.model.settings import FrameSettings
from tdmasim.phrases import count, rounded_up


def travel_notes(network: Network, frame: FrameSettings, tolerance: float) -> list[str]:
    """Return a warning if the travel time on any link passes the guard time by more than `tolerance` of a slot."""
    travel_s = network.length_m * ~network.wired / speed_of_light
    too_long = int(np.count_nonzero(travel_s - frame.guard_s > tolerance * frame.slot_s))
    if not too_long:
        return []
    longest = int(travel_s.argmax())
    needed_s = rounded_up(float(travel_s[longest]), 3)
    remedy = f"Set frame.guard_s to {needed_s:g} or more" + ", and frame.slot_s above that" * (needed_s >= frame.slot_s)
    return [
        f"The guard time is too short for {count(too_long, 'directed link')}, so the rates are too high. On the "
        f"longest, {'→'.join(network.links[longest])} ({network.length_m[longest]:,.0f} m), light takes "
        f"{100 * travel_s[longest] / frame.slot_s:.3g}% of a slot. {remedy}."
    ]
