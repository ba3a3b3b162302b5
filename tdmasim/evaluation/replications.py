"""Run a simulation's replications on all cores. Each has its own random streams, so where it runs changes nothing."""

import multiprocessing
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress

from tdmasim.evaluation.engine_choice import simpy_work
from tdmasim.model.plan import Plan
from tdmasim.process_pool import process_pool
from tdmasim.simulation.engine import SimpyRun
from tdmasim.simulation.macs.cell_table import CellTable
from tdmasim.simulation.measurements import Measurements
from tdmasim.simulation.packets import EventHook
from tdmasim.simulation.sizing import Sizing
from tdmasim.simulation.sources import TrafficSource

Progress = Callable[[float], None]
_WORTH_A_PROCESS = 3_000_000  # In packet-hops for each core.


def run_compiled(sizing: Sizing, say: Callable[[str], None]) -> list[Measurements]:
    """The kernel lets go of the GIL, so threads will do."""
    from tdmasim.compiled import is_ready
    from tdmasim.simulation.compiled.kernel import advance
    from tdmasim.simulation.compiled.layout import KernelInputs
    from tdmasim.simulation.compiled.run import CompiledRun

    layout, cores, stopped = KernelInputs(CellTable(sizing)), _cores(sizing), threading.Event()
    if not is_ready(advance):
        say("Compiling the engine, which is needed only once")
        CompiledRun(layout, 0).compile()  # In this thread, where Ctrl-C reaches it.

    def run(number: int, progress: Progress) -> Measurements:
        return CompiledRun(layout, number).execute(progress)

    def unless_stopped(_: float) -> None:
        if stopped.is_set():
            raise CancelledError

    pool = ThreadPoolExecutor(max(cores - 1, 1))
    try:
        return _shared_out(sizing, cores, run, lambda number: pool.submit(run, number, unless_stopped), say)
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)


def run_under_simpy(
    sizing: Sizing, sources: Mapping[str, TrafficSource], watcher: EventHook | None, say: Callable[[str], None]
) -> list[Measurements]:
    """A script's sources may keep state of their own, so they all run in this process, in order."""
    timetable, count = CellTable(sizing), sizing.plan.scenario.simulation.replications
    cores = 1 if sources else min(_cores(sizing), max(int(simpy_work(sizing) * count / _WORTH_A_PROCESS), 1))

    def run(number: int, progress: Progress) -> Measurements:
        return SimpyRun(timetable, number, sources, None if number else watcher).execute(progress)

    if cores == 1:
        return _shared_out(sizing, 1, run, lambda _: Future(), say)
    before, pool = set(threading.enumerate()), process_pool(cores - 1)
    try:
        return _shared_out(sizing, cores, run, lambda number: pool.submit(_in_a_worker, sizing.plan, number), say)
    finally:
        pool.shutdown(kill_workers=True)
        for thread in set(threading.enumerate()) - before:  # If Python exits before it ends, loky warns of a leak.
            if thread.name == "QueueFeederThread":
                thread.join(1)


def _shared_out(
    sizing: Sizing,
    cores: int,
    run: Callable[[int, Progress], Measurements],
    submit: Callable[[int], Future[Measurements]],
    say: Callable[[str], None],
) -> list[Measurements]:
    """This thread takes one core's share, with the first replication. All are alike, so its progress is theirs."""
    count = sizing.plan.scenario.simulation.replications
    own, runs = range(0, count, cores), dict[int, Measurements]()
    others = {number: submit(number) for number in range(count) if number % cores}
    for number in own:
        runs[number] = run(number, lambda done: say(f"Simulating: {(len(runs) + done) / len(own):.0%}"))
    for number, future in others.items():
        try:
            runs[number] = future.result()
        except BrokenExecutor:  # Its process was killed, perhaps for lack of memory.
            runs[number] = run(number, lambda _: say(f"Simulating: {len(runs) / count:.0%}"))
    return [runs[number] for number in range(count)]


def _in_a_worker(plan: Plan, number: int) -> Measurements:
    return SimpyRun(CellTable(Sizing(plan)), number, {}, None).execute(lambda _: None)


def _cores(sizing: Sizing) -> int:
    """One in a worker of a sweep or of any other pool, which keeps the cores busy itself."""
    count = sizing.plan.scenario.simulation.replications
    if count == 1 or multiprocessing.parent_process():
        return 1
    if dask := sys.modules.get("distributed"):
        with suppress(ValueError):  # Not in a worker.
            dask.get_worker()
            return 1
    import loky

    return min(loky.cpu_count(), count)
