"""Plan by a method's name, or by the user's own function."""

import inspect
import reprlib
import time
from collections.abc import Callable, Iterable
from typing import Any

from tdmasim.errors import InputError
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.validation import blaming
from tdmasim.planning import planner
from tdmasim.planning.job import Job

Scheduler = Callable[[Scenario], Any]  # It returns what `load_schedule` takes.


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
    """Route and schedule a scenario. Arguments left out come from its [plan] section.

    `method` is a name, or a function from a scenario to slots, as `load_schedule` takes them: the flows then get
    the best routes over those slots. `progress` is called with a line of text as the work goes on.
    """
    started = time.monotonic()
    given = {
        "plan.method": None if callable(method) else method,
        "plan.objective": objective,
        "plan.time_limit_s": time_limit_s,
        "plan.gap_tolerance": gap_tolerance,
        "plan.max_iterations": max_iterations,
    }
    scenario = scenario.with_settings({key: value for key, value in given.items() if value is not None})
    if not callable(method):
        return planner.run(Job(scenario, started, progress or (lambda _: None)))
    if progress:
        progress(f"Calling {method_name(method)}")
    return _plan_by(method, scenario)


def _plan_by(scheduler: Scheduler, scenario: Scenario) -> Plan:
    from tdmasim.evaluation.outside_schedules import load_schedule

    started, name = time.monotonic(), method_name(scheduler)
    try:
        inspect.signature(scheduler).bind(scenario)
    except TypeError as error:
        raise InputError(f"method {name}: it must take one argument, the scenario ({error}).") from None
    except ValueError:  # A compiled function need not say what it takes.
        pass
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
    with blaming(f"method {name}"):
        made = load_schedule(scenario, slots)
    return made.model_copy(update={"planning_s": time.monotonic() - started})


def method_name(method: str | Scheduler) -> str:
    if isinstance(method, str):
        return method
    inner = getattr(method, "func", method)  # functools.partial has no name of its own.
    return str(getattr(method, "__name__", None) or getattr(inner, "__name__", type(inner).__name__))
