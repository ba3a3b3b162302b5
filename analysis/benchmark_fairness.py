"""The objective proportional-fair against known optima, and on meshes. Run it on an otherwise idle machine.

python analysis/benchmark_fairness.py [small] [meshes]
"""

import csv
import sys

from benchmark_planners import CASES, OTHER_METHODS, cases, works
from markdown_table import markdown_table

import tdmasim

FAIR = "proportional-fair"


def least_kept(plan: tdmasim.Plan) -> float:
    """Return the smallest share of its predicted rate that any flow keeps in the frame."""
    return min(framed.rate_bps / flow.rate_bps for framed, flow in zip(plan.frame.flows, plan.flows, strict=True))


def small() -> None:
    with (CASES / "small" / "fair.csv").open() as file:
        optima = {case["case"]: float(case["optimum_bps"]) for case in csv.DictReader(file)}
    scenarios = [tdmasim.load_scenario(CASES / "small" / f"{name}.toml") for name in optima]
    rows = []
    for method in ("colgen", *OTHER_METHODS):
        plans = [tdmasim.plan(scenario, method, FAIR) for scenario in scenarios]
        ratios = [plan.objective_value / optimum for plan, optimum in zip(plans, optima.values(), strict=True)]
        rows.append(
            {
                "Method": method,
                "Least × optimum": f"{min(ratios):.6f}",
                "Most × optimum": f"{max(ratios):.6f}",
                "Proven": sum(plan.optimal for plan in plans),
                "Least that a flow keeps": f"{min(map(least_kept, plans)):.1%}",
                "Work": sum(map(works, plans)),
            }
        )
    print(markdown_table(rows))


def mesh_row(name: str, plan: tdmasim.Plan) -> dict[str, str]:
    demands_bps = [demand or 0 for demand in plan.scenario.demands_bps]
    return {
        "Case": name,
        "Geometric mean (kbit/s)": f"{plan.objective_value / 1e3:,.1f}",
        "Bound": f"{plan.upper_bound / 1e3:,.1f}",
        "Gap": f"{plan.gap:.1%}",
        "Demand carried": f"{plan.throughput_bps / sum(demands_bps):.1%}",
        "Headroom": f"{plan.headroom:.3f}",
        "Time (s)": f"{plan.planning_s:.1f}",
        "Slots": f"{len(plan.frame.slots):,}",
        "Least that a flow keeps": f"{least_kept(plan):.1%}",
        "Works": "yes" if works(plan) else "NO",
    }


def meshes() -> None:
    rows = []
    for case, scenario in cases("meshes"):
        rows.append(mesh_row(case["case"], tdmasim.plan(scenario, "colgen", FAIR)))
        print(rows[-1], file=sys.stderr)
    print(markdown_table(rows))


if __name__ == "__main__":
    parts = {"small": small, "meshes": meshes}
    for name in sys.argv[1:] or parts:
        parts[name]()
