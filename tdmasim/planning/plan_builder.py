"""The steps that all methods with shares of time have in common: the bounds, the frame and the final plan."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from tdmasim.errors import SolverError
from tdmasim.model.frame import Frame
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.phrases import count, percent, some
from tdmasim.planning.bottlenecks import find_bottlenecks
from tdmasim.planning.channels.assignment import on_channels_of
from tdmasim.planning.clock import Stopped
from tdmasim.planning.frames.choosing import frame_for
from tdmasim.planning.frames.demands import stated_demands_met
from tdmasim.planning.frames.framing import KEPT_SHARE
from tdmasim.planning.frames.indexed_frame import IndexedFrame
from tdmasim.planning.headroom import Headroom, meets_demands
from tdmasim.planning.job import Job
from tdmasim.planning.problem import Links, Problem, Schedule
from tdmasim.planning.routing.choice import solver_for
from tdmasim.planning.routing.exact import ExactSolver
from tdmasim.planning.to_plan import assemble_plan, frame_of, named_cells, routed_flows, shared_sets


class PlanBuilder:
    """Holds a job's problem and solver while a method works, and then turns the method's schedule into a plan.

    Before it calls `finish`, a method may set `bound`, `routing_bound` and `headroom`, and add to `warnings`.
    `routing_bound` is the optimum of RT-LP for the total, or a bound just above it. If it is left at None, `finish`
    works it out.
    """

    def __init__(self, job: Job) -> None:
        self.job, self.problem = job, Problem(job.scenario)
        self.solver = solver_for(self.problem)
        if not self.solver.is_exact:
            job.compile(self.solver.warm_up)
        self.headroom: Headroom | None = None
        self.routing_bound: float | None = None
        self.warnings: list[str] = []
        if not self.problem.needs_every_flow and any(flow.weight for flow in job.scenario.flows):
            self.warnings.append(
                "The flows' weights play no part in the objective sum. They count under max-min and proportional-fair."
            )

    @cached_property
    def bound(self) -> float:
        """The proven bound on the objective, which is the node bound unless the method has set another."""
        self.job.say("Bounds")
        problem = self.problem
        if self.headroom and self.job.scenario.objective_is_a_share:  # The objective is the headroom, up to 1.
            return min(self.headroom.bound, float((problem.demands / problem.weights).min()))
        return self.solver.node_bound(problem).value

    def require_sense(self, schedule: Schedule) -> None:
        """Raise `SolverError` unless the schedule's objective lies between 0 and the bound."""
        reached = self.problem.objective(schedule.routing)
        if not 0 < reached <= self.bound * (1 + 1e-5) < math.inf:
            raise SolverError(
                f"the LPs gave an objective of {reached:g} against a bound of {self.bound:g}, which cannot be right. "
                "Capacities, demands or weights are probably too far apart for the solver."
            )

    def finish(
        self,
        schedule: Schedule,
        routes: Sequence[Links] | None = None,
        slots: IndexedFrame | None = None,
        deadline: float = math.inf,
        **fields: Any,
    ) -> Plan:
        """Make the frame for a schedule, and return the plan, with these further `fields`.

        With `routes`, each flow keeps that path in the frame. `slots` is a frame that the method has made itself.
        """
        problem, scenario = self.problem, self.job.scenario
        router = self.solver if routes is None else ExactSolver(routes)
        self.require_sense(schedule)
        if self.headroom:
            fields |= self.headroom.fields(problem)
            if meets_demands(problem, self.headroom.schedule):
                with suppress(Stopped):
                    halfway = (time.monotonic() + deadline) / 2
                    schedule = router.with_even_spare(
                        problem, self.headroom.schedule, lambda: time.monotonic() > halfway
                    )
        self.job.say("Building the frame")
        problem = on_channels_of(problem, schedule.sets)
        bottlenecks = find_bottlenecks(problem, schedule)
        slots = frame_for(problem, schedule, self.solver, routes, slots, deadline)

        flows = routed_flows(problem, schedule.routing)
        objective_value = scenario.objective_value(flow.rate_bps for flow in flows)
        frame = frame_of(
            scenario,
            [named_cells(problem, cells) for cells in slots.sets],
            slots.order,
            routed_flows(problem, slots.routing),
            required=["rates_bps"] if problem.rules.rates_vary else [],
        )
        loss = _frame_loss(scenario, frame, sum(flow.rate_bps for flow in flows), objective_value)
        if (
            not loss
            and stated_demands_met(problem, schedule.routing)
            and not stated_demands_met(problem, slots.routing)
        ):
            loss = _demand_loss(scenario, frame)
        sets = [named_cells(problem, cells) for cells in schedule.sets]
        if self.routing_bound is None:
            self.routing_bound = self.solver.routing_bound(self.problem)
        return assemble_plan(
            scenario,
            flows,
            (*self.warnings, *loss),
            self.job.started,
            method=scenario.plan.method,
            objective_value=objective_value,
            upper_bound=max(self.bound * problem.objective_unit, objective_value),
            routing_bound_bps=self.routing_bound * problem.unit_bps,
            sets=shared_sets(problem.network, sets, schedule.shares.tolist()),
            frame=frame,
            bottlenecks=bottlenecks,
            **fields,
        )


def _frame_loss(scenario: Scenario, frame: Frame, total_bps: float, objective_value: float) -> tuple[str, ...]:
    """Return a warning if the frame keeps less than 99% of the predicted total or objective, and otherwise none."""
    total_kept = frame.throughput_bps / total_bps
    objective_kept = scenario.objective_value(flow.rate_bps for flow in frame.flows) / objective_value
    if min(total_kept, objective_kept) >= KEPT_SHARE:
        return ()
    name = {"max-min": "smallest rate", "proportional-fair": "geometric mean"}.get(scenario.plan.objective)
    own = f" and {percent(objective_kept)} of the {name}" if name else ""
    if scenario.plan.objective == "proportional-fair" and not objective_kept:
        own = f", and gives nothing to {some([flow.id for flow in frame.flows if not flow.rate_bps])}"
    remedy = " Raise frame.slots, or leave it out, to lose less." if scenario.frame.slots else ""
    length = count(len(frame.slots), "slot")
    return (f"The frame of {length} keeps {percent(total_kept)} of the predicted total{own}.{remedy}",)


def _demand_loss(scenario: Scenario, frame: Frame) -> tuple[str, ...]:
    """Return the warning for a frame that misses a demand which the shares of time meet."""
    pairs = zip(frame.flows, scenario.demands_bps, strict=True)
    share, name = min((flow.rate_bps / demand_bps, flow.id) for flow, demand_bps in pairs if demand_bps)
    remedy = "Raise frame.slots, or leave it out." if scenario.frame.slots else "They leave no time to spare."
    length = count(len(frame.slots), "slot")
    return (f"The demands fit, but the frame of {length} gives {name} only {percent(share, 3)} of its own. {remedy}",)
