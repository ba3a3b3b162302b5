"""A scenario as the arrays that the LPs work on, and the forms that their answers take.

The planner uses these terms throughout:

- A *cell* is a link on a channel, held as one number: link + channel × the number of links.
- A *set* is a schedulable set: cells that may send in the same slot.
- A link's *capacity* is the payload that it delivers if it sends alone all the time.
- A link's *speed* in a set is the fraction of its capacity that it has there. It is below 1 only under `sinr`.
- A link's *airtime* is the sum of share of time × speed over its sets, and its *utilisation* is load/capacity. A
  routing fits if no link's utilisation exceeds its airtime.
- A *wire* is in no set. It always has an airtime of 1, and the other usable links are *on the air*.
- A link's *price* is the dual value of its airtime. A set's *weight* is the sum of price × speed over its links.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tdmasim.model.mesh.channels import NO_CHANNEL
from tdmasim.model.network import Network
from tdmasim.model.scenario import Scenario
from tdmasim.planning.flow_graph import FlowGraph
from tdmasim.planning.interference.base import InterferenceModel
from tdmasim.planning.interference.models import interference_of

Links = tuple[int, ...]  # Indices of the network's links, such as those of a path in order.
CellSet = tuple[int, ...]  # The cells of a schedulable set, in rising order.
Routing = list[dict[Links, float]]  # For each flow, the rate of each of its paths.


class Goal(Enum):
    """What an LP optimises. Goals are met in lexicographic order: each with the earlier ones held at their optima."""

    MIN_RATE = auto()  # Maximise the smallest rate/weight.
    TOTAL = auto()  # Maximise the sum of the rates.
    GEOMETRIC_MEAN = auto()  # Maximise the weighted geometric mean of the rates, and so Σ weight × log rate.
    AIRTIME = auto()  # Minimise the sum of the links' utilisations.


_FIRST_GOALS = {"max-min": Goal.MIN_RATE, "proportional-fair": Goal.GEOMETRIC_MEAN}
# How much of a held goal may be given up, in turn, when rounding makes the exact value infeasible.
HOLD_SLACKS = (0.0, 1e-10, 1e-8, 1e-6)
_MOST_CACHED_SETS = 20_000


class Problem:
    """A scenario's network and flows as arrays, with one objective.

    Rates are in units of `unit_bps`, the median capacity of a link, and the flows' `weights` are scaled so that the
    largest is 1. An objective times `objective_unit` is in the plan's unit. `demands` is infinite for a flow that has
    none, and `has_demands` says whether every flow has one. `usable` masks the links whose capacity is above 0, and
    `wired` and `on_air` divide those into wires and radio links.
    `exponents` are the weights scaled to a sum of 1, as the geometric mean has them.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        usable, by_radio = scenario.usable_bps > 0, ~scenario.network.wired
        self.unit_bps = float(
            np.median(scenario.usable_bps[usable & by_radio if (usable & by_radio).any() else usable])
        )
        self._set_network(scenario.network)
        self.graph = FlowGraph(scenario, self.usable)
        self.sources, self.destinations = self.graph.sources, self.graph.destinations
        self.has_demands = all(scenario.demands_bps)
        goal = _FIRST_GOALS.get(scenario.plan.objective, Goal.TOTAL)
        demands_bps = np.array([demand or np.inf for demand in scenario.demands_bps])
        self._set_objective(goal, demands_bps, None if goal is Goal.TOTAL else np.array(scenario.weights))

    def _set_network(self, network: Network) -> None:
        self.network = network
        self.capacity = self.scenario.usable_bps / self.unit_bps * (network.fixed_channel != NO_CHANNEL)
        self.usable = self.capacity > 0
        self.wired, self.on_air = self.usable & network.wired, self.usable & ~network.wired
        self.airtime_per_rate = 1 / np.where(self.usable, self.capacity, np.inf)
        self._speeds_cache: dict[CellSet, tuple[np.ndarray, np.ndarray]] = {}

    def _set_objective(self, goal: Goal, demands_bps: np.ndarray, weights: np.ndarray | None) -> None:
        self.demands = demands_bps / self.unit_bps
        self.is_max_min, self.is_proportional = goal is Goal.MIN_RATE, goal is Goal.GEOMETRIC_MEAN
        weights = np.ones(len(demands_bps)) if weights is None else weights
        self.weights, self.exponents = weights / weights.max(), weights / weights.sum()
        self.objective_unit = self.unit_bps / (float(weights.max()) if self.is_max_min else 1.0)
        self.goals = [goal, Goal.TOTAL] if self.is_max_min else [goal]
        # Solvers' tolerances are absolute. The LPs multiply their right-hand sides by this, and divide their
        # answers by it, so that a demand of a few bit/s on a link of many Mbit/s is not lost in them.
        lightest = (self.exponents if self.is_proportional else self.weights)[weights > 0].min()
        smallest = min(self.demands[self.demands > 0].min(initial=1), lightest / 100, self.capacity[self.usable].min())
        self.rhs_scale = float(min(1 / smallest, 1e7))

    @property
    def link_count(self) -> int:
        return len(self.capacity)

    @property
    def needs_every_flow(self) -> bool:
        """Whether one flow without a rate makes the objective 0, as it does under every objective but sum."""
        return self.is_max_min or self.is_proportional

    @cached_property
    def rules(self) -> InterferenceModel:
        """The interference model, which says which links may share a slot and at what rates."""
        return interference_of(self.network)

    def on_channels(self, fixed_channel: np.ndarray) -> "Problem":
        """Return the same problem with its links bound to these channels. A link with `NO_CHANNEL` is unusable."""
        return self._on_network(self.scenario.network.on_channels(fixed_channel))

    def relaxation(self) -> "Problem":
        """Return the problem before `on_channels`, in which only the links that the user pinned keep a channel."""
        return self if self.network is self.scenario.network else self._on_network(self.scenario.network)

    def _on_network(self, network: Network) -> "Problem":
        other = copy.copy(self)
        other._set_network(network)
        other.graph, other.rules = copy.copy(self.graph), self.rules.on_network(network)
        other.graph.usable = other.graph.padded(other.usable, True)
        vars(other).pop("max_concurrent_flow", None)
        return other

    def for_demand_multiple(self, capped: bool) -> "Problem":
        """Return the problem of maximising the multiple of its demand that every flow gets, up to 1 if `capped`."""
        demands_bps = np.array(self.scenario.demands_bps)
        caps_bps = demands_bps if capped else np.full(len(demands_bps), np.inf)
        other = self._with_objective(Goal.MIN_RATE, caps_bps, demands_bps)
        other.goals = [Goal.MIN_RATE]
        return other

    def for_total(self, demands: np.ndarray | None = None) -> "Problem":
        """Return the problem of maximising the total rate on this network, with other `demands` if they are given."""
        return self._with_objective(Goal.TOTAL, (self.demands if demands is None else demands) * self.unit_bps, None)

    def for_geometric_mean(self) -> "Problem":
        """Return the problem of maximising the weighted geometric mean of the rates on this network."""
        return self._with_objective(Goal.GEOMETRIC_MEAN, self.demands * self.unit_bps, self.weights)

    def for_flows(self, kept: np.ndarray) -> "Problem":
        """Return the same problem for the flows in the mask `kept`. The others have no weight and get no rate."""
        return self._with_objective(self.goals[0], np.where(kept, self.demands, 0) * self.unit_bps, self.weights * kept)

    def for_keeping(self, routing: Routing) -> "Problem":
        """Return the problem by which whole slots are judged to keep what this routing gives.

        A geometric mean hardly moves when one flow of many loses most of its rate. So under proportional-fair this is
        the problem of giving every flow the largest share of its rate. Otherwise it is the problem itself.
        """
        if not self.is_proportional or not rates(routing).any():
            return self
        return self._with_objective(Goal.MIN_RATE, self.demands * self.unit_bps, rates(routing))

    def _with_objective(self, goal: Goal, demands_bps: np.ndarray, weights: np.ndarray | None) -> "Problem":
        other = copy.copy(self)
        other.rules = self.rules
        other._set_objective(goal, demands_bps, weights)
        return other

    @cached_property
    def max_concurrent_flow(self) -> "Problem":
        """The problem whose objective is the headroom: the largest multiple of all the demands that fits."""
        return self.for_demand_multiple(capped=False)

    def objective(self, routing: Routing) -> float:
        """Return the routing's objective."""
        return self.objective_at(rates(routing))

    def objective_at(self, served: np.ndarray) -> float:
        """Return the total of the flows' rates, their smallest rate/weight, or their weighted geometric mean."""
        counted = self.weights > 0
        if self.is_proportional:
            return _geometric_mean(served[counted], self.weights[counted])
        return float((served[counted] / self.weights[counted]).min() if self.is_max_min else served.sum())

    def merit(self, served: np.ndarray) -> tuple[float, ...]:
        """Return a key that sorts the flows' rates from worse to better, even where some flow gets nothing.

        It is the objective and then the total. Under proportional-fair it is the number of flows that get a rate, and
        then their geometric mean.
        """
        if not self.is_proportional:
            return self.objective_at(served), float(served.sum())
        return int(np.count_nonzero(served > 0)), self.mean_of_served(served)

    def mean_of_served(self, served: np.ndarray) -> float:
        """Return the weighted geometric mean of the rates that are above 0, or 0 if none is."""
        counted = (served > 0) & (self.weights > 0)
        return _geometric_mean(served[counted], self.weights[counted]) if counted.any() else 0.0

    def incidence(self, groups: Sequence[Links]) -> sparse.csc_array:
        """Return the 0-1 matrix with a row for each link and a column for each group of links, such as a path."""
        rows = np.fromiter(chain.from_iterable(groups), np.int32)
        starts = np.cumsum([0, *map(len, groups)]).astype(np.int32)
        return sparse.csc_array((np.ones(len(rows)), rows, starts), shape=(self.link_count, len(groups)))

    def cells_of(self, channel_of: Mapping[int, int]) -> CellSet:
        """Return the set that has these links on these channels."""
        return tuple(sorted(link + channel * self.link_count for link, channel in channel_of.items()))

    def alone(self, link: int) -> CellSet:
        """Return the set in which just this link sends."""
        return (link + max(self.network.fixed_channel.item(link), 0) * self.link_count,)

    def split(self, cells: CellSet | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a set's links and their channels."""
        channels, links = np.divmod(np.array(cells, dtype=np.int64), self.link_count)
        return links, channels

    def restrict_to_links(self, cells: CellSet, kept: np.ndarray) -> CellSet:
        """Return the cells of a set whose links are in the mask `kept`."""
        count = self.link_count
        return tuple(cell for cell in cells if kept[cell % count])

    def speeds(self, links: np.ndarray, rates_bps: np.ndarray) -> np.ndarray:
        """Return the fraction of its capacity that each link delivers when it sends at the given rate on the air."""
        delivered = self.scenario.payload_bps(rates_bps) * self.network.delivery_ratio[links]
        return delivered * self.airtime_per_rate[links] / self.unit_bps

    def speeds_in(self, cells: CellSet | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a set's links and their speeds in it."""
        links, channels = self.split(cells)
        if not self.rules.rates_vary:
            return links, np.ones(len(links))
        return links, self.speeds(links, self.rules.rates_bps(links, channels))

    def cached_speeds_in(self, cells: CellSet) -> tuple[np.ndarray, np.ndarray]:
        """Return `speeds_in(cells)`, and remember it for the next call."""
        if (known := self._speeds_cache.get(cells)) is None:
            if len(self._speeds_cache) > _MOST_CACHED_SETS:
                self._speeds_cache.clear()
            known = self._speeds_cache[cells] = self.speeds_in(cells)
        return known

    def speed_matrix(self, sets: Sequence[CellSet]) -> sparse.csc_array:
        """Return the speed of each link (rows) in each set (columns). Times the shares, it gives the airtimes."""
        rows = np.fromiter(chain.from_iterable(sets), np.int64) % self.link_count
        speeds = np.ones(len(rows))
        if self.rules.rates_vary and len(rows):
            speeds = np.concatenate([self.cached_speeds_in(cells)[1] for cells in sets])
        layout = speeds, rows.astype(np.int32), np.cumsum([0, *map(len, sets)]).astype(np.int32)
        return sparse.csc_array(layout, shape=(self.link_count, len(sets)))

    def utilisation(self, routing: Routing) -> np.ndarray:
        """Return the airtime that each link needs to carry the routing."""
        paths = [path for flow in routing for path in flow]
        carried = self.incidence(paths) @ np.array([rate for flow in routing for rate in flow.values()])
        return carried * self.airtime_per_rate

    def with_wires(self, airtime: np.ndarray) -> np.ndarray:
        """Return the airtime that sets give the radio links, together with the wires' own."""
        return np.where(self.wired, 1.0, airtime)

    def fit_routing(self, routing: Routing, airtime: np.ndarray) -> Routing:
        """Scale paths down until they fit the radio links' `airtime`, the wires and the demands."""
        return self.fit_into(routing, self.with_wires(airtime))

    def fit_into(self, routing: Routing, airtime: np.ndarray) -> Routing:
        """Scale paths down until no link or wire needs more than its `airtime` and no flow exceeds its demand.

        Paths with a negligible rate, which a solver's rounding leaves, are dropped.
        """
        negligible = 1e-7 / self.rhs_scale
        routing = [{path: rate for path, rate in flow.items() if rate > negligible} for flow in routing]
        used = self.utilisation(routing)
        room = np.minimum(1, airtime / np.where(used > 0, used, 1))
        fitted = []
        for flow, demand in zip(routing, self.demands, strict=True):
            paths = {path: rate * float(room[list(path)].min()) for path, rate in flow.items()}
            scale = min(1.0, demand / (sum(paths.values()) or 1))
            fitted.append({path: rate * scale for path, rate in paths.items() if rate > negligible})
        return fitted


def rates(routing: Routing) -> np.ndarray:
    """Return each flow's rate, which is the sum over its paths."""
    return np.array([sum(flow.values()) for flow in routing], dtype=float)


def _geometric_mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.exp(np.average(np.log(values), weights=weights))) if (values > 0).all() else 0.0


@dataclass(frozen=True)
class AirtimeColumns:
    """Variables v ≥ 0 with which an LP hands out airtime: links get `airtime @ v`, subject to `limits @ v ≤ budget`."""

    airtime: sparse.sparray
    limits: sparse.sparray
    budget: np.ndarray


@dataclass(frozen=True)
class Schedule:
    """Sets with their shares of time, and a routing that they carry."""

    sets: list[CellSet]
    shares: np.ndarray
    routing: Routing
    prices: np.ndarray  # Per link: what a unit of airtime is worth to the objective.

    def fitted_to(self, problem: Problem) -> "Schedule":
        """Return the same sets and shares, with the routing scaled down to their airtime and the problem's demands."""
        airtime = problem.speed_matrix(self.sets) @ self.shares
        return Schedule(self.sets, self.shares, problem.fit_routing(self.routing, airtime), self.prices)

    def with_sets(self, more: Sequence[CellSet], first: bool = False) -> "Schedule":
        """Return the same schedule with more sets, which have no time yet. They come last, unless `first`."""
        sets = list(dict.fromkeys([*more, *self.sets] if first else [*self.sets, *more]))
        share_of = dict.fromkeys(sets, 0.0)
        for cells, share in zip(self.sets, self.shares.tolist(), strict=True):
            share_of[cells] += share
        return Schedule(sets, np.array(list(share_of.values())), self.routing, self.prices)

    @staticmethod
    def in_one_period(problem: Problem, sets: list[CellSet], times: Sequence[float], routing: Routing) -> "Schedule":
        """Scale sets that carry a routing in these times, and the routing with them, so that the times add up to 1."""
        period = sum(times)
        routing = [{path: rate / period for path, rate in flow.items()} for flow in routing]
        return Schedule(sets, np.array(times) / period, routing, np.zeros(problem.link_count))

    @staticmethod
    def from_solution(
        problem: Problem,
        sets: Sequence[CellSet],
        shares: np.ndarray,
        routing: Routing,
        prices: np.ndarray,
        drop_idle_links: bool,
    ) -> "Schedule":
        """Make a schedule from an LP's solution: merge equal sets, scale the shares to a sum of 1, and fit the routing.

        With `drop_idle_links`, links that carry nothing are taken out of the sets.
        """
        busy = problem.utilisation(problem.fit_routing(routing, np.ones(problem.link_count))) > 0
        merged: dict[CellSet, float] = {}
        for cells, share in zip(sets, shares, strict=True):
            if share > 1e-10 / problem.rhs_scale and (
                kept := problem.restrict_to_links(cells, busy) if drop_idle_links else cells
            ):
                merged[kept] = merged.get(kept, 0.0) + float(share)
        merged = merged or {(): 1.0}
        shares = np.array(list(merged.values())) / sum(merged.values())
        return Schedule(list(merged), shares, routing, prices).fitted_to(problem)


class Schedules(NamedTuple):
    """A method's schedule for the objective and, if every flow has a demand, its schedule for the headroom."""

    best: Schedule
    for_headroom: Schedule | None


def smallest_problem(interference: str = "protocol") -> Problem:
    """Return a problem with two nodes and one flow, on which kernels are run once to compile them."""
    nodes = [{"id": "a", "x": 0, "y": 0}, {"id": "b", "x": 1, "y": 0}]
    flows = [{"id": "f", "source": "a", "destination": "b"}]
    radio = {"range_m": 1, "interference": interference}
    return Problem(Scenario.model_validate({"topology": {"nodes": nodes}, "radio": radio, "flows": flows}))
