"""One long pass of branch and bound on both cores, for when the search has settled and only the proof is lacking.

A pass proves nothing until it ends, and its length is hard to foresee. So the tree is cut into parts, which are first
proven at an easy threshold. What each took then tells, as the real pass goes on, how much of it is left, and its
threshold is raised just as far as it takes to end in time.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tdmasim.planning.colgen.bounding.branch_and_bound import BranchAndBound
from tdmasim.planning.colgen.bounding.shared_bounds import SharedBounds
from tdmasim.planning.problem import Problem

# This many threads share about this many subtrees, and work on one for this many pivots at a time.
_THREADS, _PARTS, _PIVOTS_AT_ONCE = 2, 256, 4000
_STEP_PER_DOUBLING = 0.036  # For a long step this is nearer than the figure that the short passes go by.
_EASY, _HOPEFUL, _SAFE = 0.1, 1.0, 0.95  # Parts of the time left, for the easy pass, the real one, and its revisions.
_FIRST_LOOK = 0.08  # The part of the work that is done before the threshold is revised.


def _shifted_margin(margin: float, times_the_work: float) -> float:
    """Return the margin at which a pass should take this multiple of the work that it takes at `margin`."""
    doublings = math.log2(max(times_the_work, 1e-6))
    by_share, by_ratio = (1 + margin) * (1 - _STEP_PER_DOUBLING) ** doublings - 1, margin / 2.5**doublings
    return max(by_share, by_ratio) if doublings > 0 else min(by_share, by_ratio)


class LastPass:
    """A pass of branch and bound at the best candidate prices, whose threshold is set to end by the time `until`."""

    def __init__(self, problem: Problem, shared: SharedBounds, until: float, should_stop: Callable[[], bool]) -> None:
        assert shared.timed_pass is not None
        self._shared, self._until, self._candidate, self._should_stop = shared, until, shared.candidates[0], should_stop
        margin, took_s = shared.timed_pass
        room = _THREADS * (until - time.monotonic()) / took_s
        self._margin, lowest = _shifted_margin(margin, _EASY * room), _shifted_margin(margin, 4 * room)
        self._easy_margin, heaviest = self._margin, self._candidate.heaviest
        self._parts = _split_into_parts(
            BranchAndBound(problem, self._candidate.prices, heaviest * (1 + lowest), heaviest * min(lowest, 0.002))
        )
        self._proven, self._easy = np.full(len(self._parts), np.inf), np.zeros(len(self._parts))
        self._lock, self._over = threading.Lock(), False
        self._growth = self._looked_at = self._work_left = self._pivots_a_second = 0.0

    def run(self) -> None:
        """Prove all parts at the easy threshold and then at the real one, and report the bound that follows."""
        started = time.monotonic()
        self._in_parallel(range(len(self._parts)), self._note_easy)
        if not self._should_stop():
            self._work_left = self._easy.sum()
            self._pivots_a_second = self._work_left / (time.monotonic() - started)
            self._growth = _HOPEFUL * self._affordable() / self._work_left
            self._margin = _shifted_margin(self._easy_margin, self._growth)
            # Large parts first, so that both threads end together; but a few of a middling size for the first look.
            order = np.argsort(-self._easy, kind="stable")
            first = np.arange(len(order)) % 4 == 3
            self._in_parallel([*order[first], *order[~first]], self._revise)
        self._shared.prove(self._candidate, float(self._proven.max()), "branch-and-bound")

    def _in_parallel(self, parts: Iterable[int], on_done: Callable[[int, int], None]) -> None:
        """Prove the parts on all threads, and call `on_done` with each part and the pivots that it took."""
        waiting = deque(parts)
        with ThreadPoolExecutor(_THREADS - 1) as workers:
            jobs = [workers.submit(self._work, waiting, on_done) for _ in range(_THREADS - 1)]
            try:
                self._work(waiting, on_done)
            except BaseException:
                self._over = True
                raise
        for job in jobs:
            job.result()

    def _work(self, waiting: deque[int], on_done: Callable[[int, int], None]) -> None:
        """Prove waiting parts until none is left. A part that is overdue gets a higher threshold."""
        while True:
            with self._lock:
                if not waiting:
                    return
                part = waiting.popleft()
            tree = self._parts[part].copy()
            while tree.proven is None:
                if self._over or self._should_stop():
                    return
                overdue = tree.pivots / max(self._affordable() / _THREADS, 1)  # It may take as long again.
                tree.raise_threshold(
                    self._candidate.heaviest * (1 + _shifted_margin(self._margin, 1 / max(overdue / 3, 1)))
                )
                if heavier := tree.advance(_PIVOTS_AT_ONCE):
                    self._shared.found.append(heavier)
            with self._lock:
                self._proven[part] = min(self._proven[part], tree.proven)
                on_done(part, tree.pivots + 1)

    def _affordable(self) -> float:
        """Return the pivots that all threads together can make in the time that is left."""
        return self._pivots_a_second * (self._until - time.monotonic()) if self._pivots_a_second else math.inf

    def _note_easy(self, part: int, pivots: int) -> None:
        self._easy[part] = pivots

    def _revise(self, part: int, pivots: int) -> None:
        """Update the forecast after a part is proven, and raise the margin if the rest would not end in time.

        `_growth` is the work of a part now over its work in the easy pass, as a mean that favours the latest parts.
        """
        self._work_left -= self._easy[part]
        self._looked_at = min(self._looked_at, 3 * _FIRST_LOOK * self._easy.sum()) + self._easy[part]
        self._growth += (pivots - self._growth * self._easy[part]) / self._looked_at
        fits = _SAFE * self._affordable() / max(self._growth * self._work_left, 1)
        if fits < 1 < self._growth and self._looked_at > _FIRST_LOOK * self._easy.sum():
            # The work grows about exponentially from the easy margin to this one.
            growth, step = max(self._growth * fits, 1), self._easy_margin - self._margin
            self._margin, self._growth = self._easy_margin - step * math.log(growth, self._growth), growth


def _split_into_parts(tree: BranchAndBound) -> list[BranchAndBound]:
    """Split the tree into about `_PARTS` subtrees, by halving each in turn. One that is already proven stays whole."""
    parts, whole = deque([tree.copy(compact=True)]), []
    while parts and len(parts) < _PARTS:
        tree, other = parts.popleft().copy(), None
        while tree.proven is None and (other := tree.split()) is None:
            tree.advance(1)
        if other is None:
            whole.append(tree.copy(compact=True))
        else:
            parts += [tree.copy(compact=True), other]
    return [*parts, *whole]
