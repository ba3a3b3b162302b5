"""The interface to the routing LPs, which an exact solver and a first-order one both offer."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tdmasim.model.plan import SolverName
from tdmasim.planning.problem import CellSet, Problem, Routing, Schedule

ShouldStop = Callable[[], bool] | None


class Bound(NamedTuple):
    """A proven upper bound on the objective, and the link prices that prove it."""

    value: float
    prices: np.ndarray


class RoutingSolver(ABC):
    """Solves every LP that the planning methods need. `choice.solver_for` picks one solver for a whole plan."""

    name: SolverName
    largest_gap = 0.0  # The furthest that an answer to RT-LP or RTSCH-LP may have been from its optimum so far.

    @property
    def is_exact(self) -> bool:
        """Whether its answers are optimal, which also means that HiGHS is quick enough for this network."""
        return self.name == "exact"

    @abstractmethod
    def warm_up(self) -> None:
        """Compile, or load from the cache, whatever kernels the solver uses."""

    @abstractmethod
    def solve_rt_lp(self, problem: Problem) -> tuple[Routing, float]:
        """Route as if links never interfered (RT-LP), on little airtime. Also return a bound on that LP's optimum."""

    @abstractmethod
    def solve_rtsch_lp(self, problem: Problem, sets: list[CellSet], times: Sequence[float], start: Routing) -> Schedule:
        """Find the routing and shares for the Fig. 5 scheduler's sets (RTSCH-LP), which carry `start` in `times`."""

    @abstractmethod
    def best_shares(self, problem: Problem, start: Schedule, should_stop: ShouldStop = None) -> Schedule:
        """Find the best routing and shares of time for the sets of any schedule. It may raise `Stopped`."""

    @abstractmethod
    def best_routing(self, problem: Problem, airtime: np.ndarray) -> tuple[Routing, np.ndarray]:
        """Solve the routing LP with each link's airtime fixed, and return the routing and the links' prices."""

    @abstractmethod
    def with_even_spare(self, problem: Problem, for_headroom: Schedule, should_stop: ShouldStop = None) -> Schedule:
        """Turn a schedule with a headroom of 1 or more into one for the demands that spreads the spare time evenly.

        Left to itself an LP gives most links exactly what they need, which leaves no room for a retry or a burst.
        """

    @abstractmethod
    def node_bounds(self, problem: Problem) -> Iterator[Bound]:
        """Yield ever better bounds from RT-LP within the nodes' limits. Each costs a short step of work."""

    @abstractmethod
    def routing_bounds(self, problem: Problem) -> Iterator[float]:
        """Yield ever better bounds on the total of RT-LP. The last is its optimum, to the solver's accuracy."""

    def node_bound(self, problem: Problem) -> Bound:
        """Return the last of `node_bounds`."""
        return deque(self.node_bounds(problem), maxlen=1)[0]

    def routing_bound(self, problem: Problem) -> float:
        """Return the last of `routing_bounds`."""
        return deque(self.routing_bounds(problem), maxlen=1)[0]

    def start_node_bound(self, problem: Problem) -> Callable[[], Bound]:
        """Return a function that gives the node bound. A solver that can use a second core starts on it now."""
        return partial(self.node_bound, problem)
