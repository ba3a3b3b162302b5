"""The model worked out by brute force, with nothing from the planner or the simulator."""

import itertools
import math
from collections import Counter
from functools import cache

import networkx as nx
import numpy as np
from hypothesis import assume
from hypothesis import strategies as st
from scipy.optimize import linprog

import tdmasim


class Oracle:
    def __init__(self, scenario):
        self.scenario, self.radio = scenario, scenario.radio
        self.nodes = {node.id: node for node in scenario.topology.nodes}
        # Enumeration asks the same few questions of every set.
        self.near, self.reaches, self.capacity = cache(self.near), cache(self.reaches), cache(self.capacity)
        self.links = [pair for pair in itertools.permutations(self.nodes, 2) if self.near(*pair)]

    def own(self, name, key):
        return getattr(self.nodes[name], key) or getattr(self.radio, key)

    def offset(self, a, b):
        return [getattr(self.nodes[b], axis) - getattr(self.nodes[a], axis) for axis in "xyz"]

    def near(self, a, b):
        return math.hypot(*self.offset(a, b)) <= self.radio.range_m * (1 + 1e-9)

    def capacity(self, link):
        distance = max(math.hypot(*self.offset(*link)), 1)
        return 1e6 * math.log2(1 + 1023 * (self.radio.range_m / distance) ** 4)

    def reaches(self, link, node):
        return node != link[0] and self.near(link[0], node) and self.in_lobe(link, node)

    def in_lobe(self, link, node):
        aim, other = self.offset(*link)[:2], self.offset(link[0], node)[:2]
        if not any(aim) or not any(other):
            return True
        cosine = np.dot(aim, other) / math.hypot(*aim) / math.hypot(*other)
        return cosine >= math.cos(math.radians(self.own(link[0], "beamwidth_deg")) / 2) - 1e-12

    def schedulable(self, links):
        sending = Counter(sender for sender, _ in links)
        return all(sending[a] <= self.own(a, "beams") for a in sending) and all(
            sum(self.reaches(link, b) for link in links) <= self.own(b, "decoders")
            and not (self.own(b, "duplex") == "half" and b in sending)
            for _, b in links
        )

    def all_sets(self):
        sets = [()]
        for link in self.links:
            sets += [(*links, link) for links in sets if self.schedulable((*links, link))]
        return sets

    def supplies(self):
        """For each set, its links' rates."""
        return [{link: self.capacity(link) for link in links} for links in self.all_sets()]

    def optimum(self):
        """The objective, and then the total, from an LP over every path and every schedulable set."""
        flows, sets, graph = self.scenario.flows, self.supplies(), nx.DiGraph(self.links)
        paths = [
            (i, set(path))
            for i, f in enumerate(flows)
            for source, destination in itertools.product(f.sources, f.destinations)
            for path in nx.all_simple_edge_paths(graph, source, destination)
        ]
        rows = [
            [1e6 * (link in path) / self.capacity(link) for _, path in paths]
            + [-s.get(link, 0) / self.capacity(link) for s in sets]
            + [0]
            for link in self.links
        ]
        rows.append([0] * len(paths) + [1] * len(sets) + [0])
        limits = [0] * len(self.links) + [1]
        weights = [flow.weight or flow.demand_bps or 1 for flow in flows]
        for i, flow in enumerate(flows):
            own = np.array([i == owner for owner, _ in paths] + [0] * (len(sets) + 1), dtype=float)
            rows += [own, np.append(-own[:-1], weights[i] / max(weights))]
            limits += [(flow.demand_bps or 1e12) / 1e6, 0]
        smallest = 0.0
        if self.scenario.plan.objective == "max-min":
            smallest = -linprog([0] * (len(rows[0]) - 1) + [-1], rows, limits).fun
        bounds = [(0, None)] * (len(rows[0]) - 1) + [(smallest * (1 - 1e-9), None)]
        total = -linprog([-1] * len(paths) + [0] * (len(sets) + 1), rows, limits, bounds=bounds).fun * 1e6
        return smallest * 1e6 / max(weights) or total, total

    def assert_valid(self, plan):
        frame, slots = plan.frame, Counter(plan.frame.slots)
        in_frame = [(slots[i] / len(frame.slots), links) for i, links in enumerate(frame.sets)]
        for sets, flows in (([(s.share, s.links) for s in plan.sets], plan.flows), (in_frame, frame.flows)):
            assert all(self.schedulable(links) and share > 0 for share, links in sets)
            assert sum(share for share, _ in sets) <= 1 + 1e-9
            spare = Counter()
            for share, links in sets:
                spare.update({link: share * self.capacity(link) * (1 + 1e-8) for link in links})
            for flow, wanted in zip(flows, self.scenario.flows, strict=True):
                assert flow.rate_bps <= (wanted.demand_bps or math.inf) * (1 + 1e-9)
                for path in flow.paths:
                    spare.subtract(dict.fromkeys(itertools.pairwise(path.nodes), path.rate_bps))
            assert min(spare.values(), default=0) >= 0
        assert len(plan.sets) <= len(self.links) + 1
        if self.scenario.frame.slots is None:
            assert frame.throughput_bps >= 0.99 * plan.throughput_bps
            assert plan.scenario.objective_value(flow.rate_bps for flow in frame.flows) >= 0.99 * plan.objective_value


RADIO = {
    "beams": st.integers(1, 3),
    "decoders": st.integers(1, 3),
    "beamwidth_deg": st.sampled_from([30, 90, 180, 360]),
    "duplex": st.sampled_from(["full", "half"]),
}
WHOLE_RADIOS, OWN_RADIOS = st.fixed_dictionaries(RADIO), st.fixed_dictionaries({}, optional=RADIO)


@st.composite
def scenarios(draw, most_nodes=6, most_links=14):
    """Connected networks on a lattice, so that nodes often sit on a beam's edge or on each other, with mixed radios."""
    nodes = [{"x": 0, "y": 0}]
    steps = [(100, 0), (0, 100), (-100, 0), (0, -100), (50, 50), (-50, 50), (50, -50), (75, 25), (0, 0)]
    for _ in range(draw(st.integers(2, most_nodes - 1))):
        parent, (east, north) = draw(st.sampled_from(nodes[-2:])), draw(st.sampled_from(steps))
        nodes.append({"x": parent["x"] + east, "y": parent["y"] + north})
    nodes = [{"id": f"n{i}"} | at | draw(OWN_RADIOS) for i, at in enumerate(nodes)]
    pairs = st.permutations([node["id"] for node in nodes]).map(lambda ids: {"source": ids[0], "destination": ids[1]})
    extras = draw(
        st.sampled_from([{}, {"demand_bps": st.sampled_from([5e5, 3e6, 2e7])}, {"weight": st.sampled_from([1, 2, 5])}])
    )
    scenario = tdmasim.build_scenario(
        {"nodes": nodes},
        radio={"range_m": 100} | draw(WHOLE_RADIOS),
        flows=[flow | draw(st.fixed_dictionaries(extras)) for flow in draw(st.lists(pairs, min_size=1, max_size=4))],
        plan={"objective": draw(st.sampled_from(["sum", "max-min"]))},
    )
    assume(len(scenario.network.links) <= most_links)
    return scenario
