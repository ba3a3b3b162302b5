"""Packet-hops per second under SINR, beside the same scenario under the protocol model.

Each model runs its own plan. Those for SINR have fewer links in a slot, so each hop bears more of the slot's cost.

python analysis/benchmark_sinr_simulation.py
"""

import time
from pathlib import Path

from markdown_table import markdown_table

import tdmasim

SCENARIOS = Path(__file__).resolve().parent.parent / "scenarios"
REPEATS = 5
WIFI = {"phy": {"frequency_hz": 5.8e9, "tx_power_dbm": 10, "gain_dbi": 8, "rates": "802.11a", "margin_db": 5}}


def timed(plan: tdmasim.Plan) -> tuple[float, int]:
    """Seconds and packet-hops. The time includes picturing the slots, the statistics and the verdict."""
    fresh = plan.model_copy()  # A plan's slots are pictured only once.
    started = time.perf_counter()
    result = tdmasim.simulate(fresh)
    seconds = time.perf_counter() - started
    assert result.verdict == "pass" or plan.scenario.simulation.fading_db
    return seconds, result.packet_hops


def compared(label: str, name: str, settings: dict[str, object], fading_db: float = 0) -> dict[str, object]:
    scenario = tdmasim.load_scenario(SCENARIOS / name, {"simulation.duration_s": 20} | settings)
    plans = [
        tdmasim.plan(scenario.with_settings({"radio.interference": "protocol"})),
        tdmasim.plan(scenario.with_settings({"radio.interference": "sinr", "simulation.fading_db": fading_db})),
    ]
    runs = [[timed(plan) for plan in plans] for _ in range(REPEATS)]  # In turns, so that a slow spell hits both.
    (protocol_s, protocol_hops), (sinr_s, sinr_hops) = map(min, zip(*runs, strict=True))
    return {
        "Scenario": label,
        "Packet-hops per second, protocol": f"{protocol_hops / protocol_s / 1000:,.0f}k",
        "Under sinr": f"{sinr_hops / sinr_s / 1000:,.0f}k",
        "Ratio": f"{sinr_hops / sinr_s / (protocol_hops / protocol_s):.2f}",
        "Ratio of slots per second": f"{protocol_s / sinr_s:.2f}",
    }


def main() -> None:
    poisson = {"simulation.arrivals": "poisson", "simulation.load": 0.5}
    rows = [
        compared("Chain", "relay-chain.toml", {}),
        compared("Paper", "paper.toml", {}),
        compared("Paper, Poisson at load 0.5", "paper.toml", poisson),
        compared("Paper, 802.11a", "paper.toml", WIFI),
        compared("Paper, 802.11a, fading of 1.5 dB", "paper.toml", WIFI, 1.5),
    ]
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
