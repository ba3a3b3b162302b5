"""The one rule that says when a search ends, and why."""

import math
import time

from tdmasim.model.plan import CLOSED_GAP, StopReason, gap
from tdmasim.model.settings import PlanSettings
from tdmasim.planning.clock import Clock

_PROGRESS = 0.002  # A value or a bound that moves by less than this share has not improved.
_LEAST_STALL_S, _LEAST_STALL_ROUNDS = 10.0, 100  # No search stalls before this long without progress.


class StoppingRule:
    """Applies a scenario's gap tolerance, iteration limit and time limit, and Ctrl-C.

    Once the value reaches `good_enough`, the search also ends if it has stalled: if neither the value nor the bound has
    improved in the later half of its time. With an iteration limit, rounds count in place of time, so that runs repeat.
    """

    def __init__(
        self, settings: PlanSettings, clock: Clock, good_enough: float = math.inf, closed_gap: float = CLOSED_GAP
    ) -> None:
        """Start the rule's own timing. A gap of at most `closed_gap` counts as a proof of optimality."""
        self._settings, self._clock, self._good_enough, self._closed_gap = settings, clock, good_enough, closed_gap
        self._began = time.monotonic()
        self._value, self._bound, self._improved_at = 0.0, math.inf, 0.0

    def reason(self, value: float, bound: float, rounds: int, value_is_fresh: bool = True) -> StopReason | None:
        """Return why the search should end now, or None. It does not stall while it has work that `value` lacks."""
        if reason := self.gap_reason(value, bound) or self.iteration_reason(rounds) or self.clock_reason():
            return reason
        stalled = self._has_stalled(value, bound, rounds)
        return "stalled" if stalled and value_is_fresh and value >= self._good_enough else None

    def gap_reason(self, value: float, bound: float) -> StopReason | None:
        """Return the reason to end if the gap is closed or within the tolerance, and otherwise None."""
        if (left := gap(value, bound)) <= self._closed_gap:
            return "optimal"
        return "gap-tolerance" if left <= self._settings.gap_tolerance else None

    def iteration_reason(self, rounds: int) -> StopReason | None:
        """Return the reason to end if the rounds have run out, and otherwise None."""
        most = self._settings.max_iterations
        return "iteration-limit" if most is not None and rounds >= most else None

    def clock_reason(self) -> StopReason | None:
        """Return the reason to end if the user interrupted or the time has run out, and otherwise None."""
        if not self._clock.should_stop():
            return None
        return "interrupted" if self._clock.interrupted else "time-limit"

    def _has_stalled(self, value: float, bound: float, rounds: int) -> bool:
        by_rounds = self._settings.max_iterations is not None
        now = rounds if by_rounds else time.monotonic() - self._began
        if value > self._value * (1 + _PROGRESS) or bound < self._bound * (1 - _PROGRESS):
            self._value, self._bound, self._improved_at = value, bound, now
        return now - self._improved_at >= max(self._improved_at, _LEAST_STALL_ROUNDS if by_rounds else _LEAST_STALL_S)
