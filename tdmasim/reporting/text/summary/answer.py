"""The sentence that opens a summary. It answers the question that the scenario asks.

A scenario whose flows all have deadlines asks whether they are met, and how long the batteries last. One whose flows
all have demands asks how much headroom there is. Any other asks how much throughput the network can give.
"""

import math
from typing import TYPE_CHECKING, Literal

from tdmasim import phrases
from tdmasim.model.plan import Plan
from tdmasim.reporting.text.claims import format_objective, objective_name
from tdmasim.reporting.text.headroom import headroom_clause, not_connected
from tdmasim.reporting.text.plan_wording import deadline_clause, tightest_flow_clause
from tdmasim.reporting.text.run_wording import lifetime_words

if TYPE_CHECKING:
    from tdmasim.evaluation.result import Result

Question = Literal["throughput", "headroom", "deadlines"]


def question_of(plan: Plan, result: "Result | None" = None) -> Question:
    """Return the question that the summary answers first.

    Headroom is a prediction, so it does not lead a run that fails to deliver what the plan predicts.
    """
    timed_run = result is not None and result.deadline_missed is not None
    if plan.objective == "deadline" or (timed_run and all(flow.due_s for flow in plan.scenario.flows)):
        return "deadlines"
    contradicted = result is not None and (
        result.verdict == "fail" or any(reason.cause == "undelivered" for reason in result.service_reasons)
    )
    return "throughput" if plan.headroom is None or contradicted else "headroom"


def answer(plan: Plan, result: "Result | None" = None) -> str:
    """Return the opening sentence: about the run if there is a result, and otherwise about the plan."""
    question = question_of(plan, result)
    if question == "headroom":
        clauses = [headroom_clause(plan), *([_delivered_clause(result)] if result else [])]
    elif question == "deadlines":
        clauses = _deadline_clauses(plan, result)
    else:
        clauses = _measured_clauses(plan, result) if result else _predicted_clauses(plan)
    if plan.unreachable and question != "headroom":  # The clause about headroom counts these sites itself.
        clauses.append(f"that is for the connected sites, and {not_connected(len(plan.unreachable))}")
    sentence = "; ".join(clauses)
    return f"{sentence[0].upper()}{sentence[1:]}."


def _at_load(result: "Result") -> str:
    """Return the words that open a clause about a run whose load is not 1."""
    return f"at load {result.load:g}, " * (result.load != 1)


def _measured_total(result: "Result", digits: int = 3) -> str:
    """Write the total measured rate, with its confidence interval if it has one."""
    unit, size = phrases.rate_unit(result.measured_bps)
    interval = f" ± {phrases.number(result.measured_ci_bps / size, 2, 1)}" if result.measured_ci_bps else ""
    return f"{phrases.number(result.measured_bps / size, 2, digits)}{interval} {unit}"


def _delivered_clause(result: "Result") -> str:
    """Set what a run delivered against all the demand, including that of the sites that are not connected."""
    # With fewer digits, rounding alone could set the two apart by more than the service tolerates.
    unit, size = phrases.rate_unit(result.demand_bps)
    demand = f"{phrases.number(result.demand_bps / size, 2, 4)} {unit}"
    return f"{_at_load(result)}the run delivered {_measured_total(result, 4)} for a demand of {demand}"


def _on_time_packets(missed: float) -> str:
    """Name the packets that were on time. The share is rounded down, and shows two digits of what it lacks."""
    if missed in (0, 1):
        return "no packet" if missed else "every packet"
    places = max(1, 1 - math.floor(math.log10(100 * missed)))
    return f"{math.floor(100 * (1 - missed) * 10**places + 1e-6) / 10**places:.{places}f}% of the packets"


def _is_total(plan: Plan) -> bool:
    """Return whether the objective is the total rate. With a single flow of weight 1, every objective is."""
    return plan.objective == "sum" or plan.scenario.weights == [1]


def _measured_clauses(plan: Plan, result: "Result") -> list[str]:
    """Set the measured objective against its prediction and its bound, and give the total if that is another figure."""
    predicted = f"{format_objective(plan, plan.objective_value)} predicted" + " at load 1" * (result.load != 1)
    if plan.planned_for_other_radios:
        against = f"{predicted} for the settings that the plan was made with"
    elif plan.optimal:
        against = f"{predicted}, which is the proven bound"
    else:
        against = f"{predicted} and a proven bound of {format_objective(plan, plan.upper_bound)}"
    if _is_total(plan):
        return [f"{_at_load(result)}the network delivered {_measured_total(result)}, against {against}"]
    measured = format_objective(plan, plan.scenario.objective_value(result.flows["measured_bps"]))
    return [
        f"{_at_load(result)}the {objective_name(plan)} was {measured}, against {against}",
        f"the network delivered {_measured_total(result)} in all",
    ]


def _predicted_clauses(plan: Plan) -> list[str]:
    """Set a plan's objective against its bound, and give the total if that is another figure."""
    value = format_objective(plan, plan.objective_value)
    if plan.planned_for_other_radios:
        against = "for the settings that it was made with"
    elif plan.optimal:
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
    if result is None or result.deadline_missed is None:
        clauses = [deadline_clause(plan), *tightest_flow_clause(plan)]
    else:
        # A flow that sends nothing misses no deadline, which must not read as success.
        sending, flows = int(result.flows["deadline_missed"].notna().sum()), len(result.flows)
        scope = f", in the {sending:,} of {flows:,} flows that sent any" * (sending < flows)
        clauses = [f"{_on_time_packets(result.deadline_missed)} arrived by the deadline{scope}"]
    if result is not None and result.lifetime_s is not None:
        clauses.append(f"the first battery dies after {lifetime_words(result.lifetime_s)} (node {result.first_to_die})")
    return clauses
