"""Each kind of change, on a square with a tail.

b — c — d      Every link carries 10 Mbit/s each way whatever the others do, and each site asks g for 1 Mbit/s.
|   |          So the headroom is the tightest cut: as it is, g's two links over four sites, or 5.
g — a
"""

import math

import pytest

import tdmasim
from tdmasim.experiments.what_if.changes import impact_of
from tdmasim.experiments.what_if.ranking import rank_changes
from tdmasim.experiments.what_if.requests import requested_changes
from tests.browser import opened
from tests.support import chain, scenario_of

SITES = {"g": (0, 0), "a": (100, 0), "b": (0, 100), "c": (100, 100), "d": (200, 100)}


def square(gateway=("g",)):
    flows = [{"id": name, "source": gateway, "destination": name, "demand_bps": 1e6} for name in "abcd"]
    return scenario_of(SITES, flows, {"beams": 6, "decoders": 50}, plan={"method": "colgen"})


def after(scenario, **asked):
    given = {"lose": (), "lose_link": (), "add": (), "each": ()} | asked
    return [impact_of(scenario, change) for change in requested_changes(scenario, **given, warnings=[])[1:]]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("what-if")
    (folder / "relay.csv").write_text("id,x,y\nmiddle,50,50\n")
    (folder / "fibre.csv").write_text("id,x,y,gateway\nfibre,300,100,yes\n")
    asked = {"each": ["node", "link", "gateway"], "add": [folder / "relay.csv", folder / "fibre.csv"]}
    return tdmasim.what_if(square(), **asked, out=folder, workers=1), folder, asked


def rows(study, change):
    table = study[0][study[0]["change"] == change]
    return {
        row.subject: (row.cut_off, pytest.approx(row.headroom, rel=1e-4, nan_ok=True)) for row in table.itertuples()
    }


def test_the_network_as_it_is_comes_first(study):
    first = study[0].iloc[0]
    assert first[["change", "subject", "cut_off", "verdict", "service"]].tolist() == ["none", None, [], "pass", "met"]
    assert first[["headroom", "throughput_bps"]].tolist() == pytest.approx([5, 4e6])
    assert set(study[0]["verdict"].dropna()) == {"pass"}


def test_losing_each_node(study):
    assert list(rows(study, "lose-node").items()) == [
        ("g", (list("abcd"), math.nan)),
        ("c", (["d"], 10)),
        ("a", ([], 10 / 3)),
        ("b", ([], 10 / 3)),
        ("d", ([], 20 / 3)),
    ]


def test_losing_each_link(study):
    assert rows(study, "lose-link") == {
        ("c", "d"): (["d"], 20 / 3),
        **dict.fromkeys([("g", "a"), ("g", "b")], ([], 10 / 4)),
        **dict.fromkeys([("a", "c"), ("b", "c")], ([], 10 / 3)),
    }


def test_a_gateway_at_each_node(study):
    assert rows(study, "gateway") == {"c": ([], 10), "d": ([], 10), "a": ([], 20 / 3), "b": ([], 20 / 3)}
    assert study[0].loc[study[0]["change"] == "gateway", "rank"].tolist() == [1, 1, 5, 5]


def test_added_sites_relay_or_are_gateways(study):
    """The relay is at 1/√2 of the range from g, so its link has four times the signal."""
    assert rows(study, "add") == {"middle": ([], (20 + math.log2(1 + 4 * 1023)) / 4), "fibre": ([], 30 / 4)}


def test_a_second_run_plans_nothing_again(study, monkeypatch):
    table, folder, asked = study
    kept = {path: path.stat().st_mtime_ns for path in (folder / "points").iterdir()}
    monkeypatch.setattr("tdmasim.reporting.pages.what_if_page.write_what_if", lambda *_: None)
    monkeypatch.setattr("tdmasim.studies.save_tables", lambda *_: None)  # It would remove the first run's page.
    assert tdmasim.what_if(square(), **asked, out=folder).equals(table)
    assert {path: path.stat().st_mtime_ns for path in (folder / "points").iterdir()} == kept
    assert len(kept) == len(table) - 1  # The loss of g leaves nothing to plan.


def test_the_report(study, browser):
    with opened(browser, study[1]) as page:
        text = page.inner_text("main")
        assert "As it is, demand can grow 5 times." in text
        assert "3 single points of failure: g (cuts off 4 flows), c↔d (cuts off 1 flow), c (cuts off 1 flow)." in text
        assert page.locator("img").count() == 4
    lost = (study[1] / "figures" / "lose-link.csv").read_text().splitlines()
    assert [round(float(line.rsplit(",", 1)[1])) for line in lost[1:]] == [100, 50, 50, 33, 33]


def test_a_sink_stands_as_the_gateway_and_unrelated_flows_have_none():
    assert [(flow.id, flow.source) for flow in after(square("g"), each=["gateway"])[0].flows] == [
        (name, ("g", "a")) for name in "bcd"
    ]
    with pytest.raises(tdmasim.InputError, match="share no gateway or sink"):
        after(chain("abcd", ["ab", "cd"]), each=["gateway"])


def test_losing_one_of_two_gateways_cuts_nothing_off():
    flows = [{"source": "b", "destination": ["a", "c"]}]
    (left,) = after(chain("abc", flows), lose=["a"])
    assert (left.cut_off, [flow.destination for flow in left.flows]) == ([], [("c",)])


def test_losing_the_longest_link_leaves_the_range_and_the_rates_as_they_were():
    nodes = [{"id": name, "x": x, "y": 0} for name, x in zip("abc", (0, 50, 100), strict=True)]
    links = [{"source": a, "target": b} for a, b in ("ab", "bc", "ac")]
    scenario = tdmasim.build_scenario({"nodes": nodes, "links": links}, flows=[("a", "c")])
    changed = after(scenario, lose_link=["ca"])[0].applied_to(scenario)
    assert changed.network.range_m == 100
    assert changed.network.capacity_bps.tolist() == pytest.approx([1e6 * math.log2(1 + 16 * 1023)] * 4)


def test_added_sites_leave_the_old_ones_where_they_were(tmp_path):
    """A thousandth of a degree of longitude is 111.32 m on the equator."""
    (tmp_path / "old.csv").write_text("id,lat,lon\na,0,30\nb,0,30.001\n")
    (tmp_path / "new.csv").write_text("id,lat,lon,down (Mbps)\nc,0,30.002,2\n")
    scenario = tdmasim.build_scenario({"file": tmp_path / "old.csv"}, radio={"range_m": 120}, flows=[("b", "a")])
    changed = after(scenario, add=[tmp_path / "new.csv"])[0].applied_to(scenario)
    assert changed.topology.nodes[:2] == scenario.topology.nodes
    assert changed.network.length_m.tolist() == pytest.approx([111.32] * 4, abs=0.01)
    assert (changed.flows[-1].source, changed.flows[-1].demand_bps) == (("a",), 2e6)


def test_changes_that_the_gaps_cannot_tell_apart_share_a_rank():
    def row(name, low, high, change="lose-node"):
        return {"name": name, "change": change, "cut_off": [], "cut_off_bps": 0, "error": None, "v": low, "b": high}

    losses = [row("d", 4.9, 5.2), row("a", 1, 1.1), row("c", 2.1, 2.2), row("b", 2, 2.3)]
    gains = [row("g", 6, 7.1, "gateway"), row("f", 7, 7, "gateway"), row("e", 8, 9, "gateway")]
    found = rank_changes(row("as it is", 5, 5.1, "none"), gains + losses, "v", "b")[1:]
    assert "".join(f"{row['name']}{row['rank']}" for row in found) == "a1b2c2d4e1f2g2"
    assert [row["effect"] for row in found] == ["worse"] * 3 + ["within gap"] + ["better"] * 3


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({}, "no change to try"),
        ({"lose": "gg"}, "no node 'gg'. Did you mean 'g'"),
        ({"lose_link": ("g", "d")}, "no link between 'g' and 'd'. g has links with a, b"),
        ({"each": "nodes"}, "Did you mean 'node'"),
        ({"add": "missing.csv"}, "missing.csv: cannot read it"),
    ],
)
def test_bad_changes_are_refused_before_any_planning(asked, message):
    with pytest.raises(tdmasim.InputError, match=message):
        tdmasim.what_if(square(), **asked, progress=pytest.fail)
