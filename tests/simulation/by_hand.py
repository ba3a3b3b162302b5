"""Plans written out cell by cell, with no planner."""

import numpy as np

import tdmasim
from tdmasim.model.frame import Cell
from tdmasim.model.plan import Plan


def scenario_with(nodes, flows, links=None, **sections):
    """Nodes as {id: (x, y)}, or with a dict of their own settings third. Flows as "ab", or dicts."""
    listed = [{"id": name, "x": x, "y": y, **(own[0] if own else {})} for name, (x, y, *own) in nodes.items()]
    flows = [flow if isinstance(flow, dict) else {"source": flow[0], "destination": flow[1]} for flow in flows]
    return tdmasim.build_scenario({"nodes": listed} | ({"links": links} if links else {}), flows=flows, **sections)


def cell(link, rate_bps=None, channel=0, flow=None):
    return Cell(tuple(link), channel, rate_bps, flow)


def plan_of(scenario, slots, paths, worst_s=None):
    """`slots` has a list of cells for each slot, and `paths` a {"abc": rate} for each flow."""
    flows = [
        {
            "id": flow.id,
            "source": flow.source,
            "destination": flow.destination,
            "rate_bps": sum(own.values()),
            "paths": [{"nodes": tuple(nodes), "rate_bps": bps} for nodes, bps in own.items()],
            "worst_delay_s": worst,
        }
        for flow, own, worst in zip(scenario.flows, paths, worst_s or [None] * len(paths), strict=True)
    ]
    routing = {"flows": flows, "throughput_bps": sum(flow["rate_bps"] for flow in flows)}
    slots = [tuple(cell(k) if isinstance(k, str) else k for k in cells) for cells in slots]
    sets = list(dict.fromkeys(slots))
    frame = {"slot_s": scenario.frame.slot_s, "guard_s": scenario.frame.guard_s, "slots": [*map(sets.index, slots)]}
    for key, part in (("sets", "link"), ("channels", "channel"), ("cell_flows", "flow"), ("rates_bps", "rate_bps")):
        frame[key] = [[getattr(k, part) for k in cells] for cells in sets]
    if not all(map(all, frame["rates_bps"])):
        del frame["rates_bps"]
    bounds = dict.fromkeys(("objective_value", "upper_bound", "routing_bound_bps"), 0)
    whole = {"method": "outside", "objective": scenario.plan.objective, "scenario": scenario, "sets": []}
    return Plan.model_validate(whole | bounds | routing | {"frame": frame | routing})


def one_slot(scenario, *cells):
    """Every cell in every slot, each with a flow of its own that keeps it busy."""
    return plan_of(scenario, [cells], [{k.link: k.rate_bps} for k in cells])


def db(ratio):
    return 10 * np.log10(ratio)
