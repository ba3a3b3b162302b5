"""What `simulation_wall_s` counts, on a clock that only the test moves."""

from types import SimpleNamespace

import numba
from numba.core import event

import tdmasim
from tdmasim.evaluation import simulate
from tests.support import chain


class SlowCompiler(event.Listener):
    """Make every compilation take an hour."""

    def __init__(self, clock):
        self.clock = clock

    def on_start(self, _):
        self.clock.now_s += 3600

    def on_end(self, _):
        pass


def test_the_wall_time_counts_the_run_but_no_compiling_even_in_the_middle_of_it(monkeypatch):
    plan = tdmasim.plan(chain("ab", simulation={"engine": "compiled", "duration_s": 1}))
    clock, run_compiled = SimpleNamespace(now_s=0), simulate.run_compiled

    def run_for_7_s_and_compile(*arguments):
        runs = run_compiled(*arguments)
        clock.now_s += 3
        numba.njit(lambda: 0)()
        clock.now_s += 4
        return runs

    monkeypatch.setattr(simulate, "run_compiled", run_for_7_s_and_compile)
    monkeypatch.setattr(simulate, "time", SimpleNamespace(perf_counter=lambda: clock.now_s))
    monkeypatch.setattr(event, "timer", lambda: clock.now_s)
    with event.install_listener("numba:compile", SlowCompiler(clock)):
        result = tdmasim.simulate(plan)
    assert (result.simulation_wall_s, clock.now_s > 3600) == (7, True)
