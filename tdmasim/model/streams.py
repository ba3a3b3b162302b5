"""One random stream per component, all from the scenario's seed."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The numbers are part of what a seed means: never change them."""

    POSITIONS = 1
    FLOWS = 2
    ARRIVALS = 3
    PACKET_ERRORS = 4
    FADING = 5


def stream(seed: int, component: Stream, *which: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(component), *which)))
