"""The result's tables of flows, links, nodes and gateways, in users' units."""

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
    plan, rows = tally.sizing.plan, []
    slot_s, demands_bps = plan.frame.slot_s, plan.scenario.demands_bps
    for i, (predicted, framed) in enumerate(zip(plan.flows, plan.frame.flows, strict=True)):
        delays, dropped, due_s = tally.delays[i], tally.drops[i].total(), plan.scenario.flows[i].due_s
        rows.append(
            {
                "id": framed.id,
                "source": end_name(framed.source),
                "destination": end_name(framed.destination),
                "predicted_bps": predicted.rate_bps,
                "frame_bps": framed.rate_bps,
                "offered_bps": tally.generated[i] * tally.bps_per_packet,
                "measured_bps": tally.delivered[i] * tally.bps_per_packet,
                "measured_ci_bps": confidence_half_width(tally.delivered_by_run[:, i])
                * tally.bps_per_packet
                * len(tally.runs),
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
                "worst_delay_s": framed.worst_delay_s or math.nan,
                "deadline_missed": tally.missed[i] / (tally.settled[i] or math.nan),
            }
        )
    return pd.DataFrame(rows)


def links_table(tally: Tally) -> pd.DataFrame:
    sizing, scenario = tally.sizing, tally.sizing.plan.scenario
    queues: dict[LinkName, int] = {}
    for lane, limit in sizing.queue_limits.items():
        queues[lane.link] = max(queues.get(lane.link, 0), limit)
    medium, beams = slot_evaluations(sizing.plan).medium, slot_evaluations(sizing.plan).beams
    lowest = np.full(len(beams.links), math.nan)
    if len(beams.sinr_db):
        used = np.isin(beams.set, sizing.plan.frame.slots)
        np.fmin.at(lowest, beams.link[used], beams.sinr_db[used])
    lowest_db = dict(zip(beams.links, lowest.tolist(), strict=True))
    names = [name for name in scenario.network.links if name in sizing.capacity.by_link or name in queues]
    snr_db = Signals(scenario).alone_db(names) if has_signals(scenario) else np.full(len(names), math.nan)
    rows = [
        _link(tally, name)
        | {"queue_packets": queues.get(name, 0), "snr_db": snr, "sinr_min_db": lowest_db.get(name, math.nan)}
        | {"capacity_bps": capacity_bps}
        for name, snr, capacity_bps in zip(names, snr_db.tolist(), medium.capacities_bps(names).tolist(), strict=True)
    ]
    return pd.DataFrame(rows, columns=TABLE_COLUMNS["links"]).replace(-math.inf, math.nan)


def _link(tally: Tally, name: LinkName) -> dict[str, object]:
    sizing, runs = tally.sizing, tally.runs
    lanes = sizing.capacity.by_link.get(name, [])
    rates_bps = np.concatenate([cells.rates_bps for cells in lanes]) if lanes else np.full(1, math.nan)
    slots = sum(len(cells.slots) for cells in lanes)
    room = sum(float(tally.turns(cells.slots) @ cells.packets) for cells in lanes)
    sent = sum(run.at_end.sent.get(name, 0) - run.at_warmup.sent.get(name, 0) for run in runs)
    return {
        "sender": name[0],
        "receiver": name[1],
        "slots": slots,
        "airtime": slots / sizing.frame_slots,
        "utilisation": round(sent / room, 9) if room else 0.0,
        "carried_bps": sent * tally.bps_per_packet,
        "peak_queue": max(run.peak_queues.get(name, 0) for run in runs),
        "dropped": sum(run.link_drops.get(name, 0) for run in runs),
        "rate_min_bps": rates_bps.min(),
        "rate_mean_bps": np.clip(rates_bps.mean(), rates_bps.min(), rates_bps.max()),
        "rate_max_bps": rates_bps.max(),
        "delivery_ratio": sizing.capacity.delivery_ratio(name),
    }


def nodes_table(tally: Tally) -> pd.DataFrame:
    """A sender is on in a slot if it has something to send, and a receiver whenever it is scheduled."""
    sizing, scenario = tally.sizing, tally.sizing.plan.scenario
    network, slots = scenario.network, (sizing.duration_slots - sizing.warmup_slots) * len(tally.runs)
    frame, beams = sizing.plan.frame, slot_evaluations(sizing.plan).beams
    turns = np.bincount(frame.slots, tally.turns(np.arange(len(frame.slots))), len(frame.sets))
    _, once = np.unique(beams.set_node_keys(beams.receiver), return_index=True)
    listening = np.bincount(beams.receiver[once], turns[beams.set[once]], len(network.ids))
    only_sending, both = np.sum([run.at_end.tx_slots - run.at_warmup.tx_slots for run in tally.runs], axis=0).T
    tx, rx, on = (only_sending + both) / slots, listening / slots, (only_sending + listening) / slots
    table = pd.DataFrame({"id": network.ids, "tx_share": tx, "rx_share": rx, "duty_cycle": on})
    if energy := scenario.energy:
        power_w = tx * energy.tx_w + rx * energy.rx_w + (1 - on) * energy.sleep_w
        lifetime_s = (energy.battery_j or math.nan) / np.where(power_w > 0, power_w, math.nan)
        table = table.assign(power_w=power_w, lifetime_s=lifetime_s)
    return table


def gateways_table(tally: Tally) -> pd.DataFrame:
    """Down is what starts at a gateway and is delivered, and up is what is delivered to it."""
    sizing, plan = tally.sizing, tally.sizing.plan
    rates = {name: dict.fromkeys(TABLE_COLUMNS["gateways"][2:], 0.0) for name in plan.scenario.gateways}
    flows: dict[str, set[int]] = {name: set() for name in rates}
    arrived = np.sum([run.at_end.delivered_by_route - run.at_warmup.delivered_by_route for run in tally.runs], axis=0)
    for route, packets in zip(sizing.routes, arrived, strict=True):
        for way, node in (("down", route.queues[0].link[0]), ("up", route.queues[-1].link[1])):
            if node in rates:
                flows[node].add(route.flow)
                rates[node][f"frame_{way}_bps"] += route.rate_bps
                rates[node][f"{way}_bps"] += packets * tally.bps_per_packet
                rates[node]["load_bps"] += packets * tally.bps_per_packet
    rows = [{"id": name, "flows": len(flows[name]), **own} for name, own in rates.items()]
    return pd.DataFrame(rows, columns=TABLE_COLUMNS["gateways"])
