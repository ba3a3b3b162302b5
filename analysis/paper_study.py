"""Redo Fig. 7 of Crichigno, Wu, Jayaweera and Shu, and test the paper's claims.

    python analysis/paper_study.py --out out/study [--quick]

Points are kept as they finish, so the command can be stopped and run again.
"""

import argparse
import json
import sys
from pathlib import Path

import pandas as pd
from paper_claims import claims
from paper_figures import draw_panels

from tdmasim.atomic import write_file
from tdmasim.cli.terminal import terminal
from tdmasim.experiments.sweep import run_sweep
from tdmasim.formats.native.sweep_file import load_sweep
from tdmasim.formats.tables.csv_output import write_csv

SCENARIO = Path(__file__).resolve().parent.parent / "scenarios" / "paper.toml"
DECODERS = [1, 2, 3, 5, 8, 11, 15]
# The paper's names for its radios, as (beams, duplex).
RADIOS = {"HD": (1, "half"), "M = 1": (1, "full"), "M = 2": (2, "full"), "M = 3": (3, "full"), "M = 5": (5, "full")}
# An iteration limit, not a time limit, so that the study gives the same numbers on any machine.
COLGEN = {"plan.gap_tolerance": 0.02, "plan.max_iterations": 20, "plan.time_limit_s": 3600}
QUICK = {"topology.count": 8, "topology.width_m": 400, "topology.height_m": 400, "traffic.random_flows": 2}
# Quick mode gives each radio only the values of K that a claim reads.
QUICK_DECODERS = {"HD": [3, 5, 11], "M = 1": [3], "M = 2": [5], "M = 3": [3], "M = 5": [1, 5]}


def sweep_grids(quick: bool) -> list[tuple[str, dict[str, list[object]]]]:
    """Return the sweeps that the panels need, each as a radio's name and a grid of settings."""
    found = []
    for radio in RADIOS:
        both, decoders = radio in ("HD", "M = 2"), QUICK_DECODERS[radio] if quick else DECODERS
        at_200 = {"radio.range_m": [200], "radio.beamwidth_deg": [60, 90, 180, 360] if both else [60]}
        found.append((radio, at_200 | {"plan.method": ["jrs", "colgen"], "radio.decoders": decoders}))
        if both:
            farther = {"radio.range_m": [300, 400], "radio.beamwidth_deg": [60, 180, 360]}
            found.append((radio, farther | {"plan.method": ["jrs"], "radio.decoders": decoders}))
    return found


def run_study(out: Path, networks: int, quick: bool, workers: int | None) -> pd.DataFrame:
    """Run all the sweeps, and return their rows with each throughput also as a share of RT-LP's optimum."""
    tables = []
    todo = sweep_grids(quick)
    for number, (radio, grid) in enumerate(todo, 1):
        beams, duplex = RADIOS[radio]
        head = {"scenario": str(SCENARIO), "seeds": networks, "simulate": grid["radio.range_m"] == [200]}
        lines = [f"{key} = {json.dumps(value)}" for key, value in head.items()]
        lines += ["[grid]", *(f'"{key}" = {json.dumps(values)}' for key, values in grid.items())]
        write_file(out / "sweep.toml", "\n".join(lines))
        settings = {"radio.beams": beams, "radio.duplex": duplex, "topology.connected_at_m": 200, **COLGEN}
        sweep = load_sweep(out / "sweep.toml", settings | (QUICK if quick else {}))
        with terminal.progress() as say:
            part = f"Part {number} of {len(todo)}"
            table = run_sweep(
                sweep, out / "points", workers, None, lambda text, part=part: say(f"{part}: {text}")
            ).results
        tables.append(table.assign(radio=radio))
    (out / "sweep.toml").unlink()
    short = {"radio.range_m": "R", "radio.beamwidth_deg": "beta", "radio.decoders": "K", "plan.method": "method"}
    table = pd.concat(tables, ignore_index=True).rename(columns=short)
    at_400 = table[table["R"] == 400].groupby("seed")["routing_bound_bps"].first()
    return table.assign(
        share=table["predicted_bps"] / table["routing_bound_bps"],
        share_of_400=table["predicted_bps"] / table["seed"].map(at_400),
    )


def parse_arguments(description: str, out: str, networks: int) -> argparse.Namespace:
    """Parse a study's command line, with these defaults for the folder and the number of networks."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path(out))
    parser.add_argument("--networks", type=int, default=networks)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--quick", action="store_true", help="one tiny network: shows only that the study runs")
    return parser.parse_args()


def save_or_stop(table: pd.DataFrame, out: Path) -> None:
    """Save the results, and exit if any point ended in an error, so that nothing is concluded from them."""
    write_csv(out / "results.csv", table)
    if table["error"].notna().any():
        sys.exit(f"Some points failed. The first: {table['error'].dropna().iloc[0]}")


def main() -> None:
    options = parse_arguments(__doc__, "out/study", 10)
    table = run_study(options.out, 1 if options.quick else options.networks, options.quick, options.workers)
    save_or_stop(table, options.out)
    draw_panels(table, options.out)
    write_file(options.out / "claims.md", text := claims(table))
    print(text)
    sys.exit(int((table["verdict"] == "fail").any()))


if __name__ == "__main__":
    main()
