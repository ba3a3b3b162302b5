"""The clock that tells a search when to stop: at its time limit, or at Ctrl-C."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_OVERTIME_S = 0.8  # How far past the time limit the frame's LPs may go.


class Stopped(Exception):
    """Raised when the caller's `should_stop` ends a piece of work before it has a result."""


@dataclass
class Clock:
    """A deadline, as a reading of `time.monotonic()`, and whether the user has pressed Ctrl-C.

    The search stops `reserve_s` before the deadline, though at most `most_reserve_s`, to leave time for the last plan
    and its frame.
    """

    deadline: float
    reserve_s: float = 0.0
    most_reserve_s: float = 0.0
    interrupted: bool = False

    @staticmethod
    def for_time_limit(started: float, limit_s: float) -> "Clock":
        """Return the clock of a whole plan, which may hold up to 30% of the limit in reserve."""
        return Clock(started + limit_s, most_reserve_s=0.3 * limit_s)

    @property
    def end(self) -> float:
        """The moment at which the search must stop."""
        return self.deadline - min(self.reserve_s, self.most_reserve_s)

    def should_stop(self) -> bool:
        return self.interrupted or time.monotonic() >= self.end

    def frame_deadline(self) -> float:
        """Return the moment by which the frame should be built: just after the deadline, or soon after Ctrl-C."""
        now = time.monotonic()
        end = self.deadline + _OVERTIME_S
        return max(min(end, now + 1 + self.reserve_s) if self.interrupted else end, now + 0.3)

    def for_post_processing(self) -> "Clock":
        """Return a clock for a step between the search and the frame, which gets half of the time that is left."""
        return Clock((time.monotonic() + self.frame_deadline()) / 2)

    def check(self) -> None:
        """Raise `Stopped` if the search must stop."""
        if self.should_stop():
            raise Stopped

    def part(self, share: float) -> "Clock":
        """Return a clock for one step of a search, which gets this share of the time that is left."""
        return _PartClock(self, share)

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """Let the first Ctrl-C in the block end the search at its next safe point. A second interrupts as usual."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def on_signal(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, on_signal)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


class _PartClock(Clock):
    """A clock that stops earlier than its parent, and knows of Ctrl-C when the parent does."""

    def __init__(self, parent: Clock, share: float) -> None:
        now, self._parent = time.monotonic(), parent
        super().__init__(now + share * (parent.end - now), interrupted=parent.interrupted)

    @property
    def interrupted(self) -> bool:
        return self._parent.interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._parent.interrupted = value
