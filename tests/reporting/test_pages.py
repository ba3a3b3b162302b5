"""The pages, in a real browser."""

import pandas as pd

import tdmasim
from tests.browser import opened
from tests.support import chain, scenario_of

HOSTILE = '</script><img src=x onerror="document.title=1">$\\oops$'


def report(plan, folder, **options):
    tdmasim.write_report(plan, tdmasim.simulate(plan), folder, **options)
    return folder


def test_the_player_steps_plays_and_marks_collisions(browser, tmp_path):
    (tmp_path / "s.csv").write_text("slot,sender,receiver\n0,a,b\n1,c,d\n2,a,b\n2,c,d\n")
    plan = tdmasim.load_schedule(chain("abcd", ["ab", "cd"]), tmp_path / "s.csv")
    with opened(browser, report(plan, tmp_path)) as page:
        assert "Fail" in page.inner_text(".verdict")
        assert page.inner_text("#beams").split() == ["a→b", "1/1", "decoded"]
        page.click("#next")
        assert page.inner_text("#beams").split()[0] == "c→d"
        page.click("#next-fault")
        assert page.inner_text("#beams .lost").split() == ["a→b", "2/1", "collision"]
        assert (page.locator("#map .sector").count(), page.locator("#map .cross").count()) == (2, 1)
        page.click("#play")
        page.locator("#position", has_text="Slot 0").wait_for()


def test_a_node_named_with_markup_shows_as_text(browser, tmp_path):
    flows = [{"id": "=cmd()", "source": HOSTILE, "destination": "日本\x01"}]
    plan = tdmasim.plan(scenario_of({HOSTILE: (0, 0), "日本\x01": (100, 0)}, flows))
    with opened(browser, report(plan, tmp_path)) as page:
        assert HOSTILE in page.inner_text("#beams")
        assert HOSTILE in page.inner_text("table.total")
        assert page.locator("img[src=x]").count() == 0
    assert pd.read_csv(tmp_path / "flows.csv")["id"][0] == "'=cmd()"


def test_the_player_at_250_nodes_and_5000_slots(browser, tmp_path):
    topology, radio = {"generator": "grid", "rows": 10, "columns": 25}, {"range_m": 100, "beamwidth_deg": 60}
    scenario = tdmasim.build_scenario(
        topology, radio=radio, traffic={"to_sink": "n0"}, frame={"slots": 5000}, simulation={"duration_s": 10}
    )
    with opened(browser, report(tdmasim.plan(scenario, objective="max-min"), tmp_path)) as page:
        page.click("#previous")
        assert page.inner_text("#position").startswith("Slot 4999")
        assert page.locator("#map .node").count() == 250
        assert page.locator("#map *").count() < 1500
    assert (tmp_path / "report.html").stat().st_size < 3e6


def test_each_figure_is_saved_with_its_data_and_stale_ones_go(tmp_path):
    report(tdmasim.plan(chain("abc", simulation={"load": 2})), tmp_path, figure_format="pdf")
    figures = tmp_path / "figures"
    assert {path.stem for path in figures.glob("*.pdf")} == {path.stem for path in figures.glob("*.csv")}
    assert (figures / "drops.pdf").read_bytes().startswith(b"%PDF")
    report(tdmasim.plan(chain("abc")), tmp_path)
    assert not list(figures.glob("drops.*"))
