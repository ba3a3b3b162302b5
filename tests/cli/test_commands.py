import json
import subprocess
import sys

import pytest

import tdmasim
from tests.support import CASES, EDGE_BPS, ROOT, command, command_in_new_process

CHAIN = ROOT / "scenarios" / "relay-chain.toml"


def test_a_newcomers_first_two_commands(tmp_path):
    assert command_in_new_process("init", cwd=tmp_path).returncode == 0
    done = command_in_new_process("run", "scenario.toml", "--out", "out", cwd=tmp_path)
    assert done.returncode == 0
    assert "Verdict: pass" in done.stdout
    assert "flows get nothing" in done.stdout
    assert "max-min" in done.stdout
    assert {"plan.json", "result.json", "flows.csv", "links.csv", "report.html"} < {
        p.name for p in (tmp_path / "out").iterdir()
    }
    (tmp_path / "scenario.toml").write_text("mine")
    assert command("init", cwd=tmp_path).returncode == 2
    assert (tmp_path / "scenario.toml").read_text() == "mine"


def test_plan_simulate_check_and_export(tmp_path):
    assert (
        command(
            "plan", CHAIN, "-o", "p.json", "--set", "radio.beamwidth_deg=60", "--method", "colgen", cwd=tmp_path
        ).returncode
        == 0
    )
    result = json.loads(command("simulate", "p.json", "--json", "--set", "simulation.load=0.5", cwd=tmp_path).stdout)
    assert (result["predicted_bps"], result["measured_bps"]) == pytest.approx((EDGE_BPS / 2, EDGE_BPS / 4), rel=0.01)
    assert command("export", "p.json", "--format", "emane", "-o", "s.xml", cwd=tmp_path).returncode == 0
    assert command("check", "p.json", cwd=tmp_path).returncode == 0
    with_omni = command("check", CHAIN, "--schedule", "s.xml", cwd=tmp_path)
    assert (with_omni.returncode, "collision" in with_omni.stdout) == (1, True)


def test_a_failed_verdict_exits_with_1():
    stem = CASES / "schedules" / "hidden-sender-omni"
    done = command_in_new_process("simulate", f"{stem}.toml", "--schedule", f"{stem}.csv", "--json")
    assert (done.returncode, json.loads(done.stdout)["verdict"]) == (1, "fail")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.toml"], "missing.toml: cannot read it"),
        (["run", CHAIN, "--set", "radio.beam=2"], "Did you mean 'beams'?"),
        (["run", CHAIN, "--set", "beams"], "KEY=VALUE"),
        (["run", CHAIN, "--method", "best"], "'jrs', 'colgen'"),
        (["run", CHAIN, "--out", "."], "flows.csv: this is not a result"),
        (["plan", "flows.csv", "-o", "flows.csv"], "would be replaced"),
        (["simulate", CHAIN], "--schedule"),
        (["what-if", CHAIN, "--lose-link", "n0"], "it takes two nodes"),
    ],
)
def test_bad_input_exits_with_2_and_one_message_and_loses_nothing(arguments, message, tmp_path):
    (tmp_path / "flows.csv").write_text("source,destination\n")
    done = command(*arguments, "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("error: ")) == (2, "", 1)
    assert message in " ".join(done.stderr.split())
    assert "Traceback" not in done.stderr
    assert (tmp_path / "flows.csv").read_text() == "source,destination\n"


def test_bad_input_ends_a_real_process_with_2_and_no_traceback(tmp_path):
    done = command_in_new_process("run", "missing.toml", cwd=tmp_path)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert done.stderr.startswith("error: missing.toml: cannot read it")


def test_inspect_draws_a_file_and_init_makes_a_scenario_for_it(tmp_path):
    rows = [f"{10 * i}\t5" for i in range(12)] + ["170\t80"]
    (tmp_path / "my sites.txt").write_text("\n".join(rows))
    assert "--coordinates" in command("inspect", "my sites.txt", cwd=tmp_path).stderr
    found = json.loads(
        command("inspect", "my sites.txt", "--coordinates", "metres", "--draw", "n.png", "--json", cwd=tmp_path).stdout
    )
    assert (found["nodes"], found["links"], found["positions"]["1"]) == (13, None, [10, 5])
    assert (tmp_path / "n.png").read_bytes().startswith(b"\x89PNG")
    assert (
        command("init", "new/s.toml", "--from", "my sites.txt", "--coordinates", "metres", cwd=tmp_path).returncode == 0
    )
    scenario = tdmasim.load_scenario(tmp_path / "new" / "s.toml")
    assert (scenario.radio.range_m, len(scenario.topology.nodes)) == (11, 12)
    assert tdmasim.simulate(tdmasim.plan(scenario)).verdict == "pass"


def test_compare_and_load_curve_print_one_json_object():
    rows = json.loads(command("compare", CHAIN, "--methods", "jrs,round-robin", "--json").stdout)["rows"]
    assert [row["predicted_bps"] for row in rows] == pytest.approx([EDGE_BPS / 3, EDGE_BPS / 9])
    rows = json.loads(command("load-curve", CHAIN, "--loads", "0.5,2", "--json").stdout)["rows"]
    assert [row["saturated"] for row in rows] == [False, True]


@pytest.fixture
def called(tmp_path):
    """Runs a command in a folder of its own. Gives the exit status and what was printed."""

    def call(*arguments):
        done = command(*arguments, cwd=tmp_path)
        return done.returncode, done.stdout + done.stderr * (done.returncode == 2)

    return call


@pytest.mark.parametrize("words", ["run", "compare --method jrs", "load-curve --loads 1", "what-if --lose n1 -j 1"])
def test_strict_makes_short_service_a_failure(called, words):
    """The chain carries a third of 10 Mbit/s."""
    name, *options = words.split()
    asking = (name, CHAIN, *options, "--set", "flows.0.demand_bps=5e6", "--set", "simulation.duration_s=1")
    assert (called(*asking)[0], called(*asking, "--strict")[0]) == (0, 1)


def test_strict_passes_met_service(called):
    assert called("run", CHAIN, "--set", "flows.0.demand_bps=3e6", "--strict")[0] == 0


def test_an_idealised_plan_passes_under_summed_interference_only_with_adapted_rates(called):
    called("plan", CHAIN, "-o", "p.json")
    real = ("p.json", "--set", "radio.interference=sinr")
    for name, *options in (["check"], ["simulate"], ["load-curve", "--loads", "1"]):
        assert (called(name, *real, *options)[0], called(name, *real, *options, "--adapt-rates")[0]) == (1, 0)
    assert called("export", *real, "--adapt-rates", "-o", "slots.csv")[0] == 0
    assert called("check", CHAIN, *real[1:], "--schedule", "slots.csv")[0] == 0


@pytest.mark.parametrize(
    "words", [["sweep", ROOT / "scenarios" / "decoders-sweep.toml"], ["what-if", CHAIN, "--lose", "n1"]]
)
def test_two_different_dask_addresses_are_refused_before_any_work(called, monkeypatch, tmp_path, words):
    monkeypatch.setattr("tdmasim.experiments.batch.run_on_cluster", lambda *_: pytest.fail("It went to a cluster."))
    status, text = called(*words, "--out", "out", "--dask-address", "one", "--scheduler", "other")
    assert (status, (tmp_path / "out").exists()) == (2, False)
    assert "dask_address is 'one' and scheduler is 'other'" in " ".join(text.split())


def test_what_if_takes_several_links(called):
    status, text = called("what-if", CHAIN, "--lose-link", "n1", "n0", "--lose-link", "n4", "n5", "-j", "1", "--json")
    rows = [(row["subject"], row["cut_off"], row["verdict"]) for row in json.loads(text)["rows"]]
    assert (status, rows) == (0, [(None, [], "pass"), (["n1", "n0"], ["f0"], None), (["n4", "n5"], ["f0"], None)])


@pytest.mark.parametrize(
    "words", ["--help", "what-if --help", "load-curve --help", "compare CHAIN", "run CHAIN --" + "x" * 70]
)
def test_no_line_is_wider_than_the_terminal(called, monkeypatch, words):
    monkeypatch.setenv("COLUMNS", "80")
    _, text = called(*(CHAIN if word == "CHAIN" else word for word in words.split()))
    assert 40 < max(map(len, text.splitlines())) <= 80


def test_a_users_own_table_of_nodes_is_not_replaced(called, tmp_path):
    (tmp_path / "nodes.csv").write_text("id,x,y\n")
    assert called("run", CHAIN, "--out", ".")[0] == 2
    assert (tmp_path / "nodes.csv").read_text() == "id,x,y\n"


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "pydantic"}),
        (["check", "plan.json"], {"cvxpy", "pandas"}),
        (["simulate", "plan.json"], {"cvxpy", "highspy", "seaborn"}),
    ],
)
def test_quick_commands_leave_slow_libraries_alone(arguments, unwanted):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tdmasim", *arguments],
        cwd=ROOT / "tests" / "formats" / "version-1",
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    imported = {line.rsplit("|", 1)[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & unwanted
