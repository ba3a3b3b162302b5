"""Scenario in, plan out."""

import time
from collections.abc import Callable
from concurrent.futures import wait
from importlib import import_module

from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.planning.job import Job
from tdmasim.planning.problem import Problem

# Each method is a function from a Job to a Plan. They load on first use, as their solvers take seconds to import.
_METHODS = {
    "jrs": ("jrs.scheme", "plan_by_jrs"),
    "colgen": ("colgen.method", "plan_by_colgen"),
    "round-robin": ("baselines", "plan_by_round_robin"),
    "shortest-path": ("baselines", "plan_by_shortest_path"),
    "deadline": ("deadline.method", "plan_by_deadline"),
}


def plan_from(scenario: Scenario, start: Plan | None, progress: Callable[[str], None] | None = None) -> Plan:
    """For many plans of much the same network: colgen starts from `start`, and its clock after it has compiled."""
    if scenario.plan.method == "colgen":
        import_module("tdmasim.planning.jrs.scheme")
        wait(import_module("tdmasim.planning.colgen.control").kernels_for(Problem(scenario)))
    return run(Job(scenario, time.monotonic(), progress or (lambda _: None), start))


def run(job: Job) -> Plan:
    module, name = _METHODS[job.scenario.plan.method]
    method: Callable[[Job], Plan] = getattr(import_module(f"tdmasim.planning.{module}"), name)
    return method(job)
