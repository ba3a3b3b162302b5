"""Share proven bounds among the rows of a study that solve the same problem.

A bound holds for every valid schedule, whichever method proved it. Rows are therefore held to the lowest one, and two
methods that carry the same traffic have the same gap.
"""

import hashlib
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

from tdmasim.model.plan import gap
from tdmasim.model.scenario import Scenario


def problem_key(scenario: Scenario) -> str:
    """Return a hash that is equal for scenarios that allow the same schedules and rates, and have the same demands."""
    # Names, longitudes and latitudes are used only for maps, and older plans lack them.
    topology = scenario.topology.model_dump(
        exclude={"nodes": {"__all__": {"name", "longitude", "latitude"}}, "altitudes": True}
    )
    phy = scenario.phy and scenario.phy.model_dump(exclude={"loss_file"})
    antennas = sorted((name, antenna.model_dump()) for name, antenna in scenario.antennas.items())
    frame, slot_timing = scenario.frame, None
    if scenario.radio.interference == "sinr" and scenario.whole_packets:  # These decide how many packets fit a slot.
        slot_timing = frame.slot_s, frame.guard_s, frame.packets_per_slot, scenario.simulation.packet_bytes
    link_rates = [f"{bps:.8g}" for bps in scenario.usable_bps.tolist()]
    flows = [(flow.source, flow.destination) for flow in scenario.flows]
    return _hashed(
        scenario.radio.model_dump(), topology, phy, antennas, flows, scenario.demands_bps, slot_timing, link_rates
    )


def objective_key(scenario: Scenario) -> str:
    """Return a hash that is equal for scenarios that maximise the same function."""
    if scenario.plan.objective != "deadline":
        return _hashed(scenario.plan.objective, [flow.weight for flow in scenario.flows])
    timing = [(flow.period_s, flow.due_s, flow.start_s, flow.phase_s) for flow in scenario.flows]
    packets = scenario.whole_packets, scenario.simulation.packet_bytes
    return _hashed("deadline", timing, scenario.frame.model_dump(), scenario.plan.reliability, packets)


def share_bounds(rows: Sequence[dict[str, Any]], problems: Sequence[Hashable], objectives: Sequence[str]) -> None:
    """Lower each row's bounds to the lowest among the rows of its problem, and work out its gap again.

    The bound on the headroom is shared by all rows of a problem, and `upper_bound` by those with the same objective.
    A row that has no bound or no gap is given none.
    """
    for column, keys in (("upper_bound", list(zip(problems, objectives, strict=True))), ("headroom_bound", problems)):
        groups = defaultdict(list)
        for row, key in zip(rows, keys, strict=True):
            if row[column] is not None:
                groups[key].append(row)
        for group in groups.values():
            lowest = min(row[column] for row in group)
            for row in group:
                row[column] = lowest
    for row in rows:
        if row["gap"] is not None:
            row["gap"] = gap(row["objective_value"], row["upper_bound"])


def _hashed(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
