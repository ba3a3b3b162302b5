"""What the methods that share out time have in common: the bounds before them, and the frame after."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from tdmasim import phrases
from tdmasim.errors import SolverError
from tdmasim.model.frame import Frame
from tdmasim.model.plan import Plan, SharedSet
from tdmasim.model.scenario import Scenario
from tdmasim.planning.bottlenecks import find_bottlenecks
from tdmasim.planning.clock import Stopped
from tdmasim.planning.frames.choosing import frame_for
from tdmasim.planning.frames.demands import stated_demands_met
from tdmasim.planning.frames.framing import KEPT
from tdmasim.planning.frames.slots import Slots
from tdmasim.planning.headroom import Headroom, meets_demands, with_even_spare
from tdmasim.planning.job import Job
from tdmasim.planning.lp.bounds import node_bound, routing_bound
from tdmasim.planning.problem import Links, Problem, Schedule
from tdmasim.planning.publishing import frame_of_cells, named_set, prediction


class Draft:
    """A plan in the making. A method may lower `bound`, set `headroom` and add `warnings` before it finishes."""

    def __init__(self, job: Job) -> None:
        self.job, self.problem = job, Problem(job.scenario)
        self.headroom: Headroom | None = None
        self.warnings: list[str] = []
        if not self.problem.fair and any(flow.weight for flow in job.scenario.flows):
            self.warnings.append("The flows' weights play no part in the objective sum. They count under max-min.")

    @cached_property
    def first_bound(self) -> tuple[float, np.ndarray]:
        """The node bound, and the prices that prove it."""
        self.job.say("Bounds")
        return node_bound(self.problem)

    @cached_property
    def bound(self) -> float:
        return self.first_bound[0]

    @cached_property
    def routing_bound(self) -> float:
        """A method that has solved RT-LP for the total may set this."""
        return routing_bound(self.problem)

    def require_sense(self, schedule: Schedule) -> None:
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
        slots: Slots | None = None,
        deadline: float = math.inf,
        **fields: Any,
    ) -> Plan:
        """`routes` are kept in the frame. `slots` is the method's own frame, unless the scenario fixes a length."""
        problem, scenario = self.problem, self.job.scenario
        self.require_sense(schedule)
        if self.headroom:
            fields |= self.headroom.fields(problem)
            if meets_demands(problem, self.headroom.schedule):
                with suppress(Stopped):
                    halfway = (time.monotonic() + deadline) / 2
                    schedule = with_even_spare(
                        problem, self.headroom.schedule, routes, lambda: time.monotonic() > halfway
                    )
        self.job.say("Building the frame")
        bottlenecks = find_bottlenecks(problem, schedule)
        if not problem.exact and routes is None:
            slots = Slots.as_shared(problem, schedule)
        slots = frame_for(problem, schedule, routes, slots, deadline)

        predicted = prediction(problem, schedule.routing)
        frame = frame_of_cells(problem, slots.sets, slots.order, slots.routing)
        loss = _frame_loss(scenario, frame, predicted["throughput_bps"], predicted["objective_value"])
        if (
            not loss
            and stated_demands_met(problem, schedule.routing)
            and not stated_demands_met(problem, slots.routing)
        ):
            loss = _demand_loss(scenario, frame)
        return Plan(
            **predicted,
            **fields,
            method=scenario.plan.method,
            upper_bound=max(self.bound * problem.objective_unit, predicted["objective_value"]),
            routing_bound_bps=self.routing_bound * problem.unit_bps,
            sets=tuple(
                SharedSet(share=share, **named_set(problem, cells))
                for cells, share in zip(schedule.sets, schedule.shares.tolist(), strict=True)
            ),
            frame=frame,
            bottlenecks=bottlenecks,
            warnings=(*self.warnings, *loss),
            planning_s=time.monotonic() - self.job.started,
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


def _demand_loss(scenario: Scenario, frame: Frame) -> tuple[str, ...]:
    pairs = zip(frame.flows, scenario.demands_bps, strict=True)
    share, name = min((flow.rate_bps / demand_bps, flow.id) for flow, demand_bps in pairs if demand_bps)
    remedy = "Raise frame.slots, or leave it out." if scenario.frame.slots else "They leave no time to spare."
    length = phrases.count(len(frame.slots), "slot")
    return (f"The demands fit, but the frame of {length} gives {name} only {share:.3%} of its own. {remedy}",)
