"""Time `what-if --each node` under colgen on a 60 GHz mesh, with its default settings.

    python analysis/benchmark_what_if.py NETWORK

NETWORK marks its gateways, as Terragraph's topology files do. Each other site gets 20 Mbit/s down and 5 up.
The target, for the 43 sites of Terragraph's San Jose network on 2 cores, is 3 minutes with gaps under 5%.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

SCENARIO = """
topology = {{ file = {network} }}
traffic = {{ down_bps = 20e6, up_bps = 5e6 }}
radio = {{ beams = 2, decoders = 2, beamwidth_deg = 12, duplex = "half" }}
plan = {{ method = "colgen" }}

[phy]
frequency_hz = 60.48e9
tx_power_dbm = 10
gain_dbi = 22
absorption_db_per_km = 15
margin_db = 6
rates = "802.11ad"
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("network", type=Path)
    network = parser.parse_args().network.resolve()
    with tempfile.TemporaryDirectory() as folder:
        (scenario := Path(folder, "mesh.toml")).write_text(SCENARIO.format(network=json.dumps(str(network))))
        started = time.monotonic()
        done = subprocess.run(
            [sys.executable, "-m", "tdmasim", "what-if", scenario, "--each", "node", "--out", folder, "--json"],
            stdout=subprocess.PIPE,
            check=False,
        )
        wall_s = time.monotonic() - started
        if not done.stdout:
            sys.exit(done.returncode)
        timings = pd.DataFrame(
            json.loads(path.read_bytes()).get("timings", {}) for path in Path(folder).glob("points/*")
        )
    table = pd.DataFrame(json.loads(done.stdout)["rows"])
    print(f"{len(table) - 1} changes in {wall_s:.0f} s, with the report; headroom as it is {table['headroom'][0]:.3f}")
    print(
        f"Each: planning {timings['planning_s'].mean():.1f} s, simulation {timings['simulation_wall_s'].mean():.1f} s"
    )
    print(f"Gaps: mean {table['gap'].mean():.1%}, widest {table['gap'].max():.1%}")
    print(f"Verdicts: {table['verdict'].value_counts().to_dict()}; errors: {table['error'].notna().sum()}")
    sys.exit(int(done.returncode != 0 or wall_s > 180 or table["gap"].max() >= 0.05))


if __name__ == "__main__":
    main()
