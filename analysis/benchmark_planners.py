"""Column generation against known values, and how the planners scale. Run it on an otherwise idle Linux machine.

python analysis/benchmark_planners.py [small] [paper-size] [sinr-large] [meshes] [fixed-channels] [scale] [seeds]
"""

import csv
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from markdown_table import markdown_table
from scale_networks import network_of

import tdmasim

CASES = Path(__file__).resolve().parent.parent / "tests" / "cases"
OTHER_METHODS = ("jrs", "shortest-path", "round-robin")
# Nodes, the interference model, and colgen's time limit.
SIZES = [(50, "protocol", 20), (200, "protocol", 20), (1000, "protocol", 60)]
SIZES += [(5000, "protocol", 180), (1000, "sinr", 180)]


def cases(kind: str) -> list[tuple[dict[str, str], tdmasim.Scenario]]:
    with (CASES / kind / "expected.csv").open() as file:
        return [(case, tdmasim.load_scenario(CASES / kind / f"{case['case']}.toml")) for case in csv.DictReader(file)]


def works(plan: tdmasim.Plan) -> bool:
    """No rule is broken, the frame keeps 99%, and the simulator measures the prediction within 2%."""
    result = tdmasim.simulate(plan)
    kept = plan.scenario.objective_value(flow.rate_bps for flow in plan.frame.flows) / plan.objective_value
    agrees = abs(result.measured_bps / plan.throughput_bps - 1) <= 0.02
    return tdmasim.check(plan).valid and result.verdict == "pass" and agrees and kept >= 0.99


def small() -> None:
    rows = []
    for kind in ("small", "sinr", "channels", "gateways"):
        runs = [
            (tdmasim.plan(scenario, "colgen", objective), float(case[f"optimum_{objective.replace('-', '_')}_bps"]))
            for case, scenario in cases(kind)
            for objective in ("sum", "max-min")
        ]
        rows.append(
            {
                "Cases": kind,
                "Optima": len(runs),
                "Proven": sum(plan.optimal for plan, _ in runs),
                "Largest error": f"{max(abs(plan.objective_value / optimum - 1) for plan, optimum in runs):.4%}",
                "Longest (s)": f"{max(plan.planning_s for plan, _ in runs):.1f}",
                "Work": sum(works(plan) for plan, _ in runs),
            }
        )
    print(markdown_table(rows))


def sinr_large() -> None:
    rows, gaps = [], []
    for case, scenario in cases("sinr-large"):
        plan, others = tdmasim.plan(scenario, "colgen"), [tdmasim.plan(scenario, method) for method in OTHER_METHODS]
        gaps.append(plan.gap)
        rows.append(
            {
                "Case": case["case"],
                "colgen (Mbit/s)": f"{plan.objective_value / 1e6:.4g}",
                "× best known": f"{plan.objective_value / float(case['best_known_bps']):.4f}",
                "Gap": f"{plan.gap:.2%}",
                "Gap to the node bound": f"{1 - plan.objective_value / others[0].upper_bound:.0%}",
                "Time (s)": f"{plan.planning_s:.1f}",
                **{other.method: f"{other.objective_value / plan.objective_value:.2f}" for other in others},
                "JRS (s)": f"{others[0].planning_s:.1f}",
                "All work": "yes" if all(map(works, [plan, *others])) else "NO",
            }
        )
        print(rows[-1], file=sys.stderr)
    print(markdown_table(rows), f"Mean gap: {statistics.mean(gaps):.1%}\n")


def paper_size() -> None:
    rows, gaps = [], {}
    for case, scenario in cases("paper-size"):
        plan, others = tdmasim.plan(scenario, "colgen"), [tdmasim.plan(scenario, method) for method in OTHER_METHODS]
        gaps.setdefault(scenario.radio.range_m, []).append(plan.gap)
        rows.append(
            {
                "Case": case["case"],
                "colgen (Mbit/s)": f"{plan.throughput_bps / 1e6:.1f}",
                "× best known": f"{plan.throughput_bps / float(case['best_known_bps']):.4f}",
                "Gap": f"{plan.gap:.2%}",
                "Time (s)": f"{plan.planning_s:.1f}",
                "Slots": len(plan.frame.slots),
                **{other.method: f"{other.throughput_bps / plan.throughput_bps:.2f}" for other in others},
                "All work": "yes" if all(map(works, [plan, *others])) else "NO",
            }
        )
        print(rows[-1], file=sys.stderr)
    print(markdown_table(rows))
    print(markdown_table([{f"Mean gap, R = {r:g} m": f"{statistics.mean(found):.2%}" for r, found in gaps.items()}]))


def meshes() -> None:
    rows, gaps = [], []
    for case, scenario in cases("meshes"):
        plan, jrs, baseline = (tdmasim.plan(scenario, method) for method in ("colgen", "jrs", "shortest-path"))
        gaps.append(1 - plan.headroom / plan.headroom_bound)
        rows.append(
            {
                "Case": case["case"],
                "colgen": f"{plan.headroom:.3f}",
                "× best known": f"{plan.headroom / float(case['best_known']):.2f}",
                "Bound": f"{plan.headroom_bound:.4g}",
                "Node bound": f"{jrs.headroom_bound:.2f}",
                "Gap": f"{gaps[-1]:.1%}",
                "Time (s)": f"{plan.planning_s:.1f}",
                "Slots": f"{len(plan.frame.slots):,}",
                "jrs": f"{jrs.headroom:.3f}",
                "JRS (s)": f"{jrs.planning_s:.1f}",
                "shortest-path": f"{baseline.headroom:.3f}",
                "Both work": "yes" if works(plan) and works(jrs) else "NO",
            }
        )
        print(rows[-1], file=sys.stderr)
    print(markdown_table(rows), f"Mean gap: {statistics.mean(gaps):.1%}\n")


def fixed_channels() -> None:
    scenario, rows = tdmasim.load_scenario(CASES / "meshes" / "wifi-150.toml"), []
    for channels, beams, switching in ((1, 1, "slot"), (3, 2, "none"), (3, 2, "slot")):
        radio = {"radio.channels": channels, "radio.beams": beams, "radio.channel_switching": switching}
        plan = tdmasim.plan(scenario.with_settings(radio), "colgen")
        rows.append(
            {
                "Channels": channels,
                "Beams": beams,
                "Switching": switching,
                "Headroom": f"{plan.headroom:.3f}",
                "Bound": f"{plan.headroom_bound:.3f}",
                "Time (s)": f"{plan.planning_s:.1f}",
                "Works": "yes" if works(plan) else "NO",
            }
        )
    print(markdown_table(rows))


def seeds() -> None:
    plans = {seed: tdmasim.plan(network_of(500, seed=seed), "colgen", time_limit_s=40) for seed in (1, 2, 3)}
    print(markdown_table([{f"Gap at 500 nodes, seed {seed}": f"{plan.gap:.1%}" for seed, plan in plans.items()}]))


def one_size(nodes: int, interference: str, method: str, limit_s: float) -> tuple[tdmasim.Plan, float]:
    """Returns the plan and the peak memory in MB."""
    plan = tdmasim.plan(network_of(nodes, interference), method, time_limit_s=limit_s)
    # Linux's own high-water mark, since getrusage's carries over from the parent process.
    peak_kb = next(line.split()[1] for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    return plan, int(peak_kb) / 1000


def scale() -> None:
    rows = []
    for nodes, interference, limit_s in SIZES:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
            colgen, colgen_mb = fresh.submit(one_size, nodes, interference, "colgen", limit_s).result()
            jrs, jrs_mb = (
                fresh.submit(one_size, nodes, interference, "jrs", limit_s).result() if nodes <= 1000 else (None, 0)
            )
        rows.append(
            {
                "Nodes": f"{nodes:,}" + ", sinr" * (interference == "sinr"),
                "Links": f"{len(colgen.scenario.network.links):,}",
                "JRS (s)": f"{jrs.planning_s:.1f}" if jrs else "",
                "JRS (MB)": f"{jrs_mb:.0f}" if jrs else "",
                "colgen (s of limit)": f"{colgen.planning_s:.1f} of {limit_s}",
                "colgen (MB)": f"{colgen_mb:.0f}",
                "× JRS": f"{colgen.throughput_bps / jrs.throughput_bps:.2f}" if jrs else "",
                "Gap": f"{colgen.gap:.1%}",
                "All work": "yes" if all(map(works, filter(None, (jrs, colgen)))) else "NO",
            }
        )
        print(rows[-1], file=sys.stderr)
    print(markdown_table(rows))


if __name__ == "__main__":
    parts = {"small": small, "paper-size": paper_size, "sinr-large": sinr_large}
    parts |= {"meshes": meshes, "fixed-channels": fixed_channels, "scale": scale, "seeds": seeds}
    for name in sys.argv[1:] or parts:
        parts[name]()
