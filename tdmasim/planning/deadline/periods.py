"""The frame that the flows' periods make, or periods near them that would make one."""

import math
from collections.abc import Sequence

import numpy as np

from tdmasim import phrases
from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.scenario import Scenario

MOST_CELLS = 300_000  # The first plan is finished whatever the time limit, and this many take some seconds.
_NEAR = 0.02  # Suggested periods may be this much further off than the nearest, for a shorter frame.


def whole(slots: float) -> int | None:
    """The whole number that is meant, if one is: 0.07/0.01 is not 7 in floating point."""
    return round(slots) if abs(slots - round(slots)) <= 1e-9 * max(1, slots) else None


def periods_in_slots(scenario: Scenario) -> list[int]:
    slot_s = scenario.frame.slot_s
    exact = [(flow.period_s or math.nan) / slot_s for flow in scenario.flows]
    for i, (flow, slots) in enumerate(zip(scenario.flows, exact, strict=True)):
        if not whole(slots):
            near = " or ".join(f"{n * slot_s:.10g}" for n in (math.floor(slots), math.ceil(slots)) if n)
            others = len({own for own in exact if not whole(own)}) > 1
            together = f" These work together: {_suggestion(exact, [1] * len(exact), slot_s)}." if others else ""
            raise InputError(
                f"flows[{i}].period_s: the period of {flow.id}, {flow.period_s:.10g} s, is {slots:.10g} slots of "
                f"{slot_s:g} s, but it must be a whole number of them. Use {near}, or change frame.slot_s.{together}"
            )
    return [round(slots) for slots in exact]


def frame_length(scenario: Scenario, periods: Sequence[int], cells: Sequence[int]) -> int:
    """`cells` has the fewest that one packet of each flow needs."""
    common, fixed, slot_s = math.lcm(*set(periods)), scenario.frame.slots, scenario.frame.slot_s
    limits.enforce(
        sum(cells), MOST_CELLS, "cells for one packet of each flow", "Plan fewer flows, or lower plan.reliability."
    )
    if common > limits.FRAME_SLOTS:
        size = f"{common:,}" if common < 10**15 else f"over 10^{int(math.log10(common))}"
        trouble = f"{size} slots, and a frame can have {limits.FRAME_SLOTS:,}"
    elif (needed := _cells_in(common, periods, cells)) > MOST_CELLS:
        trouble = f"{common:,} slots with {needed:,} cells, and at most {MOST_CELLS:,} cells can be planned"
    elif fixed is None:
        return common
    elif fixed % common:
        raise InputError(
            f"frame.slots: got {fixed:,}, but under the method deadline the frame must hold whole periods of every "
            f"flow. Use a multiple of {common:,}, or leave it out."
        )
    else:
        limits.enforce(_cells_in(fixed, periods, cells), MOST_CELLS, "cells", "Lower frame.slots, or leave it out.")
        return fixed
    longer = " Or raise frame.slot_s." if max(periods) > limits.FRAME_SLOTS else ""
    raise InputError(
        f"flows: the frame is the least common multiple of the periods, which is {trouble}. "
        f"These values of period_s work: {_suggestion(periods, cells, slot_s)}.{longer}"
    )


def _cells_in(length: int, periods: Sequence[int], cells: Sequence[int]) -> int:
    return sum(length // period * own for period, own in zip(periods, cells, strict=True))


def _suggestion(periods: Sequence[float], cells: Sequence[int], slot_s: float) -> str:
    """Move each period to the nearest divisor of one frame, among frames with many divisors."""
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
        if load @ (length // moved) <= MOST_CELLS:
            options.append((np.abs(np.log(moved / distinct)), moved))
    # A period that has to move far is no reason to move the others.
    off = [change.max() + change.mean() for change, _ in options]
    moved = next(moved for own, (_, moved) in zip(off, options, strict=True) if own <= min(off) + _NEAR)
    changes = [
        f"{new * slot_s:.10g} for {old * slot_s:.10g}"
        for old, new in zip(distinct, moved, strict=True)
        if whole(old) != new
    ]
    return f"{phrases.some(changes, 50)}, in a frame of {phrases.count(math.lcm(*moved.tolist()), 'slot')}"
