"""Frames for a large network, where an LP for each length that is tried would take too long."""

import time

import numpy as np

from tdmasim.planning.frames import rounding
from tdmasim.planning.frames.framing import KEPT_SHARE, sure_counts
from tdmasim.planning.frames.indexed_frame import IndexedFrame
from tdmasim.planning.frames.short_frames import covering_sets
from tdmasim.planning.problem import CellSet, Problem, Schedule, rates
from tdmasim.planning.routing.solver import RoutingSolver

_LENGTH_GROWTH = 1.3  # Each frame length that is tried is this many times the one before.


class KeptRoutesFrameBuilder:
    """Rounds a schedule's shares to whole slots, and cuts each of the plan's paths down to what its links then get."""

    def __init__(self, problem: Problem, schedule: Schedule, solver: RoutingSolver, deadline: float) -> None:
        self._problem, self._schedule, self._solver, self._deadline = problem, schedule, solver, deadline
        self._speed_matrix, self._need = problem.speed_matrix(schedule.sets), problem.utilisation(schedule.routing)
        self._paths = problem.incidence([path for flow in schedule.routing for path in flow])
        self._path_rates = np.array([rate for flow in schedule.routing for rate in flow.values()])
        self._flow = np.repeat(np.arange(len(schedule.routing)), [len(flow) for flow in schedule.routing])
        self._objective, self._total = problem.objective(schedule.routing), float(self._path_rates.sum())

    def shortest(self) -> IndexedFrame:
        """Return the shortest frame found that keeps 99% of the objective and of the total."""
        sure, length = sure_counts(self._schedule.shares), len(self._schedule.sets)
        while length < sure.sum():
            if min(self._kept(counts := self._best_rounding(length))) > KEPT_SHARE + 1e-6:
                return self._slots(counts)
            length = int(length * (_LENGTH_GROWTH if time.monotonic() < self._deadline else 3)) + 1
        return self._slots(sure)

    def best_of_length(self, length: int) -> IndexedFrame:
        """Return the best rounding to this many slots. If it loses over 1% and there is time, route over it again.

        If it gives some flow nothing under proportional-fair, a frame that begins with a slot for every hop is tried.
        """
        problem, schedule, counts = self._problem, self._schedule, self._best_rounding(length)
        kept = self._kept(counts)
        if min(kept) >= KEPT_SHARE:
            return self._slots(counts)
        frames = [self._routed(schedule.sets, counts)]
        if problem.is_proportional and not kept[0]:
            covering = covering_sets(problem, schedule.routing)[:length]
            others = rounding.rounded_ends(schedule.shares, length - len(covering))
            frames.append(self._routed([*covering, *schedule.sets], np.append(np.ones(len(covering), int), others)))
        return max(frames, key=lambda frame: problem.merit(rates(frame.routing)))

    def rounds_well(self, length: int) -> bool:
        """Return whether plain rounding to this many slots keeps 99% of the objective and of the total."""
        return min(self._kept(self._best_rounding(length))) >= KEPT_SHARE

    def _best_rounding(self, length: int) -> np.ndarray:
        options = rounding.roundings(self._schedule.shares, length, self._speed_matrix, self._need)
        return max(options, key=lambda counts: sorted(self._kept(counts)))

    def _kept(self, counts: np.ndarray) -> tuple[float, float]:
        """Return the shares of the objective and of the total that are left when the sets get so many slots."""
        problem = self._problem
        airtime = problem.with_wires(self._speed_matrix @ counts / counts.sum())
        room = np.minimum(1, airtime / np.where(self._need > 0, self._need, 1))
        path_rates = self._path_rates * np.minimum.reduceat(room[self._paths.indices], self._paths.indptr[:-1])
        served = np.bincount(self._flow, path_rates, len(problem.weights))
        return problem.objective_at(served) / self._objective, served.sum() / self._total

    def _routed(self, sets: list[CellSet], counts: np.ndarray) -> IndexedFrame:
        """Return the frame of these slots with the plan's own paths or, if there is time, a better routing."""
        problem = self._problem
        airtime = problem.speed_matrix(sets) @ counts / counts.sum()
        routings = [problem.fit_routing(self._schedule.routing, airtime)]
        if time.monotonic() < self._deadline:
            routings.append(self._solver.best_routing(problem, airtime)[0])
        return IndexedFrame.spread_out(problem, sets, counts, max(routings, key=lambda r: problem.merit(rates(r))))

    def _slots(self, counts: np.ndarray) -> IndexedFrame:
        routing = self._problem.fit_routing(self._schedule.routing, self._speed_matrix @ counts / counts.sum())
        return IndexedFrame.spread_out(self._problem, self._schedule.sets, counts, routing)
