"""The service and the verdict of a run, in words. Each kind of shortfall is told once, however many flows have it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from tdmasim import phrases
from tdmasim.model.plan import Plan
from tdmasim.reporting.text.run_tables import messages_worst_first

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
    tone: Literal["good", "short", "fail"]
    text: str
    details: Sequence[str] = ()  # A line for each broken rule or each flow at fault, worst first.


def statuses(plan: Plan, result: "Result") -> list[Status]:
    """Return the verdict and the service, with the worse news first. A result of format 1 has no service."""
    verdict = _verdict(result)
    if result.service is None:
        return [verdict]
    service = _service(plan, result)
    return [service, verdict] if service.tone != "good" and verdict.tone != "fail" else [verdict, service]


def unserved_sentences(plan: Plan) -> list[str]:
    """Name the sites that have no path, and the flows to which the frame gives no rate."""
    sentences = []
    if plan.unreachable:
        demand_bps = plan.scenario.unserved_bps
        lost = f", so {phrases.rate(demand_bps)} of demand is unserved" if demand_bps else ""
        sites = "site" if len(plan.unreachable) == 1 else "sites"
        sentences.append(f"No path reaches {sites} {phrases.some(plan.unreachable)}{lost}.")
    if starved := plan.starved_flows:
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
    text = "No slot breaks a rule, and the frame delivers what it promises."
    if unjudged := int((~result.flows["judged"] & (result.flows["offered_bps"] > 0)).sum()):
        text = f"No slot breaks a rule. The rates of {unjudged:,} of {len(result.flows):,} flows were not judged."
    return Status("Verdict", "pass", "good", text)


def _service(plan: Plan, result: "Result") -> Status:
    flows = result.flows
    if result.service == "met":
        wishes = {"its demand": "demand_bps", "its deadline": "deadline_s"}
        met = " and ".join(wish for wish, column in wishes.items() if flows[column].notna().all())
        return Status("Service", "met", "good", f"Every flow delivers what it offers{f' and meets {met}' * bool(met)}.")
    by_cause: dict[str, list[Reason]] = defaultdict(list)
    for reason in result.service_reasons:
        if reason.cause not in ("unreachable", "no_rate"):
            by_cause[reason.cause].append(reason)
    # The verdict's reasons already say where these flows lost their packets.
    explained = {reason.flow for reason in result.reasons if reason.cause != "late"}
    sentences, details = unserved_sentences(plan), []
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
