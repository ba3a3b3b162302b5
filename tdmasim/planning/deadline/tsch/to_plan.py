"""Turn routes and cells into a `Plan`, with what the analysis promises each flow and the bound on the cells."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tdmasim.model.frame import Cell, RoutedFlow, RoutedPath
from tdmasim.planning.deadline.dedicated.shares import time_shared_sets
from tdmasim.planning.deadline.tsch.analysis import Analysis
from tdmasim.planning.deadline.tsch.bound import cells_per_slot_bound
from tdmasim.planning.deadline.tsch.problem import Path, Slotframe, TschProblem
from tdmasim.planning.to_plan import frame_of


def plan_fields(
    problem: TschProblem,
    paths: Sequence[Path],
    frame: Slotframe,
    analysis: Analysis,
    slots: Sequence[Sequence[Cell]],
    bound_for_all: float | None = None,
) -> dict[str, Any]:
    """Return the arguments of `assemble_plan` that follow from the cells, which `slots` has with their names.

    The bound covers the flows that are kept on time. `bound_for_all` is its value, if known, for when that is all.
    """
    scenario, slot_s = problem.scenario, problem.scenario.frame.slot_s
    risks = analysis.risks(problem.deadlines)
    delays = [distribution.quantile(scenario.plan.reliability) for distribution in analysis.delays]
    # The search for a quantile ends just above it, which must not make a flow that is on time look late.
    delays = np.where(risks <= problem.allowed_risk, np.minimum(delays, problem.deadlines), delays).tolist()
    capacity = {
        link: len(frame.slots[link]) / frame.length / problem.mean_work[link] / (1 / problem.periods[flows]).sum()
        for link, flows in problem.flows_by_link(paths).items()
    }
    flows = []
    for flow, path, risk, delay in zip(scenario.flows, paths, risks.tolist(), delays, strict=True):
        share = min(min((capacity[link] * (1 + 1e-9) for link in path), default=0), 1)
        bps, nodes = (scenario.demand_bps(flow) or 0) * share, [problem.network.ids[i] for i in problem.nodes_of(path)]
        flows.append(
            RoutedFlow(
                id=flow.id,
                source=flow.source,
                destination=flow.destination,
                rate_bps=bps,
                paths=(RoutedPath(nodes=tuple(nodes), rate_bps=bps),) if path else (),
                on_time=1 - risk,
                reliable_delay_s=float(f"{delay * slot_s:.6g}") if delay < math.inf else None,
            )
        )
    numbers: dict[tuple[Cell, ...], int] = {}
    order = [numbers.setdefault(tuple(cells), len(numbers)) for cells in slots]
    named = frame_of(scenario, list(numbers), order, flows)
    kept = np.flatnonzero(risks <= problem.allowed_risk)
    bound = bound_for_all if bound_for_all and len(kept) == len(flows) else cells_per_slot_bound(problem, kept)
    return {
        "scenario": scenario,
        "objective_value": float((problem.deadlines / delays).min()),
        "upper_bound": None,
        "cells_per_s": sum(map(len, slots)) / (len(slots) * slot_s),
        "cells_per_s_bound": bound / slot_s,
        "queue_packets": scenario.simulation.queue_packets or max(analysis.queue_packets.values(), default=1),
        "routing_bound_bps": sum(bps or 0 for bps in scenario.demands_bps),
        "flows": flows,
        "sets": time_shared_sets(scenario.network, named),
        "frame": named,
    }
