import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import tdmasim
from tdmasim.experiments import batch
from tdmasim.experiments.sweep import run_sweep
from tdmasim.experiments.sweep_draws import scenarios_for
from tdmasim.experiments.workers import run_on_local_cores
from tdmasim.formats.native.sweep_file import load_sweep
from tests.support import EDGE_BPS, chain, command

STAR = '[topology]\nfile = "star.csv"\n[radio]\nrange_m = 100\n[traffic]\nto_sink = "h"\n[simulation]\nduration_s = 8\n'


@pytest.fixture
def sweep(tmp_path):
    """K decoders at the hub of a star carry K links' worth."""
    (tmp_path / "star.csv").write_text("id,x,y\nh,0,0\na,100,0\nb,-100,0\nc,0,100\n")
    (tmp_path / "star.toml").write_text(STAR)
    (tmp_path / "sweep.toml").write_text('scenario = "star.toml"\nseeds = 6\n[grid]\n"radio.decoders" = [1, 2, 3]\n')
    return tmp_path / "sweep.toml"


def assert_right(table):
    assert table[["radio.decoders", "seed"]].to_numpy().tolist() == [
        [k, seed] for k in (1, 2, 3) for seed in range(1, 7)
    ]
    assert table["measured_bps"].tolist() == pytest.approx((table["radio.decoders"] * EDGE_BPS).tolist(), rel=1e-3)
    assert table["error"].isna().all()


def stored(folder):
    return {path.name: path.stat().st_mtime_ns for path in (folder / "points").glob("*.json")}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_killed_and_run_again_with_other_workers_it_ends_with_the_same_table(sweep, tmp_path):
    whole, out = tdmasim.sweep(sweep, workers=1), tmp_path / "out"
    assert_right(whole)
    with subprocess.Popen(
        [sys.executable, "-m", "tdmasim", "sweep", sweep, "--out", out, "-j", "2"], stderr=subprocess.DEVNULL
    ) as first:
        wait_until(lambda: len(stored(out)) >= 2)
        first.kill()
    before = stored(out)
    assert len(before) < len(whole)
    assert command("sweep", sweep, "--out", out, "-j", "2").returncode == 0
    assert before.items() <= stored(out).items()
    again = pd.read_csv(out / "results.csv")
    pd.testing.assert_frame_equal(
        again.drop(columns="error"), whole.drop(columns="error"), check_dtype=False, rtol=1e-12
    )


def test_a_changed_input_file_reuses_no_points_and_a_failed_point_is_a_row(sweep, tmp_path):
    sweep.write_text('scenario = "star.toml"\n[grid]\ntraffic.to_sink = ["h", "nobody"]\n')
    first = tdmasim.sweep(sweep, tmp_path / "out")
    assert "no node 'nobody'" in first["error"][1]
    (tmp_path / "star.csv").write_text("id,x,y\nh,0,0\na,50,0\n")
    second = tdmasim.sweep(sweep, tmp_path / "out")
    assert (first["predicted_bps"][0], second["predicted_bps"][0]) == pytest.approx((EDGE_BPS, 14e6), rel=1e-3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('[grid]\n"radio.decoder" = [1]', "Did you mean 'decoders'"),
        ('[grid]\n"radio.decoders" = [1, 0]', "at least 1"),
        ('[grid]\n"radio.decoders" = 3', "must be a list"),
        ('[grid]\n"topology.file" = ["missing.csv"]', "no point can run"),
        ("seeds = 0", "seeds"),
        ("seeds = 1000000000000", "more than the limit"),
    ],
)
def test_the_grid_is_checked_before_any_work(sweep, tmp_path, line, message):
    sweep.write_text(f'scenario = "star.toml"\n{line}\n')
    with pytest.raises(tdmasim.InputError, match=message):
        tdmasim.sweep(sweep, tmp_path / "out")
    assert not stored(tmp_path / "out")


def test_one_seed_has_the_same_nodes_and_flows_at_every_range(sweep, tmp_path):
    (tmp_path / "star.toml").write_text('[topology]\ngenerator = "random"\n[traffic]\nrandom_flows = 5\n')
    sweep.write_text('scenario = "star.toml"\n[grid]\n"radio.range_m" = [400, 180]\n')
    grid = load_sweep(sweep, {})
    far, near = (scenario for _, scenario in scenarios_for(grid, 2))
    assert (far.topology, far.flows, far.radio.range_m) == (near.topology, near.flows, 400)


@pytest.mark.usefixtures("fresh_workers")
def test_a_point_that_kills_its_worker_is_the_only_one_lost():
    outcomes = dict(
        run_on_local_cores(lambda task: os._exit(1) if task == "b" else {"done": task}, {k: k for k in "abcd"}, 2)
    )
    assert "died" in outcomes.pop("b")["error"]
    assert outcomes == {key: {"done": key} for key in "acd"}


@pytest.fixture
def cluster(tmp_path):
    """A scheduler on this machine, and a function that adds a worker, perhaps with a stand-in for tdmasim."""
    distributed, workers = pytest.importorskip("distributed"), []
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, processes=True, scheduler_kwargs=options
    ) as running:

        def add_worker(stand_in=None):
            (folder := tmp_path / f"worker {len(workers)}").mkdir()
            if stand_in:
                (folder / "tdmasim.py").write_text(stand_in)
            before = set(running.scheduler.workers)
            start = [sys.executable, "-m", "distributed.cli.dask_worker", running.scheduler_address]
            start += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
            workers.append(
                subprocess.Popen([*start, "--dashboard-address", "127.0.0.1:0"], cwd=folder, stderr=subprocess.DEVNULL)
            )
            wait_until(lambda: set(running.scheduler.workers) - before)
            return workers[-1], (set(running.scheduler.workers) - before).pop()

        try:
            yield running.scheduler_address, add_worker
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_dask_cluster_without_the_users_files_survives_losing_a_worker(sweep, tmp_path, cluster):
    address, add_worker = cluster
    workers = [add_worker()[0] for _ in range(2)]

    def progress(message):
        if message.startswith("0 of"):  # The points are resolved, and none has been sent.
            (tmp_path / "star.csv").unlink()
        if message.startswith("3 of"):
            workers[0].kill()

    assert_right(tdmasim.sweep(sweep, dask_address=address, progress=progress))
    assert (workers[0].poll() is None, workers[1].poll() is None) == (False, True)
    changes = tdmasim.what_if(chain("abc"), lose="b", method=one_link_at_a_time, dask_address=address)
    assert changes[["throughput_bps", "cut_off"]].to_numpy().tolist() == [
        [pytest.approx(EDGE_BPS / 4), []],
        [0, ["f0"]],
    ]


def test_workers_without_this_tdmasim_are_named_whenever_they_join(sweep, cluster):
    address, add_worker = cluster
    with ThreadPoolExecutor(1) as thread, pytest.warns(tdmasim.InputWarning, match="no workers yet") as warned:
        waiting = thread.submit(tdmasim.sweep, sweep, scheduler=address)
        wait_until(lambda: any("no workers" in str(warning.message) for warning in warned))
        _, bare = add_worker("raise ModuleNotFoundError(name='tdmasim')")
        assert f"the worker at {bare} has no tdmasim" in str(waiting.exception(timeout=120))
    _, old = add_worker("__version__ = '0.0.9'")
    with pytest.raises(tdmasim.InputError, match=f"the worker at {old} has tdmasim 0.0.9") as error:
        tdmasim.sweep(sweep, scheduler=address)
    assert f"{bare} has no tdmasim" in str(error.value)


@pytest.mark.parametrize("names", [["dask_address"], ["scheduler"], ["dask_address", "scheduler"]])
def test_either_name_of_the_dask_address_reaches_the_cluster(sweep, monkeypatch, names):
    def stand_in(work, tasks, address):
        raise ConnectionError(address)

    monkeypatch.setattr(batch, "run_on_cluster", stand_in)
    given = dict.fromkeys(names, "the address")
    with pytest.raises(ConnectionError, match="the address"):
        tdmasim.sweep(sweep, **given)
    with pytest.raises(ConnectionError, match="the address"):
        tdmasim.what_if(chain("abc"), lose="b", **given)


def one_link_at_a_time(scenario):
    return [[link] for link in tdmasim.network(scenario).edges]


def test_one_seed_has_the_same_nodes_and_flows_at_every_power():
    """At 0 dBm the far pair is out of reach of the others, and at 20 dBm it is not."""
    sections = {
        "topology": {"a": (0, 0), "b": (50, 0), "c": (100, 0), "d": (900, 0), "e": (950, 0)},
        "phy": {"frequency_hz": 5e9, "rates": "802.11a"},
        "traffic": {"random_flows": 6},
    }
    grid = load_sweep({"scenario": sections, "grid": {"phy.tx_power_dbm": [20, 0]}}, {})
    strong, weak = (scenario for _, scenario in scenarios_for(grid, 1))
    alone = tdmasim.build_scenario(**sections | {"phy": sections["phy"] | {"tx_power_dbm": 20}})
    assert strong.flows == weak.flows != alone.flows
    assert strong.network.links == alone.network.links != weak.network.links


def test_a_scenario_in_memory_is_drawn_again_for_each_seed_or_says_that_it_cannot_be():
    def networks(scenario):
        grid = load_sweep({"scenario": scenario, "seeds": range(1, 3), "grid": {"radio.beams": np.arange(1, 3)}}, {})
        return [next(scenarios_for(grid, seed))[1].topology for seed in grid.seeds], " ".join(grid.warnings)

    sections = {"topology": {"generator": "random", "count": 6}, "radio": {"range_m": 600}, "flows": [("n0", "n1")]}
    drawn = [tdmasim.build_scenario(**sections, seed=seed) for seed in (1, 2)]
    topologies = [scenario.topology for scenario in drawn]
    assert networks(sections) == networks(drawn[0].with_settings({"radio.decoders": 2})) == (topologies, "")
    same, warning = networks(tdmasim.Scenario.model_validate(drawn[0].model_dump()))
    assert (same, "vary only the traffic" in warning) == (topologies[:1] * 2, True)


@pytest.mark.usefixtures("fresh_workers")
def test_functions_run_on_the_workers_and_a_changed_one_reuses_no_point(tmp_path):
    (idle := tmp_path / "idle slots.txt").write_text("0")
    methods = ["jrs", lambda _: [[("a", "b")]] + [[]] * int(idle.read_text()), lambda _: 1 / 0, one_link_at_a_time]
    wanted = {"scenario": chain("ab"), "simulate": False, "grid": {"plan.method": methods}}
    first = run_sweep(load_sweep(wanted, {}), tmp_path, 1, None, print).results
    assert first["plan.method"].tolist() == ["jrs", "<lambda>", "<lambda> (2)", "one_link_at_a_time"]
    assert (first["predicted_bps"] / EDGE_BPS).tolist() == pytest.approx([1, 1, np.nan, 1 / 2], nan_ok=True)
    assert "ZeroDivisionError" in first["error"][2]
    idle.write_text("3")
    second = run_sweep(load_sweep(wanted, {}), tmp_path, 1, None, print).results
    assert (second["predicted_bps"][1], len(list(tmp_path.glob("*.json")))) == (pytest.approx(EDGE_BPS / 4), 1)
