"""The work that goes on beside the search."""

import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

import numpy as np
from scipy import sparse

from tdmasim.model.scenario import Scenario
from tdmasim.planning.colgen.interior_point import centre
from tdmasim.planning.colgen.proofs.board import Board
from tdmasim.planning.colgen.proofs.doll_prover import DollProver
from tdmasim.planning.colgen.proofs.dolls import DollSearch
from tdmasim.planning.colgen.proofs.tree import Tree
from tdmasim.planning.colgen.proofs.tree_prover import TreeProver
from tdmasim.planning.colgen.search import annealer_for
from tdmasim.planning.large.descent import Descent
from tdmasim.planning.problem import Problem

_PIVOTS_AT_ONCE = 4000


Prover = DollProver | TreeProver
Kernels = tuple[Future[None], Future[None]]


def provers_for(problem: Problem, board: Board) -> list[Prover]:
    return [kind(problem, board) for kind in _kinds_of_prover(problem)]


def _kinds_of_prover(problem: Problem) -> list[type[Prover]]:
    """With several channels the tree proves what the radios alone allow, which is all there is to prove with many."""
    if problem.network.channels > 1:
        return [DollProver, TreeProver]
    return [DollProver] if problem.rules.rates_vary else [TreeProver]


def kernels_for(problem: Problem) -> Kernels:
    """Compile the search's kernels, then the proof's, in the background: a first run must keep its time limit too."""
    network = problem.network
    return compilation(
        "sinr" if network.interference == "sinr" else "protocol", min(network.channels, 2), problem.exact
    )


@cache
def compilation(interference: str = "protocol", channels: int = 1, exact: bool = True) -> Kernels:
    nodes = [{"id": "a", "x": 0, "y": 0}, {"id": "b", "x": 1, "y": 0}]
    flows = [{"id": "f", "source": "a", "destination": "b"}]
    radio = {"range_m": 1, "interference": interference, "channels": channels}
    problem = Problem(Scenario.model_validate({"topology": {"nodes": nodes}, "radio": radio, "flows": flows}))

    def for_search() -> None:
        annealer_for(problem).improve([()], np.ones(2), 1, 0.1, 0)
        if exact:
            centre(sparse.csc_array(np.ones((2, 1))), np.ones(2), np.ones(1), (1, 1), 0.01, lambda: False)
        else:
            Descent(problem, np.ones(2)).step()

    def for_proof() -> None:
        kinds = _kinds_of_prover(problem) if exact else []
        if DollProver in kinds:
            DollSearch(problem, np.ones(2), np.arange(2)).advance(0)
        if TreeProver in kinds:
            Tree(problem, np.ones(2), 1.0).advance(1)

    worker = ThreadPoolExecutor(1)
    jobs = worker.submit(for_search), worker.submit(for_proof)
    worker.shutdown(wait=False)
    return jobs


@contextmanager
def proving_beside(provers: list[Prover], board: Board, kernels: Kernels) -> Iterator[None]:
    """Keep the provers at work on a second thread."""
    over = threading.Event()

    def keep_working() -> None:
        while not over.is_set():
            if board.paused or not (kernels[1].done() and sum(prover.work(_PIVOTS_AT_ONCE) for prover in provers)):
                over.wait(0.005)

    with ThreadPoolExecutor(1) as worker:
        job = worker.submit(keep_working)
        try:
            yield
        finally:
            over.set()
        job.result()
