"""Small scenarios under [tsch], with one letter for each node."""

import tdmasim

SLOT_S = 0.01


def scenario(links, flows, **sections):
    """Build a scenario under [tsch].

    `links` maps "ab" to its delivery ratio, or to its ratios by channel. A reverse link that is not given is the same.
    A flow is (source, destination, period, deadline) in slots, perhaps with a phase. "ab" as an end means either node.
    """
    listed = [
        {"source": pair[0], "target": pair[1], "channel_ratios" if isinstance(ratio, dict) else "delivery_ratio": ratio}
        for pair, ratio in links.items()
    ]
    return tdmasim.build_scenario({"links": listed}, flows=[flow(*row) for row in flows], **({"tsch": {}} | sections))


def flow(source, destination, period, deadline, phase=None):
    ends = {"source": source, "destination": destination}
    times = {"period_s": period, "deadline_s": deadline, "phase_s": phase}
    return {key: end if len(end) == 1 else list(end) for key, end in ends.items()} | {
        key: slots * SLOT_S for key, slots in times.items() if slots is not None
    }


def with_cells(made, length, cells):
    """Return the plan of a frame whose cells are given as {slot: "ab"}, or as {slot: [("a", "b", offset)]}."""
    slots = [cells.get(slot, []) for slot in range(length)]
    return tdmasim.load_schedule(made, [[tuple(own)] if isinstance(own, str) else own for own in slots])


def run(plan, slots, **settings):
    """Simulate that many slots. SimPy is quicker than loading the other engine for runs as short as these."""
    overrides = {f"simulation.{key}": value for key, value in settings.items()}
    return tdmasim.simulate(plan.with_settings({"simulation.duration_s": slots * SLOT_S} | overrides))


def routes(plan):
    return ["".join(flow.paths[0].nodes) if flow.paths else "" for flow in plan.flows]
