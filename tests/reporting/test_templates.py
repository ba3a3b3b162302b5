"""Every branch of every template is rendered, from real plans and results."""

import jinja2
import pytest

import tdmasim
from tdmasim.model.plan import Search, SearchPoint
from tdmasim.reporting.pages import rendering
from tests.reporting.networks import LONG_NAMES, between_gateways, sensors
from tests.reporting.template_branches import BranchLoader
from tests.support import CASES, chain, scenario_of

SINR = {"interference": "sinr"}


def measured(environment, loader):
    """Return a copy of the environment whose templates report their branches."""
    copy = environment.overlay(loader=BranchLoader(loader), cache_size=100)
    copy.filters = dict(copy.filters)
    return copy


def page_of(plan, folder, mac=None, **changes):
    result = tdmasim.simulate(plan, mac=mac).model_copy(update=changes)
    return tdmasim.write_report(plan, result, folder).read_text("utf-8")


def other_radios():
    """Return a saved plan under more absorption than it was made for, which leaves it no limits to show."""
    plan = tdmasim.plan(tdmasim.load_scenario(CASES / "reported" / "other-radios.toml"), method="jrs")
    return plan.with_settings({"phy.absorption_db_per_km": 52})


def test_every_branch_of_every_template_is_rendered(monkeypatch, tmp_path):
    """A new branch fails this test until one of these pages takes it, and takes its alternative too."""
    environment = measured(rendering._TEMPLATES, rendering._TEMPLATES.loader)
    monkeypatch.setattr(rendering, "_TEMPLATES", environment)
    monkeypatch.setattr(rendering, "rendered", lambda *_: b"<svg/>")  # Other tests look at the figures.

    assert "Plan the scenario again" in page_of(other_radios(), tmp_path)

    overloaded = between_gateways(16e6, simulation={"load": 2})
    assert "Lower the demand" in page_of(tdmasim.plan(overloaded), tmp_path)

    small = [{"source": "a", "destination": "b", "demand_bps": 1e5}] * 13
    steps = [
        SearchPoint(iteration=i, elapsed_s=i, throughput_bps=i, objective_value=i, upper_bound=3) for i in range(3)
    ]
    search = Search(stop_reason="optimal", iterations=3, history=steps)
    page = page_of(tdmasim.plan(chain("ab", small)).model_copy(update={"search": search}), tmp_path)
    assert all(words in page for words in ("Room to grow", "All 13 rows", "during the search"))

    batteries = sensors(0.05, energy={"tx_w": 0.1, "rx_w": 0.1, "battery_j": 2592})
    assert "the first battery dies" in page_of(tdmasim.plan(batteries, method="deadline"), tmp_path)

    crowded = chain("abcde", ["ae", "ea"], SINR | {"beamwidth_deg": 90})
    assert "Costliest interferers" in page_of(tdmasim.plan(crowded, method="jrs"), tmp_path)

    relayed = chain("abc", radio={"duplex": "half"})
    assert "Time used up" in page_of(tdmasim.plan(relayed, method="jrs"), tmp_path)

    (tmp_path / "losses.csv").write_text("sender,receiver,loss_db\na,b,80\nb,a,80\n")
    phy = {"frequency_hz": 2.4e9, "tx_power_dbm": 20, "loss_file": str(tmp_path / "losses.csv")}
    flows = [{"source": "a", "destination": "b"}]
    unplaced = tdmasim.build_scenario({"nodes": [{"id": "a"}, {"id": "b"}]}, phy=phy, radio=SINR, flows=flows)
    assert "not to scale" in page_of(tdmasim.plan(unplaced, method="jrs"), tmp_path)

    with monkeypatch.context() as patch:
        patch.setattr("tdmasim.reporting.pages.page_data._MOST_CELLS", 2)
        colliding = tdmasim.load_schedule(chain("abcd", ["ab"] * 8), [[("a", "b"), ("c", "d")], [("b", "c")]])
        page = page_of(colliding, tmp_path, warnings=("A warning.",) * 33)
        assert all(words in page for words in ("✗ fail", "And 1 more, in the files", "too large for a page"))

    # A result of format 1 has no service and no table of nodes. This frame has no cell to draw.
    silent = tdmasim.load_schedule(chain("ab"), [[]])
    assert "Service:" not in page_of(silent, tmp_path, service=None, service_reasons=(), nodes=None)

    brief = tdmasim.plan(chain("abc", simulation={"duration_s": 0.1, "warmup_s": 0.02}), method="round-robin")
    assert "and black ones are" in page_of(brief, tmp_path, "csma")
    hungry = chain("ab", [{"source": "a", "destination": "b", "demand_bps": 8e6}] * 2, plan={"objective": "max-min"})
    assert "What each flow lacks" in page_of(tdmasim.plan(hungry), tmp_path, "greedy")
    assert "Pick a flow" not in page_of(brief.with_settings({"mac.routing": "backpressure"}), tmp_path, "greedy")
    assert "nothing to play" in page_of(brief, tmp_path, lambda state: [])

    a, b, c = LONG_NAMES
    line = scenario_of({a: (0, 0), b: (100, 0), c: (200, 0)}, [(a, c)])
    tdmasim.what_if(line, each="node", out=tmp_path / "lost", workers=1)
    tdmasim.what_if(chain("abc", ["ab"]), lose=["c"], out=tmp_path / "spare", workers=1)
    tdmasim.compare(line, ["jrs"], out=tmp_path / "compared")
    tdmasim.load_curve(tdmasim.plan(line), [1], out=tmp_path / "loaded")

    untaken = environment.loader.untaken(environment)
    assert not untaken, "\n".join(untaken)


@pytest.mark.parametrize(
    ("source", "missing"),
    [
        ("{% if x %}a{% endif %}", "false"),
        ("{% if not x %}a{% elif x %}b{% endif %}", "true"),
        ("{{ 'a' if x else gone() }}", "false"),
        ("{{ x or gone() }}", "taken to its right side"),
        ("{% for y in [] %}{{ gone }}{% endfor %}", "entered"),
        ("{% for y in [1] %}{% else %}{{ gone }}{% endfor %}", "empty"),
        ("{% for y in [1] if x %}{% endfor %}", "false"),
        ("{% macro unused() %}{{ gone }}{% endmacro %}", "entered"),
    ],
)
def test_a_branch_that_is_not_rendered_is_found(source, missing):
    environment = measured(rendering._TEMPLATES, jinja2.DictLoader({"page": source, "unused": "text"}))
    environment.get_template("page").render(x=True)
    untaken = environment.loader.untaken(environment)
    assert any(line.startswith("page, line 1") and line.endswith(f"never {missing}") for line in untaken)
    assert untaken[-1].startswith("unused")


@pytest.mark.parametrize("source", ["{{ gone }}", "{% if gone %}{% endif %}", "{{ title.gone }}"])
def test_an_undefined_name_is_an_error(source):
    with pytest.raises(jinja2.UndefinedError, match="gone"):
        rendering._TEMPLATES.from_string(source).render(title="A page")
