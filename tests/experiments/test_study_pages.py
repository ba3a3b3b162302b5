"""The pages, figures and tables of comparisons, sweeps and load curves."""

import pytest

import tdmasim
from tdmasim.reporting.text.key_names import key_words
from tests.browser import opened
from tests.support import chain

# Two hops of 10 Mbit/s carry 5 under half duplex or in turns, and otherwise 10.
RELAY = chain(
    "abc", [{"source": "a", "destination": "c", "demand_bps": 8e6}], {"decoders": 2}, plan={"objective": "max-min"}
)


def test_a_comparison_leads_with_what_was_maximised(browser, tmp_path):
    tdmasim.compare(RELAY, ["jrs", "round-robin"], out=tmp_path)
    with opened(browser, tmp_path) as page:
        assert page.inner_text(".lead") == (
            "jrs does best, with a measured smallest share of demand met of 100.0%, against 62.5% for round-robin."
        )
        assert page.locator("img").first.get_attribute("alt") == "Smallest share of demand met"
        assert "a headroom of 1.25 times the demand" in page.inner_text("main")
        assert "Gap:" in page.text_content(".terms")
        measured = page.locator("th", has_text="Measured").bounding_box()
        assert measured["x"] + measured["width"] <= 375
    assert r"round-robin & pass & short & 62.5\% & 5.000" in (tmp_path / "comparison.tex").read_text()


def test_a_sweep_has_words_on_its_axes(browser, tmp_path):
    grid = {"radio.decoders": [2, 3], "radio.duplex": ["half", "full"]}
    tdmasim.sweep({"scenario": RELAY, "grid": grid}, tmp_path, workers=1)
    with opened(browser, tmp_path) as page:
        assert page.inner_text(".lead").startswith(
            "The measured smallest share of demand met runs from 62.5% (K = 2, duplex half) to 100.0%"
        )
        assert "Service is short at 2 of 4 points." in page.inner_text("main")
        assert page.locator("img").first.get_attribute("alt") == "Measured smallest share of demand met"
        assert f"tdmasim {tdmasim.__version__}" in page.inner_text("footer")
    drawing = (tmp_path / "figures" / "headroom.svg").read_text()
    assert ("Decoders per node, K" in drawing, "radio." in drawing) == (True, False)


def test_a_load_curve_says_where_service_ends(browser, tmp_path):
    tdmasim.load_curve(tdmasim.plan(chain("abc")), [0.5, 2], out=tmp_path)
    with opened(browser, tmp_path) as page:
        assert "saturated from load 2" in page.inner_text("main")
        assert "Service is short at load 2." in page.inner_text("main")


@pytest.mark.parametrize(
    ("key", "values", "words"),
    [
        ("phy.frequency_hz", [2.4e9, 60e9], ("Frequency (GHz)", 1e9)),
        ("phy.absorption_db_per_km", [0, 15], ("Absorption (dB/km)", 1)),
        ("frame.slot_s", [0.001, 0.01], ("Slot length (ms)", 1e-3)),
        ("flows.2.demand_bps", [1e6], ("Demand of flow 2 (Mbit/s)", 1e6)),
    ],
)
def test_keys_in_words(key, values, words):
    assert key_words(key, values) == words
