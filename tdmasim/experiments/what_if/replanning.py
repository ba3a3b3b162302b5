"""Plan the network as it is, then each change from there, all on the workers."""

import json
import math
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from tdmasim.errors import InputError, SolverError
from tdmasim.evaluation.plan import Scheduler, packed, plan, unpacked
from tdmasim.evaluation.simulate import simulate
from tdmasim.experiments.batch import Batch, as_text, attempted, identity
from tdmasim.experiments.measures import outcome_of
from tdmasim.experiments.what_if.changes import Aftermath, Change, aftermath, gateways_of
from tdmasim.experiments.what_if.effort import briefly, with_limits
from tdmasim.experiments.what_if.ranking import ranked
from tdmasim.experiments.workers import Outcome, Task
from tdmasim.model.plan import Plan, gap
from tdmasim.model.scenario import Scenario
from tdmasim.planning.planner import plan_from

_NUMBERS = (
    "headroom", "headroom_bound", "gap", "throughput_bps", "measured_bps", "objective_value", "upper_bound",
    "deadline_missed", "lifetime_s",
)  # fmt: skip
_COLUMNS = (
    "change", "subject", "description", "rank", "effect", "cut_off", "cut_off_bps", "flows", *_NUMBERS, "verdict",
    "service", "objective", "objective_unit", "error", "connected", "connected_bps", "unreachable_sites",
)  # fmt: skip


@dataclass(frozen=True)
class Answers:
    table: pd.DataFrame
    unchanged: Plan
    changes: list[Change]  # In the table's order.


def replan(scenario: Scenario, changes: list[Change], own: Scheduler | None, batch: Batch) -> Answers:
    """The first of `changes` is none."""
    scenario, function = with_limits(scenario, len(changes)), packed(own) if own else b""
    text = as_text(scenario)
    first, *keys = (identity("what-if", text, change.model_dump_json()) for change in changes)
    unkept = {first, *keys} if own else ()
    batch.progress("Planning the network as it is")
    outcomes = replace(batch, progress=lambda _: None).run(run_unchanged, {first: (text, function)}, "", unkept)
    if "error" in outcomes[first]:
        raise (InputError if outcomes[first].get("bad_input") else SolverError)(outcomes[first]["error"])
    start = Plan.model_validate(json.loads(outcomes[first]["plan"]))
    afters = [aftermath(scenario, change) for change in changes]
    tasks: dict[str, Task] = {
        key: (outcomes[first]["plan"], change.model_dump_json(), function)
        for key, change, after in zip(keys, changes[1:], afters[1:], strict=True)
        if after.flows
    }
    outcomes |= batch.run(run_change, tasks, "changes", unkept)

    value, bound = ("objective_value", "upper_bound") if start.headroom is None else ("headroom", "headroom_bound")
    # A flow without a demand counts with the rate that it had.
    asked = {flow.id: bps or flow.rate_bps for flow, bps in zip(start.flows, scenario.demands_bps, strict=True)}
    rows: list[dict[str, Any]] = [
        _row(scenario, change, after, outcomes.get(key, {}), value, bound)
        | _demand_moved(scenario, change, after, asked)
        | {"made": change}
        for key, change, after in zip((first, *keys), changes, afters, strict=True)
    ]
    rows = ranked(rows[0], rows[1:], value, bound)
    table = pd.DataFrame(rows, columns=_COLUMNS, dtype=object)
    kinds = dict.fromkeys((*_NUMBERS, "cut_off_bps", "connected_bps"), "float64")
    kinds |= {"rank": "Int64", "flows": "int64", "unreachable_sites": "int64"}
    return Answers(table.astype(kinds), start.model_copy(update={"scenario": scenario}), [row["made"] for row in rows])


def run_unchanged(task: Task) -> Outcome:
    """On a worker. The plan comes back too, for the changes to start from."""
    text, function = task

    def work() -> Outcome:
        made = _planned(Scenario.model_validate(json.loads(text)), None, function)
        return outcome_of(made, simulate(briefly(made))) | {"plan": made.model_dump_json(exclude_none=True)}

    return attempted(work)


def run_change(task: Task) -> Outcome:
    """On a worker."""
    start_text, change_text, function = task

    def work() -> Outcome:
        start, change = Plan.model_validate(json.loads(start_text)), Change.model_validate(json.loads(change_text))
        made = _planned(aftermath(start.scenario, change).applied_to(start.scenario), start, function)
        return outcome_of(made, simulate(briefly(made)))

    return attempted(work)


def _planned(scenario: Scenario, start: Plan | None, function: str | bytes) -> Plan:
    own = unpacked(function)
    return plan(scenario, own) if own else plan_from(scenario, start)


def _demand_moved(scenario: Scenario, change: Change, after: Aftermath, asked: dict[str, float]) -> dict[str, Any]:
    """Return the columns that say what demand a change cuts off, connects or removes. `asked` is by flow."""
    connected = {flow.id for flow in after.connected}
    kept = {flow.id for flow in (*after.flows, *after.cut_off)}
    return {
        "cut_off_bps": float(sum(asked[flow.id] for flow in after.cut_off)),
        "connected": [
            site for site, flows in scenario.unserved_by_site.items() if any(flow.id in connected for flow in flows)
        ],
        "connected_bps": float(sum(scenario.demand_bps(flow) or 0 for flow in after.connected)),
        "loses_own_demand": change.kind == "lose-node" and not kept.issuperset(asked),
    }


def _row(
    scenario: Scenario, change: Change, after: Aftermath, outcome: Outcome, value: str, bound: str
) -> dict[str, Any]:
    found = outcome.get("measures", {})
    row: dict[str, Any] = {key: found.get(key) for key in _COLUMNS} | {
        "change": change.kind,
        "subject": change.subject,
        "description": change.description,
        "cut_off": [flow.id for flow in after.cut_off],
        "flows": len(after.flows),
        "throughput_bps": found.get("predicted_bps") if after.flows else 0.0,
        "error": outcome.get("error"),
        "unreachable_sites": found["unreachable_sites"] if found else _sites_with_unserved_flows(scenario, after),
        "service": "short" if after.unserved else found.get("service"),
    }
    if row["gap"] is None and after.flows:  # The slots break a rule, so they are not known to carry anything.
        return row | {value: None, "error": row["error"] or "the slots break a rule of the radios."}
    return row | {"gap": gap(row[value], row[bound]) if after.flows else math.nan}


def _sites_with_unserved_flows(scenario: Scenario, after: Aftermath) -> int:
    """Count the sites that are cut off where the change has no plan to say so."""
    sites = {end for flow in after.unserved for end in (flow.source, flow.destination) if isinstance(end, str)}
    return len(sites.difference(gateways_of(scenario)))
