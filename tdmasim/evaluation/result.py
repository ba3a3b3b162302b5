"""A judged run, and its file."""

import math
import os
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import ConfigDict, PlainSerializer, PlainValidator, ValidationInfo
from typing_extensions import TypedDict

from tdmasim import phrases
from tdmasim.atomic import write_file
from tdmasim.formats.native.versioned import read_versioned
from tdmasim.model.display import html_summary
from tdmasim.model.settings import Engine
from tdmasim.model.validation import Checked, blaming
from tdmasim.simulation.violations import Violation

# Later columns come after earlier ones, which programs may read by position. With [energy], nodes have two more.
TABLE_COLUMNS = {
    "flows": [
        "id", "source", "destination", "predicted_bps", "frame_bps", "offered_bps", "measured_bps", "measured_ci_bps",
        "delivery_ratio", "delay_mean_s", "delay_mean_ci_s", "delay_median_s", "delay_p99_s", "delay_max_s", "jitter_s",
        "delivered", "dropped", "judged", "allowance_bps", "demand_bps", "demand_met", "deadline_s", "worst_delay_s",
        "deadline_missed",
    ],
    "links": [
        "sender", "receiver", "capacity_bps", "slots", "airtime", "utilisation", "carried_bps", "peak_queue",
        "queue_packets", "dropped", "snr_db", "sinr_min_db", "rate_min_bps", "rate_mean_bps", "rate_max_bps",
        "delivery_ratio",
    ],
    "nodes": ["id", "tx_share", "rx_share", "duty_cycle"],
    "gateways": ["id", "flows", "frame_down_bps", "frame_up_bps", "down_bps", "up_bps", "load_bps"],
}  # fmt: skip


def json_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for JSON, where what was not measured is null."""
    return [
        {str(key): None if isinstance(value, float) and math.isnan(value) else value for key, value in row.items()}
        for row in table.to_dict("records")
    ]


def _table(rows: Any, info: ValidationInfo) -> pd.DataFrame:
    """With every column, also where there is no row or the file is older than the column."""
    if not isinstance(rows, pd.DataFrame):
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise ValueError("this must be a list of rows.")
        rows = pd.DataFrame([{key: np.nan if value is None else value for key, value in row.items()} for row in rows])
    return rows.reindex(columns=list(dict.fromkeys([*TABLE_COLUMNS[str(info.field_name)], *rows.columns])))


Table = Annotated[pd.DataFrame, PlainValidator(_table), PlainSerializer(json_records)]


class Packets(TypedDict):
    """Over the whole run, and all replications. Generated is the sum of the others."""

    generated: int
    delivered: int
    in_flight: int
    dropped: dict[str, int]


class Reason(Checked):
    """Why the verdict is fail, or the service short."""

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
    version: Literal[3] = 3
    verdict: Literal["pass", "fail"]
    service: Literal["met", "short"] | None = None  # None only in files of version 1, as are nodes and gateways.
    predicted_bps: float
    frame_bps: float
    offered_bps: float
    measured_bps: float
    measured_ci_bps: float | None  # Half the width of the 95% interval, with two replications or more.
    delay_mean_s: float | None
    delay_p99_s: float | None
    fairness: float | None  # Jain's index of the flows' measured rates.
    deadline_missed: float | None = None  # The share of all packets that have a deadline.
    lifetime_s: float | None = None  # Until the first battery is empty.
    first_to_die: str | None = None
    method: str
    objective: str
    objective_value: float
    upper_bound: float
    headroom: float | None = None
    headroom_bound: float | None = None
    unreachable: tuple[str, ...] = ()  # The sites that should have had a flow and have no path.
    unserved_bps: float = 0.0  # The demand of those sites.
    frame_slots: int
    load: float
    duration_s: float
    warmup_s: float
    replications: int
    reasons: tuple[Reason, ...]
    service_reasons: tuple[Reason, ...] = ()
    violations: tuple[Violation, ...]
    warnings: tuple[str, ...]
    packets: Packets
    shortfall_bps: dict[str, float]  # Offered less measured, by cause of drop, and "queued" for growing queues.
    flows: Table
    links: Table
    nodes: Table | None = None
    gateways: Table | None = None
    timeline: Timeline
    packet_hops: int
    engine: Engine = "simpy"  # The only one there was, in files that do not say.
    simulation_wall_s: float
    seed: int
    versions: dict[str, str]

    @property
    def throughput_over_time(self) -> pd.DataFrame:
        """Delivered bit/s, with a column per flow and a row for the middle of each interval of time."""
        edges = np.array(self.timeline.edges_s)
        return pd.DataFrame(self.timeline.flows_bps, index=pd.Index((edges[1:] + edges[:-1]) / 2, name="time_s"))

    @property
    def demand_bps(self) -> float:
        """All the demand that was stated, including that of the unreachable sites."""
        return float(self.flows["demand_bps"].sum()) + self.unserved_bps

    @property
    def demand_met(self) -> float | None:
        """The share of `demand_bps` that is met, in which the unreachable sites count as 0."""
        met_bps = float((self.flows["demand_bps"] * self.flows["demand_met"]).sum())
        return met_bps / self.demand_bps if self.demand_bps else None

    def save(self, path: str | os.PathLike[str]) -> None:
        write_file(path, self.model_dump_json() + "\n")

    def __repr__(self) -> str:
        service = f", service {self.service}" if self.service else ""
        return (
            f"<Result {self.verdict}{service}: predicted {self.predicted_bps:.0f}, frame {self.frame_bps:.0f}, "
            f"measured {self.measured_bps:.0f} bit/s>"
        )

    __str__ = __repr__

    def _repr_html_(self) -> str:
        def first(reasons: tuple[Reason, ...]) -> str:
            more = f" And {len(reasons) - 1:,} more." if len(reasons) > 1 else ""
            return f": {reasons[0].message}{more}" if reasons else ""

        def shown(value: float | None, form: Callable[[float], str]) -> str | None:
            return None if value is None or math.isnan(value) else form(value)

        facts = {
            "Verdict": self.verdict + first(self.reasons),
            "Service": self.service and self.service + first(self.service_reasons),
            "Predicted": phrases.rate(self.predicted_bps),
            "Frame": phrases.rate(self.frame_bps),
            "Measured": phrases.rate(self.measured_bps),
            "Mean delay": shown(self.delay_mean_s, phrases.duration),
            "Deadlines missed": shown(self.deadline_missed, phrases.percent),
            "Headroom": shown(self.headroom, "{:.3g} times the demand".format),
            "Not connected": phrases.some(self.unreachable) or None,
            "First battery empty": self.lifetime_s
            and f"{self.first_to_die}, after {self.lifetime_s / 86400:,.4g} days",
        }
        forms: dict[str, tuple[str, Callable[[float], str]]] = {
            "demand_bps": ("Demand", phrases.rate),
            "demand_met": ("Met", phrases.percent),
            "frame_bps": ("Frame", phrases.rate),
            "measured_bps": ("Measured", phrases.rate),
            "delay_mean_s": ("Mean delay", phrases.duration),
            "deadline_missed": ("Deadlines missed", phrases.percent),
        }
        forms = {key: form for key, form in forms.items() if self.flows[key].notna().any()}
        short = self.flows["id"].isin({reason.flow for reason in (*self.reasons, *self.service_reasons)})
        rows = [
            [
                row["id"],
                row["source"],
                row["destination"],
                *(shown(row[k], form) or "" for k, (_, form) in forms.items()),
            ]
            for row in json_records(pd.concat([self.flows[short], self.flows[~short]]))
        ]
        return html_summary("Result", facts, ["Flow", "From", "To", *(name for name, _ in forms.values())], rows)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` or `tdmasim run --out` wrote."""
    data = read_versioned(path, "tdmasim-result", 3, "Make one with `tdmasim run SCENARIO --out DIR`.")
    with blaming(f"{path}: the result is damaged"):
        return Result.model_validate(data | {"version": 3})  # Each version only adds keys that have defaults.
