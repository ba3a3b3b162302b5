"""A failure in drawing a page loses none of the work behind it."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import tdmasim
from tdmasim.cli.app import app
from tests.support import CASES, EDGE_BPS, chain


@pytest.fixture
def out(monkeypatch, tmp_path):
    """Return a folder with an earlier page in it, while every figure and every table of text fails."""

    def fail(*_, **__):
        raise RuntimeError("the drawing failed")

    monkeypatch.setattr("matplotlib.figure.Figure.__init__", fail)
    monkeypatch.setattr("tdmasim.reporting.text.tables.TextTable.__init__", fail)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "report.html").write_text("An earlier run's page.")
    return tmp_path / "out"


def test_write_report_saves_the_plan_and_the_result_first(out):
    plan = tdmasim.plan(chain("ab"))
    with pytest.raises(RuntimeError, match="the drawing failed"):
        tdmasim.write_report(plan, tdmasim.simulate(plan), out)
    assert {path.name for path in out.iterdir()} == {"plan.json", "result.json", "flows.csv", "links.csv", "nodes.csv"}
    assert tdmasim.load_result(out / "result.json").frame_bps == pytest.approx(EDGE_BPS)


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_a_command_saves_and_prints_its_result(command, out, tmp_path):
    file = CASES / "reported" / "other-radios.toml"
    options = ["--method", "jrs"]
    if command == "simulate":
        tdmasim.plan(tdmasim.load_scenario(file), method="jrs").save(tmp_path / "saved.json")
        file, options = tmp_path / "saved.json", []
    done = CliRunner().invoke(app, [command, str(file), *options, "--out", str(out), "--json"])
    assert str(done.exception) == "the drawing failed"
    assert json.loads(done.stdout) == json.loads((out / "result.json").read_text("utf-8"))
    assert tdmasim.load_plan(out / "plan.json").throughput_bps == pytest.approx(50e6 + 10e6)
    assert not (out / "report.html").exists()


STUDIES = {
    "comparison.csv": lambda link, out: tdmasim.compare(link, ["jrs", "round-robin"], out=out),
    "load_curve.csv": lambda link, out: tdmasim.load_curve(tdmasim.plan(link), [0.5, 1], out=out),
    "results.csv": lambda link, out: tdmasim.sweep({"scenario": link, "grid": {"radio.beams": [1, 2]}}, out, workers=1),
    "what_if.csv": lambda link, out: tdmasim.what_if(link, lose=["c"], out=out, workers=1),
}


@pytest.mark.parametrize("table", STUDIES)
def test_a_study_saves_its_table_first(table, out):
    with pytest.raises(RuntimeError, match="the drawing failed"):
        STUDIES[table](chain("abc", ["ab"]), out)
    assert list(pd.read_csv(out / table)["verdict"]) == ["pass", "pass"]
    assert not (out / "report.html").exists()
