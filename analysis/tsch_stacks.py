"""Plan sensor networks under [tsch], run their exports in an unedited TSCH-Sim, and compare it with our simulator.

python analysis/tsch_stacks.py PATH_OF_TSCH_SIM [SCENARIO ...]

It needs Node.js. Without scenarios it takes those in tests/cases/tsch, and compares their cells with a plain cascade's.
"""

import argparse
import csv
import json
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from markdown_table import markdown_table

import tdmasim

CASES = Path(__file__).parents[1] / "tests" / "cases" / "tsch"
TIME_LIMIT_S = 30


def run_tsch_sim(checkout: Path, plan: tdmasim.Plan) -> dict[str, dict]:
    """Export the plan, run TSCH-Sim on it, and return its statistics for each node's id."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tdmasim.export(plan, folder, "tsch-sim")
        command = ["node", str(checkout / "source" / "main.mjs"), str(folder / "config.json")]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd=folder)
        statistics = json.loads((folder / "results" / "stats.json").read_text())["0"]
        script = (folder / json.loads((folder / "config.json").read_text())["SIMULATION_SCRIPT_FILE"]).read_text()
    [nodes] = re.findall(r"const NODES = (.*?\n]);", script, re.DOTALL)
    return {node["id"]: statistics[str(node["number"])] for node in json.loads(nodes)}


def packets_on_time(plan: tdmasim.Plan, nodes: dict[str, dict]) -> int:
    """Count the packets that TSCH-Sim delivered on time.

    It lists delays by source, so each is held to the tightest deadline of the flows that start there. It stops its
    clock as the delivering slot begins, so that slot is added.
    """
    deadlines_s: dict[str, float] = {}
    for flow, routed in zip(plan.scenario.flows, plan.frame.flows, strict=True):
        for path in routed.paths:
            deadlines_s[path.nodes[0]] = min(deadlines_s.get(path.nodes[0], np.inf), flow.deadline_s or flow.period_s)
    return sum(
        delay_s + plan.frame.slot_s <= deadline_s + 1e-6
        for node, deadline_s in deadlines_s.items()
        for delay_s in nodes[node]["app_latencies"]
    )


def compare(checkout: Path, path: Path, cascade_cells_per_s: float | None) -> dict[str, object]:
    """Return the row of one scenario. Where a cell has two figures, TSCH-Sim's comes first."""
    plan = tdmasim.plan(tdmasim.load_scenario(path), time_limit_s=TIME_LIMIT_S)
    theirs, ours = run_tsch_sim(checkout, plan), tdmasim.simulate(plan)
    packets = sum(node["app_num_tx"] for node in theirs.values())
    delay_s = np.mean([delay_s for node in theirs.values() for delay_s in node["app_latencies"]])
    sources = {path.nodes[0] for flow in plan.frame.flows for path in flow.paths}
    radio_on = max(theirs[node]["radio_duty_cycle"] for node in sources) / 100
    our_radio_on = ours.nodes.radio_on[ours.nodes.id.isin(sources)].max()
    of_cascade = f" ({plan.cells_per_s / cascade_cells_per_s:.0%})" if cascade_cells_per_s else ""
    return {
        "Network": f"{path.stem}, {len(theirs)} nodes",
        "Planned in": f"{plan.planning_s:.1f} s",
        "Cells a second": f"{plan.cells_per_s:.1f}{of_cascade}",
        "Bound": f"{plan.cells_per_s_bound:.1f}",
        "On time in TSCH-Sim": f"{packets_on_time(plan, theirs):,} of {packets:,}",
        "Mean delay, s": f"{delay_s:.3f}, {ours.delay_mean_s:.3f} ({ours.delay_mean_s / delay_s - 1:+.1%})",
        "With the last slot counted in both": f"{ours.delay_mean_s / (delay_s + plan.frame.slot_s) - 1:+.1%}",
        "Busiest sensor's radio": f"{radio_on:.2%}, {our_radio_on:.2%} ({our_radio_on / radio_on - 1:+.1%})",
    }


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tsch_sim", type=Path, help="the folder of a TSCH-Sim")
    parser.add_argument("scenarios", type=Path, nargs="*", help="scenarios that have [tsch]")
    arguments = parser.parse_args()
    if not (arguments.tsch_sim / "source" / "main.mjs").is_file():
        parser.error(f"{arguments.tsch_sim} has no source/main.mjs, so it is not the folder of a TSCH-Sim.")
    with (CASES / "expected.csv").open() as file:
        cascades = {CASES / f"{row['case']}.toml": float(row["cells_per_s"]) for row in csv.DictReader(file)}
    checkout = arguments.tsch_sim.resolve()
    print(markdown_table([compare(checkout, path, cascades.get(path)) for path in arguments.scenarios or cascades]))


if __name__ == "__main__":
    main()
