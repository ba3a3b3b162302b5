"""Scenario keys and their values in words, with units, for the axes and tables of sweeps."""

import re
from collections.abc import Iterable
from numbers import Real

from tdmasim.phrases import power_unit, rate_unit, time_unit

# Labels for the keys whose own names would not make a good one.
_WORDS = {
    "radio.beams": "Beams per node, M",
    "radio.decoders": "Decoders per node, K",
    "radio.beamwidth_deg": "Beamwidth, β",
    "radio.range_m": "Range, R",
    "radio.edge_efficiency": "Efficiency at the range (bit/s/Hz)",
    "radio.interference": "Interference model",
    "radio.min_distance_m": "Least distance",
    "radio.max_rate_bps": "Highest link rate",
    "phy.tx_power_dbm": "Transmit power",
    "phy.gain_dbi": "Antenna gain",
    "phy.side_lobe_db": "Side lobes below the peak",
    "phy.margin_db": "SINR margin",
    "phy.receive": "Receiving antenna",
    "phy.rates": "Rate table",
    "topology.count": "Number of nodes",
    "topology.file": "Network file",
    "traffic.random_flows": "Number of flows",
    "traffic.to_sink": "Sink",
    "traffic.file": "Flows file",
    "traffic.demand_bps": "Demand per flow",
    "traffic.down_bps": "Downlink demand per site",
    "traffic.up_bps": "Uplink demand per site",
    "frame.slots": "Frame length (slots)",
    "frame.slot_s": "Slot length",
    "frame.guard_s": "Guard time",
    "frame.lean": "Lean frame",
    "mac": "MAC",
    "mac.protocol": "MAC",
    "simulation.load": "Offered load (× frame rate)",
    "simulation.packet_bytes": "Packet size",
    "simulation.queue_packets": "Queue size",
    "simulation.on_s": "Burst length",
    "simulation.off_s": "Pause between bursts",
    "simulation.fading_db": "Fading, standard deviation",
    "energy.tx_w": "Power when sending",
    "energy.rx_w": "Power when receiving",
    "energy.sleep_w": "Power when asleep",
}
# The unit that each suffix of a key stands for.
_UNITS = {"db_per_km": "dB/km", "m": "m", "s": "s", "deg": "°", "hz": "Hz", "bps": "bit/s", "bytes": "bytes"}
_UNITS |= {"packets": "packets", "db": "dB", "dbm": "dBm", "dbi": "dBi", "w": "W", "j": "J"}


def key_words(key: str, values: Iterable[object]) -> tuple[str, float]:
    """Return a key's label, such as "Frequency (GHz)", and the size of its unit, which is chosen to suit the values."""
    *owners, last = re.split(r"[.\[\]]+", key.rstrip("]"))
    suffix = next((suffix for suffix in _UNITS if last.endswith(f"_{suffix}")), "")
    words = _WORDS.get(key) or (last.removesuffix(f"_{suffix}") if suffix else last).replace("_", " ").capitalize()
    if len(owners) > 1 and owners[-1].isdecimal():
        words += f" of {owners[-2].removesuffix('s').replace('_', ' ')} {owners[-1]}"
    if not suffix:
        return words, 1.0
    unit, size = _UNITS[suffix], 1.0
    most = max((abs(float(value)) for value in values if isinstance(value, Real)), default=1.0)
    if unit in ("Hz", "bit/s"):
        name, size = rate_unit(most)
        unit = name.replace("bit/s", unit)
    elif unit in ("s", "W"):
        unit, size = time_unit(most) if unit == "s" else power_unit(most)
    return f"{words} ({unit})", size


def value_words(value: object, size: float = 1.0) -> str:
    """Write a setting's value, dividing a number by `size`, the size of its unit."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or value != value:
        return "unset"
    return f"{float(value) / size:.10g}" if isinstance(value, Real) else str(value)


def setting_words(key: str, value: object) -> str:
    """Write a key and its value as a phrase, such as "transmit power 20 dBm"."""
    label, size = key_words(key, [value])
    words, _, unit = label.removesuffix(")").partition(" (")
    words = words if words[:2].isupper() else words[0].lower() + words[1:]
    unit = unit if isinstance(value, Real) and value == value else ""  # Labels and words such as "max" have none.
    if ", " in words and len(symbol := words.rsplit(", ", 1)[1]) == 1:
        words = f"{symbol} ="
    return f"{words} {value_words(value, size)}{'' if unit == '°' else ' '}{unit}".strip()
