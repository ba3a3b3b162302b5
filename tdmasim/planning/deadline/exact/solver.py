"""Solve small instances exactly, by adding interference constraints to the integer program as they are violated.

The program starts with the radios and the cliques of the conflict graph. If a slot of its solution has no valid
assignment of channels, a minimal infeasible subset of the slot's links is forbidden in every slot, and the program is
solved again. These are the combinatorial cuts of logic-based Benders decomposition.
"""

from collections import defaultdict

import numpy as np
from scipy import sparse

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.bounds.resources import grow_clique
from tdmasim.planning.deadline.exact.milp import MilpUndecided, TimeIndexedMilp
from tdmasim.planning.deadline.exact.state_graph import MilpTooLarge
from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.schedule import CellSchedule
from tdmasim.planning.deadline.slot_rules import SlotRules

_MAX_LINKS = 400
_HORIZON_FRAMES = (2, 4, 8)  # A longer horizon proves more, and takes longer.
_MAX_NODES = 500  # With `plan.max_iterations` a run must be repeatable, so branch and bound stops by nodes, not time.


class MilpScheduler:
    """The questions that the search puts to the integer program.

    Each method takes the rows of `bounds/resources.py` as `resources`, and raises MilpTooLarge or MilpUndecided if it
    cannot answer.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._max_nodes = None if instance.scenario.plan.max_iterations is None else _MAX_NODES

    def find_schedule(
        self, delay_ratio: float, resources: sparse.csr_array, clock: Clock, fewer_cells_than: int | None = None
    ) -> CellSchedule | None:
        """Return a schedule within those limits that has one route for each flow, or None if there is none."""
        milp = TimeIndexedMilp(self._instance, delay_ratio, relaxed=False)
        found = self._solve_with_cuts(milp, self._instance.slot_rules, resources, clock, fewer_cells_than)
        if found and self._instance.wire_room and found.to_allocator().overloads_a_wire:
            raise MilpUndecided  # The program takes every wire to have room.
        return found

    def relaxation_is_infeasible(self, delay_ratio: float, resources: sparse.csr_array, clock: Clock) -> bool:
        """Return whether the relaxation with a route for each packet is infeasible too.

        Call this only after `find_schedule` has returned None for the same delay ratio.
        """
        instance, rules = self._instance, self._instance.slot_rules.relaxed()
        if max(instance.packets_per_frame) == 1 and rules is instance.slot_rules:  # The two programs are the same.
            return True
        milp = TimeIndexedMilp(instance, delay_ratio, relaxed=True)
        return self._solve_with_cuts(milp, rules, resources, clock) is None

    def is_infeasible_at_any_length(self, delay_ratio: float, resources: sparse.csr_array, clock: Clock) -> bool:
        """Return whether even the packets of the first few frames cannot all be delivered within that delay ratio."""
        instance, rules = self._instance, self._instance.slot_rules.relaxed()
        programs = (
            TimeIndexedMilp(instance, delay_ratio, relaxed=True, horizon_slots=frames * instance.frame_slots)
            for frames in _HORIZON_FRAMES
        )
        return any(self._solve_with_cuts(milp, rules, resources, clock) is None for milp in programs)

    def _solve_with_cuts(
        self,
        milp: TimeIndexedMilp,
        rules: SlotRules,
        resources: sparse.csr_array,
        clock: Clock,
        fewer_cells_than: int | None = None,
    ) -> CellSchedule | None:
        """Return a solution of the program in which every slot keeps the rules, or None if there is none."""
        if len(milp.links) > _MAX_LINKS:
            raise MilpTooLarge
        _add_initial_constraints(milp, rules, resources)
        while not clock.should_stop():
            if (found := milp.solve(clock, self._max_nodes, fewer_cells_than)) is None:
                return None
            slots = defaultdict(list)
            for route, times in found:
                cells = {
                    (link, milp.slot_of(time))
                    for batch in times
                    for link, time in zip(route.cell_links, batch, strict=True)
                    if link not in self._instance.wire_room
                }
                for link, slot in sorted(cells):
                    slots[slot].append(link)
            try:
                channels = {slot: rules.assign_channels(links) for slot, links in slots.items()}
                cuts = {_minimal_infeasible_subset(slots[slot], rules) for slot in slots if channels[slot] is None}
            except TimeoutError:
                break
            if not cuts:
                assigned = {slot: by_link for slot, by_link in channels.items() if by_link}
                routes = [route for route, _ in found]
                return CellSchedule(self._instance, routes, [times for _, times in found], assigned)
            for cut in cuts:
                milp.limit_every_slot(dict.fromkeys(cut, 1), len(cut) - 1)
        raise MilpUndecided


def _add_initial_constraints(milp: TimeIndexedMilp, rules: SlotRules, resources: sparse.csr_array) -> None:
    """Limit every slot by the known resources, and by cliques that cover all pairs of links in conflict."""
    for first, last in zip(resources.indptr[:-1], resources.indptr[1:], strict=True):
        links, weights = resources.indices[first:last].tolist(), resources.data[first:last].tolist()
        milp.limit_every_slot(dict(zip(links, weights, strict=True)), 1)
    for on_any_channel in {False, rules.channels > 1}:
        for clique in _edge_clique_cover(np.array(milp.links, int), rules, on_any_channel):
            milp.limit_every_slot(dict.fromkeys(clique, 1), 1 if on_any_channel else rules.channels)


def _edge_clique_cover(links: np.ndarray, rules: SlotRules, on_any_channel: bool) -> list[list[int]]:
    """Return cliques of the conflict graph, chosen greedily, such that each pair in conflict lies in one of them."""
    conflict = np.array([rules.conflicts(link, links, on_any_channel) for link in links.tolist()], bool)
    conflict = conflict.reshape(len(links), len(links)) & ~np.eye(len(links), dtype=bool)
    uncovered, cliques = conflict.copy(), []
    while uncovered.any():
        pair = [int(k) for k in np.unravel_index(uncovered.argmax(), conflict.shape)]
        uncovered_first = np.argsort(~uncovered[pair[0]], kind="stable")
        members = grow_clique(pair, uncovered_first, lambda k, others: conflict[k, others])
        uncovered[np.ix_(members, members)] = False
        cliques.append(links[members].tolist())
    return cliques


def _minimal_infeasible_subset(links: list[int], rules: SlotRules) -> tuple[int, ...]:
    """Shrink a set of links that cannot share a slot, by the deletion filter, until every one of them is needed."""
    for link in list(links):
        if rules.assign_channels(rest := [other for other in links if other != link]) is None:
            links = rest
    return tuple(sorted(links))
