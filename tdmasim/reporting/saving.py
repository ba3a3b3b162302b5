"""Check a report's folder and save its data. Both come before any drawing, so that a failure there loses nothing."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from tdmasim.errors import InputError, warn
from tdmasim.evaluation.result import Result
from tdmasim.formats.tables.csv_output import write_csv
from tdmasim.model.plan import Plan

# Users keep inputs under these names too. A result's file is recognised by this text in its header.
_RESULT_COLUMNS = {"flows.csv": b"measured_bps", "links.csv": b"peak_queue", "nodes.csv": b"tx_share,rx_share"}


def prepare_folder(folder: str | os.PathLike[str], figure_format: str = "svg", for_run: bool = False) -> Path:
    """Create a report's folder and return its path, so that a bad folder or format is refused before any long work.

    With `for_run`, also refuse a folder in which a run's tables would replace a user's own files.
    """
    path = Path(folder)
    if figure_format not in ("svg", "pdf", "png"):
        raise InputError(f"figure format: got {figure_format!r}, but it must be svg, pdf or png.")
    try:
        path.mkdir(parents=True, exist_ok=True)
        for name in _RESULT_COLUMNS if for_run else ():
            if _is_users_own(path / name):
                raise InputError(f"{path / name}: this is not a result, and would be replaced. Choose another folder.")
    except OSError as error:
        raise InputError(f"{folder}: cannot use it as a folder ({error.strerror}). Choose another.") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"{folder}: cannot write in it. Choose another folder.")
    return path


def name_for_sweep_flows(folder: Path) -> str:
    """Return the name of a sweep's table of flows. It is "flows.csv", unless the user keeps an input by that name."""
    if not _is_users_own(folder / "flows.csv"):
        return "flows.csv"
    warn([f"{folder / 'flows.csv'} is not a result, so it is kept, and the flows' rates go to sweep_flows.csv."])
    return "sweep_flows.csv"


def _is_users_own(path: Path) -> bool:
    """Return whether there is a file under the name of a result's table that is no such table, or cannot be read."""
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return _RESULT_COLUMNS[path.name] not in file.read(2000)
    except OSError:
        return True


def save_run(folder: Path, plan: Plan, result: Result) -> None:
    """Save a run's plan, its result and its tables."""
    plan.save(folder / "plan.json")
    result.save(folder / "result.json")
    tables = {"flows.csv": result.flows, "links.csv": result.links, "nodes.csv": result.nodes}
    save_tables(folder, {name: table for name, table in tables.items() if table is not None})


def save_tables(folder: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """Save each table under its file name, and remove any earlier page, which no longer describes the folder."""
    for name, table in tables.items():
        write_csv(folder / name, table)
    if (folder / "report.html").is_file():
        (folder / "report.html").unlink()


def lists_as_json(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with each list or tuple written as JSON, which is how a CSV file holds it."""

    def cell(value: object) -> object:
        return json.dumps(value, ensure_ascii=False) if isinstance(value, list | tuple) else value

    return table.assign(**{name: table[name].map(cell) for name in table.columns[table.dtypes == "object"]})
