"""Run a simulation's replications on all cores.

Each replication has its own random streams, so the result does not depend on where it runs.
"""

import multiprocessing
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

from tdmasim.evaluation.running.engine_choice import simpy_cost
from tdmasim.evaluation.running.mac_choice import MacChoice
from tdmasim.model.plan import Plan
from tdmasim.process_pool import process_pool
from tdmasim.simulation.macs.cell_table import CellTable
from tdmasim.simulation.measurements import Measurements
from tdmasim.simulation.replication import Hooks
from tdmasim.simulation.sizing.base import Sizing
from tdmasim.simulation.sizing.frame import FrameSizing

OnFraction = Callable[[float], None]  # It is called with the fraction of a replication that is done.
_WORTH_A_PROCESS = 3_000_000  # The packet-hops that repay starting one more process.


def run_compiled(sizing: FrameSizing, report: Callable[[str], None]) -> list[Measurements]:
    """Run all replications in the compiled engine. Its kernel releases the GIL, so they run in threads."""
    from tdmasim.compiled import is_ready
    from tdmasim.simulation.compiled.inputs import KernelInputs
    from tdmasim.simulation.compiled.kernel import advance
    from tdmasim.simulation.compiled.run import CompiledRun

    inputs, cores, stopped = KernelInputs(CellTable(sizing)), _cores(sizing), threading.Event()
    if not is_ready(advance):
        report("Compiling the engine, which is needed only once")
        CompiledRun(inputs, 0).compile()  # Compile in this thread, where Ctrl-C can interrupt it.

    def run(number: int, progress: OnFraction) -> Measurements:
        return CompiledRun(inputs, number).execute(progress)

    def raise_if_stopped(_: float) -> None:
        if stopped.is_set():
            raise CancelledError

    pool = ThreadPoolExecutor(max(cores - 1, 1))
    try:
        return _run_replications(sizing, cores, run, lambda number: pool.submit(run, number, raise_if_stopped), report)
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)


def run_under_simpy(sizing: Sizing, mac: MacChoice, hooks: Hooks, report: Callable[[str], None]) -> list[Measurements]:
    """Run all replications in the SimPy engine, in several processes if they are long enough.

    Scripted sources and policies may keep state, so with them every replication runs in this process, in order.
    `on_event` follows only the first replication.
    """
    make_replication, count = mac.replication_maker(sizing), sizing.plan.scenario.simulation.replications
    cores = (
        1
        if hooks.sources or mac.policy is not None
        else min(_cores(sizing), max(int(simpy_cost(sizing) * count / _WORTH_A_PROCESS), 1))
    )

    def run(number: int, progress: OnFraction) -> Measurements:
        return make_replication(number, replace(hooks, on_event=None) if number else hooks).execute(progress)

    if cores == 1:
        return _run_replications(sizing, 1, run, lambda _: Future(), report)
    threads_before, pool = set(threading.enumerate()), process_pool(cores - 1)
    try:
        return _run_replications(
            sizing,
            cores,
            run,
            lambda number: pool.submit(_run_in_worker, sizing.plan, mac, sizing.load, number),
            report,
        )
    finally:
        pool.shutdown(kill_workers=True)
        # If Python exits before the pool's feeder thread ends, loky warns of a leak.
        for thread in set(threading.enumerate()) - threads_before:
            if thread.name == "QueueFeederThread":
                thread.join(1)


def _run_replications(
    sizing: Sizing,
    cores: int,
    run: Callable[[int, OnFraction], Measurements],
    submit: Callable[[int], Future[Measurements]],
    report: Callable[[str], None],
) -> list[Measurements]:
    """Run one core's share of the replications in this thread, `submit` the rest, and return all in order.

    This thread's share includes the first replication. The shares take equally long, so its progress stands for all.
    """
    count = sizing.plan.scenario.simulation.replications
    local, runs = range(0, count, cores), dict[int, Measurements]()
    futures = {number: submit(number) for number in range(count) if number % cores}
    for number in local:
        runs[number] = run(number, lambda done: report(f"Simulating: {(len(runs) + done) / len(local):.0%}"))
    for number, future in futures.items():
        try:
            runs[number] = future.result()
        except BrokenExecutor:  # Its process was killed, perhaps for lack of memory.
            runs[number] = run(number, lambda _: report(f"Simulating: {len(runs) / count:.0%}"))
    return [runs[number] for number in range(count)]


def _run_in_worker(plan: Plan, mac: MacChoice, load: float, number: int) -> Measurements:
    return mac.replication_maker(mac.sizing(plan, load))(number, None).execute(lambda _: None)


def _cores(sizing: Sizing) -> int:
    """Return how many cores to use. A worker of a sweep or of any other pool uses one, since the pool fills them."""
    count = sizing.plan.scenario.simulation.replications
    if count == 1 or multiprocessing.parent_process():
        return 1
    if dask := sys.modules.get("distributed"):
        with suppress(ValueError):  # Dask raises this outside a worker.
            dask.get_worker()
            return 1
    import loky

    return min(loky.cpu_count(), count)
