"""Column generation against known values, and how the planners scale. Run it on an otherwise idle Linux machine.

python analysis/benchmark_planners.py [small] [paper-size] [scale]
"""

import csv
import math
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from markdown_table import markdown_table

import tdmasim
from tdmasim.planning.colgen.control import compilation

CASES = Path(__file__).resolve().parent.parent / "tests" / "cases"
OTHER_METHODS = ("jrs", "shortest-path", "round-robin")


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
    runs = [
        (tdmasim.plan(scenario, "colgen", objective), float(case[f"optimum_{objective.replace('-', '_')}_bps"]))
        for case, scenario in cases("small")
        for objective in ("sum", "max-min")
    ]
    row = {
        "Optima": len(runs),
        "Proven": sum(plan.optimal for plan, _ in runs),
        "Largest error": f"{max(abs(plan.objective_value / optimum - 1) for plan, optimum in runs):.4%}",
        "Longest (s)": f"{max(plan.planning_s for plan, _ in runs):.1f}",
        "Work": sum(works(plan) for plan, _ in runs),
    }
    print(markdown_table([row]))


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


def one_size(nodes: int, method: str) -> tuple[tdmasim.Plan, float]:
    """Equal density at every size, and a flow for every ten nodes. Returns the plan and the peak memory in MB."""
    side_m = 2800 * math.sqrt(nodes / 500)
    scenario = tdmasim.build_scenario(
        {"generator": "random", "count": nodes, "width_m": side_m, "height_m": side_m},
        radio={"range_m": 200, "beams": 2, "decoders": 3, "beamwidth_deg": 60},
        traffic={"random_flows": nodes // 10},
    )
    plan = tdmasim.plan(scenario, method, time_limit_s=120 if nodes == 500 else 30)
    # Linux's own high-water mark, since getrusage's carries over from the parent process.
    peak_kb = next(line.split()[1] for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    return plan, int(peak_kb) / 1000


def scale() -> None:
    rows = []
    for nodes in (50, 100, 200, 500):
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
            (jrs, jrs_mb), (colgen, colgen_mb) = (fresh.submit(one_size, nodes, m).result() for m in ("jrs", "colgen"))
        rows.append(
            {
                "Nodes": nodes,
                "Links": f"{len(jrs.scenario.network.links):,}",
                "JRS (s)": f"{jrs.planning_s:.1f}",
                "JRS (MB)": f"{jrs_mb:.0f}",
                "colgen (s of limit)": f"{colgen.planning_s:.1f} of {colgen.scenario.plan.time_limit_s:g}",
                "colgen (MB)": f"{colgen_mb:.0f}",
                "× JRS": f"{colgen.throughput_bps / jrs.throughput_bps:.2f}",
                "Gap": f"{colgen.gap:.1%}",
                "Both work": "yes" if works(jrs) and works(colgen) else "NO",
            }
        )
        print(rows[-1], file=sys.stderr)
    print(markdown_table(rows))


if __name__ == "__main__":
    for job in compilation():  # Only the first run on a machine pays for this.
        job.result()
    parts = {"small": small, "paper-size": paper_size, "scale": scale}
    for name in sys.argv[1:] or parts:
        parts[name]()
