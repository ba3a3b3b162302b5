"""The chance that decides which of a link's tries are lost, one by one or in bursts.

A link has a *level* from 0 to 1, and a try is lost if the level is below its error rate. Without bursts every try draws
a new level. With them the link keeps its level from one slot to the next with the chance `memory`. That is Gilbert's
two-state chain (1960), in a form that also serves when the error rate differs from channel to channel.
"""

import math
import random

from tdmasim.model.network import LinkName
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.streams import Stream, stream


class LinkChance:
    """One link's levels in one replication. Each call of `level` takes one random number."""

    __slots__ = ("_draw", "_last_time", "_level", "_memory")

    def __init__(self, generator: random.Random, memory: float) -> None:
        self._draw, self._memory = generator.random, memory
        self._level, self._last_time = 0.0, -math.inf

    def level(self, time: float) -> float:
        """Return the level at a time in slots, which must not go back."""
        if not self._memory:
            return self._draw()
        self._level = next_level(self._level, self._draw(), self._memory ** (time - self._last_time))
        self._last_time = time
        return self._level


def next_level(level: float, draw: float, kept: float) -> float:
    """Return the same level with the chance `kept`, and otherwise a new one, from one uniform random number."""
    return level if draw < kept else (draw - kept) / (1 - kept)


def burst_memory(plan: Plan, error_rate: float, in_slots: bool = True) -> float:
    """Return the memory for which a link's bursts of loss last `simulation.burst_s` on average.

    Independent losses also come in runs, of 1/(1 − error rate) slots. If that is as long or longer, there is no memory.
    A MAC in continuous time, for which `in_slots` is false, has no such floor.
    """
    burst_s = plan.scenario.simulation.burst_s
    if burst_s is None or error_rate >= 1:
        return 0.0
    renewals = plan.frame.slot_s / (burst_s * (1 - error_rate))
    return min(max(1 - renewals, 0) if in_slots else math.exp(-renewals), 1 - 1e-16)


def error_generator(scenario: Scenario, link: LinkName, replication: int) -> random.Random:
    """Return the generator that decides which of a link's tries are lost at random.

    It is Python's own, which is quicker than numpy's for one number at a time.
    """
    ends = (scenario.network.index[node] for node in link)
    return random.Random(stream(scenario.seed, Stream.PACKET_ERRORS, replication, *ends).bytes(16))
