"""Measure the simulator's speed beside ns.py, under SINR, over long runs and on large networks.

python analysis/benchmark_simulator.py [SECTION ...]        (needs the extra: pip install '.[bench]')

The sections are start, peers, sinr, long and large. Times include setting up, the statistics and the verdict.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import networkx as nx
import simpy
from benchmark_deadlines import convergecast
from city_frame import city_plan
from markdown_table import markdown_table
from ns.packet.dist_generator import DistPacketGenerator
from ns.packet.sink import PacketSink
from ns.port.port import Port
from scale_networks import network_of

import tdmasim

ROOT = Path(__file__).resolve().parent.parent
CHAIN, PAPER, ROOFTOPS = (
    "scenarios/relay-chain.toml",
    "scenarios/paper.toml",
    "tests/cases/sinr-large/rooftops-sum.toml",
)
HOPS, REPEATS = 9, 3
DURATION_FACTOR = {"simpy": 1, "compiled": 30}  # These make each engine's runs last some tenths of a second.
WIFI = {"frequency_hz": 5.8e9, "tx_power_dbm": 10, "gain_dbi": 8, "rates": "802.11a"}
Rows = list[dict[str, object]]


def ns_py_chain(duration_s: float = 10) -> float:
    """Return ns.py's packet-hops per second on its leanest chain: nine 10 Mbit/s ports, and a sink with no records."""
    env = simpy.Environment()
    source = DistPacketGenerator(env, "source", lambda: 0.0008, lambda: 1000, flow_id=0)
    sink = PacketSink(env, rec_arrivals=False, rec_waits=False)
    stages = [source, *(Port(env, rate=10e6) for _ in range(HOPS)), sink]
    for stage, following in pairwise(stages):
        stage.out = following
    _, seconds = timed(lambda: env.run(until=duration_s))
    return sink.packets_received[0] * HOPS / seconds


def timed(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> tuple:
    """Return what `work` returns, and the seconds that it took."""
    started = clock()
    return work(), clock() - started


def plan_file(name: str, settings: dict[str, object] | None = None) -> tdmasim.Plan:
    return tdmasim.plan(tdmasim.load_scenario(ROOT / name, settings or {}))


def with_simulation(plan: tdmasim.Plan, engine: str, duration_s: float, **settings: object) -> tdmasim.Plan:
    """Return a copy of the plan with this engine, duration and other simulation settings."""
    settings |= {"engine": engine, "duration_s": duration_s}
    return plan.with_settings({f"simulation.{key}": value for key, value in settings.items()})


def measure_speed(plan: tdmasim.Plan, engine: str, duration_s: float) -> tuple[float, tdmasim.Result]:
    """Return the packet-hops per second of processor time, and the result.

    The plan is copied first, so that nothing is cached from an earlier run.
    """
    fresh = with_simulation(plan, engine, duration_s * DURATION_FACTOR[engine])
    result, seconds = timed(lambda: tdmasim.simulate(fresh))
    return result.packet_hops / seconds, result


def start() -> Rows:
    """Time whole commands, with an empty cache of compiled code and then with a full one."""
    rows = []
    for label, settings in (("The demo", []), ("The demo, compiled", ["--set", "simulation.engine=compiled"])):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "tdmasim", "run", PAPER, "--out", f"{folder}/out", *settings]
            env = os.environ | {"NUMBA_CACHE_DIR": folder}

            def run(command: list[str] = command, env: dict[str, str] = env) -> None:
                subprocess.run(command, cwd=ROOT, env=env, capture_output=True, check=True)

            first_s, later_s = (timed(run, time.perf_counter)[1] for _ in range(2))
            engine = tdmasim.load_result(f"{folder}/out/result.json").engine
        rows.append(
            {"Command": label, "Engine": engine, "First run (s)": f"{first_s:.1f}", "Later (s)": f"{later_s:.1f}"}
        )
    return rows


def peers() -> Rows:
    """Compare both engines' speed with that of ns.py, taking the best of several runs."""
    runs = {
        "Chain, half duplex": (plan_file(CHAIN), 60),
        "Chain, full duplex, 60°": (plan_file(CHAIN, {"radio.duplex": "full", "radio.beamwidth_deg": 60}), 30),
        "Paper scenario": (plan_file(PAPER), 15),
        "Gigabit rooftops, under SINR": (plan_file(ROOFTOPS), 0.4),
    }
    peer, best = 0.0, {(name, engine): 0.0 for name in runs for engine in DURATION_FACTOR}
    for _ in range(REPEATS):  # The simulators take turns, so that a slow spell of the machine hits all alike.
        peer = max(peer, ns_py_chain())
        for name, engine in best:
            rate, result = measure_speed(runs[name][0], engine, runs[name][1])
            assert result.verdict == "pass"
            best[name, engine] = max(best[name, engine], rate)
    rates = {("Chain", "ns.py"): peer} | best
    return [
        {
            "Simulation": name,
            "Engine": engine,
            "Packet-hops per second": f"{rate:,.0f}",
            "× ns.py": f"{rate / peer:.1f}",
        }
        for (name, engine), rate in rates.items()
    ]


def sinr() -> Rows:
    """Compare the speed under SINR with that under the protocol model.

    Each model runs its own plan, except in the last row. Plans for SINR have fewer links in a slot.
    """

    def both(name: str, settings: dict[str, object], fading_db: float = 0) -> list[tdmasim.Plan]:
        summed = {"radio.interference": "sinr", "simulation.fading_db": fading_db}
        return [plan_file(name, settings | model) for model in ({"radio.interference": "protocol"}, summed)]

    paper = both(PAPER, {})
    pairs = {
        "Chain": both(CHAIN, {}),
        "Paper": paper,
        "Paper, Poisson at load 0.5": both(PAPER, {"simulation.arrivals": "poisson", "simulation.load": 0.5}),
        "802.11a, margin 5 dB": both(PAPER, {"phy": WIFI | {"margin_db": 5}}),
        "802.11a, margin 5 dB, fading 1.5 dB": both(PAPER, {"phy": WIFI | {"margin_db": 5}}, 1.5),
        "802.11a, no margin, fading 4 dB": both(PAPER, {"phy": WIFI}, 4),
        "Paper's idealised plan": [paper[0], paper[0].with_settings({"radio.interference": "sinr"})],
    }
    rows = []
    for label, plans in pairs.items():
        for engine in DURATION_FACTOR:
            runs = [[measure_speed(plan, engine, 8) for plan in plans] for _ in range(REPEATS)]
            (plain, before), (summed, after) = (max(own, key=lambda run: run[0]) for own in zip(*runs, strict=True))
            slots = summed / after.packet_hops / (plain / before.packet_hops)
            rows.append(
                {
                    "Scenario": label,
                    "Engine": engine,
                    "Lost under SINR": f"{sum(after.packets['dropped'].values()) / after.packets['generated']:.0%}",
                    "Packet-hops per second, over protocol's": f"{summed / plain:.2f}",
                    "Slots per second, over protocol's": f"{slots:.2f}",
                }
            )
    return rows


def long() -> Rows:
    """Measure the time and the peak memory of long runs."""
    field, paper = convergecast(nx.random_geometric_graph(41, 0.35, seed=1), 0), plan_file(PAPER)
    filled = tdmasim.plan(field.scenario.with_settings({"plan.method": "jrs", "plan.objective": "max-min"}))
    day_s, noisy = 86_400, {"arrivals": "poisson", "load": 0.8, "packet_error_rate": 0.01}
    runs = {
        "40 TSCH sensors in a field, 3 days": with_simulation(field, "auto", 3 * day_s),
        "The same, 30 days": with_simulation(field, "auto", 30 * day_s),
        "The same, in a full frame by JRS": with_simulation(filled, "auto", 30 * day_s),
        "Gigabit rooftops, 1 minute": with_simulation(plan_file(ROOFTOPS), "auto", 60),
        "Paper at load 2, 200 s": with_simulation(paper, "compiled", 200, load=2),
        "The same, 2,000 s": with_simulation(paper, "compiled", 2000, load=2),
        "The same under SimPy, 3 s": with_simulation(paper, "simpy", 3, load=2),
        "The same under SimPy, 30 s": with_simulation(paper, "simpy", 30, load=2),
        "Paper, Poisson and lossy, 1,000 s": with_simulation(paper, "auto", 1000, **noisy),
        "The same, 4 replications": with_simulation(paper, "auto", 1000, replications=4, **noisy),
    }
    rows = []
    for label, plan in runs.items():
        result, seconds = timed(lambda plan=plan: tdmasim.simulate(plan), time.perf_counter)
        tracemalloc.start()
        tdmasim.simulate(plan)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        figures = {"Packet-hops": f"{result.packet_hops:,}", "Time (s)": f"{seconds:.1f}"}
        rows.append({"Run": label, "Engine": result.engine, **figures, "Peak memory (MB)": f"{peak / 1e6:.1f}"})
    return rows


def large() -> Rows:
    """Time the check, the simulation and the report on networks of thousands of nodes."""
    rows = []
    for nodes, interference in ((5000, "protocol"), (1000, "sinr")):
        plan = city_plan(network_of(nodes, interference))
        findings, check_s = timed(lambda plan=plan: tdmasim.check(plan.model_copy()))
        result, simulate_s = timed(lambda plan=plan: tdmasim.simulate(plan))
        assert findings.valid and result.verdict == "pass"
        with tempfile.TemporaryDirectory() as folder:
            _, report_s = timed(lambda plan=plan, result=result: tdmasim.write_report(plan, result, folder))
        sizes = {
            "Slots": len(plan.frame.slots),
            "Cells": sum(map(len, plan.frame.sets)),
            "Packet-hops": result.packet_hops,
        }
        times = {"check (s)": check_s, "simulate (s)": simulate_s, "Report (s)": report_s}
        figures = {key: f"{value:,.0f}" for key, value in (sizes | times).items()}
        rows.append({"Nodes": f"{nodes:,}", "Model": interference, **figures})
    return rows


def main() -> None:
    sections = {section.__name__: section for section in (start, peers, sinr, long, large)}
    tdmasim.simulate(with_simulation(plan_file(CHAIN), "compiled", 1))  # Only `start` counts the compiling.
    for name in sys.argv[1:] or sections:
        print(markdown_table(sections[name]()), flush=True)


if __name__ == "__main__":
    main()
