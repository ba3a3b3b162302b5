import os
import subprocess
import sys
import time

import pandas as pd
import pytest

import tdmasim
from tdmasim.experiments.workers import on_local_cores
from tdmasim.formats.own.sweep_file import load_sweep
from tests.support import EDGE_BPS, command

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
    far, near = (grid.scenario_at(spec, 2) for _, spec in grid.cells)
    assert (far.topology, far.flows, far.radio.range_m) == (near.topology, near.flows, 400)


def test_a_point_that_kills_its_worker_is_the_only_one_lost():
    outcomes = dict(
        on_local_cores(lambda task: os._exit(1) if task == "b" else {"done": task}, {k: k for k in "abcd"}, 2)
    )
    assert "died" in outcomes.pop("b")["error"]
    assert outcomes == {key: {"done": key} for key in "acd"}


def test_a_dask_cluster_without_the_users_files_survives_losing_a_worker(sweep, tmp_path):
    distributed = pytest.importorskip("distributed")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address=None,
        processes=True,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        start = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host", "127.0.0.1"]
        start += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(start, cwd=elsewhere, stderr=subprocess.DEVNULL) for _ in range(2)]

        def progress(message):
            if message.startswith("0 of"):  # The points are resolved, and none has been sent.
                (tmp_path / "star.csv").unlink()
            if message.startswith("3 of"):
                workers[0].kill()

        try:
            wait_until(lambda: len(cluster.scheduler.workers) == 2)
            assert_right(tdmasim.sweep(sweep, scheduler=cluster.scheduler_address, progress=progress))
            assert (workers[0].poll() is None, workers[1].poll() is None) == (False, True)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
