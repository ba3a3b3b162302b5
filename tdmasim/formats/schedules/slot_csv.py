"""Read and write slot tables.

A slot table has a row for each transmission, with its slot, sender and receiver, and perhaps its channel, rate and
flow.
"""

import os
from collections.abc import Sequence

from tdmasim.errors import InputError
from tdmasim.formats.schedules.emane.syntax import frequencies_in
from tdmasim.formats.schedules.slot_rows import SlotRow, slot_table_from_rows
from tdmasim.formats.tables.csv_output import streamed_csv
from tdmasim.formats.tables.meanings import SLOTS
from tdmasim.formats.tables.rates import read_rates
from tdmasim.formats.tables.records import Column, NumberParser, Records, is_blank
from tdmasim.formats.tables.unread_columns import unread_columns, unread_warning
from tdmasim.model import limits
from tdmasim.model.frame import Cell
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.slot_table import SlotTable
from tdmasim.phrases import some

_COLUMNS = ("slot", "sender", "receiver")


def is_slot_header(names: list[str]) -> bool:
    return {"slot", "sender"} <= SLOTS.find(names).keys()


def read_slot_table(records: Records, name: str, scenario: Scenario, warnings: list[str]) -> SlotTable:
    """Convert the records of the table called `name` to slots.

    A row without a receiver leaves the receiver to be chosen. A row with only a slot marks that slot as idle.
    """
    columns = _columns(records, scenario, warnings)
    for role, column in columns.items():
        records.mark_used(column, role)
    not_read = unread_columns(records)
    if not {"slot", "sender"} <= columns.keys() or ("receiver" not in columns and not_read):
        raise InputError(f"a slot table has the columns {','.join(_COLUMNS)}. Add that header, or rename the columns.")
    warnings += records.notes + unread_warning(name, not_read, "rate_mbps")

    slots, rates = _slot_numbers(records, columns["slot"], warnings), _rates(records, columns.get("rate_bps"), warnings)
    senders, receivers, channels, flows = (
        records.texts([columns[role]] if role in columns else []) for role in ("sender", "receiver", "channel", "flow")
    )
    known = {flow.id for flow in scenario.flows}
    channels = ["" if is_blank(label) else label for label in channels]
    flows = ["" if is_blank(flow) and flow not in known else flow for flow in flows]
    listed = map(SlotRow, records.places, slots, senders, receivers, channels, rates, flows)
    rows = [row for row in listed if row.sender or row.receiver]
    if any(rates) and (blank := [row.place for row in rows if not row.rate_bps]):
        warnings.append(f"Transmissions without a rate get the best that their slot allows: {some(blank)}.")
    if min(slots) > 0:
        warnings.append(f"Slots count from 0, and the table starts at {min(slots)}: the slots before that are idle.")
    return slot_table_from_rows(rows, max(slots), scenario, warnings)


def _columns(records: Records, scenario: Scenario, warnings: list[str]) -> dict[str, Column]:
    """Return the best column for each role. A column of flows is ignored unless every flow is periodic."""
    if not records.has_header and len(records.names) == 3 and str(records.rows[0]["1"])[:1].isdecimal():
        return {role: Column(name, 0, "") for role, name in zip(_COLUMNS, records.names, strict=True)}
    columns = {role: found[0] for role, found in SLOTS.columns_of(records).items()}
    if "flow" in columns and (steady := [flow.id for flow in scenario.flows if flow.period_s is None]):
        column = columns.pop("flow")
        records.mark_used(column, "nothing")
        warnings.append(
            f"The column {column.name} was ignored, and every slot serves every flow: cells can be dedicated only "
            f"where all flows are periodic, and period_s is missing from {some(steady)}."
        )
    return columns


def _slot_numbers(records: Records, column: Column, warnings: list[str]) -> list[int]:
    """Return each row's slot, which must be a whole number within the limit on a frame's length."""
    numbers, known = NumberParser(records, [column], warnings), dict[str, int]()
    cells = list(map(str, records.cells(column)))
    for row, cell in enumerate(cells):
        if cell not in known:
            value = numbers.read(row, column)
            if value is None or not value.is_integer() or not 0 <= value < limits.FRAME_SLOTS:
                most = limits.FRAME_SLOTS - 1
                raise records.cell_error(row, column, f"but a slot is a whole number from 0 to the limit of {most:,}.")
            known[cell] = int(value)
    return [known[cell] for cell in cells]


def _rates(records: Records, column: Column | None, warnings: list[str]) -> Sequence[float | None]:
    """Return each row's rate in bit/s, or None where it has none."""
    if column is None:
        return [None] * len(records.rows)
    rates = read_rates(records, column, warnings)
    for row, bps in enumerate(rates):
        if bps is not None and not 1e-9 <= bps <= 1e15:
            raise records.cell_error(row, column, "but a rate is above 0. Leave it empty for the best that there is.")
    return rates


def write_slot_csv(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write the plan's frame as a slot table, with columns for channel, rate and flow only if the frame has those."""
    frame, labels = plan.frame, plan.frame.channel_labels
    labelled = None if frequencies_in(labels) else labels  # A lone EMANE frequency needs no column of channels.
    optional = {"channel": frame.channels or labelled, "rate_bps": frame.rates_bps, "flow": frame.cell_flows}
    extra = [key for key, lists in optional.items() if lists is not None]

    def row_of(cell: Cell) -> list[object]:
        label = labels[cell.channel] if labels else cell.channel
        rate_bps = int(cell.rate_bps) if cell.rate_bps and cell.rate_bps.is_integer() else cell.rate_bps
        own = {"channel": label, "rate_bps": rate_bps, "flow": cell.flow}
        return [*cell.link, *(own[key] for key in extra)]

    rows = [list(map(row_of, cells)) for cells in frame.cells]
    with streamed_csv(path, (*_COLUMNS, *extra)) as write_row:
        for slot, number in enumerate(frame.slots):
            for row in rows[number]:
                write_row((slot, *row))
            if not rows[number] and slot in (0, len(frame.slots) - 1):  # These rows keep the frame's length.
                write_row((slot, *[""] * (2 + len(extra))))
