"""The whole problem as an integer program for HiGHS: each packet's way through its stages, slot by slot."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import groupby

import highspy
import numpy as np

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.exact.state_graph import END, START, Stage, Stages, TooLarge, stages_of
from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.routes import Route
from tdmasim.planning.deadline.schedule import Times

_MOST_VARIABLES = 25_000

_Row = tuple[Mapping[int, float], float, float]  # Coefficients by variable, and the least and the most of their sum.


class Unsolved(Exception):
    """The solver stopped with neither a schedule nor a proof that there is none."""


class Milp:
    """It minimises the cells within a lateness. If that is infinite, it asks only whether the load fits.

    The `wide` model also admits what the method never plans, such as a route for each packet, and serves proofs.
    With a `horizon` the slots do not repeat, and only the packets made before it count. The start of any schedule, of
    any frame length, then solves the model. It knows no interference but the limits that it is given.
    """

    def __init__(self, instance: Instance, lateness: float, wide: bool, horizon: int | None = None) -> None:
        self._horizon = horizon
        self._instance, self._timed, self._wide = instance, lateness < math.inf, wide
        self._cells: list[int] = []
        self._waits: list[int] = []
        self._size = 0
        self._rows: list[_Row] = []
        self._active: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))  # By slot, then link.
        self._packets: list[tuple[Stages, list[list[dict[int, int]]]]] = []  # Variables by packet, arc and time.
        for flow in range(len(instance.tasks)):
            self._add_flow(flow, instance.tasks[flow].allowance(lateness))
        self.links = sorted({link for links in self._active.values() for link in links})

    def slot_of(self, time: int) -> int:
        return time if self._horizon else time % self._instance.length

    def limit(self, weights: Mapping[int, float], most: float) -> None:
        """In every slot, on the sum of the active links' weights."""
        for links in self._active.values():
            terms = {cell: weight for link, weight in weights.items() for cell in links.get(link, ())}
            if sum(terms.values()) > most + 1e-9:
                self._rows.append((terms, -math.inf, most + 1e-9))

    def solve(self, clock: Clock, nodes: int | None, under: int | None) -> list[tuple[Route, Times]] | None:
        """Any schedule, or the one of fewest cells `under` so many. None means that there is none."""
        rows = self._rows if under is None else [*self._rows, (dict.fromkeys(self._cells, 1.0), 0, under - 1)]
        if any(low > 0 and not terms for terms, low, _ in rows):
            return None
        # Presolve is slow on these rows, so the search goes without it. But HiGHS has been reported to call feasible
        # programs infeasible that way, so that answer counts only if a second run, with presolve, agrees.
        for presolve in ("off", "on"):
            highs = self._run(rows, clock, nodes, bool(under), presolve)
            if highs.getModelStatus() != highspy.HighsModelStatus.kInfeasible:
                break
        else:
            return None
        if not highs.getSolution().value_valid:
            raise Unsolved
        chosen = (np.array(highs.getSolution().col_value) > 0.5).tolist()
        return [self._read(flow, chosen) for flow in range(len(self._packets))]

    def _run(self, rows: list[_Row], clock: Clock, nodes: int | None, minimise: bool, presolve: str) -> highspy.Highs:
        highs, columns = highspy.Highs(), np.arange(self._size, dtype=np.int32)
        options: dict[str, float | str] = {
            "output_flag": False,
            "presolve": presolve,
            "time_limit": max(clock.deadline - time.monotonic(), 0.01),
        }
        options |= {"mip_rel_gap": 0.0 if minimise else 1.0} | ({"mip_max_nodes": nodes} if nodes else {})
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.addVars(self._size, np.zeros(self._size), np.ones(self._size))
        highs.changeColsCost(self._size, columns, np.isin(columns, self._cells).astype(float))
        highs.changeColsIntegrality(self._size, columns, (~np.isin(columns, self._waits)).astype(np.uint8))
        starts = np.cumsum([0, *(len(terms) for terms, *_ in rows)], dtype=np.int32)
        indices = np.array([column for terms, *_ in rows for column in terms], np.int32)
        values = np.array([value for terms, *_ in rows for value in terms.values()], float)
        lower, upper = np.array([row[1:] for row in rows]).T.copy()
        highs.addRows(len(rows), lower, upper, len(values), starts[:-1], indices, values)
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt() if clock.should_stop() else None)
        highs.run()
        return highs

    def _variable(self, kind: list[int] | None = None) -> int:
        if self._size >= _MOST_VARIABLES:
            raise TooLarge
        if kind is not None:
            kind.append(self._size)
        self._size += 1
        return self._size - 1

    def _add_flow(self, flow: int, allowance: int) -> None:
        instance, length = self._instance, self._instance.length
        stages = stages_of(instance, flow, allowance, math.inf if self._horizon else length, _MOST_VARIABLES // 10)
        packets, riders = [], defaultdict(list)
        for start in range(0, self._horizon or length, instance.tasks[flow].period):
            packet = []
            for arc in stages.arcs:
                times = range(start + arc.first, start + allowance - arc.after) if self._timed else range(length)
                packet.append({when: self._variable() for when in times})
                for when, variable in packet[-1].items():
                    riders[arc.link, self.slot_of(when)].append(variable)
            self._add_packet(stages, packet)
            packets.append(packet)
        for packet in () if self._wide else packets[1:]:
            for first, own in zip(packets[0], packet, strict=True):
                self._rows.append((_terms(first.values(), own.values()), 0, 0))
        alone = instance.router.lossy | instance.sharing.rules.rates_vary
        for (link, slot), variables in riders.items():
            room = instance.at_once[link] if len(packets) > 1 and (self._wide or not alone[link]) else 1
            if room > 1:
                cell = self._variable()
                self._rows.append((dict.fromkeys(variables, 1.0) | {cell: -min(room, len(variables))}, -math.inf, 0))
                variables = [cell]
            self._cells += variables
            self._active[slot][link] += variables
        self._packets.append((stages, packets))

    def _add_packet(self, stages: Stages, packet: list[dict[int, int]]) -> None:
        moves: dict[Stage, dict[int, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
        entries: dict[int, list[int]] = defaultdict(list)
        for arc, variables in zip(stages.arcs, packet, strict=True):
            for when, variable in variables.items():
                moves[arc.tail][when * self._timed][variable] = -1
                moves[arc.head][(when + 1) * self._timed][variable] = 1
            if not arc.head[2]:
                entries[arc.head[0]] += variables.values()
        self._rows.append((_terms(entries.pop(END[0], ())), 1, 1))
        self._rows += [(_terms(variables), 0, 1) for variables in entries.values()]  # So that no route has a loop.
        for stage in moves.keys() - {START, END}:
            times = sorted(moves[stage])
            waiting: dict[int, float] = {}
            for when in times:
                stays = {self._variable(self._waits): -1.0} if when != times[-1] else {}
                self._rows.append((moves[stage][when] | waiting | stays, 0, 0))
                waiting = dict.fromkeys(stays, 1.0)

    def _read(self, flow: int, chosen: list[bool]) -> tuple[Route, Times]:
        """In the wide model the packets' routes may differ, so each trip comes as one route's steps in a row."""
        instance, (stages, packets) = self._instance, self._packets[flow]
        steps: list[int] = []
        times: Times = []
        for number, packet in enumerate(packets):
            stage, now = START, number * instance.tasks[flow].period
            steps, trip = (steps if self._wide else []), []
            while stage != END:
                k, when = next((k, t) for k in stages.leaving[stage] for t, own in packet[k].items() if chosen[own])
                trip.append(when if self._timed else now + (when - now) % instance.length)
                steps.append(stages.arcs[k].link)
                stage, now = stages.arcs[k].head, trip[-1] + 1
            times.append(trip)
        hops = [(link, len(list(cells))) for link, cells in groupby(steps)]
        route = Route(tuple(link for link, _ in hops), tuple(cells for _, cells in hops))
        return route, [[when for trip in times for when in trip]] if self._wide else times


def _terms(added: Iterable[int], taken: Iterable[int] = ()) -> dict[int, float]:
    return dict.fromkeys(added, 1.0) | dict.fromkeys(taken, -1.0)
