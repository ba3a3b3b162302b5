"""Improve a schedule by column generation until it is proven optimal or told to stop."""

import dataclasses
import math
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress

import numpy as np
from threadpoolctl import threadpool_limits

from tdmasim import phrases
from tdmasim.model.plan import CLOSED_GAP, Search, SearchPoint, StopReason, gap
from tdmasim.planning.clock import Clock, Stopped
from tdmasim.planning.colgen.control import kernels_for, provers_for, proving_beside
from tdmasim.planning.colgen.proofs.board import Board
from tdmasim.planning.colgen.proofs.last_pass import LastPass
from tdmasim.planning.colgen.proofs.tree import Tree
from tdmasim.planning.colgen.search import ColumnSearch
from tdmasim.planning.colgen.vertex_master import VertexMaster
from tdmasim.planning.job import Job
from tdmasim.planning.lp.shares import best_shares
from tdmasim.planning.problem import Goal, Problem, Schedule, rates

_PIVOTS_PER_ROUND = 30_000  # With an iteration limit the prover takes turns with the search, so that runs repeat.
_TOTAL_ROUNDS = 200
_BEFORE_THE_LAST_PASS = 0.48  # The part of the time that the search has for itself.


def improve(
    problem: Problem,
    start: Schedule,
    bound: float,
    prices: np.ndarray,
    job: Job,
    clock: Clock,
    enough: Callable[[float], bool] = lambda _: False,
) -> tuple[Schedule, float, Search]:
    """Returns the best schedule, the bound and how it went. `enough` may end the search early, given its objective."""
    settings, started, progress, kernels = job.scenario.plan, job.started, job.say, kernels_for(problem)
    in_turns = settings.max_iterations is not None
    search = ColumnSearch(problem, start, prices, clock)
    board = Board(bound, math.inf if in_turns else clock.deadline)
    provers = provers_for(problem, board)
    history: list[SearchPoint] = []
    iteration, began, proved_at_length = 0, time.monotonic(), False

    def record(quietly: bool = False) -> None:
        point = SearchPoint(
            iteration=iteration,
            elapsed_s=time.monotonic() - started,
            throughput_bps=rates(search.best.routing).sum() * problem.unit_bps,
            objective_value=search.value * problem.objective_unit,
            upper_bound=max(board.bound, search.value) * problem.objective_unit,
        )
        if not history or (point.objective_value, point.upper_bound) != (
            history[-1].objective_value,
            history[-1].upper_bound,
        ):
            history.append(point)
        if not quietly:
            progress(describe(problem, point))

    def finished() -> StopReason | None:
        left = gap(search.value, board.bound)
        if left <= max(CLOSED_GAP, settings.gap_tolerance):
            return "optimal" if left <= CLOSED_GAP else "gap-tolerance"
        return "iteration-limit" if iteration == settings.max_iterations else None

    # A second thread in the linear algebra would only fight the prover for its core.
    with threadpool_limits(1), nullcontext() if in_turns else proving_beside(provers, board, kernels):
        try:
            record()
            while not finished() and not enough(search.value):
                clock.check()
                clock.wait_for(kernels[in_turns])
                search.step([board.found.popleft() for _ in range(len(board.found))])
                board.reached = search.reached
                board.quotes = [quote for quote in (search.quote, search.latest) if quote]
                for prover in provers * 10 * in_turns:
                    clock.check()
                    prover.work(_PIVOTS_PER_ROUND // 10)
                iteration += 1
                clock.reserve_s = search.finishing_s
                if not in_turns and not proved_at_length and _only_proof_is_lacking(search, board, clock, began):
                    proved_at_length = board.paused = True
                    search.catch_up(clock)
                    record()
                    LastPass(problem, board, clock.end - 0.2, clock.should_stop).run()
                    board.paused = False
                record()
            if len(problem.goals) > 1 and finished() != "iteration-limit":
                progress("Raising the total, with the smallest rate held")
                clock.wait_for(kernels[0])
                search.raise_total(_TOTAL_ROUNDS)
        except KeyboardInterrupt:
            if clock.interrupted:  # The second Ctrl-C.
                raise
            clock.interrupted = True
        except Stopped:
            pass
    reason = finished() or ("interrupted" if clock.interrupted else "time-limit")
    with suppress(Stopped):
        search.catch_up(clock.tidying())
    if search.best is not start:
        search.best = _polished(problem, search, clock.tidying())
        search.value = problem.objective(search.best.routing)
    if gap(search.value, board.bound) <= CLOSED_GAP:
        reason = "optimal"
    record(quietly=True)
    return search.best, board.bound, Search(stop_reason=reason, iterations=iteration, history=tuple(history))


def _only_proof_is_lacking(search: ColumnSearch, board: Board, clock: Clock, began: float) -> bool:
    """And whether the time that is left allows a much longer pass than the last."""
    if board.timed_pass is None or search.quote is None or not Tree.suits(search.problem, search.quote.prices):
        return False
    now = time.monotonic()
    ripe = now - began > _BEFORE_THE_LAST_PASS * (clock.end - began) and clock.end - now > 1.5 * board.timed_pass[1]
    return ripe and 0 < search.hoped_gap < gap(search.reached, board.bound) / 4


def _polished(problem: Problem, search: ColumnSearch, clock: Clock) -> Schedule:
    """Meet the later goals over the best schedule's own sets, on the least airtime."""
    best = search.best
    master = VertexMaster(problem, best, clock.should_stop, only_its_links=True)
    # With time for only some of it, the answer so far will do, if it is no worse.
    with suppress(Stopped):
        master.lp.solve([*problem.goals, Goal.AIRTIME])
    if master.lp.values.size and problem.objective((tidy := master.schedule(best.prices)).routing) >= search.value * (
        1 - 1e-6
    ):
        no_less = rates(tidy.routing).sum() >= rates(best.routing).sum() * (1 - 1e-6)
        best = tidy if no_less or problem.objective(tidy.routing) > search.value * (1 + 1e-6) else best
    if problem.rules.rates_vary:  # The links that are left may have got faster, for the others' leaving.
        with suppress(Stopped):
            faster = best_shares(problem, best.sets, best.routing, should_stop=clock.should_stop)
            if problem.objective(faster.routing) >= problem.objective(best.routing) * (1 - 1e-9):
                best = dataclasses.replace(faster, prices=best.prices)
    # The search's best prices say more about what is scarce than one vertex's do.
    if search.quote is not None and search.hoped_gap < 0.1 and not np.isfinite(problem.demands).any():
        best = dataclasses.replace(best, prices=search.quote.prices * search.value / search.quote.heaviest)
    return best


def describe(problem: Problem, point: SearchPoint) -> str:
    if Goal.TOTAL not in problem.goals:
        return (
            f"Column generation, round {point.iteration}: {point.objective_value:.1%} of the demand fits, "
            f"bound {point.upper_bound:.1%}, gap {point.gap:.2%}"
        )

    def shown(value: float) -> str:
        return phrases.objective(value, problem.scenario.objective_is_a_share)

    smallest = f", smallest {shown(point.objective_value)}" if problem.fair else ""
    return (
        f"Column generation, round {point.iteration}: {phrases.rate(point.throughput_bps)}{smallest}, "
        f"bound {shown(point.upper_bound)}, gap {point.gap:.2%}"
    )
