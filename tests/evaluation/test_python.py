"""What someone with a scheduler of their own calls."""

import io
import math
import pickle

import pandas as pd
import pytest

import tdmasim
from tests.support import EDGE_BPS, ROOT, chain

RELAY = chain("abc", radio={"duplex": "half"})


def in_turn(scenario):
    return [[("a", "b")], [("b", "c")]]


def test_the_network_as_a_graph_which_builds_the_same_network():
    graph = tdmasim.network(RELAY)
    assert dict(graph.nodes(data="pos")) == {"a": (0, 0), "b": (100, 0), "c": (200, 0)}
    assert sorted(graph.edges(data="capacity_bps")) == [
        (a, b, pytest.approx(EDGE_BPS)) for a, b in ("ab", "ba", "bc", "cb")
    ]
    assert tdmasim.build_scenario(graph, flows=[("a", "c")]).network.links == RELAY.network.links


def test_which_links_may_share_a_slot():
    line = chain("abcde", radio={"channels": 2})
    assert tdmasim.rates(line, [("a", "b"), ("d", "e")]) == pytest.approx([EDGE_BPS] * 2)
    assert tdmasim.rates(line, [("a", "b"), ("c", "d")]) is None  # b hears c.
    assert tdmasim.rates(line, [("a", "b", 0), ("c", "d", 1)]) == pytest.approx([EDGE_BPS] * 2)
    assert [tdmasim.rates(line, links) for links in ([("a", "c")], [("a", "b")] * 2, [])] == [None, None, []]
    with pytest.raises(tdmasim.InputError, match="no node 'z'"):
        tdmasim.rates(line, [("a", "z")])
    with pytest.raises(tdmasim.InputError, match="from 0 to 1"):
        tdmasim.rates(line, [("a", "b", 2)])


def test_rates_under_summed_interference_come_in_the_order_asked():
    """At the range the SNR is 1023, and it falls with the fourth power of distance."""
    line = chain("abcd", radio={"interference": "sinr", "cancellation": "none"})
    far, near = (1e6 * math.log2(1 + 1023 / (1 + 1023 / hops**4)) for hops in (3, 1))
    assert tdmasim.rates(line, [("c", "d"), ("a", "b")]) == pytest.approx([far, near])


def test_slots_in_memory_and_a_function_are_planned_alike():
    table = pd.DataFrame({"slot": [0, 1], "sender": ["a", "b"], "receiver": ["b", "c"]})
    plans = [tdmasim.load_schedule(RELAY, slots) for slots in (in_turn(RELAY), table)]
    plans.append(tdmasim.plan(RELAY, method=in_turn, objective="max-min"))
    assert [plan.throughput_bps for plan in plans] == pytest.approx([EDGE_BPS / 2] * 3)
    assert plans[-1].objective == "max-min"


def test_compare_names_functions_and_judges_their_slots():
    table = tdmasim.compare(RELAY, ["jrs", in_turn, lambda _: [[("a", "b"), ("b", "c")]]], schedules=[in_turn(RELAY)])
    assert table["method"].tolist() == ["jrs", "in_turn", "<lambda>", "schedule"]
    assert table["verdict"].tolist() == ["pass", "pass", "fail", "pass"]


def test_drawing():
    plan = tdmasim.plan(RELAY)
    axes = tdmasim.draw(plan)
    assert tdmasim.draw(RELAY, ax=axes) is tdmasim.draw(plan, slot=1, ax=axes) is axes


@pytest.mark.parametrize(
    ("call", "before", "advice"),
    [
        (lambda: tdmasim.simulate(RELAY), AttributeError, r"plan is a Scenario. Pass a Plan, from tdmasim.plan\("),
        (lambda: tdmasim.plan("a.toml"), AttributeError, "load_scenario"),
        (lambda: tdmasim.check(None), AttributeError, "Pass a Plan"),
        (lambda: tdmasim.load_scenario({}), TypeError, "the path of a file"),
        (lambda: tdmasim.load_scenario("a.toml", ["radio.beams=2"]), AttributeError, "a dict of dotted keys"),
        (lambda: tdmasim.load_schedule(RELAY, 3), TypeError, "a DataFrame, or slots"),
        (lambda: tdmasim.compare(RELAY, [], plans=[RELAY]), TypeError, "a list of Plans"),
        (lambda: tdmasim.sweep(RELAY), TypeError, "a dict such as"),
        (lambda: tdmasim.rates(RELAY, ("a", "b")), TypeError, "a list of links"),
        (lambda: tdmasim.plan(RELAY, methods="jrs"), TypeError, "It takes scenario, method"),
        (lambda: tdmasim.plan(RELAY, lambda scenario: None), ValueError, "returned None. Return a list of slots"),
        (lambda: tdmasim.plan(RELAY, lambda: []), ValueError, "must take one argument"),
    ],
)
def test_an_argument_of_the_wrong_kind_gets_advice_and_is_caught_as_before(call, before, advice):
    with pytest.raises(tdmasim.InputError, match=advice) as error:
        call()
    assert isinstance(error.value, before)


@pytest.mark.parametrize("name", [name for name in tdmasim.__all__ if name.islower()])
def test_every_public_function_refuses_a_wrong_kind_and_can_be_sent_to_a_process(name):
    function = getattr(tdmasim, name)
    required = {"export": 2, "load_schedule": 2, "rates": 2, "write_report": 3}.get(name, 1)
    with pytest.raises(tdmasim.InputError, match=rf"{name}: \w+ is 1.5. Pass "):
        function(*[1.5] * required)
    assert pickle.loads(pickle.dumps(function)) is function


def test_the_example_notebook_runs(tmp_path):
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    notebook = nbformat.read(ROOT / "scenarios" / "own-scheduler.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell("print(table.set_index('method').to_json())"))
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    table = pd.read_json(io.StringIO(notebook.cells[-1].outputs[0].text))
    assert table["verdict"].to_dict() == dict.fromkeys(("colouring", "jrs", "colgen"), "pass")
    assert table["gap"]["colgen"] <= 1e-4 < table["gap"]["jrs"] < table["gap"]["colouring"]
    shown = {kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())}
    assert {"text/html", "image/png"} <= shown
