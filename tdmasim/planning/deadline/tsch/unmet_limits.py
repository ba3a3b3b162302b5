"""Say which limit, at which node, keeps each short flow from being on time."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from tdmasim import phrases
from tdmasim.model.plan import Limit, UnmetLimit
from tdmasim.planning.deadline.tsch.analysis import Analysis
from tdmasim.planning.deadline.tsch.construction.design import Design
from tdmasim.planning.deadline.tsch.problem import Path, TschProblem
from tdmasim.planning.deadline.tsch.routing import NextHops

_KEYS: dict[Limit, str] = {"max_cells": "tsch.max_cells", "queue_packets": "simulation.queue_packets"}

# For each of the limits in `_KEYS` that the scenario sets, this has the best design that was found without it.
Relaxations = dict[Limit, Design]


def relaxations(best: Design, search_without: Callable[[list[str]], Design | None]) -> Relaxations:
    """Plan again without the limit on cells, and without that on queues, to see which flows each one holds back.

    If neither does alone, both are lifted together. `search_without` takes their keys, and gives None if time is up.
    """
    problem = best.problem
    stated = [limit for limit, value in zip(_KEYS, (problem.tsch.max_cells, problem.queue_limit), strict=True) if value]
    found = {limit: design for limit in stated if (design := search_without([_KEYS[limit]]))}
    cured = any((best.short & ~design.short).any() for design in found.values())
    if len(stated) > 1 and not cured and (design := search_without(list(_KEYS.values()))):
        return dict.fromkeys(stated, design)
    return found


def unmet_limits(best: Design, relaxed: Relaxations) -> list[UnmetLimit]:
    """Return an entry for each limit and node, with the flows that it leaves short."""
    problem, ids = best.problem, best.problem.network.ids
    groups: dict[tuple[Limit, str, str], list[str]] = defaultdict(list)
    for flow, limit, node, why in _causes(best, relaxed):
        groups[limit, ids[node], why].append(problem.scenario.flows[flow].id)
    entries = [
        UnmetLimit(limit=limit, node=node, flows=tuple(flows), message=f"node {node} {why}")
        for (limit, node, why), flows in groups.items()
    ]
    return sorted(entries, key=lambda entry: -len(entry.flows))


def _causes(best: Design, relaxed: Relaxations) -> Iterator[tuple[int, Limit, int, str]]:
    """Yield each short flow with a limit, a node, and the rest of a sentence about that node. A flow may have two."""
    problem, shortest = (
        best.problem,
        NextHops(best.problem, np.where(best.problem.usable, best.problem.mean_work, np.inf)),
    )
    held = problem.cells_by_node(best.frame)
    sized = {limit: Analysis(d.problem, d.paths, d.frame, size_queues=True) for limit, d in relaxed.items()}
    for flow in np.flatnonzero(best.short).tolist():
        path = best.paths[flow] or shortest.shortest_path(flow)
        cures = {limit: design for limit, design in relaxed.items() if not design.short[flow]}
        busiest = max(problem.nodes_of(path), key=held.__getitem__)
        if "max_cells" in cures:
            needed = problem.cells_by_node(cures["max_cells"].frame)
            node = max(problem.nodes_of(cures["max_cells"].paths[flow]), key=needed.__getitem__)
            node = node if needed[node] > problem.max_cells else int(needed.argmax())
            why = f"may hold {problem.max_cells} cells (tsch.max_cells). Raise that: {needed[node]:,} would do."
            yield flow, "max_cells", node, why
        if "queue_packets" in cures:
            sizes = sized["queue_packets"].queue_packets
            link = max(cures["queue_packets"].paths[flow], key=sizes.__getitem__)
            yield flow, "queue_packets", problem.senders[link], f"{_full_queue(problem)}: {sizes[link]:,} would do."
        if cures:
            continue
        if tries := too_few_tries(problem, path):
            yield flow, "max_tries", *tries
        elif problem.tsch.max_cells and "max_cells" not in relaxed and held[busiest] >= 0.8 * problem.max_cells:
            yield flow, "max_cells", busiest, f"may hold {problem.max_cells} cells (tsch.max_cells). Raise that."
        elif not best.paths[flow]:
            why = "has too few slots for the load. Lengthen the periods, or add channels or roots."
            yield flow, "load", busiest, why
        elif (
            best.analysis.overflow[link := max(path, key=best.analysis.overflow.__getitem__)] > problem.allowed_risk / 2
        ):
            yield flow, "queue_packets", problem.senders[link], f"{_full_queue(problem)}."
        else:
            yield flow, "deadline", problem.senders[path[0]], _too_late(best, flow, busiest)


def _full_queue(problem: TschProblem) -> str:
    return f"may queue {phrases.count(problem.queue_limit[0], 'packet')} (simulation.queue_packets). Raise that"


def too_few_tries(problem: TschProblem, path: Path) -> tuple[int, str] | None:
    """Return the sender of a path's lossiest hop and a sentence about it, if the limit on tries loses too much."""
    losses = [problem.service(link).loss for link in path]
    if 1 - math.prod(1 - loss for loss in losses) < 0.98 * problem.allowed_risk:
        return None
    link, tries = path[losses.index(max(losses))], problem.tsch.max_tries
    each_try = np.maximum(np.array(losses) ** (1 / tries), 1 - problem.forward[list(path)].mean(axis=1))
    enough = next((n for n in range(tries + 1, 256) if (each_try**n).sum() <= problem.allowed_risk / 2), None)
    remedy = f"Raise that to {enough}, or add a better link." if enough else "Add a better link, or a relay."
    return problem.senders[link], (
        f"loses {phrases.percent(max(losses), 2)} of its packets to {problem.network.ids[problem.receivers[link]]} "
        f"in {tries} {'try' if tries == 1 else 'tries'} (tsch.max_tries). {remedy}"
    )


def _too_late(best: Design, flow: int, busiest: int) -> str:
    """Say how long a flow's packets take from their source, and what might help."""
    problem, scenario = best.problem, best.problem.scenario
    delay = best.analysis.delays[flow].quantile(scenario.plan.reliability)
    needs = f"needs {phrases.duration(delay * scenario.frame.slot_s)}" if delay < math.inf else "cannot be relied on"
    fixed = ", try another frame.slots" * bool(scenario.frame.slots)
    deadline = phrases.duration(scenario.flows[flow].due_s or 0, 6)
    return (
        f"{needs} to get a packet through, and its deadline_s is {deadline}. "
        f"Lengthen that, lower plan.reliability{fixed}, or take load off node {problem.network.ids[busiest]}."
    )
