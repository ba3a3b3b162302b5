"""Plan three public networks, with every node sending to the first. docs/own-network.md says where the files are from.

python analysis/real_networks.py FOLDER
"""

import sys
import time
from pathlib import Path

from markdown_table import markdown_table

import tdmasim
from tdmasim.formats.inspection import inspect
from tdmasim.phrases import rate

FILES = {"Intel lab": "intel-lab.txt", "Grenoble": "iotlab-grenoble.csv", "San Jose": "terragraph-san-jose.json"}


def benchmark_row(name: str, path: Path) -> dict[str, object]:
    """Plan and simulate the network in one file, and return its row of the table."""
    found, started = inspect(path), time.perf_counter()
    radio = {"beams": 2, "decoders": 3, "beamwidth_deg": 60, "range_m": found.range_m or 1.1 * found.connecting_range_m}
    scenario = tdmasim.build_scenario({"file": path}, radio=radio, traffic={"to_sink": next(iter(found.positions))})
    plan = tdmasim.plan(scenario, "jrs", "max-min")
    result = tdmasim.simulate(plan)
    return {
        "Network": name,
        "Nodes": found.nodes,
        "Links": f"{len(scenario.network.links):,}",
        "Range (m)": f"{scenario.radio.range_m:.4g}",
        "Smallest rate": rate(plan.objective_value),
        "Gap": f"{plan.gap:.1%}",
        "Predicted": rate(plan.throughput_bps),
        "Measured": rate(result.measured_bps),
        "Slots": f"{len(plan.frame.slots):,}",
        "Verdict": result.verdict,
        "Time (s)": f"{time.perf_counter() - started:.1f}",
    }


if __name__ == "__main__":
    print(markdown_table([benchmark_row(name, Path(sys.argv[1]) / file) for name, file in FILES.items()]))
