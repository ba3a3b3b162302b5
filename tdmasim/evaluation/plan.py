"""Plan a scenario with a built-in method or with the user's own scheduler."""

import reprlib
import time
from collections.abc import Callable, Iterable
from typing import Any

from tdmasim.arguments import require_one_argument
from tdmasim.errors import InputError
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.validation import errors_from
from tdmasim.phrases import function_name
from tdmasim.planning import planner
from tdmasim.planning.job import Job

Scheduler = Callable[[Scenario], Any]  # A user's function, which returns slots as `load_schedule` takes them.


def plan(
    scenario: Scenario,
    method: str | Scheduler | None = None,
    objective: str | None = None,
    time_limit_s: float | None = None,
    *,
    gap_tolerance: float | None = None,
    max_iterations: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Plan:
    """Route the flows of a scenario and schedule its links.

    Any argument that is left out is taken from the scenario's [plan] section.

    Parameters
    ----------
    scenario : Scenario
        The network, its radios and its flows.
    method : str or callable, optional
        "jrs", "colgen", "deadline", "round-robin" or "shortest-path". It may also be a function from a scenario to
        slots, in a form that `load_schedule` takes. The flows then get the best routes over those slots.
    objective : str, optional
        "sum" for the total throughput, "max-min" for the worst-served flow, or "proportional-fair" for the weighted
        geometric mean of the rates. The method "deadline" has its own.
    time_limit_s : float, optional
        The time in seconds after which "colgen" and "deadline" stop searching and return their best plan.
    gap_tolerance : float, optional
        The relative gap to the proven upper bound at which "colgen" stops, such as 0.01.
    max_iterations : int, optional
        The number of iterations after which "colgen" stops. Unlike a time limit, it gives a repeatable plan.
    progress : callable, optional
        A function that is called with a line of text as the work goes on.

    Returns
    -------
    Plan
        The routes, the frame, the predicted rates, and an upper bound that no valid schedule exceeds.

    Raises
    ------
    InputError
        If a setting is invalid or does not suit the scenario, or if the function does not return slots.
    SolverError
        If a solver gives no usable answer.
    """
    started = time.monotonic()
    overrides = {
        "plan.method": None if callable(method) else method,
        "plan.objective": objective,
        "plan.time_limit_s": time_limit_s,
        "plan.gap_tolerance": gap_tolerance,
        "plan.max_iterations": max_iterations,
    }
    scenario = scenario.with_settings({key: value for key, value in overrides.items() if value is not None})
    if not callable(method):
        return planner.run(Job(scenario, started, progress or (lambda _: None)))
    if progress:
        progress(f"Calling {method_name(method)}")
    return _plan_with_scheduler(method, scenario)


def _plan_with_scheduler(scheduler: Scheduler, scenario: Scenario) -> Plan:
    """Call the user's scheduler, check what it returns, and route the flows over its slots."""
    from tdmasim.evaluation.outside_schedules import load_schedule  # Slow to import, and seldom needed.

    started, name = time.monotonic(), method_name(scheduler)
    require_one_argument(scheduler, f"method {name}", "the scenario")
    slots = scheduler(scenario)
    if isinstance(slots, Plan):
        raise InputError(
            f"method {name}: it returned a Plan. Return slots, or give the plan to compare as plans=[...]."
        )
    if not isinstance(slots, Iterable) and not hasattr(slots, "__fspath__"):
        raise InputError(
            f"method {name}: it returned {reprlib.repr(slots)}. Return a list of slots, each a list of links, "
            'as in [[("a", "b")], [("b", "c")]].'
        )
    with errors_from(f"method {name}"):
        routed = load_schedule(scenario, slots)
    return routed.model_copy(update={"planning_s": time.monotonic() - started})


def method_name(method: str | Scheduler) -> str:
    """Return the name under which a method or a user's scheduler appears in tables and messages."""
    return method if isinstance(method, str) else function_name(method)
