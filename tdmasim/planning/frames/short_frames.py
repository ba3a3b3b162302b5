"""Fill a fixed frame that is too short for rounding, which would leave paths with a hop that has no slot."""

import heapq
import time

import highspy
import numpy as np
from scipy import sparse

from tdmasim.planning.interference.base import OpenSlot
from tdmasim.planning.problem import AirtimeColumns, CellSet, Problem, Routing, rates
from tdmasim.planning.routing.path_lp import PathLp

_LEAST_SHARE = 0.005  # Under proportional-fair the MILP must give each flow this share of its planned rate.


def best_counts(lp: PathLp, sets: list[CellSet], planned: Routing, length: int, deadline: float) -> np.ndarray | None:
    """Return the slots of each set from a MILP over the paths in `lp`, or None if it finds no solution.

    `lp` cannot be used afterwards. The search has a limit on its nodes, so that runs repeat.
    """
    problem = lp.problem
    # With the rhs_scale in the matrix, a variable of the model is a count of slots.
    limits = sparse.csr_array(np.full((1, len(sets)), problem.rhs_scale))
    columns = lp.add_airtime_columns(
        AirtimeColumns(problem.speed_matrix(sets) * problem.rhs_scale / length, limits, np.array([length]))
    )
    lp.set_goal(problem.goals[0])
    if problem.is_proportional:  # The LP's logarithms are finite at 0, so it might otherwise give up a light flow.
        lp.hold_rates(_LEAST_SHARE * rates(planned))
    indices = np.arange(columns.start, columns.stop, dtype=np.int32)
    lp.highs.changeColsIntegrality(len(sets), indices, np.full(len(sets), highspy.HighsVarType.kInteger))
    lp.highs.setOptionValue("presolve", "on")
    lp.highs.setOptionValue("mip_max_nodes", 200)
    lp.highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.1))
    lp.highs.run()
    solution = lp.highs.getSolution()
    if not solution.value_valid:
        return None
    counts = np.round(solution.col_value[columns]).astype(int)
    counts[counts.argmax()] += length - counts.sum()
    return counts


def covering_sets(problem: Problem, routing: Routing) -> list[CellSet]:
    """Return few sets that between them have every link of each flow's largest path, by first-fit colouring."""
    main_paths = (max(flow, key=flow.__getitem__) for flow in routing if flow)
    waiting, sets = list(dict.fromkeys(link for path in main_paths for link in path if problem.on_air[link])), []
    while waiting:
        slot = problem.rules.open_slot()
        slot.add(waiting[0], max(problem.network.fixed_channel.item(waiting[0]), 0))
        slot.fill(waiting[1:], problem.speeds)
        sets.append(problem.cells_of(slot.links))
        waiting = [link for link in waiting if link not in slot.links]
    return sets


def packed_slots(problem: Problem, routing: Routing, length: int) -> list[CellSet]:
    """Fill the slots greedily: raise one path at a time towards its planned rate, and give its hops slots.

    Under sum the path of least airtime goes first and takes what it can. Otherwise each flow has only its main path,
    and the worst-served flow goes next.
    """
    paths = [(path, rate) for flow in routing for path, rate in flow.items()]
    if problem.needs_every_flow:
        paths = [(max(flow, key=flow.__getitem__), sum(flow.values())) for flow in routing if flow]
    paths.sort(key=lambda entry: problem.airtime_per_rate[list(entry[0])].sum())
    slots = [problem.rules.open_slot() for _ in range(length)]
    # Wires need no slot, and the routing LP later keeps the paths within their capacities.
    spare, per_slot = np.where(problem.wired, np.inf, 0.0), np.where(problem.wired, np.inf, problem.capacity / length)
    heap = [(0.0, i, 0.0) for i in range(len(paths))]
    while heap:
        _, i, served = heapq.heappop(heap)
        path, rate = paths[i]
        step = min(rate - served, float(per_slot[list(path)].min()))
        if problem.needs_every_flow:  # Small steps, so that the flows of a link share the slots it gets.
            step = min(step, max(served / 4, rate / 64))
        short = [link for link in path if spare[link] < step * (1 - 1e-9)]
        if _place(problem, short, slots, -np.inf if problem.needs_every_flow and not served else 0.0):
            spare[short] += per_slot[short]
            spare[list(path)] -= step
            if served + step < rate * (1 - 1e-9):
                heapq.heappush(heap, ((served + step) / rate if problem.needs_every_flow else 0.0, i, served + step))
    return [problem.cells_of(slot.links) for slot in slots]


def _place(problem: Problem, links: list[int], slots: list[OpenSlot], least_gain: float) -> bool:
    """Give every link one more slot, in which it gains more than `least_gain`, and return whether that worked.

    If some link finds no such slot, no link gets one.
    """
    placed: list[tuple[OpenSlot, int]] = []
    for link in links:
        best, slot, channel = -np.inf, None, 0
        for option in slots:  # The first in which it gains most of a slot's worth, else the best.
            gain, on = option.gain(link, problem.speeds)
            if gain > best:
                best, slot, channel = gain, option, on
            if best > 0.75:
                break
        if slot is None or best <= least_gain:
            for taken, earlier in placed:
                taken.remove(earlier)
            return False
        slot.add(link, channel)
        placed.append((slot, link))
    return True
