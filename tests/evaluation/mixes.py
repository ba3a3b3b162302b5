"""Valid plans whose queues carry steady and bursty flows together."""

import tdmasim


def flow(ends, mbps, arrivals="cbr"):
    return {"source": ends[0], "destination": ends[1], "demand_bps": mbps * 1e6, "arrivals": arrivals}


# Links carry 10 Mbit/s, so that every mix fills its busiest queues. Each has its flows and its links' delivery ratio.
MIXES = {
    "one queue": ([flow("ab", 9, "on-off"), flow("ab", 1)], 1),
    "three kinds": ([flow("ac", 4, "on-off"), flow("ac", 3, "poisson"), flow("ac", 3)], 1),
    "poisson beside steady": ([flow("ac", 9.5, "poisson"), flow("ac", 0.5)], 1),
    "bursts at every hop": ([flow("af", 1), *(flow(hop, 9, "on-off") for hop in ("ab", "bc", "cd", "de", "ef"))], 1),
    "bursts passed on": ([flow("ab", 5, "on-off"), flow("ac", 5), flow("bd", 5), flow("cd", 5)], 1),
    "lossy links": ([flow("ac", 5, "on-off"), flow("ab", 3), flow("bc", 3, "poisson")], 0.8),
}


def plan_of_mix(name, **simulation):
    flows, ratio = MIXES[name]
    hops = ("ab", "bc", "cd", "de", "ef")
    links = [{"source": a, "target": b, "capacity_bps": 10e6, "delivery_ratio": ratio} for a, b in hops]
    radio = {"beams": 2, "decoders": 4}
    return tdmasim.plan(tdmasim.build_scenario({"links": links}, radio=radio, flows=flows, simulation=simulation))
