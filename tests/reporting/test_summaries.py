"""What the terminal says of a plan and a run, and how it fits."""

import re
import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

import tdmasim
from tdmasim.cli import text_layout
from tdmasim.cli.summaries import show_run
from tdmasim.model.plan import Bottlenecks, Interferer, NodeLimit
from tdmasim.reporting.text import advice
from tdmasim.reporting.text.headroom import headroom_words
from tdmasim.reporting.text.names import short_names
from tdmasim.reporting.text.tables import TextTable
from tests.reporting.networks import LONG_NAMES, between_gateways, sensors
from tests.support import chain, command, scenario_of

NAMES = st.text("ab1 -→'東京é", min_size=1, max_size=120)


@pytest.fixture
def summary(capsys, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)

    def of(scenario, **options):
        plan = tdmasim.plan(scenario, **options)
        show_run(plan, tdmasim.simulate(plan))
        return capsys.readouterr().out

    return of


def row(text, name):
    return next(line.split() for line in text.splitlines() if line.startswith(f"{name} "))


def test_short_service_comes_before_the_verdict_with_each_flows_share(summary):
    text = summary(between_gateways(16e6))
    assert re.search(r"Service: short\..*10.00 Mbit/s of the 16.00 Mbit/s.*\nVerdict: pass\.", text)
    assert {"a|c→b", "16.000", "62.5%"} <= set(row(text, "down"))
    assert "only 62.5% of the demand fits" in text
    assert "colgen" not in text  # The bound is reached.
    assert float(row(text, "a")[3]) + float(row(text, "c")[3]) == pytest.approx(10, rel=0.01)


def test_with_room_under_the_bound_colgen_is_advised_before_hardware(summary):
    # One link at a time gives a chain of four hops 2.5 Mbit/s, and sending two at once gives more.
    text = summary(chain("abcde", [{"source": "a", "destination": "e", "demand_bps": 3e6}]), method="round-robin")
    assert "Service: short" in text
    assert (
        text.index("Service")
        < text.index("First try planning with --method colgen")
        < text.index("The limit on headroom")
    )


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (1.8 - 1e-9, "demand can grow 1.8 times"),
        (1.999, "demand can grow 1.99 times"),
        (12345, "demand can grow 12,300 times"),
        (1 - 1e-9, "demand just fits, with no room to grow"),
        (0.9999, "only 99.9% of it fits"),
        (0.75, "only 75% of it fits"),
        (0, "some demand gets nothing at all"),
    ],
)
def test_headroom_is_never_rounded_up(factor, words):
    assert headroom_words(factor) == words


def test_headroom_names_its_limit(summary):
    text = summary(between_gateways(4e6))
    assert "demand can grow 2.5 times (no schedule does better)" in text
    assert re.search("The limit on headroom is set .*on [ac]→b", text)
    assert "Service: met" in text


def test_a_deadline_plan_gives_delays_cells_and_the_first_to_die(summary):
    # b receives in one slot of 100 and sends in two: 3% of 0.1 W empties 2,592 J in 10 days.
    energy = {"tx_w": 0.1, "rx_w": 0.1, "battery_j": 2592}
    text = summary(sensors(0.02, energy=energy), method="deadline")
    assert "smallest deadline/worst delay is 0.6667" in text
    assert "a worst delay of 30 ms against 20 ms" in text
    assert "3 cells" in text
    assert "50.0% of the packets arrived by the deadline" in text
    assert "the first battery dies after 10 days (node b)" in text
    assert "idealised" in text
    assert "--adapt-rates" not in text  # There is no SINR without positions.


def test_the_command_that_tests_an_idealised_plan_works(tmp_path):
    tdmasim.plan(chain("abcd")).save(tmp_path / "my plan.json")
    first = command("simulate", "my plan.json", cwd=tmp_path).stdout
    tested = command(*shlex.split(first.splitlines()[-1])[1:], cwd=tmp_path)
    assert ("idealised" in first, "idealised" in tested.stdout, tested.returncode) == (True, False, 0)


@pytest.mark.parametrize(
    ("cancellation", "cure"),
    [("none", "successive cancellation"), ("ideal", "more decoders (K)"), ("successive", "a narrower β")],
)
def test_advice_on_interference_suits_the_receiver(cancellation, cure):
    radio = {"interference": "sinr", "cancellation": cancellation, "decoders": 2}
    limits = Bottlenecks(
        nodes=(NodeLimit(node="b", resource="decoders", importance=1, exhausted=1, stray=0.9),),
        interferers=(Interferer(link=("c", "b"), victim=("a", "b"), importance=1),),
    )
    plan = tdmasim.plan(chain("abc", ["ab", "cb"], radio), method="round-robin").model_copy(
        update={"bottlenecks": limits}
    )
    decoders, interferers = advice.about_limits(plan)
    assert "β" not in decoders
    assert "c→b (on a→b)" in interferers
    assert interferers.endswith(f"or {cure} would help.")


def test_a_plan_under_other_physics_claims_no_bound_or_limit_for_them(capsys):
    plan = tdmasim.plan(chain("abcde")).with_settings({"radio.interference": "sinr"})
    show_run(plan, tdmasim.simulate(plan))
    text = capsys.readouterr().out
    assert "With --adapt-rates" in text
    assert not re.search("gap|optimal|would help", text)


def test_a_long_table_shows_the_worst(summary):
    flows = [{"id": f"f{i}", "source": "a", "destination": "b", "demand_bps": 1e5} for i in range(24)]
    text = summary(chain("abcde", [*flows, {"id": "greedy", "source": "e", "destination": "d", "demand_bps": 2e7}]))
    assert re.search("─\n(\\S+)", text)[1] == "greedy"
    assert len(set(re.findall(r"^f\d+ ", text, re.MULTILINE))) == 19
    assert "the 20 worst of 25 flows" in text


def test_no_line_is_wider_than_columns(tmp_path, monkeypatch):
    flows = [
        {"id": name, "source": name, "destination": LONG_NAMES[1], "demand_bps": 123456789} for name in LONG_NAMES[::2]
    ]
    tdmasim.plan(scenario_of({name: (100 * i, 0) for i, name in enumerate(LONG_NAMES)}, flows)).save(
        tmp_path / "p.json"
    )
    monkeypatch.setenv("COLUMNS", "80")
    done = command("simulate", tmp_path / "p.json", "--set", "simulation.load=2")
    assert "warning" in done.stderr
    assert "123.457" in done.stdout
    assert max(map(cell_len, (done.stdout + done.stderr).splitlines())) <= 80


@given(
    st.lists(st.tuples(NAMES, NAMES, st.integers(0, 10**15)), min_size=1, max_size=4),
    st.integers(1, 12),
    st.integers(80, 140),
)
def test_a_table_fits_and_loses_nothing(rows, numbers, width):
    cells = [[a, b, *[f"{value:,}"] * numbers] for a, b, value in rows]
    table = TextTable(["Flow", "Ends", *["Mean delay (ms)"] * numbers], cells, 2, frozenset({1}))
    lines = [line for line, _ in text_layout.table_lines(table, width)]
    assert max(map(cell_len, lines)) <= width
    assert all(" ".join(lines).split().count(row[-1]) >= numbers for row in cells)
    assert "".join(lines).count("京") >= str(cells).count("京")


@given(st.lists(NAMES, min_size=1, max_size=5))
def test_sentences_and_commands_fit_and_lose_nothing(words):
    sentence, lines = text_layout.wrapped(" ".join(words), 80), text_layout.command_lines(words, 80)
    assert max(map(cell_len, sentence + lines)) <= 80
    assert "".join(sentence).replace(" ", "") == "".join(words).replace(" ", "")
    assert shlex.split("\n".join(lines).replace("\\\n", "")) == words


@given(st.lists(st.text("ab -", max_size=3), unique=True, max_size=8), NAMES, NAMES)
def test_shortened_names_stay_apart(middles, start, end):
    assert len(set(short_names([start + middle + end for middle in middles], 10).values())) == len(middles)


def test_names_lose_only_what_they_share():
    names = ["05-43-32-ff-03-d9-a8-81", "05-43-32-ff-03-da-b5-76", "root"]
    assert list(short_names(names).values()) == ["…d9-a8-81", "…da-b5-76", "root"]
