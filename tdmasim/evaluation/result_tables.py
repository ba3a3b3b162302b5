"""Build a result's tables of flows, links, nodes and gateways, converting packets and slots to bit/s and seconds."""

import math

import numpy as np
import pandas as pd

from tdmasim.evaluation.result import TABLE_COLUMNS
from tdmasim.evaluation.tally import Tally, confidence_half_width
from tdmasim.model.elements import end_name
from tdmasim.model.network import LinkName
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.media.signals import Signals, has_signals


def flows_table(tally: Tally) -> pd.DataFrame:
    """Return each flow's rates, delays and packet counts."""
    plan, rows = tally.sizing.plan, []
    slot_s, demands_bps = plan.frame.slot_s, plan.scenario.demands_bps
    for i, (predicted, in_frame) in enumerate(zip(plan.flows, plan.frame.flows, strict=True)):
        delays, dropped, due_s = tally.delays[i], tally.drops[i].total(), plan.scenario.flows[i].due_s
        rows.append(
            {
                "id": in_frame.id,
                "source": end_name(in_frame.source),
                "destination": end_name(in_frame.destination),
                "predicted_bps": predicted.rate_bps,
                "frame_bps": in_frame.rate_bps,
                "offered_bps": tally.generated[i] * tally.bps_per_packet,
                "measured_bps": tally.delivered[i] * tally.bps_per_packet,
                "measured_ci_bps": tally.rate_half_width_bps(tally.delivered_by_run[:, i]),
                "delivery_ratio": tally.delivered[i] / (tally.delivered[i] + dropped or math.nan),
                "delay_mean_s": delays.mean * slot_s,
                "delay_mean_ci_s": confidence_half_width([run.delays[i].mean for run in tally.runs]) * slot_s,
                "delay_median_s": delays.percentile(50) * slot_s,
                "delay_p99_s": delays.percentile(99) * slot_s,
                "delay_max_s": (delays.maximum or math.nan) * slot_s,
                "jitter_s": delays.jitter * slot_s,
                "delivered": int(tally.delivered[i]),
                "dropped": dropped,
                "demand_bps": demands_bps[i] or math.nan,
                "deadline_s": due_s or math.nan,
                "worst_delay_s": in_frame.worst_delay_s or math.nan,
                "deadline_missed": tally.deadline_misses[i] / (tally.deadline_trials[i] or math.nan),
            }
        )
    return pd.DataFrame(rows)


def links_table(tally: Tally) -> pd.DataFrame:
    """Return the figures of each link that has slots in the frame or lies on a route."""
    sizing, scenario = tally.sizing, tally.sizing.plan.scenario
    queue_limits: dict[LinkName, int] = {}
    for queue, limit in sizing.queue_limits.items():
        queue_limits[queue.link] = max(queue_limits.get(queue.link, 0), limit)
    medium, beams = slot_evaluations(sizing.plan).medium, slot_evaluations(sizing.plan).beams
    lowest = np.full(len(beams.links), math.nan)
    if len(beams.sinr_db):
        used = np.isin(beams.set, sizing.plan.frame.slots)
        np.fmin.at(lowest, beams.link[used], beams.sinr_db[used])
    lowest_db = dict(zip(beams.links, lowest.tolist(), strict=True))
    names = [name for name in scenario.network.links if name in sizing.capacity.by_link or name in queue_limits]
    snr_db = Signals(scenario).snr_db(names) if has_signals(scenario) else np.full(len(names), math.nan)
    rows = [
        _link_row(tally, name)
        | {"queue_packets": queue_limits.get(name, 0), "snr_db": snr, "sinr_min_db": lowest_db.get(name, math.nan)}
        | {"capacity_bps": capacity_bps}
        for name, snr, capacity_bps in zip(names, snr_db.tolist(), medium.capacities_bps(names).tolist(), strict=True)
    ]
    return pd.DataFrame(rows, columns=TABLE_COLUMNS["links"]).replace(-math.inf, math.nan)


def _link_row(tally: Tally, name: LinkName) -> dict[str, object]:
    """Return the columns of a link's row that come from its slots and from the packets that it carried."""
    sizing, runs = tally.sizing, tally.runs
    cells_by_queue = sizing.capacity.by_link.get(name, [])
    rates_bps = (
        np.concatenate([cells.rates_bps for cells in cells_by_queue]) if cells_by_queue else np.full(1, math.nan)
    )
    slots = sum(len(cells.slots) for cells in cells_by_queue)
    capacity_packets = sum(float(tally.slot_occurrences(cells.slots) @ cells.packets) for cells in cells_by_queue)
    sent = sum(run.at_end.sent.get(name, 0) - run.at_warmup.sent.get(name, 0) for run in runs)
    return {
        "sender": name[0],
        "receiver": name[1],
        "slots": slots,
        "airtime": slots / sizing.frame_slots,
        "utilisation": round(sent / capacity_packets, 9) if capacity_packets else 0.0,
        "carried_bps": sent * tally.bps_per_packet,
        "peak_queue": max(run.peak_queues.get(name, 0) for run in runs),
        "dropped": sum(run.link_drops.get(name, 0) for run in runs),
        "rate_min_bps": rates_bps.min(),
        "rate_mean_bps": np.clip(rates_bps.mean(), rates_bps.min(), rates_bps.max()),
        "rate_max_bps": rates_bps.max(),
        "delivery_ratio": sizing.capacity.delivery_ratio(name),
    }


def nodes_table(tally: Tally) -> pd.DataFrame:
    """Return each node's duty cycle and, if the scenario has [energy], its power and its battery's lifetime.

    A sender's radio is on in a slot only if it has a packet to send. A receiver's is on whenever it is scheduled.
    """
    sizing, scenario = tally.sizing, tally.sizing.plan.scenario
    network, slots = scenario.network, (sizing.duration_slots - sizing.warmup_slots) * len(tally.runs)
    frame, beams = sizing.plan.frame, slot_evaluations(sizing.plan).beams
    set_occurrences = np.bincount(frame.slots, tally.slot_occurrences(np.arange(len(frame.slots))), len(frame.sets))
    _, first_of_each_receiver = np.unique(beams.set_node_keys(beams.receiver), return_index=True)
    listening = np.bincount(
        beams.receiver[first_of_each_receiver], set_occurrences[beams.set[first_of_each_receiver]], len(network.ids)
    )
    only_sending, both = np.sum([run.at_end.tx_slots - run.at_warmup.tx_slots for run in tally.runs], axis=0).T
    tx, rx, on = (only_sending + both) / slots, listening / slots, (only_sending + listening) / slots
    table = pd.DataFrame({"id": network.ids, "tx_share": tx, "rx_share": rx, "duty_cycle": on})
    if energy := scenario.energy:
        power_w = tx * energy.tx_w + rx * energy.rx_w + (1 - on) * energy.sleep_w
        lifetime_s = (energy.battery_j or math.nan) / np.where(power_w > 0, power_w, math.nan)
        table = table.assign(power_w=power_w, lifetime_s=lifetime_s)
    return table


def gateways_table(tally: Tally) -> pd.DataFrame:
    """Return each gateway's planned and delivered traffic. "Down" starts at the gateway, and "up" ends there."""
    sizing, plan = tally.sizing, tally.sizing.plan
    rates = {name: dict.fromkeys(TABLE_COLUMNS["gateways"][2:], 0.0) for name in plan.scenario.gateways}
    flows: dict[str, set[int]] = {name: set() for name in rates}
    arrived = np.sum([run.at_end.delivered_by_route - run.at_warmup.delivered_by_route for run in tally.runs], axis=0)
    for route, packets in zip(sizing.routes, arrived, strict=True):
        for direction, node in (("down", route.queues[0].link[0]), ("up", route.queues[-1].link[1])):
            if node in rates:
                flows[node].add(route.flow)
                rates[node][f"frame_{direction}_bps"] += route.rate_bps
                rates[node][f"{direction}_bps"] += packets * tally.bps_per_packet
                rates[node]["load_bps"] += packets * tally.bps_per_packet
    rows = [{"id": name, "flows": len(flows[name]), **totals} for name, totals in rates.items()]
    return pd.DataFrame(rows, columns=TABLE_COLUMNS["gateways"])
