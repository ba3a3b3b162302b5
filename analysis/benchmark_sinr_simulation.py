"""Packet-hops per second under SINR, beside the same scenario under the protocol model.

python analysis/benchmark_sinr_simulation.py
"""

import time
from pathlib import Path

from markdown_table import markdown_table

import tdmasim

SCENARIOS = Path(__file__).resolve().parent.parent / "scenarios"
REPEATS = 5
SUMMED = {"radio.interference": "sinr"}


def speed(plan: tdmasim.Plan) -> float:
    """The time includes picturing the slots, the statistics and the verdict."""
    fresh = plan.model_copy()  # A plan's slots are pictured only once.
    started = time.perf_counter()
    result = tdmasim.simulate(fresh)
    return result.packet_hops / (time.perf_counter() - started)


def compared(label: str, name: str, settings: dict[str, object]) -> dict[str, object]:
    scenario = tdmasim.load_scenario(SCENARIOS / name, {"simulation.duration_s": 20} | settings)
    idealised, summed = tdmasim.plan(scenario), tdmasim.plan(scenario.with_settings(SUMMED))
    plans = {
        "protocol": idealised,
        "sinr": summed,
        "sinr, fading 0.5 dB": summed.with_settings({"simulation.fading_db": 0.5}),
        "sinr, the protocol plan": idealised.with_settings(SUMMED),
    }
    best = dict.fromkeys(plans, 0.0)
    for _ in range(REPEATS):  # In turns, so that a slow spell of the machine hits all alike.
        for model, plan in plans.items():
            best[model] = max(best[model], speed(plan))
    reference = best.pop("protocol")
    ratios = {f"{model} (× protocol)": f"{rate / reference:.2f}" for model, rate in best.items()}
    return {"Scenario": label, "protocol (packet-hops per second)": f"{reference / 1000:,.0f}k"} | ratios


def main() -> None:
    poisson = {"simulation.arrivals": "poisson", "simulation.load": 0.5}
    rows = [
        compared("Chain", "relay-chain.toml", {}),
        compared("Paper", "paper.toml", {}),
        compared("Paper, Poisson at load 0.5", "paper.toml", poisson),
    ]
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
