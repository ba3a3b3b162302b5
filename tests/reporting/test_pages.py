"""The pages, in a real browser."""

import math
import re
from itertools import combinations

import pandas as pd
import pytest

import tdmasim
from tdmasim.model.scenario import Scenario
from tdmasim.reporting.pages.rendering import settings_of
from tests.browser import PHONE, opened
from tests.reporting.networks import LONG_NAMES, sensors
from tests.support import ROOT, chain, scenario_of

HOSTILE = '</script><img src=x onerror="document.title=1">$\\oops$'


def report(plan, folder, mac=None, **options):
    tdmasim.write_report(plan, tdmasim.simulate(plan, mac=mac), folder, **options)
    return folder


def boxes(page, selector):
    return page.eval_on_selector_all(
        selector, "all => all.map(one => [one.textContent, one.getBoundingClientRect().toJSON()])"
    )


def overlapping(page, selector):
    found = boxes(page, selector)
    assert len(found) > 1
    return [
        (first, second)
        for (first, a), (second, b) in combinations(found, 2)
        if a["left"] < b["right"] and b["left"] < a["right"] and a["top"] < b["bottom"] and b["top"] < a["bottom"]
    ]


@pytest.mark.parametrize(
    "path",
    [path for path in sorted((ROOT / "scenarios").glob("*.toml")) if "sweep" not in path.name],
    ids=lambda path: path.name,
)
def test_an_example_answers_on_a_phones_first_screen_and_is_short_and_legible(path, browser, tmp_path):
    plan = tdmasim.plan(tdmasim.load_scenario(path, {"plan.time_limit_s": 2}))
    with opened(browser, report(plan, tmp_path)) as page:
        for width, height in ((1280, 800), (PHONE, 667)):
            page.set_viewport_size({"width": width, "height": height})
            page.wait_for_function(
                "() => byId('routes').viewBox.baseVal.width === byId('routes').parentElement.clientWidth"
            )
            assert overlapping(page, "#routes text") == overlapping(page, "#map text") == []
            assert width == PHONE or page.evaluate("document.documentElement.scrollHeight") <= 4000
        for selector in (".answer strong", ".service-line", ".verdict-line"):
            assert 0 < boxes(page, selector)[-1][1]["bottom"] <= 667
        assert page.locator("#routes .head").count() <= 24
        measured = page.locator("th:visible", has_text=re.compile("Measured|Missed")).first.bounding_box()
        assert 0 < measured["x"] < measured["x"] + measured["width"] <= PHONE - 16
    figure = browser.new_page()
    figure.goto((tmp_path / "figures" / "network.svg").as_uri())
    assert overlapping(figure, "text") == []
    figure.close()


def test_the_reader_picks_a_flow_and_finds_a_nodes_slots(browser, tmp_path):
    a, b, c = LONG_NAMES
    flows = [{"source": a, "destination": c, "demand_bps": 8e6}, {"source": c, "destination": b, "demand_bps": 1e6}]
    scenario = scenario_of({a: (0, 0), b: (100, 0), c: (200, 0)}, flows, {"channels": 2})
    rows = [(0, a, b, 11), (1, a, b, 11), (2, b, c, 26), (3, b, c, 11), (4, c, b, 26)]
    pd.DataFrame(rows, columns=["slot", "sender", "receiver", "channel"]).to_csv(tmp_path / "s.csv", index=False)
    with opened(browser, report(tdmasim.load_schedule(scenario, tmp_path / "s.csv"), tmp_path)) as page:
        banner = page.inner_text(".verdict")
        assert all(words in banner for words in ("pass", "Service: ⚠ short", "4.00 Mbit/s of the 8.00 Mbit/s"))
        assert "radio.interference=sinr --adapt-rates" in page.inner_text(".idealised")
        assert {"Bound:", "Frame:", "Airtime:"} <= set(page.locator(".terms dt").all_text_contents())
        assert page.locator("th", has_text="Measured").bounding_box()["x"] < PHONE - 80
        assert page.locator("#routes .head").count() == 3
        page.select_option("#flow", "1")
        assert page.locator("#routes .head").count() == 1
        assert [page.text_content(f"#routes .{end}") for end in ("source", "sink")] == [c, b]
        page.select_option("#node", label=b)
        slots = [text.replace("\xa0", " ") for text in page.locator("#frame-rows .note").all_inner_texts()]
        assert slots == ["Slots 2 (ch 26), 3 (ch 11)", "Slots 0–1 (ch 11)", "Slot 4 (ch 26)"]
        page.locator("#frame-rows .strip path").last.click()
        assert page.locator("#beams td").all_inner_texts() == [f"{c}→{b}", "26", "1/1", "decoded"]


def test_terms_and_long_tables_open_on_request_and_a_flow_has_arrows(browser, tmp_path):
    flows = [("a", name) for name in "bcdefghijklmn"] + [("n", "a")]  # They use 26 links.
    plan = tdmasim.plan(chain("abcdefghijklmn", flows), method="round-robin", objective="max-min")
    with opened(browser, report(plan.with_settings({"simulation.duration_s": 8}), tmp_path)) as page:
        assert "proven ceiling" not in page.inner_text("main")
        page.locator(".answer .term", has_text="bound").click()
        assert "proven ceiling" in page.inner_text(":popover-open")
        page.keyboard.press("Escape")
        rows = page.locator("table.total tbody tr:visible")
        assert (rows.count(), rows.last.inner_text().split()[0]) == (9, "Total")
        page.click("text=All 14 rows")
        assert rows.count() == 15
        assert (page.locator("#routes .route").count(), page.locator("#routes .head").count()) == (13, 0)
        page.select_option("#flow", "13")
        assert page.locator("#routes .head").count() == 13


def test_under_a_policy_the_player_shows_the_slots_that_happened(browser, tmp_path):
    def both_in_every_third_slot(state):
        return [state.links.index(link) for link in [("a", "b"), ("c", "d")][: 1 + (state.slot % 3 == 0)]]

    scenario = chain("abcd", ["ab", "cd"], simulation={"duration_s": 0.2, "warmup_s": 0.01, "load": 3})
    plan = tdmasim.plan(scenario, objective="max-min")
    with opened(browser, report(plan, tmp_path, both_in_every_third_slot)) as page:
        assert "frame" not in page.inner_text("main").lower()
        assert page.inner_text("#position") == "Slot 10: 1 link"
        page.click("#next-fault")
        assert page.inner_text("#position") == "Slot 12: 2 links"
        assert page.locator("#beams .lost td").all_inner_texts() == ["a→b", "10\xa0Mbit/s", "collision"]
        page.locator("#timeline-rows .strip").last.locator("rect").nth(1).click()
        assert page.inner_text("#position") == "Slot 15: 2 links"
    saved = {path.stem for path in (tmp_path / "figures").glob("*.svg")}
    assert {"lost-tries", "backlog", "transmissions"} <= saved and "frame" not in saved


def test_under_csma_the_player_steps_from_a_packet_to_its_ack(browser, tmp_path):
    plan = tdmasim.plan(chain("ab", simulation={"duration_s": 0.1, "warmup_s": 0}))
    with opened(browser, report(plan, tmp_path, "csma")) as page:
        # A packet lasts 22 µs and 1,036 bytes at 10 Mbit/s. Its ACK follows after 16 µs.
        assert page.locator("#beams td").all_inner_texts() == ["a→b", "data", "851", "10\xa0Mbit/s", "decoded"]
        sent_ms = float(page.inner_text("#position").split()[1])
        page.click("#next")
        assert page.locator("#beams td").all_inner_texts()[:3] == ["b→a", "ACK", "28"]
        assert float(page.inner_text("#position").split()[1]) - sent_ms == pytest.approx(0.8668, abs=0.001)


def test_the_player_gives_snr_sinr_and_rate(browser, tmp_path):
    # At b, a is 100 m away and c is 300 m: with the fourth power of distance, c is 81 times weaker.
    scenario = scenario_of(
        {"a": (0, 0), "b": (100, 0), "c": (400, 0), "d": (500, 0)}, ["ab", "cd"], {"interference": "sinr"}
    )
    (tmp_path / "s.csv").write_text("slot,sender,receiver\n0,a,b\n0,c,d\n")
    sinr = 1023 / (1 + 1023 / 81)
    with opened(browser, report(tdmasim.load_schedule(scenario, tmp_path / "s.csv"), tmp_path)) as page:
        shown = ["a→b", "30.1", f"{10 * math.log10(sinr):.1f}", f"{math.log2(1 + sinr):.4g}\xa0Mbit/s", "decoded"]
        assert page.locator("#beams td").all_inner_texts()[:5] == shown
        page.click("#beams tr")
        assert "strongest interferer is c→d" in page.inner_text("#beam-facts")
        assert page.locator(".idealised").count() == 0


def test_the_report_of_sensors_without_positions(browser, tmp_path):
    plan = tdmasim.plan(sensors(0.05, energy={"tx_w": 0.1, "rx_w": 0.1, "battery_j": 2592}), method="deadline")
    with opened(browser, report(plan, tmp_path)) as page:
        text = page.inner_text("main")
        assert all(words in text for words in ("not to scale", "Every packet arrived by the", "10 days", "Missed"))
        page.click("#previous")
        assert page.inner_text("#position") == "Slot 99 of 0–99: 0 links"
        page.click("#next-busy")
        assert page.inner_text("#position").endswith(": 1 link")
    assert list(pd.read_csv(tmp_path / "nodes.csv")["duty_cycle"]) == pytest.approx([0.02, 0.03, 0.01])
    assert list(pd.read_csv(tmp_path / "figures" / "throughput.csv")["objective"][1:]) == pytest.approx([5 / 3] * 2)


def test_the_settings_sum_an_antenna_up():
    antenna = {"angles_deg": list(range(360)), "gains_dbi": [7] * 360}
    phy = {"frequency_hz": 2.4e9, "tx_power_dbm": 20, "antenna": "x.msi"}
    scenario = Scenario.model_validate(chain("ab").model_dump() | {"phy": phy, "antennas": {"x.msi": antenna}})
    assert [text for key, text in settings_of(scenario).items() if key.startswith("antennas")] == [
        "peak 7 dBi, 360 angles"
    ]


def test_the_player_steps_plays_and_marks_collisions(browser, tmp_path):
    (tmp_path / "s.csv").write_text("slot,sender,receiver\n0,a,b\n1,c,d\n2,a,b\n2,c,d\n")
    plan = tdmasim.load_schedule(chain("abcd", ["ab", "cd"]), tmp_path / "s.csv")
    with opened(browser, report(plan, tmp_path)) as page:
        assert "fail" in page.inner_text(".verdict")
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


def test_a_page_says_what_it_leaves_out_of_a_large_plan(browser, tmp_path, monkeypatch):
    monkeypatch.setattr("tdmasim.reporting.pages.page_data._MOST_CELLS", 2)
    monkeypatch.setattr("tdmasim.reporting.text.run_tables._MOST_ROWS_ON_A_PAGE", 2)
    plan = tdmasim.load_schedule(chain("abcd"), [[("a", "b")], [("b", "c")], [("a", "b")], [("c", "d")], [("a", "b")]])
    with opened(browser, report(plan, tmp_path)) as page:
        text = page.text_content("main")
        assert "the first 3 of its 5 slots" in text and "The first 2 are here, and links.csv has all." in text
        assert page.locator("#frame-rows .link").all_inner_texts() == ["a→b", "b→c"]
    assert len(pd.read_csv(tmp_path / "links.csv")) == 3
