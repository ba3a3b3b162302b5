"""The method colgen: JRS's plan, improved within the time limit."""

import math

from tdmasim.model.plan import Plan
from tdmasim.planning.colgen.control import Clock, compilation
from tdmasim.planning.colgen.improve import improve
from tdmasim.planning.finishing import Draft
from tdmasim.planning.job import Job


def plan_by_colgen(job: Job) -> Plan:
    compilation()
    draft = Draft(job)
    from tdmasim.planning.jrs.scheme import jrs  # cvxpy takes seconds to import, and the kernels compile meanwhile.

    schedule, steps = jrs(draft.problem, job.say)
    draft.require_sense(schedule)
    clock = Clock.for_time_limit(job.started, job.scenario.plan.time_limit_s)
    in_time = not clock.should_stop()  # If not, the plan is JRS's, and gets the frame that JRS would.
    with clock.catching_ctrl_c():
        first_bound = draft.bound, draft.prices
        schedule, draft.bound, search = improve(draft.problem, schedule, first_bound, job.started, clock, job.say)
        if search.stop_reason == "time-limit" and not compilation()[1].done():
            draft.warnings.append(
                "The first run compiles the search, which used up the time limit. The next gets further."
            )
        return draft.finish(
            schedule, deadline=clock.frame_deadline() if in_time else math.inf, steps=steps, search=search
        )
