"""The service and the verdict of a run, in words. Each kind of shortfall is told once, however many flows have it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from tdmasim import phrases
from tdmasim.model.plan import Plan
from tdmasim.reporting.text.run_tables import messages_worst_first
from tdmasim.reporting.text.summary.mac_wording import mac_name

if TYPE_CHECKING:
    from tdmasim.evaluation.result import Reason, Result

# For each cause of short service, what one flow does and what several do.
_SHORTFALLS = {
    "demand": ("gets less than its demand", "get less than their demand"),
    "undelivered": ("delivers less than it offers", "deliver less than they offer"),
    "deadline": ("misses its deadline", "miss their deadline"),
}
_OTHER_SHORTFALL = ("falls short", "fall short")


@dataclass(frozen=True)
class Status:
    """The verdict or the service, as a summary shows it."""

    label: Literal["Verdict", "Service"]
    word: str  # The outcome, such as "pass" or "short".
    tone: Literal["good", "neutral", "short", "fail"]
    text: str
    details: Sequence[str] = ()  # A line for each broken rule or each flow at fault, worst first.


def statuses(plan: Plan, result: "Result") -> list[Status]:
    """Return the verdict and the service, with the worse news first. A result of format 1 has no service.

    A verdict that had nothing to judge comes second too.
    """
    verdict = _verdict(result)
    if result.service is None:
        return [verdict]
    service = _service(plan, result)
    verdict_leads = verdict.tone == "fail" or verdict.tone == service.tone == "good"
    return [verdict, service] if verdict_leads else [service, verdict]


def unserved_sentences(plan: Plan, starved: Sequence[str]) -> list[str]:
    """Name the sites that have no path, and the `starved` flows, to which the plan gives no rate."""
    sentences = []
    if plan.unreachable:
        demand_bps = plan.scenario.unserved_bps
        lost = f", so {phrases.rate(demand_bps)} of demand is unserved" if demand_bps else ""
        sites = "site" if len(plan.unreachable) == 1 else "sites"
        sentences.append(f"No path reaches {sites} {phrases.some(plan.unreachable)}{lost}.")
    if starved:
        gets = "gets" if len(starved) == 1 else "get"
        sentences.append(f"{_some_flows(len(starved), plan)} {gets} nothing ({phrases.some(starved)}).")
    return sentences


def _some_flows(amount: int, plan: Plan) -> str:
    """Return the subject of a sentence about that many of the plan's flows, such as "2 of 10 flows"."""
    return f"{amount:,} of {len(plan.flows):,} flows" if len(plan.flows) > 1 else "The flow"


def _verdict(result: "Result") -> Status:
    if result.verdict == "fail":
        problems = messages_worst_first(result.reasons, result)
        return Status("Verdict", "fail", "fail", f"{phrases.count(len(problems), 'problem')} found.", problems)
    if not result.uses_frame:
        text = f"There was nothing to judge, since {mac_name(result)} promises nothing. The service is the answer."
        return Status("Verdict", "pass", "neutral", text)
    text = "No slot breaks a rule, and the frame delivers what it promises."
    if unjudged := int((~result.flows["judged"] & (result.flows["offered_bps"] > 0)).sum()):
        text = f"No slot breaks a rule. The rates of {unjudged:,} of {len(result.flows):,} flows were not judged."
    return Status("Verdict", "pass", "good", text)


def _service(plan: Plan, result: "Result") -> Status:
    flows, tolerance = result.flows, plan.scenario.simulation.tolerance
    if result.service == "met":
        wishes = {"its demand": "demand_bps", "its deadline": "deadline_s"}
        # Under another MAC, a load that offers less than the demand does not show whether the demand could be met.
        untested = not result.uses_frame and bool((flows["demand_met"] < 1 - tolerance).any())
        shown = [wish for wish, column in wishes.items() if flows[column].notna().all()]
        met = " and ".join(wish for wish in shown if not (untested and wish == "its demand"))
        text = f"Every flow delivers what it offers{f' and meets {met}' * bool(met)}."
        return Status("Service", "met", "good", text + " At this load, that is less than the demand." * untested)
    by_cause: dict[str, list[Reason]] = defaultdict(list)
    for reason in result.service_reasons:
        if reason.cause != "unreachable":
            by_cause[reason.cause].append(reason)
    starved = [str(reason.flow) for reason in by_cause.pop("no_rate", ())]
    # The verdict's reasons already say where these flows lost their packets.
    explained = {reason.flow for reason in result.reasons if reason.cause != "late"}
    sentences, details = unserved_sentences(plan, starved), []
    for cause, reasons in by_cause.items():
        new = [reason for reason in reasons if cause != "undelivered" or reason.flow not in explained]
        if len(reasons) == 1 and new:
            sentences.append(reasons[0].message[0].upper() + reasons[0].message[1:])
            continue
        one, several = _SHORTFALLS.get(cause, _OTHER_SHORTFALL)
        sentences.append(f"{_some_flows(len(reasons), plan)} {one if len(reasons) == 1 else several}.")
        details += new
    demands = int(flows["demand_bps"].notna().sum()) + len(result.unreachable)
    if demands > 1 and (share := result.demand_met) is not None and share < 0.9995:
        sentences.append(f"In all, {phrases.percent(share)} of the demand is met.")
    return Status("Service", "short", "short", " ".join(sentences), messages_worst_first(details, result))
