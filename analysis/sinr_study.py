"""How much of the paper's gain from K, M and β survives when interference is summed?

    python analysis/sinr_study.py --out out/sinr-study [--quick]

Points are kept as they finish, so the command can be stopped and run again.
"""

import math
import sys
from pathlib import Path

import pandas as pd
from markdown_table import markdown_table
from paper_study import QUICK, SCENARIO, parse_arguments, save_or_stop

import tdmasim
from tdmasim.atomic import write_file
from tdmasim.cli.terminal import terminal
from tdmasim.evaluation.tally import confidence_half_width
from tdmasim.reporting.charts.figures import bar_chart, rendered, styled

# The paper's law as a link budget: 40 dB lost in the first metre, then γ = 4, and an SNR of 1023 at 200 m.
SIDE_LOBES = {
    "frequency_hz": 299_792_458 * 100 / (4 * math.pi),
    "tx_power_dbm": 10 * math.log10(1023) + 40 + 40 * math.log10(200) - 174 + 60 + 7,
    "path_loss": "log-distance",
    "receive": "omni",
    "side_lobe_db": 20,
}
MODELS = {"protocol": {}} | {
    cancellation + name: {"radio.interference": "sinr", "radio.cancellation": cancellation} | more
    for name, more in (("", {}), (", side lobes", {"phy": SIDE_LOBES}))
    for cancellation in ("ideal", "successive", "none")
}
# Each radio's (M, K, β). The first has all three capabilities, and each other is named for what it lacks.
RADIOS = {"all": (3, 3, 60), "K": (3, 1, 60), "M": (1, 3, 60), "β": (3, 3, 360), "K, M and β": (1, 1, 360)}
# An iteration limit, not a time limit, so that the study gives the same numbers on any machine.
COLGEN = {"plan.gap_tolerance": 0.01, "plan.max_iterations": 20, "plan.time_limit_s": 3600}


def run_study(out: Path, networks: int, quick: bool, workers: int | None) -> pd.DataFrame:
    """Sweep the radios and methods under each interference model, and return all the rows."""
    keys, tables = ("beams", "decoders", "beamwidth_deg"), []
    for number, (model, settings) in enumerate(MODELS.items(), 1):
        if quick and 1 < number < len(MODELS):
            continue
        shared = {key.removeprefix("radio."): value for key, value in settings.items() if key != "phy"}
        radios = [dict(zip(keys, radio, strict=True), range_m=200, **shared) for radio in RADIOS.values()]
        sweep = {"scenario": SCENARIO, "seeds": networks, "grid": {"radio": radios, "plan.method": ["jrs", "colgen"]}}
        overrides = COLGEN | (QUICK if quick else {}) | ({"phy": settings["phy"]} if "phy" in settings else {})
        with terminal.progress() as say:
            table = tdmasim.sweep(
                sweep, out / f"model-{number}", overrides=overrides, workers=workers,
                progress=lambda text, model=model: say(f"{model}: {text}"),
            )  # fmt: skip
        names = dict(zip(table["radio"].unique(), RADIOS, strict=True))
        tables.append(table.assign(model=model, radio=table["radio"].map(names)))
    return pd.concat(tables, ignore_index=True).rename(columns={"plan.method": "method"})


def gains(table: pd.DataFrame, method: str) -> pd.DataFrame:
    """Return, for each model and network, the full radio's throughput and its ratio to that of each lesser radio."""
    rates = table[table["method"] == method].pivot(index=["model", "seed"], columns="radio", values="predicted_bps")
    return pd.DataFrame(
        {"Mbit/s": rates["all"] / 1e6} | {name: rates["all"] / rates[name] for name in list(RADIOS)[1:]}
    )


def findings(table: pd.DataFrame) -> str:
    """Return Markdown tables of each gain, with the share of the protocol model's gain that survives."""
    parts = []
    for method in ("colgen", "jrs"):
        found, rows = gains(table, method), []
        protocol_gains = found.loc["protocol"].mean()
        for model in table["model"].unique():
            own = found.loc[model]
            row = {"Model": model, "Mbit/s": f"{own['Mbit/s'].mean():.0f} ± {confidence_half_width(own['Mbit/s']):.0f}"}
            for name in list(RADIOS)[1:]:
                survives = (own[name].mean() - 1) / (protocol_gains[name] - 1) if protocol_gains[name] > 1 else math.nan
                row[f"Gain from {name}"] = (
                    f"{own[name].mean():.2f} ± {confidence_half_width(own[name]):.2f} ({survives:.0%})"
                )
            if method == "colgen":
                row["Gap"] = f"{table.loc[(table['model'] == model) & (table['method'] == method), 'gap'].mean():.0%}"
            rows.append(row)
        parts.append(f"{method}\n\n{markdown_table(rows)}")
    agreement = table["measured_bps"] / table["predicted_bps"]
    return "\n".join(parts) + (
        f"\n{(table['verdict'] == 'pass').sum():,} of {len(table):,} simulated plans pass, with measured throughput "
        f"from {agreement.min():.3f} to {agreement.max():.3f} of predicted.\n"
    )


def main() -> None:
    options = parse_arguments(__doc__, "out/sinr-study", 6)
    table = run_study(options.out, 1 if options.quick else options.networks, options.quick, options.workers)
    save_or_stop(table, options.out)
    means = gains(table, "colgen").groupby("model").mean().loc[table["model"].unique(), ["K", "M", "β"]]
    with styled():
        figure = bar_chart(list(means.index), 100 * (means - 1), "Throughput gained (%)", "")
        write_file(options.out / "sinr-gains.svg", rendered(figure, "svg"))
    write_file(options.out / "findings.md", text := findings(table))
    print(text)
    sys.exit(int((table["verdict"] == "fail").any()))


if __name__ == "__main__":
    main()
