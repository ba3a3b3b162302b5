"""Turn a scenario into a plan, by the method that the scenario names."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from importlib import import_module

from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.planning.job import Job
from tdmasim.planning.uplinks import plan_with_uplinks

# Each method is a function from a Job to a Plan. They load on first use, as their solvers take seconds to import.
_METHODS = {
    "jrs": ("jrs", "plan_by_jrs"),
    "colgen": ("colgen.method", "plan_by_colgen"),
    "round-robin": ("baselines", "plan_by_round_robin"),
    "shortest-path": ("baselines", "plan_by_shortest_path"),
    "deadline": ("deadline.method", "plan_by_deadline"),
}


def run(job: Job) -> Plan:
    """Plan the job's scenario."""
    module, name = _METHODS[job.scenario.plan.method]
    method: Callable[[Job], Plan] = getattr(import_module(f"tdmasim.planning.{module}"), name)
    return plan_with_uplinks(job.scenario, lambda scenario: method(replace(job, scenario=scenario)))


def plan_from(scenario: Scenario, start: Plan | None) -> Plan:
    """Plan one of many similar networks, where `colgen` begins with the sets of `start`.

    Libraries and kernels are loaded before the clock starts, so that a worker's first plan is as good as its next.
    """
    import_module(f"tdmasim.planning.{_METHODS[scenario.plan.method][0]}")
    if scenario.plan.method == "colgen":
        import_module("tdmasim.planning.routing.paper.rt_lp")
        compile_for([scenario], lambda _: None)
    return run(Job(scenario, time.monotonic(), lambda _: None, start))


def compile_for(scenarios: Iterable[Scenario], say: Callable[[str], None]) -> None:
    """Fill numba's cache with what `colgen` needs for these scenarios, so that workers need not each compile it."""
    searched = [scenario for scenario in scenarios if scenario.plan.method == "colgen"]
    if not searched:
        return
    from tdmasim.planning.colgen.improve import MOST_NODES_FOR_EXACT_ALONE
    from tdmasim.planning.colgen.warm_up import warm_up

    first_order = any(len(scenario.topology.nodes) > MOST_NODES_FOR_EXACT_ALONE for scenario in searched)
    for scenario in {(each.radio.interference, each.radio.channels > 1): each for each in searched}.values():
        Job(scenario, time.monotonic(), say).compile(partial(warm_up, scenario, True, first_order))
