"""Independent random streams, one for each component, all derived from the scenario's seed."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The components that draw random numbers. Changing one's number would change what every seed gives."""

    POSITIONS = 1
    FLOWS = 2
    ARRIVALS = 3
    PACKET_ERRORS = 4
    FADING = 5
    MAC = 6


def stream(seed: int, component: Stream, *which: int) -> np.random.Generator:
    """Return a component's generator. `which` selects an independent substream, such as that of one flow."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(component), *which)))
