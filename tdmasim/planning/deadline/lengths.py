"""Search the shortest frame, and then longer ones where the scenario leaves the length open and the bound has room.

A longer frame can do better when packets outlast their period: they can then share cells, or take turns.
"""

import time

from tdmasim.model import limits
from tdmasim.model.plan import Search
from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.periods import MOST_CELLS
from tdmasim.planning.deadline.schedule import Solution
from tdmasim.planning.deadline.search import Searcher
from tdmasim.planning.deadline.time_share import TimeShare
from tdmasim.planning.job import Job

_TIME_SHARE = 0.4  # The part of the remaining time that one longer frame may take.
_PASSES_NEEDED = 5  # A longer frame is tried only if its time allows this many passes over its cells.


def search_lengths(job: Job, instance: Instance, clock: Clock) -> tuple[Solution, float, Search]:
    """Return the best schedule found, an upper bound on the objective, and how the search went."""
    multiples = [] if job.scenario.frame.slots else _multiples(instance)
    searcher = first = Searcher(job, instance, clock, last=not multiples)
    search, out_of_time = searcher.run(), False
    for multiple in multiples if search.stop_reason == "exhausted" else ():
        share = TimeShare(clock, _TIME_SHARE)
        if share.deadline - time.monotonic() < _PASSES_NEEDED * multiple * first.pass_s or clock.should_stop():
            out_of_time = True
            break
        searcher = Searcher(job, Instance(job.scenario, multiple * instance.length), share, searcher)
        search = searcher.run()
        out_of_time |= search.stop_reason == "time-limit"
        if search.stop_reason not in ("exhausted", "time-limit"):
            break
    if first.gave_up and searcher.winner.unserved and not clock.should_stop():
        # No length holds the whole load, so what is left is to serve as many flows as possible.
        searcher = Searcher(job, instance, clock, searcher, last=True)
        search = searcher.run()
    if search.stop_reason == "exhausted" and out_of_time:
        search = search.model_copy(update={"stop_reason": "interrupted" if clock.interrupted else "time-limit"})
    return searcher.winner, searcher.bound.objective, search


def _multiples(instance: Instance) -> list[int]:
    """Return the multiples of the shortest frame to try: 2, 3 and 4, and then a few up to the packets in a cell."""
    at_once = int(instance.at_once[instance.router.usable].max(initial=1))
    wanted = {2, 3, 4, at_once, *(2**power for power in range(at_once.bit_length()))} - {1}
    cells = sum(n * len(route.steps) for n, route in zip(instance.packets, instance.shortest, strict=True) if route)
    return sorted(k for k in wanted if k * instance.length <= limits.FRAME_SLOTS and k * cells <= MOST_CELLS)
