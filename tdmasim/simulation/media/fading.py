"""Log-normal fading: one normal term in dB for each pair of nodes in each slot, the same in both directions.

A fade follows from the seed, the slot and the pair, and not from what was drawn before. So an engine may look at only
those that it needs, in any order, and two schedules of one network meet the same fades.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from tdmasim.model.limits import NODES
from tdmasim.model.plan import Plan
from tdmasim.model.streams import Stream, stream
from tdmasim.simulation.media.decoding import as_ratio

# Fades come from a table of the normal distribution's quantiles that is as fine in the tails as in the middle.
# The chance of a deeper fade, or of a higher peak, is halved 40 times, and each halving is cut into 1,024 steps.
_HALVINGS, _STEP_BITS = 40, 10


def split_mix(key: Any, number: Any) -> Any:
    """Return output `number` of the SplitMix64 generator with seed `key`. Both are unsigned, and may be arrays."""
    bits = key + number * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def pair_index(a: Any, b: Any) -> Any:
    """Return a number for a pair of nodes that is the same in both directions."""
    return np.uint64(np.minimum(a, b) * NODES + np.maximum(a, b))


def fade_index(bits: Any) -> Any:
    """Return the position in `Fades.ratios` that 64 random bits select.

    The high bits become a float, whose exponent gives the halving and whose first digits give the step. The lowest
    bit chooses between a fade and a peak.
    """
    chance = np.float64(np.int64(bits >> np.uint64(64 - _HALVINGS)) | 1)
    step = (chance.view(np.int64) >> (52 - _STEP_BITS)) - (1023 << _STEP_BITS)
    return 2 * step + np.int64(bits & np.uint64(1))


class Fades(NamedTuple):
    """The fading of one replication: its random key, the table of power ratios, and the length of the frame."""

    key: np.uint64
    ratios: np.ndarray
    frame_slots: int

    def between(self, a: np.ndarray, b: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """Return the factors on the power between nodes `a` and `b`, which broadcast to a matrix, in each slot."""
        of_slots = split_mix(self.key, slots.astype(np.uint64))
        return self.ratios[fade_index(split_mix(of_slots[:, None, None], pair_index(a, b)))]


def fades_of(plan: Plan, replication: int) -> Fades | None:
    """Return the fading of one replication, or None if the scenario has none."""
    scenario = plan.scenario
    if not scenario.simulation.fading_db or scenario.radio.interference != "sinr":
        return None
    key = stream(scenario.seed, Stream.FADING, replication).integers(2**64, dtype=np.uint64)
    return Fades(key, _ratios(scenario.simulation.fading_db), len(plan.frame.slots))


@lru_cache(1)
def _ratios(fading_db: float) -> np.ndarray:
    """Return the table of power ratios for a standard deviation of `fading_db`, with fades and peaks in turn."""
    halving, step = np.divmod(np.arange(_HALVINGS << _STEP_BITS), 1 << _STEP_BITS)
    deviations = special.ndtri((1 + (step + 0.5) / (1 << _STEP_BITS)) * 2.0 ** (halving - _HALVINGS - 1))
    return as_ratio(fading_db * np.column_stack([deviations, -deviations]).ravel())
