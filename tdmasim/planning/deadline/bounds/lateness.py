"""A lateness that no routes and schedule go below.

Put prices on the links such that no slot's cells cost more than 1. A packet then takes at least its cheapest route's
cost out of the slots between its creation and its due time. That is a machine with jobs that may be interrupted, and
earliest deadline first tells exactly whether it copes. A solver only suggests prices: it cannot make the bound false.

Where a cell holds several packets, a longer frame lets more of them travel together. So there are two bounds: one for
the frame length that is being searched, and one for every length.
"""

import heapq
import math
import time
from collections.abc import Iterable

import numpy as np
from scipy import optimize, sparse

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.bounds.resources import cells_by_link, channel_row, radio_rows, urgency
from tdmasim.planning.deadline.instance import Instance, just_under
from tdmasim.planning.deadline.routes import Routes
from tdmasim.planning.deadline.schedule import Solution

_ROWS_TRIED = 8
_MOST_PACKETS = 4000  # Leaving packets out can only weaken the bound.
_LP_ROUNDS = 60
_WINDOWS = 6

_Work = tuple[int, float, float, float]  # A flow, the work of one packet, and the slots needed before and after it.
_Packet = tuple[float, float, float]  # Its release time, its due time and its work.


class Bound:
    """`lateness` holds for the instance's frame length, and `lateness_at_any_length` for every length.

    Each is infinite once the load is known not to fit.
    """

    def __init__(self, instance: Instance, any_length: bool) -> None:
        """`any_length` says which of the two `objective` reports, and so which one the prices try to close."""
        self._instance, self._any_length, self.rows = instance, any_length, radio_rows(instance)
        self.lateness = max(task.lateness(n) for task, n in zip(instance.tasks, instance.fewest.tolist(), strict=True))
        self.lateness_at_any_length = self.lateness
        self._at_once = int(instance.at_once[instance.router.usable].max(initial=1))
        self._tried: set[bytes] = set()
        self._crowds: set[bytes] = set()

    @property
    def objective(self) -> float:
        return 1 / (self.lateness_at_any_length if self._any_length else self.lateness)

    def closes(self, objective: float) -> bool:
        return just_under(self.objective) <= objective

    def closes_at_this_length(self, objective: float) -> bool:
        return just_under(1 / self.lateness) <= objective

    def raise_to(self, lateness: float, any_length: bool) -> None:
        """Record a proof that no schedule of this frame length, or of any length, has a lower lateness."""
        self.lateness = max(self.lateness, lateness)
        # While every packet arrives within its period, each frame starts with an empty network. The start of a
        # longer frame would then be a schedule of this length, so the proof carries over up to that point.
        overrun = min(task.lateness(task.period + 1) for task in self._instance.tasks)
        carried = lateness if any_length else min(lateness, overrun)
        self.lateness_at_any_length = max(self.lateness_at_any_length, carried)

    def try_busiest(self, routes: Routes, late: np.ndarray, reached: float, clock: Clock) -> None:
        """Price one resource at a time, of those that the routes use most, until the bound is down to `reached`."""
        instance = self._instance
        cells = cells_by_link(instance, [own or other for own, other in zip(routes, instance.shortest, strict=True)])
        for weights in (urgency(instance), np.array(instance.packets), urgency(instance) * (late + 1e-3)):
            load = cells @ weights
            self._try_rows(np.argsort(-(self.rows @ load), kind="stable")[:_ROWS_TRIED].tolist(), reached, clock)
            if not self.closes(reached):
                added = self._add_crowds(load, (self.rows @ load).max() / 2, clock)
                self._try_rows(range(self.rows.shape[0] - added, self.rows.shape[0]), reached, clock)

    def try_mixtures(self, solution: Solution, clock: Clock) -> None:
        """Price several resources together, where flows can go round each one: two sinks, or a cut."""
        instance = self._instance
        periods, deadlines = np.array([(task.period, task.deadline) for task in instance.tasks]).T
        dues = deadlines * (solution.lateness or 1)
        ends = np.quantile(np.unique(dues), np.linspace(1, 0, _WINDOWS), method="nearest")
        counts = [np.maximum((end - dues) // periods + 1, 0) for end in ends]
        for weights in {(own / own.max()).tobytes(): own for own in (*counts, 1 / periods)}.values():
            if not self.closes(solution.objective) and (prices := self._balancing_prices(weights, clock)) is not None:
                self._try(prices)

    def _balancing_prices(self, packets: np.ndarray, clock: Clock) -> np.ndarray | None:
        """The duals of the LP that routes those packets for the least load on any resource, over generated routes."""
        instance, best, prices = self._instance, 0.0, None
        flows = np.flatnonzero(packets).tolist()
        columns = dict.fromkeys((k, instance.shortest[flow]) for k, flow in enumerate(flows))
        for _ in range(_LP_ROUNDS):
            if clock.should_stop():
                break
            owners, size = np.array([k for k, _ in columns]), len(columns)
            rows, cells = self.rows, cells_by_link(instance, [route for _, route in columns])
            lp = optimize.linprog(
                np.append(np.zeros(size), 1),
                A_ub=sparse.hstack([rows @ cells, sparse.csr_array(-np.ones((rows.shape[0], 1)))]),
                b_ub=np.zeros(rows.shape[0]),
                A_eq=sparse.csr_array((np.ones(size), (owners, np.arange(size))), shape=(len(flows), size + 1)),
                b_eq=packets[flows] / packets.max(),
                options={"time_limit": max(clock.deadline - time.monotonic(), 0.01)},
            )
            if not lp.success or (duals := np.maximum(-lp.ineqlin.marginals, 0)).sum() <= 0:
                break
            tried = duals / duals.sum() @ rows
            routes = instance.router.cheapest(tried + 1e-4 * tried.max() / len(instance.network.ids), flows)
            reached = np.array([route.cost(tried) if route else 0 for route in routes]) @ packets[flows] / packets.max()
            if reached > best:
                best, prices = reached, tried
            columns.update(dict.fromkeys(enumerate(routes)))
            settled = len(columns) == size or best >= lp.fun * (1 - 1e-7)
            if settled and not self._add_crowds(cells @ lp.x[:-1], lp.fun * (1 + 1e-6), clock):
                break
        return prices

    def _add_crowds(self, load: np.ndarray, above: float, clock: Clock) -> int:
        """Add rows for links that vie for the channels, where their load is high enough. Returns how many."""
        crowds = {}
        for link in np.argsort(-load, kind="stable")[: min(_ROWS_TRIED, np.count_nonzero(load))].tolist():
            if clock.should_stop() or load.sum() <= above * self._instance.network.channels:
                break
            crowd = channel_row(self._instance, link, load)
            if (crowd @ load)[0] > above and (key := crowd.indices.tobytes()) not in self._crowds:
                crowds[key] = crowd
        self._crowds.update(crowds)
        self.rows = sparse.vstack([self.rows, *crowds.values()], "csr")
        return len(crowds)

    def _try_rows(self, rows: Iterable[int], reached: float, clock: Clock) -> None:
        for row in rows:
            if not self.closes(reached) and not clock.should_stop():
                self._try(self.rows[[row]].toarray()[0])

    def _try(self, prices: np.ndarray) -> None:
        """Raise the bound as far as the prices prove."""
        if (key := prices.tobytes()) in self._tried:
            return
        self._tried.add(key)
        instance, router, network = self._instance, self._instance.router, self._instance.network
        work = router.least(prices)
        trips, room = np.array(instance.packets) / self._at_once, instance.length * (1 + 1e-9)
        if work @ trips > room:
            self.raise_to(math.inf, any_length=True)
            return
        # A packet needs time to reach the first priced link, and to get home from the last.
        to_first = router.distances(router.fewest, np.unique(network.senders[prices > 0]), backwards=True).tolist()
        from_last = router.distances(router.fewest, np.unique(network.receivers[prices > 0]), backwards=False).tolist()
        jobs = [
            (
                flow,
                own,
                min(to_first[n] for n in router.sources[flow]),
                min(from_last[n] for n in router.destinations[flow]),
            )
            for flow, own in enumerate(work.tolist())
            if own > 1e-9
        ]
        self.raise_to(self._least_lateness(jobs, self.lateness_at_any_length, any_length=True), any_length=True)
        if work @ np.ceil(trips) > room:
            self.raise_to(math.inf, any_length=False)
        elif self._at_once > 1:
            self.raise_to(self._least_lateness(jobs, self.lateness, any_length=False), any_length=False)

    def _least_lateness(self, jobs: list[_Work], known: float, any_length: bool) -> float:
        """Bisect for the least lateness, from a `known` bound up, that the jobs do not rule out."""
        tasks, enough, trial = self._instance.tasks, math.inf, known
        while known < just_under(enough):
            # Packets that might share their cells are counted in two ways, and each way is a relaxation.
            if all(_edf_feasible(self._packets(jobs, trial, any_length, way)) for way in {False, self._at_once > 1}):
                enough = max(task.lateness(task.allowance(trial)) for task in tasks)
            else:
                known = min(task.lateness(task.allowance(trial) + 1) for task in tasks)
            trial = max(known, min(2 * known, (known + enough) / 2 * (1 - 1e-9)))
        return known

    def _packets(self, jobs: list[_Work], lateness: float, any_length: bool, pooled: bool) -> list[_Packet]:
        """List the packets of the first frames.

        Packets that are under way together might share their cells. If `pooled`, each counts for its part of a full
        cell. Otherwise only packets too far apart to share count, and they count in full.
        """
        instance, packets = self._instance, []
        per_slot = sum(1 / instance.tasks[flow].period for flow, *_ in jobs)
        horizon = min(3 * instance.length * (self._at_once if any_length else 1), _MOST_PACKETS / (per_slot or 1))
        for flow, work, head, tail in jobs:
            task = instance.tasks[flow]
            allowance = task.allowance(lateness)
            together = max(math.ceil(allowance / task.period), 1) if self._at_once > 1 else 1
            if not any_length:
                together = min(together, instance.packets[flow])
            starts = range(0, math.ceil(horizon), task.period * (1 if pooled else together))
            part = work / min(together, self._at_once) if pooled else work
            packets += [(start + head, start + allowance - tail, part) for start in starts]
        return packets


def _edf_feasible(packets: list[_Packet]) -> bool:
    """Return whether preemptive earliest deadline first finishes every packet's work by its due time."""
    now = 0.0
    waiting: list[list[float]] = []
    for release, due, work in [*sorted(packets), (math.inf, 0, 0)]:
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
