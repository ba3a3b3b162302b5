"""Plan routes, slots and channels for every packet of periodic flows, and say where the plan falls short."""

from collections.abc import Iterator

from tdmasim import phrases
from tdmasim.errors import SolverError
from tdmasim.model.plan import Plan, StopReason
from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.schedule import CellSchedule
from tdmasim.planning.deadline.stages import best_schedule
from tdmasim.planning.deadline.tsch.method import plan_for_tsch
from tdmasim.planning.job import Job
from tdmasim.planning.to_plan import assemble_plan

_ADVICE_BY_STOP_REASON = {
    "time-limit": " More time may find one: raise plan.time_limit_s.",
    "iteration-limit": " More rounds may find one: raise plan.max_iterations.",
    "gap-tolerance": " A longer search may find one: lower plan.gap_tolerance.",
}


def plan_by_deadline(job: Job) -> Plan:
    """Return the plan with the highest smallest deadline/worst delay that was found, and then the fewest cells.

    The worst delays are worked out again from the finished frame. A SolverError is raised if they are worse than the
    search claimed, or better than its bound allows. Under [tsch] the cells are pooled, and `tsch/` makes the plan.
    """
    if job.scenario.tsch:
        return plan_for_tsch(job)
    job.say("Routes and a first schedule")
    clock = Clock(job.started + job.scenario.plan.time_limit_s)
    with clock.catching_ctrl_c():
        (best, frame, search, is_as_planned), bound = best_schedule(job, clock)
        fields = frame.plan_fields()
    reached = fields["objective_value"]
    if not best.objective * is_as_planned * (1 - 1e-9) <= reached <= bound * (1 + 1e-9):
        raise SolverError(
            f"the cells give an objective of {reached:g} against a bound of {bound:g}, which cannot be right."
        )
    return assemble_plan(
        **fields,
        method="deadline",
        upper_bound=max(bound, reached),
        search=search,
        warnings=(*_warnings(best, reached, bound, search.stop_reason), *frame.reliability_warnings()),
        started=job.started,
    )


def _warnings(best: CellSchedule, reached: float, bound: float, stop_reason: StopReason) -> Iterator[str]:
    """Yield warnings about ignored weights, flows without cells and missed deadlines, each with its remedy."""
    instance, scenario = best.instance, best.instance.scenario
    if any(flow.weight for flow in scenario.flows):
        yield "The flows' weights play no part under the method deadline. Give a flow a shorter deadline_s instead."
    changes = ", lower plan.reliability" if instance.router.lossy.any() else ""
    if scenario.frame.slots:
        changes += ", try another frame.slots"
    frame = f"frame of {phrases.count(scenario.frame.slots, 'slot')}" if scenario.frame.slots else "frame"
    # Where the bound is below 1, no search can meet the deadlines, however long it runs.
    searching = _ADVICE_BY_STOP_REASON.get(stop_reason, "") if bound >= 1 - 1e-9 else ""
    if cut_off := [flow for flow in best.unscheduled if instance.shortest_routes[flow] is None]:
        names = phrases.some(scenario.flows[flow].id for flow in cut_off)
        yield f"No route over links that can carry a packet was found for {names}. Add a link, a relay or a gateway."
    wider = ", or raise the capacity of wires and uplinks" if instance.wire_room else ""
    if left_out := [flow for flow in best.unscheduled if instance.shortest_routes[flow]]:
        names = phrases.some(scenario.flows[flow].id for flow in left_out)
        why = f"No {frame} was found that holds the whole load"
        if bound == 0 and not cut_off:
            why = f"The load fits in no {frame} with dedicated cells"
        yield (
            f"{why}, so {phrases.count(len(left_out), 'flow')} got no cells: {names}. "
            f"Lengthen the periods{changes}, or add channels or gateways{wider}.{searching}"
        )
    if best.unscheduled:
        return
    if not reached:
        yield "Wires that feed each other are so nearly full that no worst delay is known. Raise their capacity."
    elif bound < 1 - 1e-9:
        yield (
            f"No {frame} with dedicated cells meets every deadline. This one would if they were "
            f"{phrases.rounded_up(1 / reached, 3):g} times as long. "
            f"Lengthen them{changes}, or add channels or gateways."
        )
    elif reached < 1 - 1e-9:
        yield f"No schedule was found that meets every deadline, though the bound allows one.{searching}"
