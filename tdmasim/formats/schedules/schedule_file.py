"""Schedules in and out, as slot tables or EMANE XML."""

import os
from pathlib import Path

from tdmasim.atomic import write_file
from tdmasim.errors import InputError, warn
from tdmasim.formats.archives import is_zip
from tdmasim.formats.networks.documents import document_in
from tdmasim.formats.schedules.emane_input import emane_table
from tdmasim.formats.schedules.emane_output import emane_xml
from tdmasim.formats.schedules.slot_csv import is_slot_header, slot_table, write_slot_csv
from tdmasim.formats.text import decode, read_bytes
from tdmasim.model import limits
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.slot_table import SlotTable
from tdmasim.model.validation import blaming


def read_schedule(path: str | os.PathLike[str], scenario: Scenario) -> SlotTable:
    content, warnings = read_bytes(path), list[str]()
    with blaming(path):
        text = "" if is_zip(content) else decode(content, Path(path).name, [])
        if text.lstrip().startswith("<"):
            return emane_table(text, scenario, warnings)
        if '"tdmasim-plan"' in text[:200]:
            raise InputError("this is a plan, which holds its own scenario. Give it alone, without --schedule.")
        document = document_in(content, Path(path).name, is_slot_header, limits.FRAME_ENTRIES, warnings)
        return slot_table(document.main, scenario, warnings)


def export(plan: Plan, path: str | os.PathLike[str], format: str | None = None) -> None:
    """Write a plan's frame as "csv" or "emane". Without a format, a name that ends in .xml means EMANE."""
    format = format or ("emane" if Path(path).suffix.lower() == ".xml" else "csv")
    if format == "csv":
        write_slot_csv(plan, path)
    elif format == "emane":
        write_file(path, emane_xml(plan))
        if plan.scenario.network.beamwidth_deg.min() < 360:
            warn(
                [
                    "The frame relies on directional beams, which an EMANE schedule does not carry. "
                    "Set up its antennas to match."
                ]
            )
    else:
        raise InputError(f"format: got {format!r}, but it must be 'csv' or 'emane'.")
