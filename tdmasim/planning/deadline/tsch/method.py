"""Plan routes and pooled cells that keep each flow on time on a stock TSCH stack."""

from collections.abc import Iterator, Sequence

import numpy as np

from tdmasim import phrases
from tdmasim.errors import InputError
from tdmasim.model import plan as model
from tdmasim.model.frame import Cell
from tdmasim.model.radio.tsch import MAX_SLOTFRAME
from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.tsch.analysis import Analysis
from tdmasim.planning.deadline.tsch.bound import cells_per_slot_bound
from tdmasim.planning.deadline.tsch.construction.design import Design
from tdmasim.planning.deadline.tsch.problem import TschProblem
from tdmasim.planning.deadline.tsch.routing import POOR_ETX
from tdmasim.planning.deadline.tsch.search import Search
from tdmasim.planning.deadline.tsch.to_plan import plan_fields
from tdmasim.planning.deadline.tsch.unmet_limits import Relaxations, relaxations, unmet_limits
from tdmasim.planning.interference.base import InterferenceModel
from tdmasim.planning.job import Job
from tdmasim.planning.to_plan import assemble_plan

# These shares of the time limit are left when the first two phases must end, and when the whole search must.
_LEFT_AFTER_SHAPES, _LEFT_AFTER_RELAXATIONS, _LEFT_AFTER_SEARCH = 0.45, 0.25, 0.05


def plan_for_tsch(job: Job) -> model.Plan:
    """Return the plan that keeps the most flows reliably on time, and then has the fewest cells a second."""
    problem, limit_s = TschProblem(job.scenario), job.scenario.plan.time_limit_s
    _check_frame_length(problem)
    job.say("Routes and a first schedule")
    clock = Clock(job.started + limit_s, _LEFT_AFTER_SHAPES * limit_s, limit_s)
    with clock.catching_ctrl_c():
        bound = cells_per_slot_bound(problem, np.arange(len(problem.periods)))
        search = Search(problem, clock, bound, job.say)
        search.keep_deadlines()
        cut_short = clock.should_stop()

        def search_without(keys: list[str]) -> Design | None:
            if clock.should_stop():
                return None
            job.say(f"Planning without {' and '.join(keys)}, to see what is in the way")
            freer = Search(TschProblem(job.scenario.with_settings(dict.fromkeys(keys))), clock, 0.0, lambda _: None)
            freer.keep_deadlines(any_will_do=True)
            return freer.best

        relaxed: Relaxations = {}
        if search.best.misses_goal.any():
            clock.reserve_s = _LEFT_AFTER_RELAXATIONS * limit_s
            relaxed = relaxations(search.best, search_without)
        clock.reserve_s = _LEFT_AFTER_SEARCH * limit_s
        search.stretch_deadlines()
        search.save_cells()
        stop_reason = search.stop_reason() or ("time-limit" if cut_short else "exhausted")
    best = search.best
    analysis = Analysis(problem, best.paths, best.frame, size_queues=True)
    slots, unmet = _cells_by_slot(best, search.designer.finder.rules.interference), unmet_limits(best, relaxed)
    return assemble_plan(
        **plan_fields(problem, best.paths, best.frame, analysis, slots, bound),
        method="deadline",
        unmet_limits=unmet,
        search=model.Search(stop_reason=stop_reason, iterations=search.rounds, history=()),
        warnings=_warnings(best, unmet, stop_reason),
        started=job.started,
    )


def _check_frame_length(problem: TschProblem) -> None:
    """Raise an InputError if `frame.slots` is a length that a stack cannot use."""
    tsch, slots = problem.tsch, problem.scenario.frame.slots
    if slots is not None and not (tsch.allows_frame(slots) and slots > tsch.shared_slots):
        allowed = filter(tsch.allows_frame, range(tsch.shared_slots + 1, MAX_SLOTFRAME + 1))
        raise InputError(
            f"frame.slots: got {slots:,}, but under [tsch] it must be above shared_slots, below 65,536, and co-prime "
            f"with the {len(tsch.hopping)} entries of the hopping sequence, so that each cell visits every channel. "
            f"Use {min(allowed, key=lambda length: abs(length - slots)):,}, or leave it out."
        )


def _cells_by_slot(design: Design, interference: InterferenceModel) -> list[list[Cell]]:
    """Return each slot's cells with the names of their links, and with their rates if those depend on the slot."""
    frame, names = design.frame, design.problem.network.links
    members: list[list[tuple[int, int]]] = [[] for _ in range(frame.length)]
    for link in sorted(frame.slots):
        for slot, offset in zip(frame.slots[link].tolist(), frame.offsets[link].tolist(), strict=True):
            members[slot].append((link, offset))
    slots = []
    for own in members:
        rates_bps = (
            interference.rates_bps(*np.array(own).T).tolist() if own and interference.rates_vary else [None] * len(own)
        )
        slots.append([Cell(names[link], offset, bps) for (link, offset), bps in zip(own, rates_bps, strict=True)])
    return slots


def _warnings(best: Design, unmet: Sequence[model.UnmetLimit], stop_reason: model.StopReason) -> Iterator[str]:
    """Yield warnings about ignored weights, poor links, and the first node at which each limit is not kept."""
    problem = best.problem
    if any(flow.weight for flow in problem.scenario.flows):
        yield "The flows' weights play no part under the method deadline. Give a flow a shorter deadline_s instead."
    if poor := ["→".join(problem.network.links[k]) for k in best.frame.slots if problem.acknowledged[k] * POOR_ETX < 1]:
        yield (
            f"Under {1 / POOR_ETX:.0%} of the tries are acknowledged on {phrases.some(poor)}, and no route round "
            f"{'it' if len(poor) == 1 else 'them'} was found that does as well. Add a relay, or a better link."
        )
    for limit in dict.fromkeys(entry.limit for entry in unmet):
        first, *others = (entry for entry in unmet if entry.limit == limit)
        nodes = dict.fromkeys(entry.node for entry in others if entry.node != first.node)
        more = f" The same limit holds back flows at {phrases.some(nodes)}." if nodes else ""
        flows = phrases.some(first.flows, 3)
        yield f"The plan cannot keep {flows} on time with plan.reliability: {first.message}{more}"
    if stop_reason in ("time-limit", "iteration-limit") and best.misses_goal.any():
        key = "time_limit_s" if stop_reason == "time-limit" else "max_iterations"
        yield f"The search was cut short, and a longer one may keep more flows on time: raise plan.{key}."
