"""Packet-hops per second beside ns.py, and how time and memory grow with the simulated time.

python analysis/benchmark_simulator.py        (needs the extra: pip install '.[bench]')
"""

import time
import tracemalloc
from itertools import pairwise
from pathlib import Path

import simpy
from markdown_table import markdown_table
from ns.packet.dist_generator import DistPacketGenerator
from ns.packet.sink import PacketSink
from ns.port.port import Port

import tdmasim

SCENARIOS = Path(__file__).resolve().parent.parent / "scenarios"
HOPS, REPEATS = 9, 7


def ns_py_chain(duration_s: float = 10) -> float:
    """The leanest chain that ns.py has: nine 10 Mbit/s ports in a row, and a sink that records nothing."""
    env = simpy.Environment()
    source = DistPacketGenerator(env, "source", lambda: 0.0008, lambda: 1000, flow_id=0)
    sink = PacketSink(env, rec_arrivals=False, rec_waits=False)
    stages = [source, *(Port(env, rate=10e6) for _ in range(HOPS)), sink]
    for stage, following in pairwise(stages):
        stage.out = following
    started = time.perf_counter()
    env.run(until=duration_s)
    return sink.packets_received[0] * HOPS / (time.perf_counter() - started)


def ours(plan: tdmasim.Plan) -> float:
    """The time includes setting up, the statistics and the verdict."""
    started = time.perf_counter()
    result = tdmasim.simulate(plan)
    assert result.verdict == "pass"
    return result.packet_hops / (time.perf_counter() - started)


def planned(name: str, settings: dict[str, object]) -> tdmasim.Plan:
    return tdmasim.plan(tdmasim.load_scenario(SCENARIOS / name, {"simulation.duration_s": 30} | settings))


def growth(plan: tdmasim.Plan, name: str, load: float) -> dict[str, object]:
    seconds, megabytes = [], []
    for duration_s in (10, 100):
        run = plan.with_settings({"simulation.duration_s": duration_s, "simulation.load": load})
        seconds.append(min(tdmasim.simulate(run).simulation_wall_s for _ in range(3)))
        tracemalloc.start()
        tdmasim.simulate(run)
        megabytes.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    return {
        "Scenario": f"{name}, load {load:g}",
        "Time, 100 s over 10 s": f"{seconds[1] / seconds[0]:.1f}",
        "Peak memory, 10 s (MB)": f"{megabytes[0]:.2f}",
        "Peak memory, 100 s (MB)": f"{megabytes[1]:.2f}",
    }


def main() -> None:
    plans = {
        "Chain, full duplex, 60° (9 links a slot)": planned(
            "relay-chain.toml", {"radio.duplex": "full", "radio.beamwidth_deg": 60}
        ),
        "Chain, full duplex, omni (4.5 links a slot)": planned("relay-chain.toml", {"radio.duplex": "full"}),
        "Chain, half duplex, omni (3 links a slot)": planned("relay-chain.toml", {}),
        "Paper scenario": planned("paper.toml", {}),
    }
    best = dict.fromkeys(["ns.py, chain", *plans], 0.0)
    for _ in range(REPEATS):  # In turns, so that a slow spell of the machine hits all alike.
        for name in best:
            best[name] = max(best[name], ours(plans[name]) if name in plans else ns_py_chain())
    rows = [
        {
            "Simulation": name,
            "Packet-hops per second": f"{rate / 1000:,.0f}k",
            "× ns.py": f"{rate / best['ns.py, chain']:.1f}",
        }
        for name, rate in best.items()
    ]
    print(markdown_table(rows))
    print(markdown_table([growth(plans["Paper scenario"], "Paper", load) for load in (1, 2)]))


if __name__ == "__main__":
    main()
