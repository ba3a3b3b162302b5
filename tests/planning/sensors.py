"""Small sensor networks for the tests of the method deadline, and the best that any schedule does on them."""

import math
import random
from fractions import Fraction
from itertools import combinations, pairwise, product, repeat

import networkx as nx

import tdmasim
from tdmasim.model.frame import Cell
from tdmasim.simulation.media.models import medium_of

SLOT_S = 0.01


def tsch(edges, flows, radio=None, frame=None, simulation=None, **plan):
    """Build a TSCH scenario for the method deadline.

    An edge is (a, b) or (a, b, delivery ratio). A flow is (source, destination, period[, deadline]), in slots.
    """
    links = [
        {"source": str(a), "target": str(b), **({"delivery_ratio": ratio[0]} if ratio else {})}
        for a, b, *ratio in edges
    ]
    nodes = sorted({link[end] for link in links for end in ("source", "target")})
    return tdmasim.build_scenario(
        {"nodes": [{"id": node} for node in nodes], "links": links},
        radio={"duplex": "half", "max_rate_bps": 250e3, **(radio or {})},
        frame={"slot_s": SLOT_S, "packets_per_slot": 1} if frame is None else {"slot_s": SLOT_S, **frame},
        simulation={"packet_bytes": 127, **(simulation or {})},
        plan={"method": "deadline", **plan},
        flows=[periodic(*flow) for flow in flows],
    )


def periodic(source, destination, period, deadline=None):
    source, destination = ([*map(str, end)] if isinstance(end, list) else str(end) for end in (source, destination))
    flow = {"source": source, "destination": destination, "period_s": period * SLOT_S}
    return flow | ({"deadline_s": deadline * SLOT_S} if deadline else {})


def to_sink(graph, sink, channels=16, period=1000):
    """Plan one flow from every other node of the graph to the sink."""
    flows = [(node, sink, period) for node in graph if node != sink]
    return tdmasim.plan(tsch(graph.edges, flows, {"channels": channels}))


def delays(plan):
    """Return each flow's worst delay in slots."""
    return [flow.worst_delay_s and round(flow.worst_delay_s / SLOT_S) for flow in plan.flows]


def cells(plan):
    """Return the number of cells in the plan's frame."""
    return sum(len(links) * len(slots) for links, slots in plan.frame.used_sets)


def random_network(seed, nodes, flows, periods, lossy=False, **plan):
    """Draw a scenario with any interference model, radio and packet size, and flows between any nodes or lists."""
    draw = random.Random(seed)
    spots = [0j]
    while len(spots) < nodes:
        spots.append(draw.choice(spots) + draw.uniform(60, 99) * 1j ** draw.uniform(0, 4))
    model = draw.choice(["protocol", "neighbours", "sinr"])
    links = [
        {"source": str(a), "target": str(b), "delivery_ratio": draw.choice([1, 0.9, 0.8, 0.6]) if lossy else 1}
        for a, b in combinations(range(nodes), 2)
        if abs(spots[a] - spots[b]) < 100
    ]
    chosen = []
    for _ in range(flows):
        (a, b, c), period = draw.sample(range(nodes), 3), draw.choice(periods)
        ends = draw.choice([(a, b), (a, b), (a, [b, c]), ([a, c], b)])
        chosen.append(periodic(*ends, period, draw.choice([None, period * 0.6, period * 2])))
    radio = {
        "range_m": 100,
        "interference": model,
        "channels": draw.choice([1, 1, 2, 3]),
        "duplex": draw.choice(["half", "half", "full"]),
        "beams": draw.choice([1, 1, 2]),
        "decoders": draw.choice([1, 1, 2]),
        "beamwidth_deg": draw.choice([360, 360, 90]),
        "cancellation": draw.choice(["none", "ideal", "successive"]) if model == "sinr" else "ideal",
        "bandwidth_hz": 1e5,  # A link of 100 m carries 1,250 bytes in a slot.
    }
    return tdmasim.build_scenario(
        {"nodes": [{"id": str(i), "x": z.real, "y": z.imag} for i, z in enumerate(spots)], "links": links},
        radio=radio,
        frame={"slot_s": SLOT_S, "packets_per_slot": 1},
        simulation={"packet_bytes": draw.choice([300, 1000])},
        plan={"method": "deadline", **plan},
        flows=chosen,
    )


def enumerated(scenario, at_least):
    """Return the best objective from `at_least` up, and its fewest cells, by trying every route and time.

    The links must be lossless, and a cell must hold one packet. The simulator's rules decide what may share a slot.
    """
    graph, slot_s = nx.DiGraph(scenario.network.links), scenario.frame.slot_s
    periods = [round(flow.period_s / slot_s) for flow in scenario.flows]
    length, packets, best = math.lcm(*periods), [], (Fraction(at_least).limit_denominator(10**4), -math.inf)
    for flow, period in zip(scenario.flows, periods, strict=True):
        paths = [list(pairwise(p)) for a in flow.sources for p in nx.all_simple_paths(graph, a, flow.destinations)]
        deadline = Fraction(flow.due_s / slot_s).limit_denominator(100)
        packets += [(start, deadline, sorted(paths, key=len)) for start in range(0, length, period)]
    known, slots, medium = {}, [frozenset()] * length, medium_of(scenario)
    rate_bps = 8 * scenario.simulation.packet_bytes / slot_s

    def allowed(links):
        if links not in known:
            choices = product(range(scenario.radio.channels), repeat=len(links))
            known[links] = any(
                not any(
                    beam.faults for beam in medium.evaluate_slot(list(map(Cell, links, own, repeat(rate_bps)))).beams
                )
                for own in choices
            )
        return known[links]

    def packet(number, objective, used):
        nonlocal best
        if number == len(packets):
            best = max(best, (objective, -used))
            return
        for path in packets[number][2]:
            hop(number, path, packets[number][0], objective, used + len(path))

    def hop(number, path, time, objective, used):
        start, deadline, _ = packets[number]
        if not path:
            return packet(number + 1, min(objective, deadline / (time - start)), used)
        for when in range(time, time + length):
            if (min(objective, deadline / (when + len(path) - start)), -used) <= best:
                return
            before = slots[when % length]
            if path[0] not in before and allowed(before | {path[0]}):
                slots[when % length] = before | {path[0]}
                hop(number, path[1:], when + 1, objective, used)
                slots[when % length] = before

    packet(0, math.inf, 0)
    return (float(best[0]), -best[1]) if best[1] > -math.inf else (0, None)
