"""What every planning method is given."""

from collections.abc import Callable
from dataclasses import dataclass

from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    started: float  # By time.monotonic(). The time limit counts from here.
    say: Callable[[str], None]
    start: Plan | None = None  # A plan for a network much like this one, which a search may start from.
