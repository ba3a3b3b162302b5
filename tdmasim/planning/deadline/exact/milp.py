"""Routing and scheduling as one time-indexed integer program, which HiGHS solves.

Each packet is a unit flow through its state graph, expanded in time. A binary variable says that the packet crosses an
arc at a given time, and a continuous one that it waits in a state.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import groupby

import highspy
import numpy as np

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.exact.state_graph import (
    END,
    START,
    MilpTooLarge,
    PacketState,
    StateGraph,
    build_state_graph,
)
from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.routes import PacketRoute
from tdmasim.planning.deadline.schedule import CellTimes

_MAX_VARIABLES = 25_000

_Row = tuple[Mapping[int, float], float, float]  # These are the coefficients by variable, and the bounds on their sum.
_PacketVariables = list[dict[int, int]]  # For each arc of the state graph, this has the variable of each time.


class MilpUndecided(Exception):
    """The solver stopped with neither a schedule nor a proof that there is none."""


class TimeIndexedMilp:
    """The program that asks for a schedule within a delay ratio, or only whether the load fits if that is infinite.

    It knows nothing of radios or interference but the constraints that `limit_every_slot` adds.

    The `relaxed` program also admits schedules that the method never plans, such as those with a route for each packet,
    so its infeasibility is a proof about all schedules. With `horizon_slots`, the slots do not repeat, and only the
    packets that are made before the horizon count. The start of any schedule, of any frame length, then solves it.
    """

    def __init__(self, instance: Instance, delay_ratio: float, relaxed: bool, horizon_slots: int | None = None) -> None:
        self._instance, self._relaxed, self._horizon_slots = instance, relaxed, horizon_slots
        self._has_deadlines = delay_ratio < math.inf
        self._variable_count = 0
        self._cell_variables: list[int] = []
        self._wait_variables: list[int] = []
        self._rows: list[_Row] = []
        self._cells_by_slot_and_link: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        self._flows: list[tuple[StateGraph, list[_PacketVariables]]] = []
        for flow, task in enumerate(instance.tasks):
            self._add_flow(flow, task.max_delay_slots(delay_ratio))
        self.links = sorted({link for links in self._cells_by_slot_and_link.values() for link in links})

    def slot_of(self, time: int) -> int:
        """Return the slot in which a time falls: the time modulo the frame, or itself with `horizon_slots`."""
        return time if self._horizon_slots else time % self._instance.frame_slots

    def limit_every_slot(self, link_weights: Mapping[int, float], limit: float) -> None:
        """Require that in every slot the weights of the active links add up to at most `limit`."""
        for cells_by_link in self._cells_by_slot_and_link.values():
            terms = {cell: weight for link, weight in link_weights.items() for cell in cells_by_link.get(link, ())}
            if sum(terms.values()) > limit + 1e-9:
                self._rows.append((terms, -math.inf, limit + 1e-9))

    def solve(
        self, clock: Clock, max_nodes: int | None, fewer_cells_than: int | None
    ) -> list[tuple[PacketRoute, CellTimes]] | None:
        """Return each flow's route and times, or None if the program is infeasible.

        With `fewer_cells_than` the number of cells is minimised, and otherwise the first solution will do.
        MilpUndecided is raised if the time, or the `max_nodes` of branch and bound, run out before there is an answer.
        """
        rows = self._rows
        if fewer_cells_than is not None:
            rows = [*rows, (dict.fromkeys(self._cell_variables, 1.0), 0, fewer_cells_than - 1)]
        if any(lower > 0 and not terms for terms, lower, _ in rows):
            return None
        # Presolve is slow on these rows, so the search goes without it. But HiGHS has been reported to call feasible
        # programs infeasible that way, so that answer counts only if a second run, with presolve, agrees.
        for presolve in ("off", "on"):
            highs = self._run_highs(rows, clock, max_nodes, bool(fewer_cells_than), presolve)
            if highs.getModelStatus() != highspy.HighsModelStatus.kInfeasible:
                break
        else:
            return None
        if not highs.getSolution().value_valid:
            raise MilpUndecided
        chosen = (np.array(highs.getSolution().col_value) > 0.5).tolist()
        return [self._read_flow(flow, chosen) for flow in range(len(self._flows))]

    def _run_highs(
        self, rows: list[_Row], clock: Clock, max_nodes: int | None, minimise: bool, presolve: str
    ) -> highspy.Highs:
        """Run a new solver on those rows, and return it for its status and solution."""
        size = self._variable_count
        highs, columns = highspy.Highs(), np.arange(size, dtype=np.int32)
        options: dict[str, float | str] = {
            "output_flag": False,
            "presolve": presolve,
            "time_limit": max(clock.deadline - time.monotonic(), 0.01),
            "mip_rel_gap": 0.0 if minimise else 1.0,
        }
        if max_nodes:
            options["mip_max_nodes"] = max_nodes
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.addVars(size, np.zeros(size), np.ones(size))
        highs.changeColsCost(size, columns, np.isin(columns, self._cell_variables).astype(float))
        highs.changeColsIntegrality(size, columns, (~np.isin(columns, self._wait_variables)).astype(np.uint8))
        starts = np.cumsum([0, *(len(terms) for terms, *_ in rows)], dtype=np.int32)
        indices = np.array([column for terms, *_ in rows for column in terms], np.int32)
        values = np.array([value for terms, *_ in rows for value in terms.values()], float)
        lower, upper = np.array([row[1:] for row in rows]).T.copy()
        highs.addRows(len(rows), lower, upper, len(values), starts[:-1], indices, values)
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt() if clock.should_stop() else None)
        highs.run()
        return highs

    def _new_variable(self, is_wait: bool = False) -> int:
        """Return the index of a new variable in [0, 1], which is binary unless it stands for waiting."""
        variable = self._variable_count
        if variable >= _MAX_VARIABLES:
            raise MilpTooLarge
        if is_wait:
            self._wait_variables.append(variable)
        self._variable_count += 1
        return variable

    def _add_flow(self, flow: int, max_delay_slots: int) -> None:
        """Add the variables and constraints of each of a flow's packets, and of the cells that carry them."""
        instance, frame_slots = self._instance, self._instance.frame_slots
        max_cells_per_hop = math.inf if self._horizon_slots else frame_slots
        graph = build_state_graph(instance, flow, max_delay_slots, max_cells_per_hop, _MAX_VARIABLES // 10)
        packets, crossings_by_cell = [], defaultdict(list)
        task = instance.tasks[flow]
        for created in range(task.release_slot, self._horizon_slots or frame_slots, task.period_slots):
            packet = []
            for arc in graph.arcs:
                window = range(created + arc.min_cells_before, created + max_delay_slots - arc.min_cells_after)
                times = window if self._has_deadlines else range(frame_slots)
                packet.append({when: self._new_variable() for when in times})
                for when, variable in packet[-1].items():
                    crossings_by_cell[arc.link, self.slot_of(when)].append(variable)
            self._add_conservation(graph, packet)
            packets.append(packet)
        if not self._relaxed:  # Every packet must cross the same arcs as the first, so that the flow has one route.
            for packet in packets[1:]:
                for first, later in zip(packets[0], packet, strict=True):
                    self._rows.append((_sum_terms(first.values(), minus=later.values()), 0, 0))
        self._add_cells(crossings_by_cell, several_packets=len(packets) > 1)
        self._flows.append((graph, packets))

    def _add_cells(self, crossings_by_cell: Mapping[tuple[int, int], list[int]], several_packets: bool) -> None:
        """Register a flow's cells, given the variables of the packets that could cross each (link, slot).

        A cell that packets may share gets a variable of its own. Otherwise each crossing counts as a cell.
        """
        instance = self._instance
        travels_alone = instance.router.lossy | instance.slot_rules.interference.rates_vary
        for (link, slot), variables in crossings_by_cell.items():
            if link in instance.wire_room:
                continue
            may_share = several_packets and (self._relaxed or not travels_alone[link])
            if may_share and (capacity := instance.packets_per_cell[link]) > 1:
                cell = self._new_variable()
                terms = _sum_terms(variables) | {cell: -min(capacity, len(variables))}
                self._rows.append((terms, -math.inf, 0))
                variables = [cell]
            self._cell_variables += variables
            self._cells_by_slot_and_link[slot][link] += variables

    def _add_conservation(self, graph: StateGraph, packet: _PacketVariables) -> None:
        """Require that a packet arrives once, enters no node twice, and leaves each state only after it entered it."""
        balance: dict[PacketState, dict[int, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
        entering_node: dict[int, list[int]] = defaultdict(list)
        for arc, variables in zip(graph.arcs, packet, strict=True):
            for when, variable in variables.items():
                # Without deadlines a packet can wait for any slot of the next frame, so all times count as one.
                leaves, arrives = (when, when + 1) if self._has_deadlines else (0, 0)
                balance[arc.tail][leaves][variable] = -1
                balance[arc.head][arrives][variable] = 1
            if not arc.head.cells_on_link:
                entering_node[arc.head.place] += variables.values()
        self._rows.append((_sum_terms(entering_node.pop(END.place, ())), 1, 1))
        self._rows += [(_sum_terms(variables), 0, 1) for variables in entering_node.values()]
        for state in balance.keys() - {START, END}:
            times = sorted(balance[state])
            has_waited: dict[int, float] = {}
            for when in times:
                will_wait = {self._new_variable(is_wait=True): -1.0} if when != times[-1] else {}
                self._rows.append((balance[state][when] | has_waited | will_wait, 0, 0))
                has_waited = dict.fromkeys(will_wait, 1.0)

    def _read_flow(self, flow: int, chosen: list[bool]) -> tuple[PacketRoute, CellTimes]:
        """Return a flow's route and times from the values of the variables.

        In the relaxed program the packets' routes may differ, so they are joined end to end, as one long route with
        one batch. That is enough to tell which cells are used.
        """
        instance, (graph, packets) = self._instance, self._flows[flow]
        cell_links: list[int] = []
        times: CellTimes = []
        for number, packet in enumerate(packets):
            state, now = START, instance.tasks[flow].release_slot + number * instance.tasks[flow].period_slots
            cell_links, packet_times = (cell_links if self._relaxed else []), []
            while state != END:
                k, when = next((k, t) for k in graph.leaving[state] for t, var in packet[k].items() if chosen[var])
                packet_times.append(when if self._has_deadlines else now + (when - now) % instance.frame_slots)
                cell_links.append(graph.arcs[k].link)
                state, now = graph.arcs[k].head, packet_times[-1] + 1
            times.append(packet_times)
        hops = [(link, len(list(cells))) for link, cells in groupby(cell_links)]
        route = PacketRoute(tuple(link for link, _ in hops), tuple(cells for _, cells in hops))
        return route, [[when for packet_times in times for when in packet_times]] if self._relaxed else times


def _sum_terms(plus: Iterable[int], minus: Iterable[int] = ()) -> dict[int, float]:
    """Return the coefficients of the sum of some variables, less the sum of others."""
    return dict.fromkeys(plus, 1.0) | dict.fromkeys(minus, -1.0)
