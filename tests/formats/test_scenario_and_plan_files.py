import json
import re

import networkx as nx
import pandas as pd
import pytest

import tdmasim
from tests.support import ROOT, chain

GOOD = """\
[topology]
nodes = [{ id = "a", x = 0, y = 0 }, { id = "bé", x = 150, y = 0 }]
[radio]
range_m = 200
[[flows]]
source = "a"
destination = "bé"
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("range_m", "rang_m", "radio: unknown key 'rang_m'. Did you mean 'range_m'?"),
        ("[radio]", "[raido]", "Did you mean 'radio'?"),
        ("200", "-5", "radio.range_m: got -5, but it must be above 0"),
        ("200", "nan", "radio.range_m: got nan"),
        ("200", '"200 m"', "must be a number"),
        ("200", "200\nbeams = true", "radio.beams: got true"),
        ("200", "200\nbeamwidth_deg = 400", "at most 360"),
        ("200", "100", "no path from 'a' to 'bé' at a range of 100 m. A radio.range_m of 150 would connect it."),
        ("range_m = 200", "", "radio.range_m: this is missing"),
        ('source = "a"', 'source = "A"', "flows[0].source: there is no node 'A'. Did you mean 'a'?"),
        ('source = "a"', 'source = "bé"', "two different nodes"),
        ('id = "bé"', 'id = "a"', "node id 'a' is repeated"),
        ("y = 0 }]", "y = 0 }", "not valid TOML"),
        ("[radio]", "[frame]\nguard_s = 0.001\n[radio]", "less than slot_s"),
        ("[radio]", "[traffic]\nrandom_flows = 1\n[radio]", "not both"),
        ("[radio]", '[[simulation.failures]]\nnode = "z"\nat_s = 1\n[radio]', "failures[0].node: there is no node 'z'"),
    ],
)
def test_a_mistake_is_named_with_its_file_place_and_remedy(old, new, message, tmp_path):
    (path := tmp_path / "mine.toml").write_text(GOOD.replace(old, new), encoding="utf-8")
    with pytest.raises(tdmasim.InputError, match=rf"mine\.toml: .*{re.escape(message)}"):
        tdmasim.load_scenario(path)


def test_max_min_needs_demands_on_all_flows_or_none():
    scenario = chain("ab", [{"source": "a", "destination": "b", "demand_bps": 1e6}, "ba"])
    with pytest.raises(tdmasim.InputError, match="all flows or none"):
        tdmasim.plan(scenario, objective="max-min")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows(encoding, tmp_path):
    (tmp_path / "s.toml").write_bytes(GOOD.replace("\n", "\r\n").encode(encoding))
    assert tdmasim.load_scenario(tmp_path / "s.toml").network.ids == ["a", "bé"]


def test_the_same_scenario_from_a_graph_a_table_and_a_dict():
    graph = nx.Graph()
    graph.add_nodes_from([("a", {"pos": (0, 0)}), ("b", {"pos": (100, 0)})])
    table = pd.DataFrame({"x": [0, 100], "y": [0, 0]}, index=["a", "b"])
    for topology in (graph, table, table.rename_axis("name").reset_index(), {"a": (0, 0), "b": (100, 0)}):
        assert tdmasim.build_scenario(topology, radio={"range_m": 100}, flows=[("a", "b")]) == chain("ab")


def test_a_graphs_edges_limit_the_links():
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {0: (0, 0), 1: (30, 40), 2: (10, 0)}, "pos")
    scenario = tdmasim.build_scenario(graph, flows=[(0, 2)])
    assert scenario.radio.range_m == 50
    assert [path.nodes for path in tdmasim.plan(scenario).flows[0].paths] == [("0", "1", "2")]


def test_plans_and_results_read_back_whole(tmp_path):
    plan = tdmasim.plan(chain("abcd", ["ad", "da"]), "colgen")
    plan.save(tmp_path / "plan.json")
    assert tdmasim.load_plan(tmp_path / "plan.json") == plan
    result = tdmasim.simulate(plan)
    result.save(tmp_path / "result.json")
    assert tdmasim.load_result(tmp_path / "result.json").model_dump_json() == result.model_dump_json()
    assert "NaN" not in (tmp_path / "result.json").read_text()


def kept(saved, read, slack=0):
    if isinstance(saved, dict):
        return all(key in read and kept(value, read[key], slack) for key, value in saved.items())
    if isinstance(saved, list):
        return len(saved) == len(read) and all(kept(*pair, slack) for pair in zip(saved, read, strict=True))
    return read == (pytest.approx(saved, rel=slack, abs=0) if isinstance(saved, float) else saved)


@pytest.mark.parametrize(("name", "load"), [("plan", tdmasim.load_plan), ("result", tdmasim.load_result)])
def test_files_of_format_version_1_open_whole(name, load):
    """These files stand for what users have saved. Never write them again."""
    path = ROOT / "tests" / "formats" / "version-1" / f"{name}.json"
    saved = {key: value for key, value in json.loads(path.read_bytes()).items() if key != "version"}
    assert kept(saved, json.loads(load(path).model_dump_json()))


@pytest.mark.parametrize(("kind", "load"), [("plan", tdmasim.load_plan), ("result", tdmasim.load_result)])
@pytest.mark.parametrize("name", ["sinr", "losses", "deadline", "gateways"])
def test_files_of_format_version_2_open_whole(name, kind, load):
    """Never write these again either."""
    path = ROOT / "tests" / "formats" / "version-2" / f"{name}-{kind}.json"
    assert kept(json.loads(path.read_bytes()) | {"version": 3}, json.loads(load(path).model_dump_json()))


@pytest.mark.parametrize(("kind", "load"), [("plan", tdmasim.load_plan), ("result", tdmasim.load_result)])
@pytest.mark.parametrize("name", ["cut-off", "bursts", "csma", "tsch", "as-built"])
def test_files_of_format_version_3_open_whole(name, kind, load):
    """These are frozen too."""
    path = ROOT / "tests" / "formats" / "version-3" / f"{name}-{kind}.json"
    assert kept(json.loads(path.read_bytes()), json.loads(load(path).model_dump_json()))


def test_a_result_of_version_1_has_null_for_what_it_did_not_measure():
    result = tdmasim.load_result(ROOT / "tests" / "formats" / "version-1" / "result.json")
    assert (result.service, result.nodes, result.gateways, result.deadline_missed) == (None,) * 4
    assert result.flows["demand_met"].isna().all()
    assert result.links["snr_db"].isna().all()
    assert "pass" in result._repr_html_()


@pytest.mark.parametrize(
    "stem",
    [
        "version-1/",
        "version-2/sinr-",
        "version-2/losses-",
        "version-2/deadline-",
        "version-2/gateways-",
        "version-3/cut-off-",
        "version-3/bursts-",
    ],
)
def test_a_saved_plan_runs_to_the_result_that_it_had(stem):
    folder = ROOT / "tests" / "formats"
    saved = json.loads((folder / f"{stem}result.json").read_bytes())
    result = json.loads(tdmasim.simulate(tdmasim.load_plan(folder / f"{stem}plan.json")).model_dump_json())
    assert kept({key: saved[key] for key in saved.keys() - {"version", "versions", "simulation_wall_s"}}, result, 1e-9)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "[]", "not a tdmasim-plan file"),
        (lambda text: text.replace('"version":3', '"version":4'), "Upgrade tdmasim"),
        (lambda text: text.replace('"slots":[0', '"slots":[7'), "index into sets"),
        (lambda text: text.replace('"sets":[[["a"', '"sets":[[["z"'), "no node 'z'"),
        (lambda text: text.replace('"nodes":["a","b","c"]', '"nodes":["a","c"]'), "not a link"),
        (lambda text: text.replace('"upper_bound"', '"upper"'), "upper_bound"),
    ],
)
def test_a_damaged_plan_gets_a_clear_message(damage, message, tmp_path):
    tdmasim.plan(chain("abc")).save(path := tmp_path / "plan.json")
    path.write_text(damage(path.read_text()))
    with pytest.raises(tdmasim.InputError, match=rf"plan\.json: .*{message}"):
        tdmasim.load_plan(path)
