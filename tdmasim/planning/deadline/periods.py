"""Turn the flows' periods into a frame length, their hyperperiod, or suggest nearby periods if that fails."""

import math
from collections.abc import Sequence

import numpy as np

from tdmasim import phrases
from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.scenario import Scenario

MAX_CELLS = 300_000  # The first plan is finished whatever the time limit, and this many cells take seconds.
_EXTRA_ERROR = 0.02  # Suggested periods may have this much more relative error if that gives a shorter frame.


def as_whole_number(slots: float) -> int | None:
    """Return the whole number that `slots` equals to within rounding error, as 0.07/0.01 does, or else None."""
    return round(slots) if abs(slots - round(slots)) <= 1e-9 * max(1, slots) else None


def periods_in_slots(scenario: Scenario) -> list[int]:
    """Return each flow's period in slots. Raise an InputError if one is not a whole number of them."""
    slot_s = scenario.frame.slot_s
    exact = [(flow.period_s or math.nan) / slot_s for flow in scenario.flows]
    for i, (flow, slots) in enumerate(zip(scenario.flows, exact, strict=True)):
        if not as_whole_number(slots):
            near = " or ".join(f"{n * slot_s:.10g}" for n in (math.floor(slots), math.ceil(slots)) if n)
            others = len({period for period in exact if not as_whole_number(period)}) > 1
            together = f" These work together: {_suggest_periods(exact, [1] * len(exact), slot_s)}." if others else ""
            raise InputError(
                f"flows[{i}].period_s: the period of {flow.id}, {flow.period_s:.10g} s, is {slots:.10g} slots of "
                f"{slot_s:g} s, but it must be a whole number of them. Use {near}, or change frame.slot_s.{together}"
            )
    return [round(slots) for slots in exact]


def choose_frame_slots(scenario: Scenario, periods: Sequence[int], cells: Sequence[int]) -> int:
    """Return `frame.slots` if the scenario sets it, and otherwise the least common multiple of the periods.

    `cells` has the fewest cells that one packet of each flow needs. An InputError is raised if the frame would not hold
    whole periods, or would have too many slots or cells.
    """
    hyperperiod, fixed, slot_s = math.lcm(*set(periods)), scenario.frame.slots, scenario.frame.slot_s
    limits.enforce(
        sum(cells), MAX_CELLS, "cells for one packet of each flow", "Plan fewer flows, or lower plan.reliability."
    )
    if hyperperiod > limits.FRAME_SLOTS:
        size = f"{hyperperiod:,}" if hyperperiod < 10**15 else f"over 10^{int(math.log10(hyperperiod))}"
        trouble = f"{size} slots, and a frame can have {limits.FRAME_SLOTS:,}"
    elif (needed := _cells_in_frame(hyperperiod, periods, cells)) > MAX_CELLS:
        trouble = f"{hyperperiod:,} slots with {needed:,} cells, and at most {MAX_CELLS:,} cells can be planned"
    elif fixed is None:
        return hyperperiod
    elif fixed % hyperperiod:
        raise InputError(
            f"frame.slots: got {fixed:,}, but under the method deadline the frame must hold whole periods of every "
            f"flow. Use a multiple of {hyperperiod:,}, or leave it out."
        )
    else:
        limits.enforce(
            _cells_in_frame(fixed, periods, cells), MAX_CELLS, "cells", "Lower frame.slots, or leave it out."
        )
        return fixed
    longer = " Or raise frame.slot_s." if max(periods) > limits.FRAME_SLOTS else ""
    raise InputError(
        f"flows: the frame is the least common multiple of the periods, which is {trouble}. "
        f"These values of period_s work: {_suggest_periods(periods, cells, slot_s)}.{longer}"
    )


def _cells_in_frame(length: int, periods: Sequence[int], cells: Sequence[int]) -> int:
    return sum(length // period * count for period, count in zip(periods, cells, strict=True))


def _suggest_periods(periods: Sequence[float], cells: Sequence[int], slot_s: float) -> str:
    """Return a phrase that suggests periods near the given ones whose frame is small enough to plan.

    Each period moves to the nearest divisor of one frame length. The lengths that are tried have only small prime
    factors, and so many divisors, or are small multiples of the longest periods.
    """
    distinct, which = np.unique(periods, return_inverse=True)
    load = np.bincount(which, cells)
    lengths = {1}
    for prime in (2, 3, 5, 7):
        lengths = {n * prime**k for n in lengths for k in range(20) if n * prime**k <= limits.FRAME_SLOTS}
    lengths.update(round(period) * k for period in distinct[-20:].tolist() for k in range(1, 13))
    options = []
    for length in sorted(n for n in lengths if 0 < n <= limits.FRAME_SLOTS):
        small = np.flatnonzero(length % np.arange(1, math.isqrt(length) + 1) == 0) + 1
        divisors = np.union1d(small, length // small)
        moved = divisors[np.searchsorted(np.sqrt(divisors[:-1] * divisors[1:]), distinct)]
        if load @ (length // moved) <= MAX_CELLS:
            options.append((np.abs(np.log(moved / distinct)), moved))
    # The mean counts beside the maximum, since one period that has to move far is no reason to move the others.
    errors = [change.max() + change.mean() for change, _ in options]
    moved = next(
        moved for error, (_, moved) in zip(errors, options, strict=True) if error <= min(errors) + _EXTRA_ERROR
    )
    changes = [
        f"{new * slot_s:.10g} for {old * slot_s:.10g}"
        for old, new in zip(distinct, moved, strict=True)
        if as_whole_number(old) != new
    ]
    return f"{phrases.some(changes, 50)}, in a frame of {phrases.count(math.lcm(*moved.tolist()), 'slot')}"
