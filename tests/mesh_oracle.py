"""Meshes with wires, uplinks, fixed antennas and fixed channels by brute force, with nothing from the product."""

import itertools
import math
import random
import warnings
from collections import Counter, defaultdict

import networkx as nx
import numpy as np
from scipy.optimize import linprog

import tdmasim

RANGE_M = 100


class MeshOracle:
    """It reads the same dicts that `build_scenario` is given."""

    def __init__(self, case):
        self.case, self.radio, topology = case, case["radio"], case["topology"]
        self.nodes = {node["id"]: self.radio | node for node in topology["nodes"]}
        self.wires = {pair: math.inf for pair in itertools.permutations(self.nodes, 2) if self.same_mast(*pair)}
        for wire in topology.get("wires", ()):
            for pair in itertools.permutations((wire["source"], wire["target"])):
                self.wires.setdefault(pair, wire["capacity_bps"])
        self.pins = {frozenset((k["source"], k["target"])): k.get("channel") for k in topology.get("links", ())}
        self.links = [
            (a, b)
            for a, b in itertools.permutations(self.nodes, 2)
            if (a, b) not in self.wires
            and ("links" not in topology or frozenset((a, b)) in self.pins)
            and self.distance(a, b) <= RANGE_M
            and self.covers((a, b), b)
        ]
        self.pairs = list({frozenset(link): None for link in self.links})

    def same_mast(self, a, b):
        return "mast" in self.nodes[a] and self.nodes[a]["mast"] == self.nodes[b].get("mast")

    def offset(self, a, b):
        return self.nodes[b]["x"] - self.nodes[a]["x"], self.nodes[b]["y"] - self.nodes[a]["y"]

    def distance(self, a, b):
        return math.hypot(*self.offset(a, b))

    def in_lobe(self, node, aim, other):
        aim_deg, other_deg = (math.degrees(math.atan2(*self.offset(node, peer))) for peer in (aim, other))
        off_deg = math.remainder(other_deg - self.nodes[node].get("azimuth_deg", aim_deg), 360)
        return abs(off_deg) <= self.nodes[node]["beamwidth_deg"] / 2 + 1e-7

    def covers(self, link, node):
        """Whether the link's beam arrives at the node, at any distance."""
        sender, receiver = link
        listens = "azimuth_deg" not in self.nodes[node] or self.in_lobe(node, sender, sender)
        return node != sender and not self.same_mast(sender, node) and self.in_lobe(sender, receiver, node) and listens

    def snr(self, a, b):
        return 1023 * (RANGE_M / max(self.distance(a, b), 1)) ** 4

    def rates(self, cells):
        """Each link's rate while these (link, channel) cells send, or None if they break a rule."""
        sending, found = Counter(link[0] for link, _ in cells), {}
        if any(times > self.nodes[name]["beams"] for name, times in sending.items()):
            return None
        for link, channel in cells:
            node, own = self.nodes[link[1]], [c for other, c in cells if other[1] == link[1]]
            if len(own) > node["decoders"] or (node["duplex"] == "half" and link[1] in sending):
                return None
            heard = [(other, c) for other, c in cells if other != link and self.covers(other, link[1])]
            noise = 1
            if self.radio["interference"] == "sinr":
                powers = sorted((self.snr(other[0], link[1]) for other, c in heard if c == channel), reverse=True)
                noise += sum(powers[node["decoders"] - 1 :])
            elif (
                sum(c in own and self.distance(other[0], link[1]) <= RANGE_M for other, c in heard) >= node["decoders"]
            ):
                return None
            found[link] = 1e6 * math.log2(1 + self.snr(*link) / noise)
        return found

    def keeps_to_its_radios(self, assignment):
        return all(
            len({channel for pair, channel in assignment.items() if name in pair}) <= node["beams"]
            for name, node in self.nodes.items()
        )

    def assignments(self):
        """Every assignment of channels to which no further pair could be added."""
        channels = range(self.radio["channels"])
        options = {pair: channels if self.pins.get(pair) is None else [self.pins[pair]] for pair in self.pairs}
        for choice in itertools.product(*([*options[pair], None] for pair in self.pairs)):
            own = {pair: channel for pair, channel in zip(self.pairs, choice, strict=True) if channel is not None}
            larger = (own | {pair: c} for pair in self.pairs if pair not in own for c in options[pair])
            if self.keeps_to_its_radios(own) and not any(map(self.keeps_to_its_radios, larger)):
                yield own

    def resources(self, flow, path):
        """The links, wires and uplinks that a path of nodes uses."""
        ends = (("source", path[0]), ("destination", path[-1]))
        uplinks = [
            (end, name) for end, name in ends if isinstance(flow[end], list) and "uplink_bps" in self.nodes[name]
        ]
        return [*itertools.pairwise(path), *uplinks]

    def fixed_capacity(self, resource):
        return self.nodes[resource[1]]["uplink_bps"] if resource[0] not in self.nodes else self.wires.get(resource, 0)

    def optimum(self):
        return max(map(self.optimum_on, self.assignments()))

    def optimum_on(self, assignment):
        """The objective from an LP over every path and every schedulable set on these channels."""
        links, sets, flows = [link for link in self.links if frozenset(link) in assignment], [()], self.case["flows"]
        for link in links:
            sets += [more for cells in sets if self.rates(more := (*cells, (link, assignment[frozenset(link)])))]
        supplies, graph = [self.rates(cells) for cells in sets], nx.DiGraph([*links, *self.wires])
        graph.add_nodes_from(self.nodes)
        paths = [
            (i, self.resources(flow, path))
            for i, flow in enumerate(flows)
            for ends in itertools.product(*(np.atleast_1d(flow[end]).tolist() for end in ("source", "destination")))
            for path in nx.all_simple_paths(graph, *ends)
        ]
        limited = [r for r in {r for _, used in paths for r in used} if self.fixed_capacity(r) < math.inf]
        rows = [[r in used for _, used in paths] + [-s.get(r, 0) / 1e6 for s in supplies] + [0] for r in limited]
        limits = [self.fixed_capacity(r) / 1e6 for r in limited] + [1]
        rows.append([0] * len(paths) + [1] * len(sets) + [0])
        for i in range(len(flows)):
            rows.append([-(i == owner) for owner, _ in paths] + [0] * len(sets) + [1])
            limits.append(0)
        if self.case["plan"]["objective"] == "proportional-fair":
            return 1e6 * _largest_geometric_mean(np.array(rows, float)[:, :-1], limits, len(flows))
        by_sum = self.case["plan"]["objective"] == "sum"
        return -1e6 * linprog([-by_sum] * len(paths) + [0] * len(sets) + [-(not by_sum)], rows, limits).fun

    def assert_valid(self, plan):
        """Both the shares and the frame keep every rule, keep one channel for each pair, and carry their routes."""
        frame, assignment = plan.frame, defaultdict(set)
        shared = [(s.share, s.links, s.channels or [0] * len(s.links)) for s in plan.sets]
        framed = [
            (len(slots) / len(frame.slots), [c.link for c in cells], [c.channel for c in cells])
            for cells, slots in frame.used_cells
        ]
        for sets, routed in ((shared, plan.flows), (framed, frame.flows)):
            supply, load = Counter(), Counter()
            for share, links, channels in sets:
                assert set(links) <= set(self.links)
                rates = self.rates(list(zip(links, channels, strict=True)))
                assert rates is not None
                supply.update({link: share * bps for link, bps in rates.items()})
                for link, channel in zip(links, channels, strict=True):
                    assignment[frozenset(link)].add(channel)
            for flow, own in zip(self.case["flows"], routed, strict=True):
                for path in own.paths:
                    load.update(dict.fromkeys(self.resources(flow, path.nodes), path.rate_bps))
            assert all(bps <= (supply[r] + self.fixed_capacity(r)) * (1 + 1e-6) for r, bps in load.items())
        assert all(len(own) == 1 and self.pins.get(pair) in (None, *own) for pair, own in assignment.items())
        assert self.keeps_to_its_radios({pair: min(own) for pair, own in assignment.items()})


def _largest_geometric_mean(rows, limits, flow_count):
    """The last rows hold each flow's paths, negated, and the others are the limits."""
    import cvxpy as cp

    if not rows[-flow_count:].any(axis=1).all():
        return 0.0
    values = cp.Variable(rows.shape[1], nonneg=True)
    mean_log = cp.sum(cp.log(-rows[-flow_count:] @ values)) / flow_count
    return math.exp(cp.Problem(cp.Maximize(mean_log), [rows @ values <= limits]).solve(solver=cp.CLARABEL))


def scenario_for(case):
    with warnings.catch_warnings(action="ignore"):
        return tdmasim.build_scenario(**case)


def mixed_case(seed, most_pairs=5):
    """A small network with a mast of two sectors, a wire, an uplink and fixed channels, some of them pinned."""
    draw = random.Random(seed)
    while True:
        facing = draw.uniform(0, 360)
        nodes = [
            {"id": f"s{k}", "x": 0, "y": 0, "mast": "m", "azimuth_deg": facing - 150 * k, "beamwidth_deg": 170}
            for k in range(2)
        ]
        for k in range(draw.randint(3, 5)):
            parent, angle, metres = draw.choice(nodes[-2:]), draw.uniform(0, 2 * math.pi), draw.uniform(65, 99)
            at = {"x": parent["x"] + metres * math.cos(angle), "y": parent["y"] + metres * math.sin(angle)}
            own = [{}, {}, {"beams": 1}, {"decoders": 2}, {"azimuth_deg": draw.uniform(0, 360), "beamwidth_deg": 240}]
            nodes.append({"id": f"n{k}"} | at | draw.choice(own))
        ids, sites = [node["id"] for node in nodes], [node["id"] for node in nodes[2:]]
        gateways = draw.choice([["s0"], ["s1"], ["s0", sites[-1]], [sites[0]]])
        nodes[ids.index(gateways[0])]["uplink_bps"] = draw.choice([4e6, 12e6, 40e6])
        source, target = draw.sample(ids[1:], 2)
        served = draw.sample([name for name in sites if name not in gateways], 2)
        flows = [(gateways, served[0]), draw.choice([(gateways, served[1]), (served[1], gateways)])]
        case = {
            "topology": {
                "nodes": nodes,
                "wires": [{"source": source, "target": target, "capacity_bps": draw.choice([1e6, 3e6, 1e9])}],
            },
            "radio": {
                "range_m": RANGE_M,
                "beams": draw.choice([1, 2, 2]),
                "decoders": 1,
                "beamwidth_deg": draw.choice([120, 360, 360]),
                "duplex": draw.choice(["full", "full", "half"]),
                "interference": draw.choice(["protocol", "protocol", "sinr"]),
                "channels": draw.choice([2, 2, 3]),
                "channel_switching": "none",
            },
            "flows": [
                {"source": a, "destination": b} for a, b in [*flows, *[draw.sample(sites, 2)] * draw.randint(0, 2)]
            ],
            "plan": {"objective": draw.choice(["sum", "max-min"])},
        }
        pairs = MeshOracle(case).pairs
        if draw.random() < 0.3:
            pins = [{"channel": draw.randrange(2)} if draw.random() < 0.4 else {} for _ in pairs]
            links = [dict(zip(("source", "target"), sorted(pair), strict=True)) for pair in pairs]
            case["topology"]["links"] = [link | pin for link, pin in zip(links, pins, strict=True)]
        if 3 <= len(pairs) <= most_pairs and _serves_every_flow(case):
            return case


def _serves_every_flow(case):
    oracle = MeshOracle(case)
    for assignment in oracle.assignments():
        graph = nx.Graph([*map(tuple, assignment), *oracle.wires])
        if len(graph) == len(oracle.nodes) and nx.is_connected(graph):
            return True
    return False
