"""The sentence that opens a summary. It answers the question that the scenario asks.

A scenario whose flows all have deadlines asks whether they are met, and how long the batteries last. One whose flows
all have demands asks how much headroom there is. Any other asks how much throughput the network can give. With
the load "max", the question is which load the MAC sustains.
"""

import math
from typing import TYPE_CHECKING, Literal

from tdmasim import phrases
from tdmasim.model.plan import Plan
from tdmasim.reporting.text.claims import format_objective, has_room_to_grow, objective_name
from tdmasim.reporting.text.headroom import headroom_clause, not_connected, rounded_to_safe_side
from tdmasim.reporting.text.plan_wording import deadline_clause, tightest_flow_clause
from tdmasim.reporting.text.run_wording import lifetime_words, objective_within_demands
from tdmasim.reporting.text.summary.mac_wording import mac_name

if TYPE_CHECKING:
    from tdmasim.evaluation.result import Result

Question = Literal["throughput", "headroom", "deadlines", "load"]


def question_of(plan: Plan, result: "Result | None" = None) -> Question:
    """Return the question that the summary answers first.

    Headroom is a prediction for the plan's frame, so it does not lead a run that fails to deliver what the plan
    predicts, or one under another MAC.
    """
    if result is not None and result.load_trials:
        return "load"
    timed_run = result is not None and result.deadline_missed is not None
    if plan.objective == "deadline" or (timed_run and all(flow.due_s for flow in plan.scenario.flows)):
        return "deadlines"
    contradicted = result is not None and (
        not result.uses_frame
        or result.verdict == "fail"
        or any(reason.cause == "undelivered" for reason in result.service_reasons)
    )
    return "throughput" if plan.headroom is None or contradicted else "headroom"


def answer(plan: Plan, result: "Result | None" = None) -> str:
    """Return the opening sentence: about the run if there is a result, and otherwise about the plan."""
    question = question_of(plan, result)
    if question == "headroom":
        clauses = [headroom_clause(plan), *([_delivered_clause(result)] if result else [])]
    elif question == "load":
        assert result is not None
        clauses = _load_clauses(plan, result)
    elif question == "deadlines":
        clauses = _deadline_clauses(plan, result)
    else:
        clauses = _measured_clauses(plan, result) if result else _predicted_clauses(plan)
    if plan.unreachable and question != "headroom":  # The clause about headroom counts these sites itself.
        clauses.append(f"that is for the connected sites, and {not_connected(len(plan.unreachable))}")
    sentence = "; ".join(clauses)
    return f"{sentence[0].upper()}{sentence[1:]}."


def _conditions(result: "Result") -> str:
    """Return the words that open a clause about a run under another MAC, or at a load other than 1."""
    words = [f"under {mac_name(result)}"] * (not result.uses_frame) + [f"at load {result.load:g}"] * (result.load != 1)
    return f"{' '.join(words)}, " if words else ""


def _measured_total(result: "Result", digits: int = 3) -> str:
    """Write the total measured rate, with its confidence interval if it has one."""
    if not result.measured_bps:
        return phrases.rate(0)
    unit, size = phrases.rate_unit(result.measured_bps)
    interval = f" ± {phrases.number(result.measured_ci_bps / size, 2, 1)}" if result.measured_ci_bps else ""
    return f"{phrases.number(result.measured_bps / size, 2, digits)}{interval} {unit}"


def _delivered_clause(result: "Result") -> str:
    """Set what a run delivered against all the demand, including that of the sites that are not connected."""
    # With fewer digits, rounding alone could set the two apart by more than the service tolerates.
    unit, size = phrases.rate_unit(result.demand_bps)
    demand = f"{phrases.number(result.demand_bps / size, 2, 4)} {unit}"
    return f"{_conditions(result)}the run delivered {_measured_total(result, 4)} for a demand of {demand}"


def _on_time_packets(missed: float) -> str:
    """Name the packets that were on time. The share is rounded down, and shows two digits of what it lacks."""
    if missed in (0, 1):
        return "no packet" if missed else "every packet"
    places = max(1, 1 - math.floor(math.log10(100 * missed)))
    return f"{math.floor(100 * (1 - missed) * 10**places + 1e-6) / 10**places:.{places}f}% of the packets"


def _is_total(plan: Plan) -> bool:
    """Return whether the objective is the total rate. With a single flow of weight 1, every objective is."""
    return plan.objective == "sum" or plan.scenario.weights == [1]


def _outcome(plan: Plan, result: "Result") -> tuple[str, list[str]]:
    """Return a clause with the measured objective, and one with the total if that is another figure."""
    value, total = objective_within_demands(plan.scenario, result.flows["measured_bps"]), _measured_total(result)
    # Traffic beyond the demands counts towards no objective, and the bound does not cover it.
    if _is_total(plan) and value >= (1 - plan.scenario.simulation.tolerance) * result.measured_bps:
        return f"the network delivered {total}", []
    name = objective_name(plan) + " within the demands" * _is_total(plan)
    return f"the {name} was {format_objective(plan, value)}", [f"the network delivered {total} in all"]


def _measured_clauses(plan: Plan, result: "Result") -> list[str]:
    """Set the measured objective against its prediction and its bound, and give the total if that is another figure."""
    predicted = f"{format_objective(plan, plan.objective_value)} predicted" + " for the plan" * (not result.uses_frame)
    predicted += " at load 1" * (result.load != 1)
    if plan.planned_for_other_radios:
        against = (
            f"{format_objective(plan, plan.objective_value)} predicted for the settings that the plan was made with"
        )
    elif plan.optimal or plan.upper_bound is None:
        against = f"{predicted}, which is the proven bound"
    else:
        against = f"{predicted} and a proven bound of {format_objective(plan, plan.upper_bound)}"
    outcome, total = _outcome(plan, result)
    return [f"{_conditions(result)}{outcome}, against {against}", *total]


def _load_clauses(plan: Plan, result: "Result") -> list[str]:
    """Give the largest sustained load, and what the run at that load reached of the plan's value and of the bound."""
    if not any(trial.sustained for trial in result.load_trials):
        return [
            f"no load is sustained under {mac_name(result)}: even at load {result.load:g}, "
            f"the network delivered {_measured_total(result)} of the {phrases.rate(result.offered_bps)} offered"
        ]
    largest = f"the largest load that {mac_name(result)} sustains is {result.load:g} times the plan's rates"
    if plan.planned_for_other_radios:
        return [largest, f"at that load the network delivered {_measured_total(result)}"]
    if has_room_to_grow(plan):  # The objective stops at the demands, so only the headroom tells MACs apart.
        assert plan.headroom is not None and plan.headroom_bound is not None
        value, bound = (result.flows["measured_bps"] / result.flows["demand_bps"]).min(), plan.headroom_bound
        outcome = f"every flow got at least {phrases.number(rounded_to_safe_side(value, up=False))} times its demand"
        predicted = f"{rounded_to_safe_side(plan.headroom, up=False):,.12g}"
        proven = f"{rounded_to_safe_side(bound, up=True):,.12g}"
    else:
        value, bound = objective_within_demands(plan.scenario, result.flows["measured_bps"]), plan.upper_bound or 0
        outcome = _outcome(plan, result)[0]
        predicted, proven = format_objective(plan, plan.objective_value), format_objective(plan, bound)
    share = phrases.percent(value / bound if bound else 0)
    return [
        largest,
        f"at that load {outcome}, which is {share} of the proven bound of {proven} (the plan predicts {predicted})",
    ]


def _predicted_clauses(plan: Plan) -> list[str]:
    """Set a plan's objective against its bound, and give the total if that is another figure."""
    value = format_objective(plan, plan.objective_value)
    if plan.planned_for_other_radios:
        against = "for the settings that it was made with"
    elif plan.optimal or plan.upper_bound is None:
        against = "which is the proven bound"
    else:
        against = f"against a proven bound of {format_objective(plan, plan.upper_bound)}"
    if _is_total(plan):
        return [f"the plan predicts {value}, {against}"]
    return [
        f"the plan predicts that the {objective_name(plan)} is {value}, {against}",
        f"the total is {phrases.rate(plan.throughput_bps)}",
    ]


def _deadline_clauses(plan: Plan, result: "Result | None") -> list[str]:
    """Say how many packets were on time or, where none was timed, what the plan promises. Then give battery life."""
    if result is not None and result.deadline_missed is None and not result.uses_frame:
        clauses = [f"{_conditions(result)}no packet with a deadline was timed"]
    elif result is None or result.deadline_missed is None:
        clauses = [deadline_clause(plan), *tightest_flow_clause(plan)]
    else:
        # A flow that sends nothing misses no deadline, which must not read as success.
        sending, flows = int(result.flows["deadline_missed"].notna().sum()), len(result.flows)
        scope = f", in the {sending:,} of {flows:,} flows that sent any" * (sending < flows)
        under = f"under {mac_name(result)}, " * (not result.uses_frame)
        clauses = [f"{under}{_on_time_packets(result.deadline_missed)} arrived by the deadline{scope}"]
    if result is not None and result.lifetime_s is not None:
        clauses.append(f"the first battery dies after {lifetime_words(result.lifetime_s)} (node {result.first_to_die})")
    return clauses
