"""Frames for a large network, where an LP for each length that is tried would take too long."""

import time

import numpy as np

from tdmasim.planning.frames import rounding
from tdmasim.planning.frames.framing import KEPT_SHARE, sure_counts
from tdmasim.planning.frames.indexed_frame import IndexedFrame
from tdmasim.planning.problem import Problem, Schedule, rates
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
        """Return the best rounding to this many slots. If it loses over 1% and there is time, route over it again."""
        problem, counts = self._problem, self._best_rounding(length)
        slots = self._slots(counts)
        if min(self._kept(counts)) < KEPT_SHARE and time.monotonic() < self._deadline:
            routing = self._solver.best_routing(problem, self._speed_matrix @ counts / length)[0]
            if (problem.objective(routing), rates(routing).sum()) > (
                problem.objective(slots.routing),
                rates(slots.routing).sum(),
            ):
                return IndexedFrame.spread_out(problem, self._schedule.sets, counts, routing)
        return slots

    def rounds_well(self, length: int) -> bool:
        """Return whether plain rounding to this many slots keeps 99% of the objective and of the total."""
        return min(self._kept(self._best_rounding(length))) >= KEPT_SHARE

    def _best_rounding(self, length: int) -> np.ndarray:
        options = rounding.roundings(self._schedule.shares, length, self._speed_matrix, self._need)
        return max(options, key=lambda counts: sorted(self._kept(counts)))

    def _kept(self, counts: np.ndarray) -> tuple[float, float]:
        """Return the shares of the objective and of the total that are left when the sets get so many slots."""
        problem = self._problem
        room = np.minimum(1, self._speed_matrix @ counts / counts.sum() / np.where(self._need > 0, self._need, 1))
        path_rates = self._path_rates * np.minimum.reduceat(room[self._paths.indices], self._paths.indptr[:-1])
        served = np.bincount(self._flow, path_rates, len(problem.weights))
        objective = (served / problem.weights).min() if problem.is_max_min else served.sum()
        return objective / self._objective, served.sum() / self._total

    def _slots(self, counts: np.ndarray) -> IndexedFrame:
        routing = self._problem.fit_routing(self._schedule.routing, self._speed_matrix @ counts / counts.sum())
        return IndexedFrame.spread_out(self._problem, self._schedule.sets, counts, routing)
