"""Small networks whose throughput under a MAC follows from theory. A packet of 1,250 bytes fills one slot of a link."""

import math

import tdmasim
from tests.simulation.by_hand import plan_of
from tests.support import EDGE_BPS, scenario_of

ONE_PACKET_A_SLOT = {"packet_bytes": 1250, "warmup_s": 0}
ALL_MACS = ("aloha", "csma", "greedy", "max-weight")


def saturated(source, destination, bps=EDGE_BPS):
    return {"source": source, "destination": destination, "offered_bps": bps}


def star(count, simulation, radio=None, offered_bps=EDGE_BPS, distance_m=40, **sections):
    """Saturated senders a, b, ... on a circle around the node 0, on links of 10 Mbit/s."""
    senders = "abcdefghij"[:count]
    turns = [i * math.tau / count for i in range(count)]
    circle = {
        name: (distance_m * math.cos(t), distance_m * math.sin(t)) for name, t in zip(senders, turns, strict=True)
    }
    flows = [saturated(name, "0", offered_bps) for name in senders]
    radio, simulation = (
        {"max_rate_bps": EDGE_BPS} | (radio or {}),
        ONE_PACKET_A_SLOT | {"queue_packets": 5} | simulation,
    )
    scenario = scenario_of({"0": (0, 0)} | circle, flows, radio, simulation=simulation, **sections)
    return plan_of(scenario, [[name + "0"] for name in senders], [{name + "0": 1e5} for name in senders])


def ring(count, **sections):
    """One-hop flows around a ring, in which a node is in one link at a time and no other beam reaches it."""
    radius = 49.9 / math.sin(math.pi / count)
    names, turns = "abcdef"[:count], [i * math.tau / count for i in range(count)]
    positions = {name: (radius * math.cos(t), radius * math.sin(t)) for name, t in zip(names, turns, strict=True)}
    flows = list(zip(names, names[1:] + names[0], strict=True))
    radio = {"duplex": "half", "beamwidth_deg": 10, "max_rate_bps": EDGE_BPS}
    scenario = scenario_of(positions, flows, radio, simulation={"packet_bytes": 1250, "duration_s": 1.5}, **sections)
    return plan_of(scenario, [[a + b] for a, b in flows], [{a + b: EDGE_BPS / count} for a, b in flows])


def routed(scenario, *paths, bps=EDGE_BPS):
    """A plan that gives each flow one path, such as "abc", at one rate. Its slots are of no interest."""
    return plan_of(scenario, [[paths[0][:2]]], [{path: bps} for path in paths])


def longest_queue_first(state):
    chosen = []
    for link in (-state.backlog).argsort(kind="stable"):
        if state.backlog[link] and state.fits([*chosen, link]):
            chosen.append(link)
    return chosen


def with_events(plan, **arguments):
    events = []
    return tdmasim.simulate(plan, on_event=events.append, **arguments), events
