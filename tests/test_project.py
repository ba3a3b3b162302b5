"""The examples, the docs and the layout."""

import ast
import importlib
import re
import runpy
import shutil
import sys

import pandas as pd
import pytest

import tdmasim
from tdmasim.model.specification.sections import ScenarioSpec
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MAY_IMPORT = {
    "model": set(),
    "planning": {"model"},
    "simulation": {"model"},
    "formats": {"model"},
    "policies": {"model", "planning", "simulation"},
    "evaluation": {"model", "planning", "simulation", "formats", "policies"},
    "experiments": {"model", "planning", "simulation", "formats", "policies", "evaluation"},
    "reporting": {"model", "simulation", "formats", "evaluation", "experiments"},
}


@pytest.fixture
def quick_study(monkeypatch, capsys, tmp_path):
    """Run a script of analysis/ in quick mode, in this process, and return what it printed."""

    def run(name):
        monkeypatch.syspath_prepend(ROOT / "analysis")
        monkeypatch.setattr(sys, "argv", [name, "--quick", "--workers", "1", "--out", str(tmp_path)])
        with pytest.raises(SystemExit) as stop:
            importlib.import_module(name).main()
        assert stop.value.code == 0
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("path", sorted((ROOT / "scenarios").glob("*.toml")), ids=lambda path: path.name)
def test_example_scenarios(path, tmp_path):
    if "sweep" in path.name:  # Every cell of the grid is run, but with one seed.
        copy = shutil.copytree(path.parent, tmp_path / "scenarios") / path.name
        copy.write_text(re.sub(r"(?m)^seeds = \d+", "seeds = 1", path.read_text("utf-8")), "utf-8")
        assert set(tdmasim.sweep(copy)["verdict"]) == {"pass"}
    else:
        assert tdmasim.simulate(tdmasim.plan(tdmasim.load_scenario(path))).verdict == "pass"


def test_example_script(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    runpy.run_path(str(ROOT / "scenarios" / "relay_failure.py"), run_name="__main__")
    assert "Lost, by second: {2: " in capsys.readouterr().out


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_the_python_in_the_docs_runs(page, tmp_path, monkeypatch, capsys):
    (tmp_path / "scenarios").symlink_to(ROOT / "scenarios")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)), {})
    assert "pass" in capsys.readouterr().out


def test_links_in_the_docs_lead_somewhere():
    targets = [
        (page, target) for page in PAGES for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    ]
    assert targets
    assert [target for page, target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_scenario_key():
    def keys(schema):
        return {key for part in (schema, *schema["$defs"].values()) for key in part.get("properties", ())}

    reference = (ROOT / "docs" / "scenarios.md").read_text("utf-8")
    assert [
        key for key in keys(ScenarioSpec.model_json_schema()) if not re.search(rf"[`\[.]{key}[`\]]", reference)
    ] == []


def test_the_papers_study_in_quick_mode(quick_study, tmp_path):
    """Two methods run for three K at four beamwidths (HD), one K at four (M = 2), and four more K at one."""
    assert "40 of 40 simulated plans pass" in quick_study("paper_study")
    assert {f"fig7{panel}-jrs.svg" for panel in "abcdef"} < {path.name for path in tmp_path.iterdir()}


def test_the_sinr_study_in_quick_mode(quick_study, tmp_path):
    assert "20 of 20 simulated plans pass" in quick_study("sinr_study")
    assert (tmp_path / "sinr-gains.svg").exists()


def test_the_mac_study_in_quick_mode(quick_study, tmp_path):
    assert "5 searches" in quick_study("mac_study")
    shares = pd.read_csv(tmp_path / "results.csv").set_index("mac")["share"]
    assert 0 < shares["aloha"] < 0.9 < shares["tdma"] < 1.02
    assert (tmp_path / "mac-shares.svg").exists()


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way_and_the_simulator_has_its_own_geometry(layer):
    trees = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "tdmasim" / layer).rglob("*.py")]
    modules = {node.module for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    layers = {module.split(".")[1] for module in modules if module.startswith("tdmasim.")} & {*MAY_IMPORT, "cli"}
    assert layers <= MAY_IMPORT[layer] | {layer}
    attributes = {node.attr for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    assert layer != "simulation" or modules.isdisjoint(
        {"tdmasim.model.radio.beam_coverage", "tdmasim.model.radio.link_budget"}
    )
    assert layer != "simulation" or "budget" not in attributes


def test_every_public_name_resolves():
    assert [name for name in tdmasim.__all__ if not callable(getattr(tdmasim, name))] == []
