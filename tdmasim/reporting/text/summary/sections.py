"""Put together the summary of a plan or a run. Each fact goes into one section only."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from tdmasim.model.plan import Plan
from tdmasim.reporting.text import advice, plan_wording, run_wording
from tdmasim.reporting.text.headroom import about_headroom
from tdmasim.reporting.text.summary.answer import Question, answer, question_of
from tdmasim.reporting.text.summary.status import Status, statuses, unserved_sentences

if TYPE_CHECKING:
    from tdmasim.evaluation.result import Result

_WARNING_OF_UNREACHABLE_SITES = "No path reaches "  # `unserved_sentences` says the same, so the warning is left out.


@dataclass(frozen=True)
class Summary:
    """The sentences of a summary, in the order in which they are shown."""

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
    question = question_of(plan, result)
    facts = [] if result and result.service else unserved_sentences(plan)
    if question != "headroom":
        facts += about_headroom(plan)
    method = plan_wording.about_plan(plan, with_figures=question != "throughput")
    if result:
        if plan.objective == "deadline" and result.deadline_missed is not None:
            facts += plan_wording.about_tightest_flow(plan)
        if question != "deadlines":
            facts += run_wording.about_deadlines(result)
        facts += run_wording.about_batteries(result, with_lifetime=question != "deadlines")
        facts += run_wording.about_losses(result)
        method.append(run_wording.about_simulation(result))
    warnings = result.warnings if result else plan.warnings
    return Summary(
        question=question,
        answer=answer(plan, result),
        statuses=statuses(plan, result) if result else [],
        warnings=[line for line in warnings if not line.startswith(_WARNING_OF_UNREACHABLE_SITES)],
        facts=facts,
        advice=advice.first_steps(plan, result),
        limits=advice.about_limits(plan),
        fairness=run_wording.about_fairness(plan.scenario, result) if result else [],
        method=method,
    )
