"""Print short summaries of plans, results and findings."""

from pathlib import Path
from typing import TYPE_CHECKING

from tdmasim import phrases
from tdmasim.cli.terminal import terminal
from tdmasim.model.plan import Plan
from tdmasim.reporting.text import advice, plan_wording, run_tables, run_wording

if TYPE_CHECKING:
    from tdmasim.evaluation.check import Findings
    from tdmasim.evaluation.result import Result


def show_plan(plan: Plan, saved: Path | None = None) -> None:
    """Print a plan's summary and advice. `saved` is the file that holds exactly this plan, if there is one."""
    _show_overview(plan)
    terminal.say(*plan_wording.about_gateways(plan))
    _show_advice(plan, None, saved)


def show_run(plan: Plan, result: "Result", saved: Path | None = None) -> None:
    """Print a plan's summary, the flows' results, the verdict, the service and advice."""
    _show_overview(plan)
    tables = [run_tables.flow_summary(plan, result)]
    if gateways := run_tables.gateway_table(result):
        tables.append(gateways.worst_rows(range(len(gateways.rows)), "gateway", "--json has them all."))
    terminal.table(*tables)
    terminal.say(*run_wording.about_run(result), *run_wording.about_batteries(result))
    terminal.verdict(result.verdict == "pass", f"Verdict: {result.verdict}.", run_wording.verdict_line(result))
    terminal.items(run_tables.messages_worst_first(result.reasons, result), 12)
    terminal.verdict(result.service == "met", f"Service: {result.service}.", run_wording.service_line(result))
    terminal.items(run_tables.messages_worst_first(result.service_reasons, result), 5)
    _show_advice(plan, result, saved)


def _show_overview(plan: Plan) -> None:
    network = plan.scenario.network
    sizes = ((len(network.ids), "node"), (len(network.senders), "link"), (len(plan.flows), "flow"))
    heading = ", ".join(phrases.count(*size) for size in sizes)
    terminal.say(
        f"{plan.scenario.name or 'Scenario'}: {heading}; {plan_wording.method_and_objective(plan)}", style="bold"
    )
    terminal.say(*plan_wording.about_plan(plan))


def _show_advice(plan: Plan, result: "Result | None", saved: Path | None) -> None:
    terminal.say(*advice.first_steps(plan, result), *advice.about_limits(plan))
    if idealised := plan_wording.idealised_warning(plan, str(saved) if saved else None):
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
