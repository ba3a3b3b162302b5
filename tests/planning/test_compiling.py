"""The kernels' cache, its fallback, and the clock that stands still while they compile."""

import os
import runpy
import subprocess
import sys
import time
from pathlib import Path

import numba.core.caching
import pytest

from tdmasim import compiled
from tdmasim.compiled import kernel
from tdmasim.planning.job import Job
from tests.support import CASES, ROOT, chain


@pytest.fixture
def twice(tmp_path):
    (tmp_path / "twice.py").write_text("def twice(x):\n    return 2 * x\n")
    return runpy.run_path(str(tmp_path / "twice.py"), run_name=__name__)["twice"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_truncated_cache_is_compiled_again_and_mended(suffix, twice):
    assert kernel(twice)(2) == 4
    (cached,) = Path(kernel(twice).stats.cache_path).glob(f"twice*.{suffix}")
    cached.write_bytes(cached.read_bytes()[:40])
    assert kernel(twice)(3) == 6
    assert (again := kernel(twice))(4) == 8
    assert sum(again.stats.cache_hits.values()) == 1


@pytest.mark.parametrize("change", ["class gone", "method changed", "option gone"])
def test_kernels_still_run_and_are_cached_if_numbas_internals_change(change, twice, monkeypatch):
    if change == "class gone":
        monkeypatch.delattr(numba.core.caching, "FunctionCache")
    elif change == "method changed":
        monkeypatch.setitem(compiled._CACHE_METHODS, "_index_key", 4)
    else:
        monkeypatch.setitem(compiled._PRIVATE_OPTIONS, "_an_option_that_numba_dropped", True)
    assert kernel(twice)(2) == 4
    assert (again := kernel(twice))(3) == 6
    assert sum(again.stats.cache_hits.values()) == 1
    assert (type(again._cache).__name__ == "SturdyCache") == (change == "option gone")


def test_compiling_is_announced_and_stops_the_clock_but_reading_the_cache_does_neither(twice):
    said, started = [], time.monotonic()
    job = Job(chain("ab"), started, said.append)
    job.compile(lambda: kernel(twice)(2))
    assert ["Compiling" in line for line in said] == [True]
    assert started < (later := job.started) <= time.monotonic()
    job.compile(lambda: kernel(twice)(2))
    assert (len(said), job.started) == (1, later)


def test_no_kernel_is_loaded_or_compiled_while_the_clock_runs():
    """A kernel that the warm-up misses, or calls with other types, would be compiled inside the time limit."""
    script = f"""
import sys, numba.core.registry, tdmasim
from tdmasim.planning.job import Job

def signatures():
    kernels = (v for name, m in list(sys.modules.items()) if name.startswith("tdmasim") for v in vars(m).values())
    return {{(k.__module__, k.__name__, s) for k in kernels if isinstance(k, numba.core.registry.CPUDispatcher)
            for s in k.signatures}}

warmed, compile = set(), Job.compile
def noting(job, warm_up):
    before = signatures()
    compile(job, warm_up)
    warmed.update(signatures() - before)
Job.compile = noting

from tdmasim.planning.colgen import improve
improve.MOST_NODES_FOR_EXACT_ALONE = 0
for case, changes in [("sinr-large/omni-sum", {{}}), ("paper-size/r200-hd-k1-b360", {{"radio.channels": 2}})]:
    scenario = tdmasim.load_scenario({str(CASES)!r} + f"/{{case}}.toml", changes)
    tdmasim.plan(scenario, "colgen", time_limit_s=600, max_iterations=8)
    assert len(warmed) >= 5 and signatures() == warmed, signatures() - warmed
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=dict(os.environ), capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
