"""Write a plan as a configuration and a script for TSCH-Sim, which has no option for a static schedule."""

import json
import math
from typing import Any

from tdmasim.formats.schedules.tsch.installation import Installation, filled_in
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario, directions

_SCRIPT = "schedule.js"
_HEADER_BYTES, _LARGEST_PAYLOAD_BYTES, _QUEUE_PACKETS = 22, 105, 16  # The last two are TSCH-Sim's defaults.
_WANTED_PACKETS, _LEAST_PERIODS, _MOST_SLOTS = 10_000, 10, 2_000_000  # These decide the run's length by default.


def tsch_sim_files(plan: Plan, warnings: list[str]) -> dict[str, str]:
    """Return the text of each file by its name. Ids appear only as JSON strings."""
    installation, settings = Installation(plan, "tsch-sim", warnings), plan.scenario.simulation
    if left_out := [f"simulation.{key}" for key in ("burst_s", "fading_db", "failures") if getattr(settings, key)]:
        warnings.append(f"The export for TSCH-Sim leaves out {' and '.join(left_out)}.")
    numbers = installation.numbers
    nodes = [
        {"number": number, "id": name, "cells": installation.cells[number], "routes": [*hops.items()]}
        for (name, number), hops in zip(numbers.items(), installation.next_hops.values(), strict=True)
    ]
    flows = [
        {"id": flow.id, "source": numbers[path.nodes[0]], "destination": numbers[path.nodes[-1]]}
        | {key: getattr(flow, key) for key in ("period_s", "phase_s", "start_s", "stop_s")}
        | {"deadline_s": flow.due_s}
        for flow, routed in zip(plan.scenario.flows, plan.frame.flows, strict=True)
        for path in routed.paths[:1]
    ]
    script = filled_in(_SCRIPT, shared_slots=installation.tsch.shared_slots, nodes=_rows(nodes), flows=_rows(flows))
    entries = (
        f"  {json.dumps(key)}: {_rows(value, '  ') if key == 'CONNECTIONS' else json.dumps(value)}"
        for key, value in _configuration(plan, installation).items()
    )
    return {"config.json": "{\n" + ",\n".join(entries) + "\n}\n", _SCRIPT: script}


def _rows(rows: list[dict[str, Any]], indent: str = "") -> str:
    """Write a list as JSON with a line for each item."""
    return "[\n" + ",\n".join(f"{indent}  {json.dumps(row)}" for row in rows) + f"\n{indent}]"


def _configuration(plan: Plan, installation: Installation) -> dict[str, Any]:
    """Return TSCH-Sim's settings. Its nodes start joined and never lose their time source, as ours do."""
    scenario, tsch, slot_s = plan.scenario, installation.tsch, plan.frame.slot_s
    settings, periods_s = scenario.simulation, [flow.period_s or math.inf for flow in scenario.flows]
    longest_deadline_s = max(flow.due_s or 0 for flow in scenario.flows)
    wanted_s = max(_WANTED_PACKETS / sum(1 / period for period in periods_s), _LEAST_PERIODS * max(periods_s))
    duration_s = settings.duration_s or math.ceil(min(wanted_s, _MOST_SLOTS * slot_s) + longest_deadline_s)
    header_bytes = min(_HEADER_BYTES, settings.packet_bytes - 1)
    return {
        "SIMULATION_DURATION_SEC": duration_s,
        "SIMULATION_SEED": scenario.seed % 2**31,
        "SIMULATION_SCRIPT_FILE": _SCRIPT,
        "RESULTS_DIR": "results",
        "LOG_LEVELS": dict.fromkeys(("App", "Node", "TSCH", "Link"), 2),
        "SCHEDULING_ALGORITHM": "6tischMin",
        "TSCH_SCHEDULE_CONF_DEFAULT_LENGTH": len(plan.frame.slots),
        "ROUTING_ALGORITHM": "NullRouting",
        "MAC_START_JOINED": True,
        "MAC_KEEPALIVE_TIMEOUT_SEC": 0,
        "MAC_DESYNC_THRESHOLD_SEC": 0,
        "MAC_HOPPING_SEQUENCE": tsch.hopping,
        "MAC_SLOT_DURATION_US": float(f"{slot_s * 1e6:.12g}"),
        "MAC_MAX_RETRIES": tsch.max_tries - 1,
        "MAC_QUEUE_SIZE": settings.queue_packets or max(installation.queue_packets, _QUEUE_PACKETS),
        "MAC_HEADER_SIZE": header_bytes,
        "MAC_MAX_PACKET_SIZE": max(settings.packet_bytes - header_bytes, _LARGEST_PAYLOAD_BYTES),
        "APP_PACKET_SIZE": settings.packet_bytes - header_bytes,
        "APP_COOLDOWN_PERIOD_SEC": min(longest_deadline_s, duration_s / 2),
        "NODE_TYPES": [{"NAME": "node", "START_ID": 1, "COUNT": len(installation.numbers)}],
        "CONNECTIONS": _connections(scenario, installation),
    }


def _connections(scenario: Scenario, installation: Installation) -> list[dict[str, Any]]:
    """Return a connection for each node that hears another. One that is no link only disturbs."""
    network, settings, connections = scenario.network, scenario.simulation, []
    errors = {link: entry.packet_error_rate for entry in settings.link_errors for link in directions(entry)}
    for ends in network.neighbours.tolist():
        link = network.ids[ends[0]], network.ids[ends[1]]
        by_channel = dict.fromkeys(installation.tsch.hopping, 0.0)
        if link in network.link_index:
            kept = 1 - errors.get(link, settings.packet_error_rate)
            ratios = (kept * scenario.hopping_ratios.forward[network.link_index[link]]).tolist()
            by_channel = dict(zip(installation.tsch.hopping, ratios, strict=True))
        quality = by_channel if len(set(by_channel.values())) > 1 else max(by_channel.values())
        sender, receiver = (installation.numbers[name] for name in link)
        connections.append({"FROM_ID": sender, "TO_ID": receiver, "LINK_MODEL": "Fixed", "LINK_QUALITY": quality})
    return connections
