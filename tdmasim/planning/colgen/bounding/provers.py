"""Choose the provers for a problem, and keep them at work on a second thread."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from tdmasim.planning.colgen.bounding.branch_and_bound_prover import BranchAndBoundProver
from tdmasim.planning.colgen.bounding.cut_prover import CutProver
from tdmasim.planning.colgen.bounding.russian_doll_prover import RussianDollProver
from tdmasim.planning.colgen.bounding.shared_bounds import Prover, SharedBounds, StepwiseProver
from tdmasim.planning.problem import Problem, Schedule
from tdmasim.planning.routing.bounds import source_bound
from tdmasim.planning.routing.solver import RoutingSolver

_STEPS_AT_ONCE = 4000  # On the provers' thread, each works for this many steps before the next has its turn.
_STEPS_PER_LP_ROUND = 1000  # A round of a first-order LP counts for so many steps of a search.


class RoutingBound(StepwiseProver):
    """Refines the bound on the total rate of RT-LP, the routing LP that ignores interference.

    Every plan reports this `value`, but the search does not use it as its bound on the objective.
    """

    def __init__(self, problem: Problem, solver: RoutingSolver) -> None:
        self._problem, self._solver = problem, solver
        self.value, self.is_done = source_bound(problem.for_total(), beams_count=False), False
        super().__init__()

    def _work(self) -> Iterator[int]:
        for bound in self._solver.routing_bounds(self._problem):
            self.value = min(self.value, bound)
            yield _STEPS_PER_LP_ROUND
        self.is_done = True


class _NodeBoundProver(StepwiseProver):
    """Refines the node bound, for a network that is too large to compute it before the search begins.

    The node bound is the optimum of the routing LP within each node's limits on beams and decoders.
    """

    def __init__(self, problem: Problem, shared: SharedBounds, solver: RoutingSolver) -> None:
        self._bounds, self._shared = solver.node_bounds(problem), shared
        super().__init__()

    def _work(self) -> Iterator[int]:
        for bound in self._bounds:
            self._shared.lower(bound.value, "node-limits")
            yield _STEPS_PER_LP_ROUND


class _InOrder:
    """Gives all the work to the first of several provers that still has any."""

    def __init__(self, *provers: Prover) -> None:
        self._provers = provers

    def work(self, steps: int) -> bool:
        return any(prover.work(steps) for prover in self._provers)


def provers_for(
    problem: Problem,
    shared: SharedBounds,
    solver: RoutingSolver,
    start: Schedule,
    with_cuts: bool,
    routing_bound: RoutingBound | None,
) -> list[Prover]:
    """Return the provers that suit the problem, which are to be given work in turn.

    `routing_bound` is given only for a network that is too large for the exact master.
    """
    cuts: list[Prover] = [CutProver(problem, shared, start.routing)] if with_cuts else []
    if routing_bound:  # Only the exact master gives prices that are good enough for a search of the whole network.
        return [_InOrder(_NodeBoundProver(problem, shared, solver), routing_bound, *cuts)]
    # On several channels, branch and bound proves what the nodes' radios alone allow. With many, no more can be proven.
    if problem.network.channels > 1:
        return [RussianDollProver(problem, shared), BranchAndBoundProver(problem, shared), *cuts]
    return [
        RussianDollProver(problem, shared) if problem.rules.rates_vary else BranchAndBoundProver(problem, shared),
        *cuts,
    ]


@contextmanager
def proving_beside(provers: list[Prover], shared: SharedBounds) -> Iterator[None]:
    """Keep the provers at work on a second thread for as long as the block runs."""

    def keep_working() -> None:
        while not shared.is_over:
            if shared.paused or not sum(prover.work(_STEPS_AT_ONCE) for prover in provers):
                time.sleep(0.005)

    with ThreadPoolExecutor(1) as worker:
        job = worker.submit(keep_working)
        try:
            yield
        finally:
            shared.is_over = True
        job.result()
