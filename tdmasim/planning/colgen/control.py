"""When the search must stop, and the work that goes on beside it."""

import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from tdmasim.model.scenario import Scenario
from tdmasim.planning.colgen.annealing import Annealer
from tdmasim.planning.colgen.interior_point import centre
from tdmasim.planning.colgen.prover import Prover
from tdmasim.planning.colgen.tree import Tree
from tdmasim.planning.lp.path_lp import Stopped
from tdmasim.planning.problem import Problem

_PIVOTS_AT_ONCE = 4000
_OVERTIME_S = 0.8  # How far past the time limit the frame's LPs may go.


@dataclass
class Clock:
    """The search stops `reserve_s` before the deadline, to leave time for the last plan and its frame."""

    deadline: float
    reserve_s: float = 0.0
    most_reserve_s: float = 0.0
    interrupted: bool = False

    @staticmethod
    def for_time_limit(started: float, limit_s: float) -> "Clock":
        return Clock(started + limit_s, most_reserve_s=0.3 * limit_s)

    def should_stop(self) -> bool:
        return self.interrupted or time.monotonic() >= self.deadline - min(self.reserve_s, self.most_reserve_s)

    def frame_deadline(self) -> float:
        now = time.monotonic()
        end = self.deadline + _OVERTIME_S
        return max(min(end, now + 1 + self.reserve_s) if self.interrupted else end, now + 0.3)

    def tidying(self) -> "Clock":
        """For a step between the search and the frame: half of the time that is left."""
        return Clock((time.monotonic() + self.frame_deadline()) / 2)

    def check(self) -> None:
        if self.should_stop():
            raise Stopped

    def wait_for(self, job: Future[None]) -> None:
        while wait([job], timeout=0.05).not_done:
            self.check()
        job.result()

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C ends the search at its next safe point. A second one interrupts as usual."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def on_signal(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, on_signal)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@cache
def compilation() -> tuple[Future[None], Future[None]]:
    """Compile the search's kernels, then the proof's, in the background: a first run must keep its time limit too."""
    nodes = [{"id": "a", "x": 0, "y": 0}, {"id": "b", "x": 1, "y": 0}]
    flows = [{"id": "f", "source": "a", "destination": "b"}]
    problem = Problem(Scenario.model_validate({"topology": {"nodes": nodes}, "radio": {"range_m": 1}, "flows": flows}))

    def for_search() -> None:
        Annealer(problem).improve([()], np.ones(2), 1, 0.1, 0)
        centre(sparse.csc_array(np.ones((2, 1))), np.ones(2), np.ones(1), (1, 1), 0.01, lambda: False)

    def for_proof() -> None:
        Tree(problem, np.ones(2), 1.0).advance(1)

    worker = ThreadPoolExecutor(1)
    jobs = worker.submit(for_search), worker.submit(for_proof)
    worker.shutdown(wait=False)
    return jobs


@contextmanager
def proving_beside(prover: Prover) -> Iterator[None]:
    """Keep the prover at work on a second thread."""
    over = threading.Event()

    def keep_working() -> None:
        while not over.is_set():
            if not (compilation()[1].done() and prover.work(_PIVOTS_AT_ONCE)):
                over.wait(0.005)

    with ThreadPoolExecutor(1) as worker:
        job = worker.submit(keep_working)
        try:
            yield
        finally:
            over.set()
        job.result()
