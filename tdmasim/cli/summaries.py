"""Plans, results and findings, to be read at a glance."""

import dataclasses
from typing import TYPE_CHECKING

from tdmasim import phrases
from tdmasim.cli.terminal import terminal
from tdmasim.model.plan import Plan
from tdmasim.reporting import wording

if TYPE_CHECKING:
    from tdmasim.experiments.checking import Findings
    from tdmasim.experiments.result import Result
    from tdmasim.formats.inspection import Inspection

_MOST_FLOWS = 20


def show_plan(plan: Plan) -> None:
    network = plan.scenario.network
    sizes = ((len(network.ids), "node"), (len(network.senders), "link"), (len(plan.flows), "flow"))
    heading = ", ".join(phrases.count(*size) for size in sizes)
    terminal.say(f"{plan.scenario.name or 'Scenario'}: {heading}; {plan.method}, {plan.objective}", style="bold")
    terminal.say(*wording.about_plan(plan), *wording.about_limits(plan))


def show_result(result: "Result") -> None:
    table = wording.flow_table(result, brief=True)
    if len(table.rows) > _MOST_FLOWS + 2:
        more = [f"{len(table.rows) - _MOST_FLOWS - 1:,} more"] + [""] * (len(table.headers) - 1)
        table = dataclasses.replace(table, rows=[*table.rows[:_MOST_FLOWS], more])
    terminal.table(table)
    terminal.say(*wording.about_run(result))
    terminal.verdict(result.verdict == "pass", f"Verdict: {result.verdict}.", wording.verdict_line(result))
    terminal.items([reason.message for reason in result.reasons], 12)


def show_findings(plan: Plan, findings: "Findings") -> None:
    broken = phrases.count(len(findings.violations), "violation") if findings.violations else "No rule is broken"
    unrouted = f"; {phrases.count(len(findings.unrouted), 'flow')} without a route" if findings.unrouted else ""
    slots = phrases.count(len(plan.frame.slots), "slot")
    terminal.verdict(findings.valid, "Valid." if findings.valid else "Not valid.", f"{broken} in {slots}{unrouted}.")
    terminal.items([f"[{violation.rule}] {violation.message}" for violation in findings.violations], 200)
    terminal.items([flow.message for flow in findings.unrouted], 200)


def show_inspection(found: "Inspection") -> None:
    east, north = (max(axis) - min(axis) for axis in zip(*found.positions.values(), strict=True))
    heights = [found.heights_m.get(name, 0.0) for name in found.positions]
    links = "none listed, and no range given"
    if found.links is not None:
        links = f"{found.links:,} directed" + (f", within {found.range_m:,.6g} m" if found.range_m else "")
    facts = {
        "Read as": found.kind,
        "Nodes": f"{found.nodes:,} ({phrases.some(found.positions, 3)})",
        "Positions": f"{east:,.1f} m × {north:,.1f} m" + ", from latitude and longitude" * found.geographic,
        "Heights": f"{min(heights):g} m to {max(heights):g} m" if found.heights_m else None,
        "Links": links,
        "Components": found.components,
        "Flows": found.flows,
        "Connecting range": f"{phrases.rounded_up(found.connecting_range_m):.10g} m",
    }
    terminal.say(*(f"{name:<17} {value}" for name, value in facts.items() if value is not None))
