"""Sentences about what a plan's bounds prove and why its search stopped. They claim no more than the bounds cover."""

from tdmasim import phrases
from tdmasim.model.plan import CLOSED_GAP, Plan, gap
from tdmasim.reporting.text.tsch_wording import about_cell_bound

SOLVER_NOISE = 1e-6  # A relative difference smaller than this is put down to the LP solver's rounding.

_MEASURES = {
    "sum": "total",
    "max-min": "smallest rate",
    "proportional-fair": "geometric mean rate",
    "deadline": "smallest deadline/worst delay",
}
_STOP_REASONS = {
    "optimal": "the gap closed",
    "gap-tolerance": "the gap was within the tolerance",
    "time-limit": "time ran out",
    "iteration-limit": "it reached its iteration limit",
    "interrupted": "it was interrupted",
    "exhausted": "it had nothing better left to try",
    "stalled": "every flow had its demand, and both the headroom and its bound had stopped improving",
}
_MASTERS = {"first-order": "by a first-order method (an augmented Lagrangian)", "exact": "exactly"}
_PROOFS = {
    "node-limits": "the nodes' beams, decoders and duplex modes",
    "cuts": "cuts on groups of links that disturb each other",
    "branch-and-bound": "branch and bound for the heaviest set",
    "russian-dolls": "a Russian-doll search for the heaviest set",
    "branch-and-price": "branch and price over the assignments of channels",
}


def headroom_gap(plan: Plan) -> float:
    """Return the gap between the headroom and its bound, or 0 for a plan that has no headroom."""
    return gap(plan.headroom or 0, plan.headroom_bound or 0)


def has_room_to_grow(plan: Plan) -> bool:
    """Return whether the plan has a headroom of at least 1, and a bound on it."""
    return plan.headroom is not None and plan.headroom_bound is not None and plan.headroom >= 1 - SOLVER_NOISE


def demand_is_out_of_reach(plan: Plan) -> bool:
    """Return whether either bound proves that no valid schedule gives every flow its demand."""
    scenario = plan.scenario
    if plan.headroom_bound is not None and plan.headroom_bound < 1 - SOLVER_NOISE:
        return True
    if plan.objective == "deadline" or plan.upper_bound is None:
        return False
    needed = scenario.objective_value(demand or 0 for demand in scenario.demands_bps)
    return plan.upper_bound < needed * (1 - SOLVER_NOISE)


def covered_schedules(plan: Plan) -> str:
    """Return a singular noun phrase for the schedules that the plan's `upper_bound` covers."""
    if plan.objective != "deadline":
        return "valid schedule"
    slots = plan.scenario.frame.slots
    frame = f"frame of {phrases.count(slots, 'slot')}" if slots else "frame"
    limit = " and retry limit" * plan.scenario.states("simulation.retry_limit")
    return f"{frame} with dedicated cells" + f" at this reliability{limit}" * _has_lossy_links(plan)


def objective_name(plan: Plan) -> str:
    """Return what a sentence calls the plan's objective, such as "total" or "smallest rate"."""
    if plan.scenario.objective_is_a_share:
        return "smallest share"
    if plan.objective == "proportional-fair":
        return "weighted " * (len(set(plan.scenario.weights)) > 1) + _MEASURES[plan.objective]
    is_weighted = plan.objective == "max-min" and set(plan.scenario.weights) != {1}
    return _MEASURES[plan.objective] + " per weight" * is_weighted


def about_bound(plan: Plan, with_figures: bool = True, with_frame: bool = True) -> list[str]:
    """Return the sentences that say how near the plan's objective is to its bound, and what that bound covers.

    Without `with_figures` they leave out the objective's value and the bound, for a summary that opens with those.
    Without `with_frame` they say nothing of what a frame of a fixed length loses, for a run that did not use it.
    """
    if plan.upper_bound is None or plan.gap is None:
        return about_cell_bound(plan)
    schedule, bound = covered_schedules(plan), format_objective(plan, plan.upper_bound)
    measure = objective_name(plan)
    if plan.planned_for_other_radios:
        proof = f"The bound was {bound}, and like the prediction it holds only for the plan's own settings."
    elif plan.method == "outside":
        proof = f"The prediction takes the schedule's slots on trust. No {schedule} exceeds the bound."
    elif not plan.optimal:
        proof = f"The plan's gap is {phrases.percent(plan.gap, 2)}, and no {schedule} exceeds the bound."
    elif plan.objective != "deadline" and _all_demands_predicted(plan):
        flows = "each flow that has a path" if plan.unreachable else "every flow"
        proof = f"The prediction is optimal, since {flows} gets its demand."
    elif plan.objective == "deadline":
        proof = f"The prediction is optimal: no {schedule} does better."
    else:
        proof = f"The prediction is optimal: no {schedule} has a higher {measure}."
        proof += " The total is not proven to be the highest." * (plan.objective == "max-min" and len(plan.flows) > 1)
    if with_figures:
        scope = " for the connected sites" * bool(plan.unreachable)
        against = f", against a proven bound of {bound}" * (not plan.optimal and not plan.planned_for_other_radios)
        value = format_objective(plan, plan.objective_value)
        proof = f"The predicted {measure}{scope} is {value}{against}. {proof}"
    is_current = plan.method != "outside" and not plan.planned_for_other_radios
    return [proof, *(_about_fixed_frame(plan) if is_current and with_frame else [])]


def about_algorithm(plan: Plan) -> list[str]:
    """Return the sentence that names where `colgen` started, which algorithms it ran, and what proved its bound."""
    search = plan.search
    if not search or not search.start or plan.planned_for_other_radios:
        return []
    line = f"It started from the plan of {search.start}"
    if search.masters and search.iterations:
        line += f", and solved its master LP {' and then '.join(_MASTERS[name] for name in search.masters)}"
    bound = "The headroom's bound" if plan.headroom is not None and plan.headroom >= 1 else "The bound"
    return [f"{line}." + (f" {bound} comes from {_PROOFS[search.proof]}." if search.proof else "")]


def about_stop(plan: Plan) -> list[str]:
    """Return the sentence that says why the search stopped, if that needs saying."""
    if not plan.search or plan.planned_for_other_radios or (plan.method != "colgen" and plan.optimal):
        return []
    search = "Column generation" if plan.method == "colgen" else "The search"
    stopped, reason = (
        f"{search} stopped after {phrases.count(plan.search.iterations, 'round')}",
        plan.search.stop_reason,
    )
    tolerated = max(CLOSED_GAP, plan.scenario.plan.gap_tolerance * (reason == "gap-tolerance"))
    if reason in ("optimal", "gap-tolerance") and headroom_gap(plan) > tolerated:
        state = "proven" if plan.optimal else "within the tolerance"
        return [
            f"{stopped}. The objective is {state}, but the headroom has a gap of {phrases.percent(headroom_gap(plan))}."
        ]
    return [f"{stopped} because {_STOP_REASONS[reason]}."]


def _about_fixed_frame(plan: Plan) -> list[str]:
    """Return a caveat if the frame, at the length that the scenario fixes, gives less than the prediction."""
    if plan.objective == "deadline" or not plan.scenario.frame.slots:
        return []
    reached = plan.scenario.objective_value(flow.rate_bps for flow in plan.frame.flows)
    if gap(reached, plan.objective_value) <= CLOSED_GAP:
        return []
    return [
        f"That prediction divides time freely. The frame of {phrases.count(len(plan.frame.slots), 'slot')} gives "
        f"{format_objective(plan, reached)}, which is not proven to be the best for its length."
    ]


def _all_demands_predicted(plan: Plan) -> bool:
    """Return whether every flow has a demand, and a predicted rate that meets it."""
    wanted = zip(plan.flows, plan.scenario.demands_bps, strict=True)
    return all(demand and flow.rate_bps >= demand * (1 - SOLVER_NOISE) for flow, demand in wanted)


def _has_lossy_links(plan: Plan) -> bool:
    return bool((plan.scenario.network.delivery_ratio < 1).any())


def format_objective(plan: Plan, value: float) -> str:
    """Write a value of the plan's objective as a rate, a share or a ratio, whichever it is."""
    if plan.objective == "deadline":
        return phrases.short_number(value, 4)
    return phrases.objective(value, plan.scenario.objective_is_a_share)
