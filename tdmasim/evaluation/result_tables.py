"""Build a result's tables of flows, links, nodes and gateways, converting packets and slots to bit/s and seconds."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from tdmasim.evaluation.result import TABLE_COLUMNS
from tdmasim.evaluation.tally import Tally, confidence_half_width
from tdmasim.model.elements import end_name
from tdmasim.model.mesh.installation import bearings_deg, channels_of_links
from tdmasim.model.network import LinkName
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.media.kept_channels import KeptChannels
from tdmasim.simulation.media.signals import Signals, has_signals
from tdmasim.simulation.sizing.dynamic import DynamicSizing
from tdmasim.simulation.sizing.frame import FrameSizing
from tdmasim.simulation.tsch.radio_time import radio_times_s

# The columns that describe a link's time on the air, and the packets that this time could carry in all replications.
_Airtime = tuple[dict[str, float], float]


def flows_table(tally: Tally) -> pd.DataFrame:
    """Return each flow's rates, delays and packet counts."""
    plan, rows, uses_frame = tally.sizing.plan, [], isinstance(tally.sizing, FrameSizing)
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
                "worst_delay_s": (uses_frame and in_frame.worst_delay_s) or math.nan,
                "deadline_missed": tally.deadline_misses[i] / (tally.deadline_trials[i] or math.nan),
            }
        )
        if tally.sizing.tsch:
            rows[-1] |= {"on_time": in_frame.on_time, "reliable_delay_s": in_frame.reliable_delay_s or math.nan}
    return pd.DataFrame(rows)


def links_table(tally: Tally) -> pd.DataFrame:
    """Return the figures of each link that lies on a route, has slots in the frame, or sent under another MAC."""
    sizing, scenario, runs = tally.sizing, tally.sizing.plan.scenario, tally.runs
    queue_limits: dict[LinkName, int] = {}
    for queue, limit in sizing.queue_limits.items():
        queue_limits[queue.link] = max(queue_limits.get(queue.link, 0), limit)
    if isinstance(sizing, FrameSizing):
        names = [name for name in scenario.network.links if name in sizing.capacity.by_link or name in queue_limits]
        airtimes, channels = _airtimes_in_frame(tally, sizing, names), channels_of_links(sizing.plan.frame)
    else:
        assert isinstance(sizing, DynamicSizing)
        used = queue_limits.keys() | {k for run in runs for k, tries in run.at_end.sent.items() if tries}
        names = [name for name in scenario.network.links if name in used]
        channels = _channels_without_a_frame(sizing)
        airtimes, queue_limits = _measured_airtimes(tally, names), dict.fromkeys(names, sizing.queue_limit)
    snr_db = Signals(scenario).snr_db(names) if has_signals(scenario) else np.full(len(names), math.nan)
    columns = names, airtimes, snr_db.tolist(), sizing.medium.capacities_bps(names).tolist()
    rows = []
    for name, (airtime, room_packets), snr, capacity_bps in zip(*columns, strict=True):
        if name in sizing.capacity.wires_bps:
            capacity_bps, snr = sizing.capacity.wires_bps[name], math.nan
            room_packets = sizing.capacity.wire_packets(name) * tally.measured_slots
            airtime |= dict.fromkeys(("rate_min_bps", "rate_mean_bps", "rate_max_bps"), capacity_bps)
        sent = sum(run.at_end.sent.get(name, 0) - run.at_warmup.sent.get(name, 0) for run in runs)
        rows.append(
            airtime
            | {
                "sender": name[0],
                "receiver": name[1],
                "capacity_bps": capacity_bps,
                "utilisation": round(sent / room_packets, 9) if room_packets else 0.0,
                "carried_bps": sent * tally.bps_per_packet,
                "peak_queue": max(run.peak_queues.get(name, 0) for run in runs),
                "queue_packets": queue_limits.get(name, 0),
                "dropped": sum(run.link_drops.get(name, 0) for run in runs),
                "snr_db": snr,
                "delivery_ratio": sizing.capacity.delivery_ratio(name),
                "channel": channels.get(name, math.nan),
            }
        )
    network = scenario.network
    links = np.array([network.link_index[name] for name in names], int)
    table = pd.DataFrame(rows, columns=TABLE_COLUMNS["links"]).replace([-math.inf, math.inf], math.nan)
    length_m = network.length_m[links] if network.has_positions else math.nan
    return table.assign(azimuth_deg=bearings_deg(network, links), length_m=length_m, wired=network.wired[links])


def _channels_without_a_frame(sizing: DynamicSizing) -> dict[LinkName, str]:
    """Return the label of each radio link's channel, unless the MAC chooses among several in each slot."""
    network = sizing.plan.scenario.network
    if network.channels > 1 and not network.keeps_channels:
        return {}
    label = KeptChannels(network, sizing.plan.frame).label
    return dict(zip(sizing.links, map(label, sizing.channels_of(sizing.links)), strict=True))


def _airtimes_in_frame(tally: Tally, sizing: FrameSizing, names: list[LinkName]) -> Iterator[_Airtime]:
    """Yield each link's airtime, from its cells in the frame."""
    beams = slot_evaluations(sizing.plan).beams
    lowest = np.full(len(beams.links), math.nan)
    if len(beams.sinr_db):
        used = np.isin(beams.set, sizing.plan.frame.slots)
        np.fmin.at(lowest, beams.link[used], beams.sinr_db[used])
    lowest_db = dict(zip(beams.links, lowest.tolist(), strict=True))
    for name in names:
        own = sizing.capacity.by_link.get(name, [])
        rates_bps = np.concatenate([cells.rates_bps for cells in own]) if own else np.full(1, math.nan)
        slots = sum(len(cells.slots) for cells in own)
        columns = {
            "slots": slots,
            "airtime": slots / sizing.frame_slots,
            "sinr_min_db": lowest_db.get(name, math.nan),
            "rate_min_bps": rates_bps.min(),
            "rate_mean_bps": np.clip(rates_bps.mean(), rates_bps.min(), rates_bps.max()),
            "rate_max_bps": rates_bps.max(),
        }
        yield columns, sum(float(tally.slot_occurrences(cells.slots) @ cells.packets) for cells in own)


def _measured_airtimes(tally: Tally, names: list[LinkName]) -> Iterator[_Airtime]:
    """Yield each link's airtime, from the time that it really spent on the air."""
    plan, logs = tally.sizing.plan, [run.air_log for run in tally.runs if run.air_log]
    airtime, rate_total = np.sum([(log.airtime, log.rate_total) for log in logs], axis=0)
    lowest, highest = np.fmin.reduce([log.rate_min for log in logs]), np.fmax.reduce([log.rate_max for log in logs])
    packets_per_bps = plan.frame.slot_s / (8 * plan.scenario.simulation.packet_bytes)
    for k in map(plan.scenario.network.link_index.__getitem__, names):
        columns = {
            "airtime": airtime[k] / tally.measured_slots,
            "rate_min_bps": lowest[k],
            "rate_mean_bps": np.clip(rate_total[k] / (airtime[k] or math.nan), lowest[k], highest[k]),
            "rate_max_bps": highest[k],
        }
        yield columns, rate_total[k] * packets_per_bps


def transmissions_table(tally: Tally) -> pd.DataFrame | None:
    """Return the first transmissions after the warm-up of the first replication, or None if the MAC is the frame."""
    log, slot_s = tally.runs[0].air_log, tally.sizing.plan.frame.slot_s
    if log is None:
        return None
    rows = [
        (
            int(start),
            start * slot_s,
            end * slot_s,
            *cell.link,
            cell.channel,
            cell.rate_bps,
            "ack" if is_ack else "data",
            lost or "",
        )
        for start, end, cell, lost, is_ack in sorted(log.excerpt, key=lambda transmission: transmission.start)
    ]
    return pd.DataFrame(rows, columns=TABLE_COLUMNS["transmissions"])


def _listening_slots(tally: Tally, only_sending: np.ndarray) -> np.ndarray:
    """Return the slots for which each node's receiver is on, given those in which the node sends and does not receive.

    A scheduler tells a receiver when to listen. Under contention a packet may come at any time, so it always listens.
    """
    sizing = tally.sizing
    if isinstance(sizing, DynamicSizing):
        if sizing.protocol in ("aloha", "csma"):
            return tally.measured_slots - only_sending
        return np.sum([run.air_log.receiving for run in tally.runs if run.air_log], axis=0)
    frame, beams = sizing.plan.frame, slot_evaluations(sizing.plan).beams
    set_occurrences = np.bincount(frame.slots, tally.slot_occurrences(np.arange(len(frame.slots))), len(frame.sets))
    _, first_of_each_receiver = np.unique(beams.set_node_keys(beams.receiver), return_index=True)
    shared = tally.slot_occurrences(np.arange(min(sizing.tsch.shared_slots, len(frame.slots)))) if sizing.tsch else ()
    return sum(shared) + np.bincount(
        beams.receiver[first_of_each_receiver], set_occurrences[beams.set[first_of_each_receiver]], len(only_sending)
    )


def nodes_table(tally: Tally) -> pd.DataFrame:
    """Return each node's duty cycle and, if the scenario has [energy], its power and its battery's lifetime.

    A sender's radio is on in a slot only if it has a packet to send. A receiver's is on whenever it has to listen.
    Under [tsch] the radio is on for only a part of those slots, which gives `radio_on` and the power.
    """
    scenario, slots = tally.sizing.plan.scenario, tally.measured_slots
    network = scenario.network
    only_sending, both = np.sum([run.at_end.tx_slots - run.at_warmup.tx_slots for run in tally.runs], axis=0).T
    listening = _listening_slots(tally, only_sending)
    tx, rx, on = (only_sending + both) / slots, listening / slots, (only_sending + listening) / slots
    table = pd.DataFrame({"id": network.ids, "tx_share": tx, "rx_share": rx, "duty_cycle": on})
    if tally.sizing.tsch:
        sent, received = Counter[LinkName](), Counter[LinkName]()
        for run in tally.runs:
            sent.update({link: int(tries - run.at_warmup.sent[link]) for link, tries in run.at_end.sent.items()})
            received.update(Counter(run.at_end.received) - Counter(run.at_warmup.received))
        tx, rx = np.array(radio_times_s(scenario, listening, sent, received)) / (slots * tally.sizing.plan.frame.slot_s)
        tx, rx = np.array([tx, rx]) / np.maximum(tx + rx, 1)  # Slots may be too short for this timing.
        on = tx + rx
    if energy := scenario.energy:
        power_w = tx * energy.tx_w + rx * energy.rx_w + (1 - on) * energy.sleep_w
        lifetime_s = (energy.battery_j or math.nan) / np.where(power_w > 0, power_w, math.nan)
        table = table.assign(power_w=power_w, lifetime_s=lifetime_s)
    return table.assign(radio_on=on) if scenario.tsch else table


def gateways_table(tally: Tally) -> pd.DataFrame:
    """Return each gateway's planned and delivered traffic. "Down" starts at the gateway, and "up" ends there."""
    sizing, plan = tally.sizing, tally.sizing.plan
    rates = {name: dict.fromkeys(TABLE_COLUMNS["gateways"][2:], 0.0) for name in plan.scenario.gateways}
    flows: dict[str, set[int]] = {name: set() for name in rates}
    arrived = np.sum([run.at_end.delivered_by_route - run.at_warmup.delivered_by_route for run in tally.runs], axis=0)
    for route in sizing.routes:
        for direction, node in (("down", route.queues[0].link[0]), ("up", route.queues[-1].link[1])):
            if node in rates:
                flows[node].add(route.flow)
                rates[node][f"frame_{direction}_bps"] += route.rate_bps
    for (flow, first, last), packets in zip(sizing.route_ends, arrived, strict=True):
        for direction, node in (("down", first), ("up", last)):
            if node in rates and packets:
                flows[node].add(flow)
                rates[node][f"{direction}_bps"] += packets * tally.bps_per_packet
                rates[node]["load_bps"] += packets * tally.bps_per_packet
    rows = [{"id": name, "flows": len(flows[name]), **totals} for name, totals in rates.items()]
    return pd.DataFrame(rows, columns=TABLE_COLUMNS["gateways"])
