"""Check a report's folder and save its data. Both come before any drawing, so that a failure there loses nothing."""

import json
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from tdmasim.evaluation.result import Result
from tdmasim.formats.tables.csv_output import write_csv
from tdmasim.model.plan import Plan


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
