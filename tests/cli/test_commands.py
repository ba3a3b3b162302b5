import json
import subprocess
import sys

import pytest

import tdmasim
from tests.support import CASES, EDGE_BPS, ROOT, command

CHAIN = ROOT / "scenarios" / "relay-chain.toml"


def test_a_newcomers_first_two_commands(tmp_path):
    assert command("init", cwd=tmp_path).returncode == 0
    done = command("run", "scenario.toml", "--out", "out", cwd=tmp_path)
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
    done = command("simulate", stem.with_suffix(".toml"), "--schedule", stem.with_suffix(".csv"), "--json")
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
    ],
)
def test_bad_input_exits_with_2_and_one_line_and_loses_nothing(arguments, message, tmp_path):
    (tmp_path / "flows.csv").write_text("source,destination\n")
    done = command(*arguments, "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
    assert (tmp_path / "flows.csv").read_text() == "source,destination\n"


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
