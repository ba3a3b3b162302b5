"""A judged run, and its file."""

import math
import os
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import ConfigDict, PlainSerializer, PlainValidator
from typing_extensions import TypedDict

from tdmasim.atomic import write_file
from tdmasim.formats.own.versioned import read_versioned
from tdmasim.model.validation import Checked, blaming
from tdmasim.simulation.violations import Violation


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for JSON, where what was not measured is null."""
    return [
        {str(key): None if isinstance(value, float) and math.isnan(value) else value for key, value in row.items()}
        for row in table.to_dict("records")
    ]


def _table(rows: Any) -> pd.DataFrame:
    if isinstance(rows, pd.DataFrame):
        return rows
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise ValueError("this must be a list of rows.")
    return pd.DataFrame([{key: np.nan if value is None else value for key, value in row.items()} for row in rows])


Table = Annotated[pd.DataFrame, PlainValidator(_table), PlainSerializer(records)]


class Packets(TypedDict):
    """Over the whole run, and all replications. Generated is the sum of the others."""

    generated: int
    delivered: int
    in_flight: int
    dropped: dict[str, int]


class Reason(Checked):
    """Why the verdict is fail."""

    cause: str
    message: str
    flow: str | None = None
    slot: int | None = None  # Within the frame.
    node: str | None = None


class Timeline(Checked):
    edges_s: tuple[float, ...]
    flows_bps: dict[str, tuple[float, ...]]


class Result(Checked):
    """Rates, delays and utilisation are measured after the warm-up, and averaged over the replications."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    format: Literal["tdmasim-result"] = "tdmasim-result"
    version: Literal[1] = 1
    verdict: Literal["pass", "fail"]
    predicted_bps: float
    frame_bps: float
    offered_bps: float
    measured_bps: float
    measured_ci_bps: float | None  # Half the width of the 95% interval, with two replications or more.
    delay_mean_s: float | None
    delay_p99_s: float | None
    fairness: float | None  # Jain's index of the flows' measured rates.
    method: str
    objective: str
    objective_value: float
    upper_bound: float
    frame_slots: int
    load: float
    duration_s: float
    warmup_s: float
    replications: int
    reasons: tuple[Reason, ...]
    violations: tuple[Violation, ...]
    warnings: tuple[str, ...]
    packets: Packets
    shortfall_bps: dict[str, float]  # Offered less measured, by cause of drop, and "queued" for growing queues.
    flows: Table
    links: Table
    timeline: Timeline
    packet_hops: int
    simulation_wall_s: float
    seed: int
    versions: dict[str, str]

    @property
    def throughput_over_time(self) -> pd.DataFrame:
        """Delivered bit/s, with a column per flow and a row for the middle of each interval of time."""
        edges = np.array(self.timeline.edges_s)
        return pd.DataFrame(self.timeline.flows_bps, index=pd.Index((edges[1:] + edges[:-1]) / 2, name="time_s"))

    def save(self, path: str | os.PathLike[str]) -> None:
        write_file(path, self.model_dump_json() + "\n")

    def __repr__(self) -> str:
        return (
            f"<Result {self.verdict}: predicted {self.predicted_bps:.0f}, frame {self.frame_bps:.0f}, "
            f"measured {self.measured_bps:.0f} bit/s>"
        )

    __str__ = __repr__


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` or `tdmasim run --out` wrote."""
    data = read_versioned(path, "tdmasim-result", 1, "Make one with `tdmasim run SCENARIO --out DIR`.")
    with blaming(f"{path}: the result is damaged"):
        return Result.model_validate(data)
