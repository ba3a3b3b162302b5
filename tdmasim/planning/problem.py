"""A scenario as the arrays that the LPs work on, and the forms that their answers take."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from tdmasim.model.scenario import Scenario
from tdmasim.planning.interference.base import Interference
from tdmasim.planning.interference.models import interference_of

Links = tuple[int, ...]  # A path in order, or a schedulable set, as indices of the network's links.
Routing = list[dict[Links, float]]  # For each flow, the rate of each of its paths.


class Goal(Enum):
    """What an LP optimises. Goals are met one after another, each with the earlier ones held."""

    SMALLEST = auto()  # The smallest rate/weight, as high as it goes.
    TOTAL = auto()  # The sum of the rates, as high as it goes.
    AIRTIME = auto()  # The sum of the links' utilisations, as low as it goes.


# How much of a held goal may be given up, in turn, when rounding makes the exact value infeasible.
HOLD_SLACKS = (0.0, 1e-10, 1e-8, 1e-6)


class Problem:
    """Rates are in units of a typical link's capacity, and the largest weight is 1."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.network = network = scenario.network
        self.usable = scenario.usable_bps > 0
        self.unit_bps = float(np.median(scenario.usable_bps[self.usable]))
        self.capacity = scenario.usable_bps / self.unit_bps
        self.airtime_per_rate = 1 / np.where(self.usable, self.capacity, np.inf)
        self.sources = np.array([network.index[flow.source] for flow in scenario.flows])
        self.destinations = np.array([network.index[flow.destination] for flow in scenario.flows])
        self.demands = np.array([demand or np.inf for demand in scenario.demands_bps]) / self.unit_bps
        self.fair = scenario.plan.objective == "max-min"
        weights = np.array(scenario.weights) if self.fair else np.ones(len(scenario.flows))
        self.weights = weights / weights.max()
        self.objective_unit = self.unit_bps / float(weights.max())
        self.goals = [Goal.SMALLEST, Goal.TOTAL] if self.fair else [Goal.TOTAL]
        # Solvers' tolerances are absolute. The LPs multiply their right-hand sides by this, and divide their
        # answers by it, so that a demand of a few bit/s on a link of many Mbit/s is not lost in them.
        smallest = min(self.demands.min(), self.weights.min() / 100, self.capacity[self.usable].min())
        self.zoom = float(min(1 / smallest, 1e7))

    @property
    def link_count(self) -> int:
        return len(self.capacity)

    @cached_property
    def rules(self) -> Interference:
        return interference_of(self.network)

    @cached_property
    def rooted_at_destinations(self) -> bool:
        """Flows that share an end share one commodity and one shortest-path tree. Which end has fewer?"""
        return len(set(self.destinations.tolist())) <= len(set(self.sources.tolist()))

    def objective(self, routing: Routing) -> float:
        return float((rates(routing) / self.weights).min() if self.fair else rates(routing).sum())

    def incidence(self, groups: Sequence[Links]) -> sparse.csc_array:
        """A row per link, and a column per path or set."""
        rows = np.fromiter(chain.from_iterable(groups), np.int32)
        starts = np.cumsum([0, *map(len, groups)]).astype(np.int32)
        return sparse.csc_array((np.ones(len(rows)), rows, starts), shape=(self.link_count, len(groups)))

    def utilisation(self, routing: Routing) -> np.ndarray:
        paths = [path for flow in routing for path in flow]
        carried = self.incidence(paths) @ np.array([rate for flow in routing for rate in flow.values()])
        return carried * self.airtime_per_rate

    def fitted(self, routing: Routing, airtime: np.ndarray) -> Routing:
        """The routing without a solver's rounding: no crumbs of flow, and nothing over a capacity or a demand."""
        crumb = 1e-7 / self.zoom
        routing = [{path: rate for path, rate in flow.items() if rate > crumb} for flow in routing]
        used = self.utilisation(routing)
        room = np.minimum(1, airtime / np.where(used > 0, used, 1))
        fitted = []
        for flow, demand in zip(routing, self.demands, strict=True):
            paths = {path: rate * float(room[list(path)].min()) for path, rate in flow.items()}
            scale = min(1.0, demand / (sum(paths.values()) or 1))
            fitted.append({path: rate * scale for path, rate in paths.items() if rate > crumb})
        return fitted


def rates(routing: Routing) -> np.ndarray:
    return np.array([sum(flow.values()) for flow in routing], dtype=float)


@dataclass(frozen=True)
class Supply:
    """Airtime that an LP may hand out: links get `offers @ v`, for any v ≥ 0 with `limits @ v ≤ budget`."""

    offers: sparse.sparray
    limits: sparse.sparray
    budget: np.ndarray


@dataclass(frozen=True)
class Schedule:
    """Sets with their shares of time, and a routing that they carry."""

    sets: list[Links]
    shares: np.ndarray
    routing: Routing
    prices: np.ndarray  # Per link: what a unit of airtime is worth to the objective.

    @staticmethod
    def cleaned(
        problem: Problem, sets: Sequence[Links], shares: np.ndarray, routing: Routing, prices: np.ndarray, lean: bool
    ) -> "Schedule":
        """From a solver's answer, with sets that use up all of the time. `lean` drops the links that carry nothing."""
        busy = problem.utilisation(problem.fitted(routing, np.ones(problem.link_count))) > 0
        merged: dict[Links, float] = {}
        for links, share in zip(sets, shares, strict=True):
            if share > 1e-10 / problem.zoom and (
                kept := tuple(sorted(link for link in links if busy[link] or not lean))
            ):
                merged[kept] = merged.get(kept, 0.0) + float(share)
        merged = merged or {(): 1.0}
        shares = np.array(list(merged.values())) / sum(merged.values())
        airtime = problem.incidence(list(merged)) @ shares
        return Schedule(list(merged), shares, problem.fitted(routing, airtime), prices)
