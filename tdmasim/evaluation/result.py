"""The result of a simulation, and its JSON file."""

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
from tdmasim.model.settings import Engine, RoutingName
from tdmasim.model.validation import Checked, errors_from
from tdmasim.simulation.violations import Violation

# Add new columns at the end, since programs may read them by position. With [energy], nodes have two more.
# Under [tsch], flows and nodes end with further ones.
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
        "delivery_ratio", "channel", "azimuth_deg", "length_m", "wired",
    ],
    "nodes": ["id", "tx_share", "rx_share", "duty_cycle"],
    "gateways": ["id", "flows", "frame_down_bps", "frame_up_bps", "down_bps", "up_bps", "load_bps"],
    "transmissions": ["slot", "start_s", "end_s", "sender", "receiver", "channel", "rate_bps", "kind", "lost"],
}  # fmt: skip


def json_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table's rows as dicts for JSON, with None in place of NaN."""
    return [
        {str(key): None if isinstance(value, float) and math.isnan(value) else value for key, value in row.items()}
        for row in table.to_dict("records")
    ]


def _validate_table(rows: Any, info: ValidationInfo) -> pd.DataFrame:
    """Return the rows as a DataFrame with every column, even if there is no row or an older file lacks a column."""
    if not isinstance(rows, pd.DataFrame):
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise ValueError("this must be a list of rows.")
        rows = pd.DataFrame([{key: np.nan if value is None else value for key, value in row.items()} for row in rows])
    return rows.reindex(columns=list(dict.fromkeys([*TABLE_COLUMNS[str(info.field_name)], *rows.columns])))


Table = Annotated[pd.DataFrame, PlainValidator(_validate_table), PlainSerializer(json_records)]


class Packets(TypedDict):
    """The packet counts of all replications, including the warm-up.

    Attributes
    ----------
    generated : int
        The packets that the sources created, which is the sum of the other counts.
    delivered : int
        The packets that reached their destination.
    in_flight : int
        The packets that were still queued at the end.
    dropped : dict
        The packets that were lost, by cause.
    """

    generated: int
    delivered: int
    in_flight: int
    dropped: dict[str, int]


class Reason(Checked):
    """One reason why the verdict is "fail" or the service is "short".

    Attributes
    ----------
    cause : str
        A keyword, such as "collision", "queue_full" or "deadline".
    message : str
        The reason as a sentence.
    flow, node : str or None
        The ids of the flow and the node concerned, if there are any.
    slot : int or None
        The slot concerned, counted from 0 within the frame.
    """

    cause: str
    message: str
    flow: str | None = None
    slot: int | None = None
    node: str | None = None


class Timeline(Checked):
    """The delivered throughput and the queues over the course of a run.

    Attributes
    ----------
    edges_s : tuple of float
        The times at which the intervals begin and end.
    flows_bps : dict
        For each flow's id, its throughput in each interval, averaged over the replications.
    queued_packets : tuple of float
        The packets in all queues at each of `edges_s`, averaged likewise. It is empty in older files.
    """

    edges_s: tuple[float, ...]
    flows_bps: dict[str, tuple[float, ...]]
    queued_packets: tuple[float, ...] = ()


class LoadTrial(Checked):
    """One of the runs with which the largest sustained load was found.

    Attributes
    ----------
    load : float
        The load of the run.
    least_delivered : float
        The smallest share, over the flows, of what was offered that was delivered.
    sustained : bool
        Whether every flow delivered enough.
    """

    load: float
    least_delivered: float
    sustained: bool


class Result(Checked):
    """The measurements of a simulation and the judgement on them, from `simulate` or `load_result`.

    Rates, delays and utilisation are measured after the warm-up, and averaged over the replications. A figure that was
    not measured is None, or NaN in a table.

    Attributes
    ----------
    format, version
        The name and the version of the file format.
    verdict : {"pass", "fail"}
        Whether the frame breaks no rule and delivers what the plan claims. Any other MAC claims nothing, and fails
        only if the run is too short.
    service : {"met", "short"} or None
        Whether the flows get what was asked for. It is None only in files of version 1.
    reasons, service_reasons : tuple of Reason
        Why the verdict is "fail", and why the service is "short".
    violations : tuple of Violation
        The rules of the radios that the frame breaks.
    warnings : tuple of str
        Whatever else to know about the scenario, the plan or the run.
    predicted_bps, frame_bps : float
        The total throughput that the plan predicts, and what its frame of whole slots should carry.
    offered_bps, measured_bps : float
        The total rates that the sources generated, and that the destinations received.
    measured_ci_bps : float or None
        Half the width of the 95% confidence interval of `measured_bps`, with two replications or more.
    shortfall_bps : dict
        The offered rate less the measured one, by cause of drop, with "queued" for the growth of the queues.
    delay_mean_s, delay_p99_s : float or None
        The mean and the 99th percentile of the end-to-end delay of the delivered packets.
    fairness : float or None
        Jain's index of the flows' measured rates.
    deadline_missed : float or None
        The share of the packets with a deadline that missed it.
    lifetime_s, first_to_die
        The time until the first battery is empty, and the id of its node.
    unreachable, unserved_bps
        The sites that should have had a flow but have no path, and their total demand.
    flows, links, nodes, gateways : pandas.DataFrame
        The figures for each flow, link, node and gateway. The last two are None in files of version 1.
    packets : dict
        The numbers of packets `generated`, `delivered`, `in_flight` and `dropped`, including the warm-up.
    lost_tries : dict or None
        The tries that were lost on the air, by cause, including the warm-up. It is None in older files.
    transmissions : pandas.DataFrame or None
        Under a MAC other than the frame, the first transmissions after the warm-up, with the cause of any loss.
    timeline : Timeline
        The throughput in each interval of the run. `throughput_over_time` gives it as a DataFrame.
    method, objective, objective_value, upper_bound, headroom, headroom_bound, frame_slots
        The plan's attributes of those names, and the number of slots in its frame.
    cells_per_s, cells_per_s_bound
        Under [tsch], the plan's attributes of those names.
    mac, mac_is_policy, routing
        The name of the protocol or of the user's policy, which of the two it is, and the routing.
    approximate : bool
        Whether "max-weight" had to settle for a heavy set where it could not find the heaviest.
    load, duration_s, warmup_s, replications, seed
        The settings with which the simulation ran. The duration includes the warm-up.
    load_trials : tuple of LoadTrial
        If the load was "max", each load that was tried. `load` is then the largest that was sustained, if any was.
    engine : {"simpy", "compiled"}
        The engine that ran. Files that do not say were made when SimPy was the only one.
    packet_hops : int
        The number of tries to send a packet over a link, lost ones too, in all replications.
    simulation_wall_s : float
        The wall-clock time that the simulation took, without compiling or loading the engine.
    versions : dict
        The versions of tdmasim, Python and the libraries on which the result depends.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)

    format: Literal["tdmasim-result"] = "tdmasim-result"
    version: Literal[3] = 3
    verdict: Literal["pass", "fail"]
    service: Literal["met", "short"] | None = None
    predicted_bps: float
    frame_bps: float
    offered_bps: float
    measured_bps: float
    measured_ci_bps: float | None
    delay_mean_s: float | None
    delay_p99_s: float | None
    fairness: float | None
    deadline_missed: float | None = None
    lifetime_s: float | None = None
    first_to_die: str | None = None
    method: str
    objective: str
    objective_value: float
    upper_bound: float | None
    cells_per_s: float | None = None
    cells_per_s_bound: float | None = None
    headroom: float | None = None
    headroom_bound: float | None = None
    unreachable: tuple[str, ...] = ()
    unserved_bps: float = 0.0
    frame_slots: int
    mac: str = "tdma"
    mac_is_policy: bool = False
    routing: RoutingName = "plan"
    approximate: bool = False
    load: float
    load_trials: tuple[LoadTrial, ...] = ()
    duration_s: float
    warmup_s: float
    replications: int
    reasons: tuple[Reason, ...]
    service_reasons: tuple[Reason, ...] = ()
    violations: tuple[Violation, ...]
    warnings: tuple[str, ...]
    packets: Packets
    lost_tries: dict[str, int] | None = None
    shortfall_bps: dict[str, float]
    flows: Table
    links: Table
    nodes: Table | None = None
    gateways: Table | None = None
    transmissions: Table | None = None
    timeline: Timeline
    packet_hops: int
    engine: Engine = "simpy"
    simulation_wall_s: float
    seed: int
    versions: dict[str, str]

    @property
    def uses_frame(self) -> bool:
        """Whether the plan's frame chose who sends, as opposed to another protocol or a policy."""
        return self.mac == "tdma" and not self.mac_is_policy

    @property
    def throughput_over_time(self) -> pd.DataFrame:
        """The delivered bit/s, with a column for each flow and a row for the middle of each interval of time."""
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
        """Write the result to a JSON file that `load_result` reads.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing file is replaced only once the new one is complete.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        write_file(path, self.model_dump_json() + "\n")

    def __repr__(self) -> str:
        service = f", service {self.service}" if self.service else ""
        mac = "" if self.uses_frame else f", under {self.mac} at load {self.load:g}"
        return (
            f"<Result {self.verdict}{service}{mac}: predicted {self.predicted_bps:.0f}, frame {self.frame_bps:.0f}, "
            f"measured {self.measured_bps:.0f} bit/s>"
        )

    __str__ = __repr__

    def _repr_html_(self) -> str:
        def first_reason(reasons: tuple[Reason, ...]) -> str:
            more = f" And {len(reasons) - 1:,} more." if len(reasons) > 1 else ""
            return f": {reasons[0].message}{more}" if reasons else ""

        def formatted(value: float | None, formatter: Callable[[float], str]) -> str | None:
            return None if value is None or math.isnan(value) else formatter(value)

        facts = {
            "Verdict": self.verdict + first_reason(self.reasons),
            "Service": self.service and self.service + first_reason(self.service_reasons),
            "MAC": None if self.uses_frame else f"{self.mac}, which promises nothing that the verdict could judge",
            "Largest sustained load": f"{self.load:g}" if any(trial.sustained for trial in self.load_trials) else None,
            "Predicted": phrases.rate(self.predicted_bps),
            "Frame": phrases.rate(self.frame_bps) if self.uses_frame else None,
            "Measured": phrases.rate(self.measured_bps),
            "Mean delay": formatted(self.delay_mean_s, phrases.duration),
            "Deadlines missed": formatted(self.deadline_missed, phrases.percent),
            "Headroom": formatted(self.headroom, "{:.3g} times the demand".format),
            "Not connected": phrases.some(self.unreachable) or None,
            "First battery empty": self.lifetime_s
            and f"{self.first_to_die}, after {self.lifetime_s / 86400:,.4g} days",
        }
        given = "frame_bps" if self.uses_frame else "offered_bps"
        columns: dict[str, tuple[str, Callable[[float], str]]] = {
            "demand_bps": ("Demand", phrases.rate),
            "demand_met": ("Met", phrases.percent),
            given: (given.removesuffix("_bps").capitalize(), phrases.rate),
            "measured_bps": ("Measured", phrases.rate),
            "delay_mean_s": ("Mean delay", phrases.duration),
            "deadline_missed": ("Deadlines missed", phrases.percent),
        }
        columns = {key: formatter for key, formatter in columns.items() if self.flows[key].notna().any()}
        at_fault = self.flows["id"].isin({reason.flow for reason in (*self.reasons, *self.service_reasons)})
        rows = [
            [
                row["id"],
                row["source"],
                row["destination"],
                *(formatted(row[k], formatter) or "" for k, (_, formatter) in columns.items()),
            ]
            for row in json_records(pd.concat([self.flows[at_fault], self.flows[~at_fault]]))
        ]
        return html_summary("Result", facts, ["Flow", "From", "To", *(name for name, _ in columns.values())], rows)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` or `tdmasim run --out` wrote.

    Parameters
    ----------
    path : str or path-like
        The result's JSON file, from this version of tdmasim or an earlier one.

    Returns
    -------
    Result
        The result, with None for whatever an older file lacks.

    Raises
    ------
    InputError
        If the file cannot be read, is not a result, is damaged, or comes from a newer version.
    """
    data = read_versioned(path, "tdmasim-result", 3, "Make one with `tdmasim run SCENARIO --out DIR`.")
    with errors_from(f"{path}: the result is damaged"):
        return Result.model_validate(data | {"version": 3})  # Each version only adds keys that have defaults.
