"""Small times, powers and shares keep their digits wherever they are shown."""

import math

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tdmasim
from tdmasim import phrases
from tdmasim.cli.summaries import show_run
from tdmasim.reporting.charts import frame_charts, run_charts
from tdmasim.reporting.charts.studies.load_curve import load_charts
from tdmasim.reporting.text import quantities, run_tables
from tdmasim.reporting.text.latex import as_latex
from tdmasim.reporting.text.studies.load_curve import load_table
from tdmasim.reporting.text.tables import rate_columns
from tests.support import CASES

SECONDS = {"s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}


@pytest.fixture(scope="module")
def run():
    """Three flows share three hops of 1 µs each. The most urgent, due in 250 µs, goes first and takes 3 µs."""
    plan = tdmasim.plan(tdmasim.load_scenario(CASES / "reported" / "small-delays.toml"))
    return plan, tdmasim.simulate(plan)


def first_row(table):
    return dict(zip(table.headers, table.rows[0], strict=True))


def test_the_terminal_gives_microseconds(run, capsys, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    show_run(*run)
    text = capsys.readouterr().out
    assert "a worst delay of 3 µs against 250 µs" in text
    assert "slots of 1 µs" in text
    assert next(line.split() for line in text.splitlines() if line.startswith("f1 "))[-4:-1] == ["250", "3.00", "3.00"]


def test_the_page_gives_microseconds(run):
    plan, result = run
    row = first_row(run_tables.flow_tables(plan, result)[1])
    assert [row[f"{name} (µs)"] for name in ("Deadline", "Mean delay", "Jitter")] == ["250", "3.00", "0"]
    delays = run_charts.delays(result).figure.axes[0]
    assert (delays.get_xlabel(), delays.patches[0].get_width()) == ("Delay (µs)", pytest.approx(3))
    assert "1 µs each" in frame_charts.frame_chart(plan).figure.axes[0].get_xlabel()


def test_a_study_gives_microseconds_in_its_table_its_latex_and_its_chart():
    table = pd.DataFrame({"load": [1.0], "verdict": "pass", "service": "met", "saturated": False}).assign(
        offered_bps=1e6, measured_bps=1e6, delay_mean_s=3e-6, delay_p99_s=250e-6, deadline_missed=2e-5, lifetime_s=None
    )
    table = table.assign(method="jrs", mac="tdma", measured_ci_bps=math.nan, queue_mean_packets=1.0)
    shown = load_table(table)
    assert [first_row(shown)[key] for key in ("Mean delay (µs)", "p99 delay (µs)", "Missed")] == [
        "3.00",
        "250",
        "0.002%",
    ]
    assert r"($\mu$s)" in as_latex(shown)
    assert list(load_charts(table))[1].figure.axes[0].get_ylabel() == "Mean delay (µs)"
    assert quantities.other_measures(table[["delay_mean_s"]])[0].words(3e-6) == "3.00 µs"


def test_a_slow_flow_beside_fast_ones_keeps_its_digits():
    header, write = rate_columns(pd.DataFrame({"frame_bps": [2e6, 2e6, 125]}), "frame")["frame_bps"]
    assert (header, write(2e6), write(125)) == ("Frame (Mbit/s)", "2.000", "0.000125")


@given(st.floats(-10, 6))
def test_a_time_reads_back_to_three_digits(exponent):
    figure, unit = phrases.duration(10**exponent).split()
    assert float(figure.replace(",", "")) * SECONDS[unit] == pytest.approx(10**exponent, rel=5e-3, abs=0)


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0.0%"), (3e-5, "0.003%"), (0.625, "62.5%"), (0.99999, "99.999%"), (1 - 1e-9, "100.0%"), (1.0004, "100.04%")],
)
def test_a_share_never_passes_for_none_or_for_all(share, text):
    assert phrases.percent(share) == text


@pytest.mark.parametrize(
    ("factor", "text"), [(0, "0.00"), (0.004569, "0.00456"), (0.9999, "0.999"), (1 - 1e-9, "1.00")]
)
def test_a_small_headroom_is_rounded_down_to_three_digits(factor, text):
    assert quantities.HEADROOM.words(factor) == text
