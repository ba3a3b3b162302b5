"""Scenario in, plan out."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack

from tdmasim import phrases
from tdmasim.errors import SolverError
from tdmasim.model.plan import Frame, Plan, SharedSet
from tdmasim.model.scenario import Scenario
from tdmasim.planning import baselines
from tdmasim.planning.bottlenecks import find_bottlenecks
from tdmasim.planning.bounds import node_bound, routing_bound
from tdmasim.planning.framing import KEPT, Framer, Slots
from tdmasim.planning.problem import Problem
from tdmasim.planning.publishing import frame_of, prediction


def plan(
    scenario: Scenario,
    method: str | None = None,
    objective: str | None = None,
    time_limit_s: float | None = None,
    *,
    gap_tolerance: float | None = None,
    max_iterations: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Plan:
    """Route and schedule a scenario. Arguments left out come from its [plan] section.

    `progress` is called with a line of text as the work goes on.
    """
    started = time.monotonic()
    given = {
        "plan.method": method,
        "plan.objective": objective,
        "plan.time_limit_s": time_limit_s,
        "plan.gap_tolerance": gap_tolerance,
        "plan.max_iterations": max_iterations,
    }
    scenario = scenario.with_settings({key: value for key, value in given.items() if value is not None})
    say = progress or (lambda _: None)
    problem, method = Problem(scenario), scenario.plan.method
    if method == "colgen":
        from tdmasim.planning.colgen.control import compilation

        compilation()
    say("Bounds")
    bound, prices = node_bound(problem)
    routing_bound_bps = routing_bound(problem) * problem.unit_bps

    routes = steps = search = None
    if method in ("jrs", "colgen"):
        from tdmasim.planning.jrs import jrs  # cvxpy takes seconds to import.

        schedule, steps = jrs(problem, say)
    else:
        routes = baselines.fewest_hop_routes(problem)
        schedule = (baselines.round_robin if method == "round-robin" else baselines.shortest_path)(problem, routes)
    _require_sense(problem.objective(schedule.routing), bound)

    warnings: list[str] = []
    if not problem.fair and any(flow.weight for flow in scenario.flows):
        warnings.append("The flows' weights play no part in the objective sum. They count under max-min.")
    with ExitStack() as stack:
        deadline = math.inf
        if method == "colgen":
            from tdmasim.planning.colgen.control import Clock
            from tdmasim.planning.colgen.improve import improve

            clock = Clock.for_time_limit(started, scenario.plan.time_limit_s)
            in_time = not clock.should_stop()  # If not, the plan is JRS's, and gets the frame that JRS would.
            stack.enter_context(clock.catching_ctrl_c())
            schedule, bound, search = improve(problem, schedule, (bound, prices), started, clock, say)
            _require_sense(problem.objective(schedule.routing), bound)
            deadline = clock.frame_deadline() if in_time else math.inf
            if search.stop_reason == "time-limit" and not compilation()[1].done():
                warnings.append(
                    "The first run compiles the search, which used up the time limit. The next gets further."
                )

        say("Building the frame")
        bottlenecks = find_bottlenecks(problem, schedule)
        if scenario.frame.slots:
            slots = Framer(problem, schedule, routes, deadline).best_of_length(scenario.frame.slots)
        elif method == "round-robin":
            slots = Slots(schedule.sets, list(range(len(schedule.sets))), schedule.routing)
        else:
            slots = Framer(problem, schedule, routes, deadline).shortest()

    names, predicted = problem.network.links, prediction(problem, schedule.routing)
    frame = frame_of(problem, [[names[k] for k in links] for links in slots.sets], slots.order, slots.routing)
    return Plan(
        **predicted,
        method=method,
        upper_bound=max(bound * problem.objective_unit, predicted["objective_value"]),
        routing_bound_bps=routing_bound_bps,
        sets=tuple(
            SharedSet(share=share, links=tuple(names[k] for k in links))
            for links, share in zip(schedule.sets, schedule.shares.tolist(), strict=True)
        ),
        frame=frame,
        steps=steps,
        search=search,
        bottlenecks=bottlenecks,
        warnings=(*warnings, *_frame_loss(scenario, frame, predicted["throughput_bps"], predicted["objective_value"])),
        planning_s=time.monotonic() - started,
    )


def _require_sense(reached: float, bound: float) -> None:
    if not 0 < reached <= bound * (1 + 1e-5) < math.inf:
        raise SolverError(
            f"the LPs gave an objective of {reached:g} against a bound of {bound:g}, which cannot be right. "
            "Capacities, demands or weights are probably too far apart for the solver."
        )


def _frame_loss(scenario: Scenario, frame: Frame, total_bps: float, objective_value: float) -> tuple[str, ...]:
    total_kept = frame.throughput_bps / total_bps
    objective_kept = scenario.objective_value(flow.rate_bps for flow in frame.flows) / objective_value
    if min(total_kept, objective_kept) >= KEPT:
        return ()
    smallest = f" and {objective_kept:.1%} of the smallest rate" if scenario.plan.objective == "max-min" else ""
    remedy = " Raise frame.slots, or leave it out, to lose less." if scenario.frame.slots else ""
    length = phrases.count(len(frame.slots), "slot")
    return (f"The frame of {length} keeps {total_kept:.1%} of the predicted total{smallest}.{remedy}",)
