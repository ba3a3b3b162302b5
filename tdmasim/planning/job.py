"""What every planning method is given."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario


@dataclass
class Job:
    """A scenario to plan, the moment from which its time limit counts, and where to send lines of progress."""

    scenario: Scenario
    started: float  # This is a reading of time.monotonic().
    say: Callable[[str], None]
    start: Plan | None = None  # A plan for a network much like this one, which a search may start from.

    def compile(self, warm_up: Callable[[], None]) -> None:
        """Run `warm_up`. If numba has to compile for it, say so, and leave its time out of the time limit."""
        from tdmasim.compiled import runs_compiler

        began = time.monotonic()
        if runs_compiler(warm_up, lambda: self.say("Compiling the planner, which is needed only once")):
            self.started += time.monotonic() - began
