"""Print short summaries of plans, results and findings."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from tdmasim import phrases
from tdmasim.cli.terminal import terminal
from tdmasim.model.plan import Plan
from tdmasim.reporting.text import plan_wording, run_tables
from tdmasim.reporting.text.summary.sections import Summary, summarise

if TYPE_CHECKING:
    from tdmasim.evaluation.check import Findings
    from tdmasim.evaluation.result import Result

_MOST_DETAILS = {"Verdict": 5, "Service": 3}


def show_plan(plan: Plan, saved: Path | None = None) -> None:
    """Print a plan's summary and advice. `saved` is the file that holds exactly this plan, if there is one."""
    summary = summarise(plan)
    _show_opening(summary)
    terminal.say(*plan_wording.about_gateways(plan), "")
    _show_method(plan, summary)
    _show_idealised(plan, saved)


def show_run(plan: Plan, result: "Result", saved: Path | None = None) -> None:
    """Print a run's answer, verdict, service, warnings and advice, then its tables, and last the method."""
    summary = summarise(plan, result)
    _show_opening(summary)
    flows = run_tables.flow_summary(plan, result)
    tables = [replace(flows, note=" ".join([flows.note, *summary.fairness]).strip())]
    if gateways := run_tables.gateway_table(result):
        tables.append(gateways.worst_rows(range(len(gateways.rows)), "gateway", "--json has them all."))
    terminal.table(*tables)
    _show_method(plan, summary)
    _show_idealised(plan, saved, result.uses_frame)


def _show_opening(summary: Summary) -> None:
    terminal.say(summary.answer, style="bold")
    for status in summary.statuses:
        terminal.verdict(status.tone in ("good", "neutral"), f"{status.label}: {status.word}.", status.text)
        terminal.items(list(status.details), _MOST_DETAILS[status.label])
    terminal.warn(summary.warnings)
    terminal.say(*summary.facts, *summary.advice, *summary.limits)


def _show_method(plan: Plan, summary: Summary) -> None:
    network = plan.scenario.network
    sizes = ((len(network.ids), "node"), (len(network.senders), "link"), (len(plan.flows), "flow"))
    heading = ", ".join(phrases.count(*size) for size in sizes)
    name = plan.scenario.name or "Scenario"
    terminal.say(f"Method: {summary.label}, for {name} ({heading})", style="bold")
    terminal.say(*summary.method)


def _show_idealised(plan: Plan, saved: Path | None, uses_frame: bool = True) -> None:
    if idealised := plan_wording.idealised_warning(plan, str(saved) if saved else None, uses_frame):
        line, command = idealised
        terminal.say(line)
        if command:
            terminal.command(command)


def show_findings(plan: Plan, findings: "Findings") -> None:
    """Print whether a plan is valid, and list its violations and its flows without a route."""
    broken = phrases.count(len(findings.violations), "violation") if findings.violations else "No rule is broken"
    unrouted = f"; {phrases.count(len(findings.unrouted), 'flow')} without a route" if findings.unrouted else ""
    slots = phrases.count(len(plan.frame.slots), "slot")
    terminal.verdict(findings.valid, "Valid." if findings.valid else "Not valid.", f"{broken} in {slots}{unrouted}.")
    terminal.items([f"[{violation.rule}] {violation.message}" for violation in findings.violations], 200)
    terminal.items([flow.message for flow in findings.unrouted], 200)
