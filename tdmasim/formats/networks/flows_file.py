"""Read flows from a table or a JSON list."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.networks.context import ReadContext
from tdmasim.formats.tables.meanings import FLOWS
from tdmasim.formats.tables.rates import read_rates
from tdmasim.formats.tables.records import Column, NumberParser, Records, as_id, display_name, parse_number
from tdmasim.model import limits
from tdmasim.model.elements import Flow
from tdmasim.model.network import Network
from tdmasim.model.scenario import require_node
from tdmasim.model.specification.sections import TrafficSpec
from tdmasim.model.validation import errors_from
from tdmasim.phrases import count, rate, some

_ENDS = ("source", "destination")
_DEFAULT_DESCRIPTIONS = {
    "weight": "their demand, or else 1",
    "offered_bps": "simulation.load times their frame rate",
    "start_s": "the start of the run",
    "stop_s": "the end of the run",
    **{key: f"simulation.{key}" for key in ("arrivals", "on_s", "off_s")},
}


def _is_header(names: list[str]) -> bool:
    return FLOWS.has_endpoints(names, *_ENDS)


def read_flows(
    path: Path, network: Network, left_out: Collection[str], traffic: TrafficSpec, context: ReadContext
) -> list[Flow]:
    """Read the flows of a file. They may name the network's nodes, and the sites in `left_out`."""
    warnings, known = context.warnings, {*network.ids, *left_out}
    with errors_from(path):
        records = context.read_document(path, _is_header, limits.FLOWS, "flows").main
        columns = _columns(records, known)
        values = {role: _column_values(records, column, role, known, warnings) for role, column in columns.items()}
        context.register_table(path.name, "flows", records)
        flows, zero_demand, empty = [], [], dict[str, list[str]]()
        for row, place in enumerate(records.places):
            fields = {role: cells[row] for role, cells in values.items() if cells[row] is not None}
            if fields.get("demand_bps") == 0:
                zero_demand.append(place)
                continue
            with errors_from(place):
                if "phase_s" in fields and "demand_bps" not in fields and traffic.period_s:
                    flow = Flow.model_validate({"period_s": traffic.period_s} | fields)
                else:
                    flow = Flow.model_validate(fields)
                for key, names in zip(_ENDS, (flow.sources, flow.destinations), strict=True):
                    for name in (name for name in names if name not in known):
                        require_node(network, name, key)
                    if 0 < len(present := tuple(name for name in names if name in network.index)) < len(names):
                        flow = flow.model_copy(update={key: present})
                flows.append(flow)
            for role in _left_to_defaults(fields, columns, records.rows[row]):
                empty.setdefault(role, []).append(place)
    if zero_demand:
        warnings.append(f"Left out {count(len(zero_demand), 'flow')} with a demand of 0: {some(zero_demand)}.")
    for role, places in empty.items():
        name, default = display_name(columns[role].name), _describe_default(role, traffic)
        warnings.append(f"The flows at {some(places)} have an empty {name}, and got {default}.")
    return flows


def _columns(records: Records, known: set[str]) -> dict[str, Column]:
    """Return the best column for each role. Without a header they are the source, the destination and the demand."""
    names = records.names
    columns = {role: found[0] for role, found in FLOWS.columns_of(records).items()}
    if not records.has_header and records.rows:
        names = [as_id(cell) for cell in records.rows[0].values()]
        columns = {role: found[0] for role, found in FLOWS.find(names).items()}
        if not columns or any(name in known or parse_number(name) for name in names):
            return {role: Column(n, 0, "") for role, n in zip((*_ENDS, "demand_bps"), records.names, strict=False)}
    if missing := " or ".join(role for role in _ENDS if role not in columns):
        raise InputError(
            f"a table of flows has the columns source and destination, and there is no {missing} among these: "
            f"{some(map(display_name, names), 12)}. Rename the column, or map it under [columns]."
        )
    return {role: column for role, column in columns.items() if not column.guessed or records.has_numbers(column)}


def _column_values(records: Records, column: Column, role: str, known: set[str], warnings: list[str]) -> list[Any]:
    """Return each row's value for one field of a flow, in the field's unit, or None where it is empty."""
    if role.endswith("_bps"):
        records.mark_used(column, role.removesuffix("_bps"), "bit/s")
        return read_rates(records, column, warnings)
    records.mark_used(column, role.removesuffix("_s"), "s" * role.endswith("_s"))
    if role in _ENDS:
        return [_flow_endpoint(cell, known) for cell in records.cells(column)]
    if role in ("id", "arrivals"):
        return [(text.casefold() if role == "arrivals" else text) or None for text in records.texts([column])]
    numbers = NumberParser(records, [column], warnings)
    if (
        role in ("period_s", "phase_s", "deadline_s")
        and not column.unit
        and any(map(parse_number, records.cells(column)))
    ):
        warnings.append(f"The column {display_name(column.name)} has no unit, and was read as seconds.")
    return [numbers.scaled(row, column, "time" * role.endswith("_s")) for row in range(len(records.rows))]


def _flow_endpoint(cell: object, known: set[str]) -> str | tuple[str, ...] | None:
    """Return the id in a cell, or a tuple of ids if it is a list or separates several with | ; or a comma."""
    text = as_id(cell)
    if text in known or not text:
        return text or None
    if isinstance(cell, list):
        return tuple(map(as_id, cell))
    for mark in "|;,":
        names = [as_id(part).strip("'\"") for part in re.sub(r"^[\[(](.*)[\])]$", r"\1", text).split(mark)]
        if len(names) > 1 or (mark == "," and names != [text]):
            return tuple(filter(None, names))
    return text


def _left_to_defaults(fields: Mapping[str, Any], columns: Mapping[str, Column], row: Mapping[str, object]) -> list[str]:
    """Return the roles whose cells are empty in this row, so that the flow gets a default for them.

    A periodic flow has no use for a demand, nor a steady flow for a period, so those are not counted.
    """
    steady = ("demand_bps", "offered_bps", "arrivals", "on_s", "off_s")
    needless = ("id", *(steady if "period_s" in fields else ("period_s", "phase_s") if "demand_bps" in columns else ()))
    return [role for role, column in columns.items() if column.name in row and role not in (*fields, *needless)]


def _describe_default(role: str, traffic: TrafficSpec) -> str:
    """Return the words that tell the user what a flow gets for an empty cell."""
    if role in ("demand_bps", "period_s"):
        if traffic.period_s:
            return f"a period of {traffic.period_s:g} s"
        return f"a demand of {rate(traffic.demand_bps)}" if traffic.demand_bps else "no limit on their rate"
    if role == "phase_s":
        return "no phase of their own" if traffic.phase_s is None else f"{traffic.phase_s:g} s"
    if role == "deadline_s":
        return f"{traffic.deadline_s:g} s" if traffic.deadline_s else "their period, or else none"
    return _DEFAULT_DESCRIPTIONS[role]
