"""Put together the summary of a plan or a run. Each fact goes into one section only."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tdmasim.model.checks.tsch import ideal_stack_notes
from tdmasim.model.plan import Plan
from tdmasim.reporting.text import advice, plan_wording, run_wording, tsch_wording
from tdmasim.reporting.text.claims import about_bound, has_room_to_grow
from tdmasim.reporting.text.headroom import about_headroom
from tdmasim.reporting.text.summary import mac_wording
from tdmasim.reporting.text.summary.answer import Question, answer, question_of
from tdmasim.reporting.text.summary.status import Status, statuses, unserved_sentences

if TYPE_CHECKING:
    from tdmasim.evaluation.result import Result

_WARNING_OF_UNREACHABLE_SITES = "No path reaches "  # `unserved_sentences` says the same, so the warning is left out.


@dataclass(frozen=True)
class Summary:
    """The sentences of a summary, in the order in which they are shown."""

    label: str  # The method and the objective, and the MAC if it is not the frame.
    question: Question
    answer: str  # The opening sentence.
    statuses: list[Status]  # The verdict and the service, which only a run has.
    warnings: list[str]
    facts: list[str]  # The results that the opening sentence leaves out.
    advice: list[str]  # What to change first.
    limits: list[str]  # The radios and links that hold the plan back.
    fairness: list[str]  # It goes under the table of flows.
    method: list[str]  # How the plan was found, what its bound covers, and what was simulated.


def summarise(plan: Plan, result: "Result | None" = None) -> Summary:
    """Return the summary of a run or, without a result, of a plan."""
    question, label = question_of(plan, result), plan_wording.method_and_objective(plan)
    first_steps, limits = _advice_and_limits(plan, result)
    if result and not result.uses_frame:
        label = f"{mac_wording.mac_name(result)}, on the plan of {label}"
    judged = statuses(plan, result) if result else []
    return Summary(
        label=label,
        question=question,
        answer=answer(plan, result),
        statuses=judged,
        warnings=_new_warnings(result.warnings if result else plan.warnings, judged),
        facts=_facts_of_run(plan, result, question) if result else _facts_of_plan(plan, question),
        advice=first_steps,
        limits=limits,
        fairness=run_wording.about_fairness(plan.scenario, result) if result else [],
        method=_method(plan, result, question),
    )


def _new_warnings(warnings: Iterable[str], judged: list[Status]) -> list[str]:
    """Leave out the warnings that the summary gives in other words, or whose explanation a status already has."""

    def is_told(warning: str) -> bool:
        explanation = warning.partition(": ")[2]
        is_sentence = len(explanation.split()) > 5  # A list of a few names could match by chance.
        return is_sentence and any(explanation in status.text for status in judged)

    return [line for line in warnings if not line.startswith(_WARNING_OF_UNREACHABLE_SITES) and not is_told(line)]


def _advice_and_limits(plan: Plan, result: "Result | None") -> tuple[list[str], list[str]]:
    if result and result.load_trials and not any(trial.sustained for trial in result.load_trials):
        return [], []  # More capacity is no cure where no load is sustained, and a warning gives the cause.
    if result is None or result.uses_frame:
        return advice.first_steps(plan, result), advice.about_limits_and_commands(plan)
    # The plan's search, frame and bottlenecks say nothing about what another MAC needs.
    return [*advice.advise_on_unserved(plan), *mac_wording.mac_advice(plan, result)], []


def _facts_of_plan(plan: Plan, question: Question) -> list[str]:
    facts = unserved_sentences(plan, plan.starved_flows) + (about_headroom(plan) if question != "headroom" else [])
    return facts + _about_stack(plan)


def _about_stack(plan: Plan) -> list[str]:
    """Return what the schedule asks of a TSCH stack or, for 802.15.4 without [tsch], that it assumes an ideal one."""
    scenario = plan.scenario
    return (
        tsch_wording.about_cells(plan)
        if scenario.tsch
        else ideal_stack_notes(scenario.radio, scenario.phy, scenario.frame)
    )


def _facts_of_run(plan: Plan, result: "Result", question: Question) -> list[str]:
    """Return the results of a run that neither its opening sentence nor its service gives."""
    facts = [] if result.service else unserved_sentences(plan, plan.starved_flows)
    facts += mac_wording.about_approximation(result)
    opens_with_headroom = question == "headroom" or (question == "load" and has_room_to_grow(plan))
    if result.uses_frame and not opens_with_headroom:
        facts += about_headroom(plan)
    if result.uses_frame and plan.objective == "deadline" and result.deadline_missed is not None:
        facts += plan_wording.about_tightest_flow(plan)
    facts += _about_stack(plan) if result.uses_frame else []
    if question != "deadlines":
        facts += run_wording.about_deadlines(result)
    facts += run_wording.about_batteries(result, with_lifetime=question != "deadlines")
    facts += run_wording.about_losses(result)
    if not result.uses_frame or question == "load":
        facts += [*mac_wording.about_lost_tries(result), *mac_wording.about_queues(result)]
    return facts


def _method(plan: Plan, result: "Result | None", question: Question) -> list[str]:
    """Return how the plan was found, what its bound covers, and what was simulated."""
    # A headroom below 1 is the same figure as the smallest share of demand met.
    same_figure = question == "load" or (question == "headroom" and plan.scenario.objective_is_a_share)
    opens_with_objective = question == "throughput" or (same_figure and not has_room_to_grow(plan))
    with_figures = not opens_with_objective
    if result is None:
        return plan_wording.about_plan(plan, with_figures)
    if result.uses_frame:
        lines = plan_wording.about_plan(plan, with_figures)
    else:  # A bound on deadlines covers only frames.
        bound = about_bound(plan, with_figures, with_frame=False) if plan.objective != "deadline" else []
        lines = [*mac_wording.about_mac(result), *bound]
    return [*lines, *mac_wording.about_load_search(result), run_wording.about_simulation(result)]
