"""Hold the MACs to ns-3 and to the proven optima, and measure their speed and memory.

python analysis/benchmark_macs.py [SECTION ...]

The sections are agreement, ns3, optima, speed and memory. The section ns3 builds ns3_dcf.cc, for which it needs g++ and
Debian's libns3-dev, libgsl-dev and libsqlite3-dev.
"""

import csv
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
from markdown_table import markdown_table

import tdmasim

HERE = Path(__file__).resolve().parent
CASES, PAPER = HERE.parent / "tests" / "cases", HERE.parent / "scenarios" / "paper.toml"
NS3_MODULES = "wifi", "internet", "applications", "mobility", "propagation", "traffic-control", "network", "core"
IP_AND_UDP_BYTES = 28
SEEDS, REPEATS = 5, 3
BACKPRESSURE = {"mac.routing": "backpressure"}
Rows = list[dict[str, object]]


def expected(kind: str) -> list[dict[str, str]]:
    with (CASES / kind / "expected.csv").open() as file:
        return list(csv.DictReader(file))


def csma_plan(case: str) -> tdmasim.Plan:
    return tdmasim.plan(tdmasim.load_scenario(CASES / "macs" / f"{case}.toml"))


def cpu_seconds(work: Callable[[], object]) -> float:
    """Return the processor time that `work` takes, in this process and in those that it starts."""

    def used() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    started = used()
    work()
    return used() - started


def agreement() -> Rows:
    """Compare the mean over five seeds with ns-3's recorded total, case by case."""
    rows: Rows = []
    for case in expected("macs"):
        plan, ns3_bps = csma_plan(case["case"]), float(case["total_bps"])
        results = [tdmasim.simulate(plan.with_settings({"seed": seed})) for seed in range(1, SEEDS + 1)]
        totals = np.array([result.measured_bps for result in results])
        flows_bps = np.mean([result.flows["measured_bps"] for result in results], axis=0)
        rows.append(
            {
                "Case": case["case"],
                "ns-3 (Mbit/s)": f"{ns3_bps / 1e6:.2f}",
                "csma (Mbit/s)": f"{totals.mean() / 1e6:.2f}",
                "Difference": f"{totals.mean() / ns3_bps - 1:+.1%}",
                "Seeds": f"{totals.min() / 1e6:.2f} to {totals.max() / 1e6:.2f}",
                "Slowest flow over fastest": f"{flows_bps.min() / flows_bps.max():.2f}",
            }
        )
    return rows


def ns3_command(program: Path, plan: tdmasim.Plan) -> list[str]:
    """Return the command that runs the same network, routes, traffic and time in ns-3, which adds 1 s of warm-up."""
    scenario, index = plan.scenario, plan.scenario.network.index
    points = " ".join(f"{node.x},{node.y}" for node in scenario.topology.nodes)
    paths = " ".join(",".join(str(index[node]) for node in flow.paths[0].nodes) for flow in plan.flows)
    rate, offered = scenario.radio.max_rate_bps / 1e6, scenario.flows[0].offered_bps / 1e6
    numbers = rate, scenario.simulation.packet_bytes - IP_AND_UDP_BYTES, offered, scenario.simulation.duration_s - 1, 1
    return [str(program), *(f"{number:g}" for number in numbers), points, paths]


def ns3() -> Rows:
    """Time both simulators, in turn, on the same 7 s of the two largest cases. The best of three runs counts."""
    rows: Rows = []
    with tempfile.TemporaryDirectory() as folder:
        program, libraries = Path(folder) / "ns3_dcf", [f"-lns3-{module}" for module in NS3_MODULES]
        subprocess.run(["g++", "-O2", "-std=c++17", HERE / "ns3_dcf.cc", "-o", program, *libraries], check=True)
        for case in ("star-20", "mesh-20"):
            plan = csma_plan(case)
            command = ns3_command(program, plan)
            runs = (
                lambda command=command: subprocess.run(command, check=True, capture_output=True),
                lambda plan=plan: tdmasim.simulate(plan),
            )
            theirs, ours = np.min([[cpu_seconds(run) for run in runs] for _ in range(REPEATS)], axis=0)
            row = {"Case": case, "ns-3 (s)": f"{theirs:.1f}", "csma (s)": f"{ours:.2f}"}
            rows.append(row | {"Times as fast": f"{theirs / ours:.1f}"})
    return rows


def optima() -> Rows:
    """Find the largest load of each MAC on the small networks, whose max-min optimum is known by enumeration."""
    macs = [("max-weight", BACKPRESSURE), ("greedy", {})]
    macs += [(name, {"simulation.duration_s": 3}) for name in ("aloha", "csma")]
    found: list[list[tuple[float, float, int, bool]]] = [[] for _ in macs]
    for case in expected("small"):
        plan = tdmasim.plan(tdmasim.load_scenario(CASES / "small" / f"{case['case']}.toml"), "colgen", "max-min")
        for own, (mac, settings) in zip(found, macs, strict=True):
            result = tdmasim.simulate(plan.with_settings(settings), mac=mac, load="max")
            share = result.flows["measured_bps"].min() / float(case["optimum_max_min_bps"])
            own.append((result.load, share, sum(result.lost_tries.values()), result.approximate))
    rows: Rows = []
    for own, (mac, settings) in zip(found, macs, strict=True):
        loads, shares, lost, approximate = np.array(own).T
        rows.append(
            {
                "MAC": mac,
                "Routing": settings.get("mac.routing", "plan"),
                "Largest load": f"{loads.min():.2f} to {loads.max():.2f}",
                "Mean": f"{loads.mean():.2f}",
                "Most of the optimum": f"{shares.max():.3f}",
                "Networks with lost tries": int(np.count_nonzero(lost)),
                "Approximate": int(approximate.sum()),
            }
        )
    return rows


def paper_runs(duration_s: float) -> dict[tuple[str, str], Callable[[], object]]:
    """Return a run of the paper scenario under SimPy for each MAC and routing, after loading what each needs."""
    plan = tdmasim.plan(tdmasim.load_scenario(PAPER, {"simulation.engine": "simpy"}))
    macs = [(name, "plan") for name in ("tdma", "aloha", "csma", "greedy", "max-weight")]
    runs: dict[tuple[str, str], Callable[[], object]] = {}
    for mac, routing in [*macs, ("greedy", "backpressure"), ("max-weight", "backpressure")]:
        own = plan.with_settings({"mac.protocol": mac, "mac.routing": routing, "simulation.queue_packets": 100})
        tdmasim.simulate(own.with_settings({"simulation.duration_s": 0.2}))
        own = own.with_settings({"simulation.duration_s": duration_s, "simulation.warmup_s": 0.5})
        runs[mac, routing] = lambda own=own: tdmasim.simulate(own)
    return runs


def speed(duration_s: float = 5) -> Rows:
    """Time the MACs in turn on the paper scenario at load 1. The best of three runs counts."""
    runs = paper_runs(duration_s)
    seconds = np.min([[cpu_seconds(run) for run in runs.values()] for _ in range(REPEATS)], axis=0)
    return [
        {"MAC": mac, "Routing": routing, "Slots a second": f"{1000 * duration_s / own:,.0f}"}
        | {"Of the frame's": f"{seconds[0] / own:.2f}"}
        for (mac, routing), own in zip(runs, seconds, strict=True)
    ]


def memory(durations_s: tuple[float, ...] = (2, 8)) -> Rows:
    """Measure the peak of the memory that Python allocates during a run and during one that is four times as long."""
    rows: dict[tuple[str, str], dict[str, object]] = {}
    for duration_s in durations_s:
        for (mac, routing), run in paper_runs(duration_s).items():
            if routing == "plan" or mac == "max-weight":
                tracemalloc.start()
                run()
                row = rows.setdefault((mac, routing), {"MAC": mac, "Routing": routing})
                row[f"MB in {duration_s:g} s"] = f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f}"
                tracemalloc.stop()
    return list(rows.values())


if __name__ == "__main__":
    sections = {section.__name__: section for section in (agreement, ns3, optima, speed, memory)}
    for name in sys.argv[1:] or sections:
        print(f"{name}\n\n{markdown_table(sections[name]())}", flush=True)
