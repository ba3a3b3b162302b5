"""A large valid plan that takes seconds to make, so that the simulator can be timed apart from the planners."""

from collections import Counter
from itertools import pairwise

import numpy as np
from scipy.sparse import csgraph

import tdmasim
from tdmasim.planning.interference.models import interference_of

SLOTS, PACKINGS, PATHS = 2000, 60, 4
MOST_LINKS = {"protocol": 1500, "sinr": 300}  # The most links in one slot, by interference model.


def city_plan(scenario: tdmasim.Scenario) -> tdmasim.Plan:
    """Return a plan in which no two slots are alike.

    Each slot is one of several greedy packings of the routed links, less a few links at random.
    """
    random, network = np.random.default_rng(2), scenario.network
    paths = _paths(scenario, random)
    load = Counter(network.link_index[hop] for own in paths for path in own for hop in pairwise(path))
    packings = _packings(scenario, load, random)
    sets, rates, capacity_bps = [], [], np.zeros(len(network.links))
    for slot in range(SLOTS):
        links, rates_bps = packings[slot % PACKINGS]
        kept = random.random(len(links)) > 0.02
        sets.append([network.links[k] for k in links[kept]])
        rates.append(rates_bps[kept].tolist())
        capacity_bps[links[kept]] += rates_bps[kept] / SLOTS
    flows = []
    for flow, own in zip(scenario.flows, paths, strict=True):
        routed = [
            {
                "nodes": path,
                "rate_bps": min(capacity_bps[k] / load[k] for k in map(network.link_index.get, pairwise(path))),
            }
            for path in own
        ]
        ends = {"id": flow.id, "source": flow.source, "destination": flow.destination}
        flows.append(ends | {"paths": routed, "rate_bps": sum(path["rate_bps"] for path in routed)})
    routing = {"flows": flows, "throughput_bps": sum(flow["rate_bps"] for flow in flows)}
    frame = {"slot_s": 0.001, "guard_s": 0, "sets": sets, "slots": list(range(SLOTS))}
    frame |= {"rates_bps": rates} if network.interference == "sinr" else {}
    bounds = dict.fromkeys(("objective_value", "upper_bound", "routing_bound_bps"), routing["throughput_bps"])
    whole = {"method": "outside", "objective": "sum", "scenario": scenario, "sets": [], "frame": frame | routing}
    return tdmasim.Plan.model_validate(whole | bounds | routing)


def _paths(scenario: tdmasim.Scenario, random: np.random.Generator) -> list[set[tuple[str, ...]]]:
    """Return a few paths for each flow, which are the shortest under random link weights."""
    network, found = scenario.network, [set() for _ in scenario.flows]
    for _ in range(PATHS):
        graph = network.graph()
        graph.data = random.uniform(1, 3, graph.nnz)
        for flow, own in zip(scenario.flows, found, strict=True):
            _, predecessors = csgraph.dijkstra(graph, indices=network.index[flow.source], return_predecessors=True)
            path = [network.index[flow.destination]]
            while predecessors[path[-1]] >= 0:
                path.append(predecessors[path[-1]])
            own.add(tuple(network.ids[node] for node in reversed(path)))
    return [sorted(own) for own in found]


def _packings(scenario: tdmasim.Scenario, load: Counter, random: np.random.Generator) -> list[tuple[np.ndarray, ...]]:
    """Return sets of links that fit in one slot, each packed greedily, with the links' rates.

    Links that are in no set yet go first, and then those that are in the fewest sets for their load.
    """
    model, turns, found = interference_of(scenario.network), dict.fromkeys(load, 0), []
    packer = interference_of(scenario.with_settings({"radio.interference": "protocol"}).network)
    for _ in range(PACKINGS):
        slot = packer.open_slot()
        for link in sorted(load, key=lambda k: (turns[k] + 1e-6 * random.random()) / load[k]):
            if slot.fits(link, 0):
                slot.add(link, 0)
                turns[link] += 1
                if len(slot.links) == MOST_LINKS[scenario.radio.interference]:
                    break
        links = np.array(list(slot.links))
        found.append((links, model.rates_bps(links, np.zeros(len(links), int))))
    return found
