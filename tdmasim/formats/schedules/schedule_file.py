"""Choose the reader or the writer for a schedule file. Slot tables and EMANE XML go both ways, the rest only out."""

import os
from pathlib import Path

from tdmasim.atomic import write_file
from tdmasim.errors import InputError, warn
from tdmasim.formats.archives import is_zip
from tdmasim.formats.maps.geojson_output import geojson_text
from tdmasim.formats.maps.kml_output import kml_text
from tdmasim.formats.networks.documents import parse_document
from tdmasim.formats.schedules.emane.reader import read_emane_schedule
from tdmasim.formats.schedules.emane.writer import emane_xml
from tdmasim.formats.schedules.slot_csv import is_slot_header, read_slot_table, write_slot_csv
from tdmasim.formats.schedules.tsch.contiki_ng import contiki_ng_files
from tdmasim.formats.schedules.tsch.tsch_sim import tsch_sim_files
from tdmasim.formats.text import decode, read_bytes
from tdmasim.formats.unread_formats import refuse_unread_text
from tdmasim.model import limits
from tdmasim.model.checks.tsch import ideal_stack_notes
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.slot_table import SlotTable
from tdmasim.model.validation import errors_from

_BY_SUFFIX = {".xml": "emane", ".kml": "kml", ".geojson": "geojson"}


def read_schedule(path: str | os.PathLike[str], scenario: Scenario) -> SlotTable:
    """Read a slot table or an EMANE schedule, whichever the file's content shows it to be."""
    content, name, warnings = read_bytes(path), Path(path).name, list[str]()
    with errors_from(path):
        text = "" if is_zip(content) else decode(content, name, warnings)
        refuse_unread_text(text, name, "schedules")
        if text.lstrip().startswith("<"):
            return read_emane_schedule(text, scenario, warnings)
        if '"tdmasim-plan"' in text[:200]:
            raise InputError("this is a plan, which holds its own scenario. Give it alone, without --schedule.")
        content = text.encode() if text else content
        document = parse_document(
            content, name, is_slot_header, limits.FRAME_ENTRIES, warnings, scenario.columns, "schedules"
        )
        return read_slot_table(document.main, name, scenario, warnings)


def export(plan: Plan, path: str | os.PathLike[str], format: str | None = None) -> None:
    """Write a plan's frame for another tool, or its sites and used links as a map.

    Parameters
    ----------
    plan : Plan
        The plan to export.
    path : str or path-like
        The file to write. It is written whole or not at all, and replaces any file of that name.
        For "tsch-sim" and "contiki-ng" it is a folder, in which each file is written in that way.
    format : {"csv", "emane", "kml", "geojson", "tsch-sim", "contiki-ng"}, optional
        A slot table, an EMANE TDMA schedule, one of the two kinds of map, or the files that install a plan made under
        [tsch] in TSCH-Sim or Contiki-NG. By default a name that ends in .xml means EMANE, .kml and .geojson mean those
        formats, and any other name means CSV.

    Raises
    ------
    InputError
        If the format is unknown, the file cannot be written, EMANE cannot express the frame, a map is asked of
        nodes that have no longitudes and latitudes, or a TSCH stack is given a plan that was made without [tsch].

    Warns
    -----
    InputWarning
        If the frame would behave differently in the other tool, or if KML cannot hold a node's name.
    """
    suffix, warnings = Path(path).suffix.lower(), list[str]()
    if suffix == ".kmz" and format in (None, "kml"):
        raise InputError(f"{path}: maps are written as plain KML, which Google Earth opens too. End the name in .kml.")
    match format or _BY_SUFFIX.get(suffix, "csv"):
        case "csv":
            write_slot_csv(plan, path)
            scenario = plan.scenario
            warnings += [] if scenario.tsch else ideal_stack_notes(scenario.radio, scenario.phy, scenario.frame)
        case "emane":
            write_file(path, emane_xml(plan, warnings))
        case "kml":
            write_file(path, kml_text(plan, warnings))
        case "geojson":
            write_file(path, geojson_text(plan))
        case "tsch-sim":
            _write_folder(path, tsch_sim_files(plan, warnings))
        case "contiki-ng":
            _write_folder(path, contiki_ng_files(plan, warnings))
        case _:
            raise InputError(
                f"format: got {format!r}, but it must be 'csv', 'emane', 'kml', 'geojson', 'tsch-sim' or 'contiki-ng'."
            )
    warn(warnings)


def _write_folder(path: str | os.PathLike[str], files: dict[str, str]) -> None:
    """Write each text under its name in a folder, which is made if it is missing."""
    if os.path.exists(path) and not os.path.isdir(path):
        raise InputError(f"{path}: this is a file, and the format has several ({', '.join(files)}). Name a folder.")
    for name, text in files.items():
        write_file(Path(path, name), text)
