"""On the paper's networks, what share of the proven bound does each MAC sustain as K, M and β vary?

    python analysis/mac_study.py --out out/mac-study [--quick]

Points are kept as they finish, so the command can be stopped and run again.
"""

import os
import sys
from itertools import product
from pathlib import Path

import pandas as pd
from markdown_table import markdown_table
from paper_study import COLGEN, QUICK, SCENARIO, parse_arguments

import tdmasim
from tdmasim.atomic import write_file
from tdmasim.formats.tables.csv_output import write_csv
from tdmasim.process_pool import process_pool
from tdmasim.reporting.charts.figures import canvas, rendered, styled

MACS = {"tdma": "Planned frame", "max-weight": "Max-weight", "greedy": "Greedy", "aloha": "ALOHA", "csma": "CSMA/CA"}
# Each radio is (M, K, β). The first is the reference, and each other but the last changes one of the three.
RADIOS = [(2, 3, 60), (2, 1, 60), (1, 3, 60), (2, 3, 360), (1, 1, 360)]


def radio_name(radio: tuple[int, int, int]) -> str:
    return "M = {}, K = {}, β = {}°".format(*radio)


def run_point(out: Path, seed: int, radio: tuple[int, int, int], quick: bool) -> pd.DataFrame:
    """Plan one network with one radio, find each MAC's largest load, and return a row for each MAC."""
    kept = out / "points" / f"{tdmasim.__version__}-{'quick-' * quick}{seed}-{'-'.join(map(str, radio))}.csv"
    if not kept.exists():
        settings = dict(zip(("radio.beams", "radio.decoders", "radio.beamwidth_deg"), radio, strict=True))
        settings |= {"seed": seed} | COLGEN | (QUICK | {"simulation.duration_s": 0.3} if quick else {})
        plan = tdmasim.plan(tdmasim.load_scenario(SCENARIO, settings), "colgen", "max-min")
        rows = []
        for mac in MACS:
            result = tdmasim.simulate(plan, mac=mac, load="max")
            point = {"seed": seed, "radio": radio_name(radio), "mac": mac, "upper_bound": plan.upper_bound}
            measured = {"least_bps": result.flows["measured_bps"].min(), "load": result.load, "verdict": result.verdict}
            rows.append(point | measured | {"approximate": result.approximate, "warnings": " ".join(result.warnings)})
        write_csv(kept, pd.DataFrame(rows))
    return pd.read_csv(kept)


def findings(table: pd.DataFrame) -> str:
    """Return a Markdown table of the mean bound, and of each MAC's share of it with its range over the networks."""
    rows = []
    for radio, own in table.groupby("radio", sort=False):
        row = {"Radio": radio, "Bound (Mbit/s)": f"{own['upper_bound'].mean() / 1e6:.2f}"}
        for mac, label in MACS.items():
            shares = 100 * own.loc[own["mac"] == mac, "share"]
            row[f"{label} (%)"] = f"{shares.mean():.0f} ({shares.min():.0f}–{shares.max():.0f})"
        rows.append(row)
    warned = table["warnings"].notna().sum()
    return f"{markdown_table(rows)}\n{len(table)} searches, of which {warned} gave a warning.\n"


def draw(table: pd.DataFrame, path: Path) -> None:
    """Draw each MAC's mean share of the bound, with a row for each radio."""
    means = 100 * table.groupby(["radio", "mac"], sort=False)["share"].mean().unstack()
    with styled():
        figure, axes = canvas(2.9)
        axes.axvline(100, color="black", linewidth=0.8)
        for (mac, label), marker in zip(MACS.items(), "o+xs^", strict=True):
            axes.plot(means[mac], means.index, marker, label=label, markersize=4.5, markeredgewidth=1)
        axes.set(xlim=(0, 104), xlabel="Sustained rate (% of the bound)")
        axes.invert_yaxis()
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
        write_file(path, rendered(figure, "svg"))


def main() -> None:
    options = parse_arguments(__doc__, "out/mac-study", 3)
    points = [(1, RADIOS[0])] if options.quick else list(product(range(1, options.networks + 1), RADIOS))
    if options.quick or options.workers == 1:
        tables = [run_point(options.out, *point, options.quick) for point in points]
    else:
        with process_pool(options.workers or os.cpu_count() or 1) as pool:
            futures = [pool.submit(run_point, options.out, *point, options.quick) for point in points]
            tables = [future.result() for future in futures]
    table = pd.concat(tables, ignore_index=True).assign(share=lambda rows: rows["least_bps"] / rows["upper_bound"])
    write_csv(options.out / "results.csv", table)
    draw(table, options.out / "mac-shares.svg")
    write_file(options.out / "findings.md", text := findings(table))
    print(text)
    sys.exit(int((table["verdict"] == "fail").any()))


if __name__ == "__main__":
    main()
