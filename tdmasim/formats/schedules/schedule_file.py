"""Schedules in and out: slot tables and EMANE XML, and maps on the way out."""

import os
from pathlib import Path

from tdmasim.atomic import write_file
from tdmasim.errors import InputError, warn
from tdmasim.formats.archives import is_zip
from tdmasim.formats.maps.geojson_output import geojson
from tdmasim.formats.maps.kml_output import kml
from tdmasim.formats.networks.documents import document_in
from tdmasim.formats.schedules.emane.reader import emane_table
from tdmasim.formats.schedules.emane.writer import emane_xml
from tdmasim.formats.schedules.slot_csv import is_slot_header, slot_table, write_slot_csv
from tdmasim.formats.text import decode, read_bytes
from tdmasim.formats.unread_formats import refuse_unread_text
from tdmasim.model import limits
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.slot_table import SlotTable
from tdmasim.model.validation import blaming

_BY_SUFFIX = {".xml": "emane", ".kml": "kml", ".geojson": "geojson"}


def read_schedule(path: str | os.PathLike[str], scenario: Scenario) -> SlotTable:
    content, name, warnings = read_bytes(path), Path(path).name, list[str]()
    with blaming(path):
        text = "" if is_zip(content) else decode(content, name, warnings)
        refuse_unread_text(text, name, "schedules")
        if text.lstrip().startswith("<"):
            return emane_table(text, scenario, warnings)
        if '"tdmasim-plan"' in text[:200]:
            raise InputError("this is a plan, which holds its own scenario. Give it alone, without --schedule.")
        content = text.encode() if text else content
        document = document_in(
            content, name, is_slot_header, limits.FRAME_ENTRIES, warnings, scenario.columns, "schedules"
        )
        return slot_table(document.main, name, scenario, warnings)


def export(plan: Plan, path: str | os.PathLike[str], format: str | None = None) -> None:
    """Write a plan's frame as "csv" or "emane", or its sites and links as "kml" or "geojson".

    Without a format, a name that ends in .xml means EMANE, .kml and .geojson mean those, and any other means CSV.
    """
    suffix, warnings = Path(path).suffix.lower(), list[str]()
    if suffix == ".kmz" and format in (None, "kml"):
        raise InputError(f"{path}: maps are written as plain KML, which Google Earth opens too. End the name in .kml.")
    match format or _BY_SUFFIX.get(suffix, "csv"):
        case "csv":
            write_slot_csv(plan, path)
        case "emane":
            write_file(path, emane_xml(plan, warnings))
        case "kml":
            write_file(path, kml(plan, warnings))
        case "geojson":
            write_file(path, geojson(plan))
        case _:
            raise InputError(f"format: got {format!r}, but it must be 'csv', 'emane', 'kml' or 'geojson'.")
    warn(warnings)
