"""The tables of one run. Long ones list their worst rows first."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from tdmasim.model.elements import short_end_name
from tdmasim.model.plan import Bottlenecks, Plan
from tdmasim.phrases import count, power_unit
from tdmasim.reporting.text.run_wording import lifetime_words
from tdmasim.reporting.text.tables import (
    DELAYS,
    Column,
    TextTable,
    number_format,
    percent_format,
    rate_columns,
    spec_format,
    text_table,
    time_columns,
)

if TYPE_CHECKING:
    import pandas as pd

    from tdmasim.evaluation.result import Reason, Result

MOST_UNFOLDED_ROWS = 12  # A run's page folds a longer table, so its worst rows must come first.
_format_share = percent_format()
_MOST_LIMITS = 8
_PLANNED_TIMES = {"deadline_s": "Deadline", "worst_delay_s": "Worst delay", "reliable_delay_s": "Reliable delay"}
_MOST_ROWS_ON_A_PAGE = 2000  # A browser takes seconds to lay out more.
# A phone shows the first three of these columns that a table has.
_FIRST_ON_A_PHONE = (
    "measured_bps", "demand_met", "demand_bps", "frame_bps", "predicted_bps", "offered_bps", "deadline_missed",
    "deadline_s", "delay_max_s", *DELAYS, "jitter_s",
)  # fmt: skip


def flow_rows_worst_first(result: "Result") -> list[int]:
    """Return the row numbers of `result.flows`, worst first.

    Flows that fail or fall short lead. Ties go by demand met, missed deadlines, delivery, rate and delay.
    """
    flows = result.flows
    demand_met = flows["demand_met"].round(2).fillna((flows["frame_bps"] > 0).astype(float))
    keys = [
        ~flows["id"].isin([reason.flow for reason in result.reasons]),
        ~flows["id"].isin([reason.flow for reason in result.service_reasons]),
        demand_met,
        (flows["measured_bps"] / flows["offered_bps"]).clip(upper=1).round(1).fillna(1),
        -flows["deadline_missed"].fillna(0),
        flows["delivery_ratio"].round(2).fillna(1),
        -(flows["worst_delay_s"].fillna(flows["delay_max_s"]) / flows["deadline_s"]).fillna(0),
        flows["frame_bps"].where(flows["demand_bps"].isna(), np.inf).astype("float32"),
        -flows["delay_p99_s"].fillna(0),
    ]
    return np.lexsort(keys[::-1]).tolist()


def messages_worst_first(reasons: Iterable["Reason"], result: "Result") -> list[str]:
    """Return the reasons' messages, worst flow first. Those about no flow, such as broken rules, lead."""
    rank = {name: i for i, name in enumerate(result.flows["id"].iloc[flow_rows_worst_first(result)])}
    return [reason.message for reason in sorted(reasons, key=lambda reason: rank.get(reason.flow, -1))]


def flow_end_labels(plan: Plan) -> list[str]:
    """Return a label for each flow's ends, such as "a→b", in which "a|b" stands for any of several nodes."""
    return [f"{short_end_name(flow.source)}→{short_end_name(flow.destination)}" for flow in plan.flows]


def flow_summary(plan: Plan, result: "Result") -> TextTable:
    """Return the terminal's table of flows, which has only the columns that matter most."""
    stages = ["predicted", "frame" if result.uses_frame and not result.load_trials else "offered"]
    rates = _flow_rate_columns(result, *stages * (plan.objective != "deadline"))
    numbers = rates | _flow_time_columns(result, {} if _has_deadlines(result) else DELAYS)
    keys = ["id", "ends", *numbers]
    droppable = tuple(keys.index(key) for key in ("ends", *DELAYS, "delay_max_s") if key in keys)
    table = replace(_flow_table(plan, result, numbers), droppable=droppable)
    return table.worst_rows(range(len(table.rows)), "flow", "--json and flows.csv have them all.")


def flow_tables(plan: Plan, result: "Result") -> list[TextTable]:
    """Return the page's tables of flows: one or, where that would be too wide, one of rates and one of delays."""
    rates = _flow_rate_columns(result, "predicted", *["frame"] * result.uses_frame, "offered")
    rates["delivery_ratio"] = ("Delivered", _format_share)
    times = _flow_time_columns(result, DELAYS | {"jitter_s": "Jitter"})
    groups = [rates, times] if _has_deadlines(result) or "demand_bps" in rates else [rates | times]
    return [_flow_table(plan, result, numbers) for numbers in groups]


def _flow_rate_columns(result: "Result", *stages: str) -> dict[str, Column]:
    """Return the columns for any demand, the rates at these stages, the measured rate and any share of demand met."""
    demands = bool(result.flows["demand_bps"].notna().any())
    rates = rate_columns(result.flows, *["demand"] * demands, *stages, "measured")
    return rates | _columns_with_values(result.flows, demand_met=("Demand met", _format_share))


def _has_deadlines(result: "Result") -> bool:
    return bool(result.flows.filter(list(_PLANNED_TIMES)).notna().any(axis=None))


def _flow_time_columns(result: "Result", delays: dict[str, str]) -> dict[str, Column]:
    """Return the columns about deadlines, if there are any, and then the columns `delays`."""
    flows = result.flows
    if not _has_deadlines(result):
        return time_columns(flows, delays)
    planned = {key: header for key, header in _PLANNED_TIMES.items() if key in flows and flows[key].notna().any()}
    times = time_columns(flows, planned | {"delay_max_s": "Longest seen"} | delays)
    return (
        {key: column for key, column in times.items() if key not in delays}
        | {"deadline_missed": ("Missed", _format_share)}
        | times
    )


def _flow_table(plan: Plan, result: "Result", numbers: dict[str, Column]) -> TextTable:
    """Return a table with a row for each flow, the columns `numbers`, and a total."""
    flows = result.flows.assign(ends=flow_end_labels(plan))
    total = {key: getattr(result, key, None) for key in flows.columns} | {"id": "Total", "ends": ""}
    if result.demand_bps:
        total |= {"demand_bps": result.demand_bps, "demand_met": result.demand_met}
    if result.unserved_bps:
        total["id"] = "Total, with sites not connected"
    long = len(flows) > MOST_UNFOLDED_ROWS
    rows = (flows.iloc[flow_rows_worst_first(result)] if long else flows).to_dict("records")
    minor = {"ends", *numbers}.difference([key for key in _FIRST_ON_A_PHONE if key in numbers][:3])
    table = text_table(rows, {"id": "Flow", "ends": "Ends"}, numbers, minor, total)
    return replace(table, note="The worst flows come first." * long)


def gateway_table(result: "Result") -> TextTable | None:
    """Return each gateway's measured load, busiest first, or None if there are no gateways."""
    if result.gateways is None or result.gateways.empty:
        return None
    gateways = result.gateways.sort_values("load_bps", ascending=False, kind="stable")
    gateways = gateways.assign(share=gateways["load_bps"] / (gateways["load_bps"].sum() or np.nan))
    numbers = rate_columns(gateways, "down", "up", "load") | {"share": ("Share", _format_share)}
    return text_table(gateways.to_dict("records"), {"id": "Gateway"}, numbers, {"share"})


def link_table(result: "Result") -> TextTable:
    """Return the table of the links in use, those with most airtime first."""
    links = result.links.sort_values(["airtime", "utilisation"], ascending=False, kind="stable")
    ends = zip(links["sender"], links["receiver"], links["wired"].eq(True), strict=True)
    links = links.assign(link=[f"{a}→{b}{' (wire)' * wired}" for a, b, wired in ends])
    links = links.assign(rate_bps=links["rate_mean_bps"], slowest_bps=links["rate_min_bps"])
    varied = bool((links["rate_min_bps"] < links["rate_max_bps"]).any())
    numbers: dict[str, Column] = {"airtime": ("Airtime", _format_share), "utilisation": ("Utilisation", _format_share)}
    numbers |= rate_columns(links, "carried") | rate_columns(links, "rate", *["slowest"] * varied)
    numbers |= _columns_with_values(
        links, snr_db=("SNR (dB)", spec_format(".1f")), sinr_min_db=("Lowest SINR (dB)", spec_format(".1f"))
    )
    if links["channel"].nunique() > 1 and not links["channel"].astype(str).str.contains(" ").any():
        numbers["channel"] = ("Channel", lambda label: label if isinstance(label, str) else "–")
    numbers |= {"peak_queue": ("Peak queue", spec_format(",.0f")), "dropped": ("Dropped", spec_format(",.0f"))}
    main = {"airtime", "carried_bps", "sinr_min_db" if "sinr_min_db" in numbers else "rate_bps"}
    table = text_table(links[:_MOST_ROWS_ON_A_PAGE].to_dict("records"), {"link": "Link"}, numbers, set(numbers) - main)
    note = f"{count(len(links), 'link')} in use, those with most airtime first. Rate is on the air."
    return replace(table, note=note + _truncation_note(links, "links.csv"))


def node_table(result: "Result") -> TextTable | None:
    """Return each node's duty cycle, power and lifetime, busiest first, or None if the result has no such table."""
    if result.nodes is None:
        return None
    busiest_by = next(key for key in ("power_w", "radio_on", "duty_cycle") if key in result.nodes)
    nodes = result.nodes.sort_values(busiest_by, ascending=False, kind="stable")
    shares = {"tx_share": "Sending", "rx_share": "Receiving", "duty_cycle": "Duty cycle", "radio_on": "Radio on"}
    numbers = {key: (header, percent_format(2)) for key, header in shares.items() if key in nodes}
    lifetime: Column = ("Lifetime", lambda seconds: lifetime_words(seconds) if np.isfinite(seconds) else "–")
    unit, size = power_unit(nodes["power_w"].median() if "power_w" in nodes else 0)
    numbers |= _columns_with_values(nodes, power_w=(f"Power ({unit})", number_format(0, size)), lifetime_s=lifetime)
    minor = {"tx_share", "rx_share"} if "power_w" in numbers else ()
    table = text_table(nodes[:_MOST_ROWS_ON_A_PAGE].to_dict("records"), {"id": "Node"}, numbers, minor)
    return replace(
        table, note=f"{count(len(nodes), 'node')}, the busiest first." + _truncation_note(nodes, "nodes.csv")
    )


def _truncation_note(table: "pd.DataFrame", file: str) -> str:
    """Return a note that points to `file` if the table is too long for a page, and otherwise an empty string."""
    return f" The first {_MOST_ROWS_ON_A_PAGE:,} are here, and {file} has all." * (len(table) > _MOST_ROWS_ON_A_PAGE)


def limit_tables(limits: Bottlenecks) -> list[TextTable]:
    """Return the tables of the limiting node resources and of the interferers, leaving out an empty one."""
    importance = {"importance": ("Importance", percent_format(0))}
    nodes = [limit.model_dump() for limit in limits.nodes[:_MOST_LIMITS]]
    beams = [
        {"link": "→".join(one.link), "victim": "→".join(one.victim), "importance": one.importance}
        for one in limits.interferers[:_MOST_LIMITS]
    ]
    tables = [
        text_table(
            nodes,
            {"node": "Node", "resource": "Limit"},
            importance | {"exhausted": ("Time used up", percent_format(0))},
        ),
        text_table(beams, {"link": "Interferer", "victim": "Hurts most"}, importance),
    ]
    return [table for table in tables if table.rows]


def _columns_with_values(data: "pd.DataFrame", **columns: Column) -> dict[str, Column]:
    """Keep the columns for which `data` has any value."""
    return {key: column for key, column in columns.items() if key in data and data[key].notna().any()}
