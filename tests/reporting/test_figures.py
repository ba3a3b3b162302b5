"""Figures for papers, and `draw`."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from matplotlib.text import Text

import tdmasim
from tdmasim.model.scenario import Scenario
from tdmasim.reporting.charts import frame_charts, run_charts
from tdmasim.reporting.charts.figures import SHADES, rendered, styled
from tdmasim.reporting.charts.layout import layout_from
from tdmasim.reporting.charts.maps import route_map
from tests.reporting.networks import LONG_NAMES, between_gateways, sensors
from tests.support import chain, scenario_of, with_slots


@pytest.fixture(autouse=True)
def closed_afterwards():
    yield
    pyplot.close("all")


def keys(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def arrows(axes):
    return [(round(u), round(v)) for own in axes.findobj(Quiver) for u, v in zip(own.U, own.V, strict=True)]


def test_draw_shows_which_way_routes_go_and_marks_their_ends():
    plan = tdmasim.plan(chain("abc", ["ac", "cb"]), objective="max-min")
    axes = tdmasim.draw(plan)
    assert axes.figure is pyplot.gcf()
    assert sorted(arrows(axes)) == [(-1, 0), (1, 0), (1, 0)]
    assert {"f0: a→c", "f1: c→b", "source", "sink", "source and sink"} <= set(keys(axes))
    assert arrows(tdmasim.draw(plan, flow="f1")) == [(-1, 0)]


def test_many_routes_are_drawn_without_arrowheads_unless_one_is_picked():
    plan = tdmasim.plan(chain("abcdefghijklmn", ["an", "na"]), method="round-robin", objective="max-min")
    assert (arrows(tdmasim.draw(plan)), arrows(tdmasim.draw(plan, flow="f1"))) == ([], [(-1, 0)] * 13)


def test_draw_takes_a_scenario_and_the_users_axes():
    left, right = Figure(figsize=(9, 4)).subplots(1, 2)
    assert tdmasim.draw(between_gateways(1e6), ax=right) is right
    assert (keys(right), arrows(right)) == (["sink", "gateway"], [])
    assert (list(left.collections), list(right.figure.get_size_inches()), pyplot.get_fignums()) == ([], [9, 4], [])


def test_draw_a_slot_marks_what_is_lost(tmp_path):
    plan = with_slots(chain("abcd", ["ab", "cd"]), "0ab 1ab 1cd", tmp_path)
    assert ["lost" in keys(tdmasim.draw(plan, slot)) for slot in (0, 1)] == [False, True]


def test_a_measured_pattern_is_drawn_clockwise_from_its_aim():
    data = chain("ab").model_dump(exclude_none=True) | {
        "radio": {"range_m": 100},
        "phy": {"frequency_hz": 2.4e9, "tx_power_dbm": 20, "antenna": "x"},
        "antennas": {"x": {"angles_deg": [0, 10, 80, 90, 100, 350], "gains_dbi": [10, -30, -30, -5, -30, -30]}},
    }
    axes = tdmasim.draw(tdmasim.plan(Scenario.model_validate(data)), slot=0)
    shape = next(own for own in axes.collections if type(own) is PolyCollection).get_paths()[0].vertices
    # Aimed east, the side lobe points south. 15 dB down is half of the 30 dB from the tip to the centre.
    assert (shape[:, 0].max(), shape[:, 1].min()) == pytest.approx((100, -50))
    assert shape[:, 1].max() < 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"slot": 99}, "from 0 to"),
        ({"slot": 0.5}, "slot's number"),
        ({"flow": "f7"}, "no flow 'f7'"),
        ({"ax": 1}, "Axes"),
    ],
)
def test_draw_says_what_to_pass(arguments, message):
    with pytest.raises(tdmasim.InputError, match=message):
        tdmasim.draw(tdmasim.plan(chain("ab")), **arguments)


def test_a_scenario_has_no_slots_to_draw():
    with pytest.raises(tdmasim.InputError, match="no slots"):
        tdmasim.draw(chain("ab"), slot=0)


def test_without_positions_a_map_follows_the_links_and_says_so():
    assert "not to scale" in tdmasim.draw(sensors(1)).get_xlabel()
    at = layout_from(dict.fromkeys("dbeacz"), ["ab", "bc", "cd", "de"]).at
    lengths = {a + b: np.linalg.norm(at[a] - at[b]) for a, b in combinations("abcdez", 2)}
    assert set(sorted(lengths, key=lengths.get)[:4]) == {"ab", "bc", "cd", "de"}


def test_names_keep_apart_at_any_size():
    random = np.random.default_rng(1)
    scenario = scenario_of({f"site {i}": random.uniform(0, 70, 2).tolist() for i in range(40)}, [("site 0", "site 1")])
    axes, counts = tdmasim.draw(scenario), []
    for inches in (2.5, 9):
        axes.figure.set_size_inches(inches, inches)
        axes.figure.draw_without_rendering()
        boxes = [text.get_window_extent() for text in axes.texts if text.get_visible()]
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
        counts.append(len(boxes))
    assert 5 < counts[0] < counts[1] == 40


def test_figures_are_one_column_wide_with_legible_type_that_is_not_cut_off():
    flows = [{"id": name, "source": name, "destination": LONG_NAMES[1], "demand_bps": 8e6} for name in LONG_NAMES[::2]]
    plan = tdmasim.plan(scenario_of({name: (100 * i, 0) for i, name in enumerate(LONG_NAMES)}, flows))
    result = tdmasim.simulate(plan)
    with styled():
        for chart in (run_charts.flow_rates(result), frame_charts.frame_chart(plan), route_map(plan)):
            chart.figure.draw_without_rendering()
            assert chart.figure.get_figwidth() * 25.4 == pytest.approx(85)
            assert min(text.get_fontsize() for text in chart.figure.findobj(Text) if text.get_text()) >= 6.5
            assert all(chart.figure.bbox_inches.contains(*corner) for corner in chart.figure.get_tightbbox().corners())
        assert b"/Type3" in rendered(chart.figure, "pdf")  # As Type 42, readers would show no Japanese.


def test_shades_stay_apart_in_greyscale():
    assert np.diff([np.dot(to_rgb(shade), (0.299, 0.587, 0.114)) for shade in SHADES]).max() < -0.15


def test_with_many_links_the_frame_figure_names_nodes():
    scenario = tdmasim.build_scenario(
        {"generator": "chain", "count": 45}, radio={"range_m": 100}, flows=[{"source": "n0", "destination": "n44"}]
    )
    with styled():
        chart = frame_charts.frame_chart(tdmasim.plan(scenario, method="round-robin"))
    assert [name.get_text() for name in chart.figure.axes[0].get_yticklabels()] == [f"n{i}" for i in range(45)]
    assert len(chart.data) == 44
