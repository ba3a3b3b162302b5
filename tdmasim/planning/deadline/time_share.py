"""A part of the time that is left, for a step that must not use it all."""

import time

from tdmasim.planning.clock import Clock


class TimeShare(Clock):
    """It also ends when the whole is interrupted."""

    def __init__(self, whole: Clock, part: float) -> None:
        now, self._whole = time.monotonic(), whole
        super().__init__(now + part * (whole.deadline - now))

    def should_stop(self) -> bool:
        return super().should_stop() or self._whole.should_stop()
