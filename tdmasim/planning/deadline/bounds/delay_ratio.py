"""A lower bound on the delay ratio of every routing and schedule, by relaxation to a single machine.

Put prices on the links such that the cells of one slot never cost more than 1 in all. Whatever its route, a packet
then uses up at least the cost of its cheapest route between its creation and its due time. This is preemptive
scheduling on one machine with release times and deadlines, whose feasibility earliest deadline first (EDF) decides
exactly (Horn, 1974). An LP only suggests prices, so an error in its solution cannot make the bound false.

Where a cell holds several packets, a longer frame lets more of them travel together. So there are two bounds: one for
the frame length that is being searched, and one for every length.
"""

import heapq
import math
import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.bounds.resources import (
    clique_resource,
    link_route_matrix,
    radio_resources,
    task_densities,
)
from tdmasim.planning.deadline.instance import Instance, just_under
from tdmasim.planning.deadline.routes import FlowRoutes
from tdmasim.planning.deadline.schedule import CellSchedule

_RESOURCES_TRIED = 8  # For each measure of load, this many of the busiest resources, and of cliques, are priced.
_ORIGINS_TRIED = 20
_MAX_JOBS = 4000  # Leaving later packets out can only weaken the bound.
_MAX_LP_ROUNDS = 60
_TIME_WINDOWS = 6  # The routing LP is solved for the packets that are due by each of this many times.

_Job = tuple[float, float, float]  # These are a job's release time, due time and processing time on the machine.


class _FlowWork(NamedTuple):
    """What one packet of a flow needs at least, at given prices."""

    flow: int
    work: float  # This is a lower bound on the cost of its route.
    head_slots: float  # It needs these slots to reach the first priced link.
    tail_slots: float  # It needs these slots to reach its destination from the last priced link.


class DelayRatioBound:
    """The best lower bounds on the delay ratio that have been proven so far, and the means to raise them.

    Attributes
    ----------
    at_this_length, at_any_length
        The bounds for the instance's frame length and for every length. Each is infinite once the load is known not
        to fit.
    resources
        The rows of `resources.py` that are known. They begin with the radios, and cliques are added as they are found.
    """

    def __init__(self, instance: Instance, any_length: bool) -> None:
        """Start from the cells that each packet needs alone. `any_length` says which bound gives `max_objective`."""
        self._instance, self._any_length, self.resources = instance, any_length, radio_resources(instance)
        flows = zip(instance.tasks, instance.min_cells.tolist(), strict=True)
        self.at_this_length = self.at_any_length = max(task.delay_ratio(cells) for task, cells in flows)
        self._packets_per_cell = instance.max_packets_per_cell
        self._tried_prices: set[bytes] = set()
        self._known_cliques: set[bytes] = set()

    @property
    def max_objective(self) -> float:
        """The upper bound on the plan's objective, which is the inverse of the bound on the delay ratio."""
        return 1 / (self.at_any_length if self._any_length else self.at_this_length)

    def proves_optimal(self, objective: float) -> bool:
        """Return whether `objective` reaches `max_objective`, to within rounding error."""
        return just_under(self.max_objective) <= objective

    def proves_optimal_at_this_length(self, objective: float) -> bool:
        """Return whether no schedule with the instance's frame length can exceed `objective`."""
        return just_under(1 / self.at_this_length) <= objective

    def raise_to(self, delay_ratio: float, any_length: bool) -> None:
        """Record a proof that no schedule of this frame length, or of any length, has a lower delay ratio."""
        self.at_this_length = max(self.at_this_length, delay_ratio)
        # While every packet arrives before its period is over, each frame starts with an empty network. The start of a
        # longer frame would then be a schedule of this length, so the proof carries over up to that point. Periods may
        # be counted from any slot, and a flow's release is the best for that flow.
        tasks = self._instance.tasks
        overrun = max(
            min(
                task.delay_ratio(task.period_slots - (task.release_slot - start) % task.period_slots + 1)
                for task in tasks
            )
            for start in sorted({task.release_slot for task in tasks})[:_ORIGINS_TRIED]
        )
        carried = delay_ratio if any_length else min(delay_ratio, overrun)
        self.at_any_length = max(self.at_any_length, carried)

    def price_busiest_resources(self, routes: FlowRoutes, critical: np.ndarray, objective: float, clock: Clock) -> None:
        """Raise the bound by pricing one resource at a time, among those that `routes` load most.

        Load is measured by the flows' densities, by their packets, and by the densities of the flows that are marked
        in `critical`. The work stops as soon as `objective` is proven optimal.
        """
        instance, densities = self._instance, task_densities(self._instance)
        routes = [route or shortest for route, shortest in zip(routes, instance.shortest_routes, strict=True)]
        cells = link_route_matrix(instance, routes)
        for weights in (densities, np.array(instance.packets_per_frame), densities * (critical + 1e-3)):
            load = cells @ weights
            busiest = np.argsort(-(self.resources @ load), kind="stable")[:_RESOURCES_TRIED]
            self._price_each_resource(busiest.tolist(), objective, clock)
            if not self.proves_optimal(objective):
                known = self.resources.shape[0]
                self._add_cliques(load, (self.resources @ load).max() / 2, clock)
                self._price_each_resource(range(known, self.resources.shape[0]), objective, clock)

    def price_by_routing_lp(self, schedule: CellSchedule, clock: Clock) -> None:
        """Raise the bound by pricing several resources together, with the duals of a routing LP.

        This helps where flows can go round any single resource, as with two sinks or a cut. The LP is solved for the
        packets that are due by each of several times at the schedule's delay ratio, and for the long-run load.
        """
        periods, deadlines = np.array([(task.period_slots, task.deadline_slots) for task in self._instance.tasks]).T
        first_dues = deadlines * (schedule.delay_ratio or 1)
        window_ends = np.quantile(np.unique(first_dues), np.linspace(1, 0, _TIME_WINDOWS), method="nearest")
        packet_counts = [np.maximum((end - first_dues) // periods + 1, 0) for end in window_ends]
        distinct = {(packets / packets.max()).tobytes(): packets for packets in (*packet_counts, 1 / periods)}
        for packets in distinct.values():
            if self.proves_optimal(schedule.objective):
                break
            if (prices := self._min_congestion_prices(packets, clock)) is not None:
                self._raise_from_prices(prices)

    def _min_congestion_prices(self, packets: np.ndarray, clock: Clock) -> np.ndarray | None:
        """Return link prices from the duals of the LP that routes each flow's `packets` for the lowest peak load.

        Routes come from column generation, and cliques are added as they become overloaded. The result is None if no
        LP was solved in time.
        """
        instance, best_value, best_prices = self._instance, 0.0, None
        flows = np.flatnonzero(packets).tolist()
        columns = dict.fromkeys((k, instance.shortest_routes[flow]) for k, flow in enumerate(flows))
        for _ in range(_MAX_LP_ROUNDS):
            if clock.should_stop():
                break
            owners, size = np.array([k for k, _ in columns]), len(columns)
            resources, cells = self.resources, link_route_matrix(instance, [route for _, route in columns])
            lp = optimize.linprog(  # The variables are the packets on each route, and then the peak load.
                np.append(np.zeros(size), 1),
                A_ub=sparse.hstack([resources @ cells, sparse.csr_array(-np.ones((resources.shape[0], 1)))]),
                b_ub=np.zeros(resources.shape[0]),
                A_eq=sparse.csr_array((np.ones(size), (owners, np.arange(size))), shape=(len(flows), size + 1)),
                b_eq=packets[flows] / packets.max(),
                options={"time_limit": max(clock.deadline - time.monotonic(), 0.01)},
            )
            if not lp.success or (duals := np.maximum(-lp.ineqlin.marginals, 0)).sum() <= 0:
                break
            prices = duals / duals.sum() @ resources
            routes = instance.router.cheapest_routes(prices + 1e-4 * prices.max() / len(instance.network.ids), flows)
            value = np.array([route.cost(prices) if route else 0 for route in routes]) @ packets[flows] / packets.max()
            if value > best_value:
                best_value, best_prices = value, prices
            columns.update(dict.fromkeys(enumerate(routes)))
            converged = len(columns) == size or best_value >= lp.fun * (1 - 1e-7)
            if converged and not self._add_cliques(cells @ lp.x[:-1], lp.fun * (1 + 1e-6), clock):
                break
        return best_prices

    def _add_cliques(self, load: np.ndarray, min_load: float, clock: Clock) -> bool:
        """Add the cliques round the busiest links whose load exceeds `min_load`, and return whether any was new."""
        cliques, load = {}, load * ~self._instance.network.wired
        for link in np.argsort(-load, kind="stable")[: min(_RESOURCES_TRIED, np.count_nonzero(load))].tolist():
            if clock.should_stop() or load.sum() <= min_load * self._instance.network.channels:
                break
            row = clique_resource(self._instance, link, load)
            if (row @ load)[0] > min_load and (key := row.indices.tobytes()) not in self._known_cliques:
                cliques[key] = row
        self._known_cliques.update(cliques)
        self.resources = sparse.vstack([self.resources, *cliques.values()], "csr")
        return bool(cliques)

    def _price_each_resource(self, rows: Iterable[int], objective: float, clock: Clock) -> None:
        """Use each of those rows alone as the prices, until `objective` is proven optimal."""
        for row in rows:
            if not self.proves_optimal(objective) and not clock.should_stop():
                self._raise_from_prices(self.resources[[row]].toarray()[0])

    def _raise_from_prices(self, prices: np.ndarray) -> None:
        """Raise both bounds as far as these link prices prove. No slot's cells may cost more than 1 at them."""
        if (key := prices.tobytes()) in self._tried_prices or not prices.any():
            return
        self._tried_prices.add(key)
        instance, router, network = self._instance, self._instance.router, self._instance.network
        work = router.cost_lower_bounds(prices)
        min_batches = np.array(instance.packets_per_frame) / self._packets_per_cell
        capacity = instance.frame_slots * (1 + 1e-9)
        if work @ min_batches > capacity:
            self.raise_to(math.inf, any_length=True)
            return
        to_first = router.min_cells_to(np.unique(network.senders[prices > 0]))
        from_last = router.min_cells_from(np.unique(network.receivers[prices > 0]))
        flows = [
            _FlowWork(
                flow,
                flow_work,
                head_slots=min(to_first[node] for node in router.sources[flow]),
                tail_slots=min(from_last[node] for node in router.destinations[flow]),
            )
            for flow, flow_work in enumerate(work.tolist())
            if flow_work > 1e-9
        ]
        self.raise_to(self._min_feasible_ratio(flows, self.at_any_length, any_length=True), any_length=True)
        if work @ np.ceil(min_batches) > capacity:
            self.raise_to(math.inf, any_length=False)
        elif self._packets_per_cell > 1:
            self.raise_to(self._min_feasible_ratio(flows, self.at_this_length, any_length=False), any_length=False)

    def _min_feasible_ratio(self, flows: list[_FlowWork], lower: float, any_length: bool) -> float:
        """Bisect for the lowest delay ratio, from `lower` up, at which the single machine meets every due time."""
        tasks, upper, trial = self._instance.tasks, math.inf, lower
        while lower < just_under(upper):
            # Packets that might share their cells are counted in two ways, and each way is a relaxation.
            ways = {False, self._packets_per_cell > 1}
            # Delays are whole slots, so either end of the interval moves on to a ratio that some flow can have.
            if all(_edf_feasible(self._jobs(flows, trial, any_length, pooled)) for pooled in ways):
                upper = max(task.delay_ratio(task.max_delay_slots(trial)) for task in tasks)
            else:
                lower = min(task.delay_ratio(task.max_delay_slots(trial) + 1) for task in tasks)
            trial = max(lower, min(2 * lower, (lower + upper) / 2 * (1 - 1e-9)))
        return lower

    def _jobs(self, flows: list[_FlowWork], delay_ratio: float, any_length: bool, pooled: bool) -> list[_Job]:
        """List the packets of the first frames as jobs for the single machine.

        Packets that are under way together might share their cells. If `pooled`, each counts for its part of a full
        cell. Otherwise only packets too far apart to share count, and they count in full.
        """
        instance, per_cell, jobs = self._instance, self._packets_per_cell, []
        packets_per_slot = sum(1 / instance.tasks[entry.flow].period_slots for entry in flows)
        horizon = min(3 * instance.frame_slots * (per_cell if any_length else 1), _MAX_JOBS / (packets_per_slot or 1))
        for flow, work, head_slots, tail_slots in flows:
            task = instance.tasks[flow]
            allowed_slots = task.max_delay_slots(delay_ratio)
            together = max(math.ceil(allowed_slots / task.period_slots), 1) if per_cell > 1 else 1
            if not any_length:
                together = min(together, instance.packets_per_frame[flow])
            starts = range(task.release_slot, math.ceil(horizon), task.period_slots * (1 if pooled else together))
            part = work / min(together, per_cell) if pooled else work
            jobs += [(start + head_slots, start + allowed_slots - tail_slots, part) for start in starts]
        return jobs


def _edf_feasible(jobs: list[_Job]) -> bool:
    """Return whether preemptive earliest deadline first finishes every job by its due time."""
    now = 0.0
    waiting: list[list[float]] = []  # This is a heap of [due time, remaining work].
    for release, due, work in [*sorted(jobs), (math.inf, 0, 0)]:
        while waiting and now < release:
            spent = min(waiting[0][1], release - now)
            now, waiting[0][1] = now + spent, waiting[0][1] - spent
            if now > waiting[0][0] + 1e-6:
                return False
            if waiting[0][1] > 1e-9:
                break
            heapq.heappop(waiting)
        now = release
        heapq.heappush(waiting, [due, work])
    return True
