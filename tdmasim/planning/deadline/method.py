"""The method deadline: routes, slots and channels for every packet of periodic flows."""

import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from tdmasim import phrases
from tdmasim.errors import SolverError
from tdmasim.model.frame import Cell
from tdmasim.model.plan import Plan
from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.kept_frame import KeptFrame
from tdmasim.planning.deadline.search import Searcher
from tdmasim.planning.deadline.timetable import Solution, cells_of
from tdmasim.planning.job import Job


def plan_by_deadline(job: Job) -> Plan:
    job.say("Routes and a first schedule")
    instance, clock = Instance(job.scenario), Clock(job.started + job.scenario.plan.time_limit_s)
    with clock.catching_ctrl_c():
        searcher = Searcher(job, instance, clock)
        search = searcher.run()
        best, bound = searcher.best, searcher.bound.objective
        kept = KeptFrame(job.scenario, _slots(best), instance.length)
        fields = kept.plan_fields()
    reached = fields["objective_value"]
    if not best.objective * (1 - 1e-9) <= reached <= bound * (1 + 1e-9):
        raise SolverError(
            f"the cells give an objective of {reached:g} against a bound of {bound:g}, which cannot be right."
        )
    return Plan(
        **fields,
        method="deadline",
        upper_bound=max(bound, reached),
        search=search,
        warnings=(*_notes(best, reached, bound, search.stop_reason != "exhausted"), *kept.notes()),
        planning_s=time.monotonic() - job.started,
    )


def _slots(solution: Solution) -> dict[int, list[Cell]]:
    instance, rules = solution.instance, solution.instance.sharing.rules
    flows: dict[int, dict[int, str]] = defaultdict(dict)
    for flow, route, times in zip(instance.scenario.flows, solution.routes, solution.times, strict=True):
        for link, slot in cells_of(route, times, instance.length) if route else ():
            flows[slot][link] = flow.id
    slots = {}
    for slot, own in flows.items():
        links = sorted(own)
        channels = [solution.channels[slot][link] for link in links]
        rates = rules.rates_bps(np.array(links), np.array(channels)).tolist() if rules.rates_vary else [None] * len(own)
        slots[slot] = [
            Cell(instance.network.links[link], channel, bps, own[link])
            for link, channel, bps in zip(links, channels, rates, strict=True)
        ]
    return slots


def _notes(best: Solution, reached: float, bound: float, more_time_helps: bool) -> Iterator[str]:
    instance, scenario = best.instance, best.instance.scenario
    if any(flow.weight for flow in scenario.flows):
        yield "The flows' weights play no part under the method deadline. Give a flow a shorter deadline_s instead."
    retries = ", lower plan.reliability" if instance.router.lossy.any() else ""
    searching = " More time may find one: raise plan.time_limit_s." if more_time_helps else ""
    if best.unserved:
        names = phrases.some(scenario.flows[flow].id for flow in best.unserved)
        why = "The load fits in no frame" if bound == 0 else "No frame was found that holds the whole load"
        yield (
            f"{why} of {phrases.count(instance.length, 'slot')}, so {phrases.count(len(best.unserved), 'flow')} got no "
            f"cells: {names}. Lengthen the periods{retries}, or add channels or gateways.{searching * (bound > 0)}"
        )
    elif bound < 1 - 1e-9:
        yield (
            f"No schedule meets every deadline. This one would if they were {phrases.rounded_up(1 / reached, 3):g} "
            f"times as long. Lengthen them{retries}, or add channels or gateways."
        )
    elif reached < 1 - 1e-9:
        yield f"No schedule was found that meets every deadline, though the bound allows one.{searching}"
