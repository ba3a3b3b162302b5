"""Plan files of version 2 record the sites that were left out only in their warnings."""

import json

import pytest

import tdmasim

SITES = "id,x,y\ng,0,0\na,100,0\nb,0,100\nfar,900,0\nlost,,\n"


@pytest.fixture
def as_version_2(files):
    """Return a function that plans a network, and opens the plan as version 2 would have saved it."""

    def reopened(sites, **sections):
        topology = {"file": files.write("sites.csv", sites), "largest_component": True}
        plan = tdmasim.plan(tdmasim.build_scenario(topology, radio={"range_m": 100}, **sections))
        data = json.loads(plan.model_dump_json(exclude_none=True)) | {"version": 2}
        del data["unreachable"]
        data["scenario"].pop("unserved", None)
        data["scenario"]["warnings"] = [text for text in plan.scenario.warnings if not text.startswith("No path")]
        return tdmasim.load_plan(files.write("plan.json", data))

    return reopened


@pytest.mark.parametrize(
    ("sections", "unserved"),
    [
        ({"traffic": {"gateways": ["g"], "down_bps": 1e4}}, {"far-down", "lost-down"}),
        ({"traffic": {"gateways": ["g"], "demand_bps": 1e4}}, {"far-down", "far-up", "lost-down", "lost-up"}),
        ({"traffic": {"to_sink": "g", "demand_bps": 1e4}}, {"far-up", "lost-up"}),
        ({"traffic": {"to_sink": ["a", "g"], "demand_bps": 1e4}}, {"far-up", "lost-up"}),
        ({"traffic": {"random_flows": 3, "demand_bps": 1e4}}, set()),
        ({"flows": [{"source": "a", "destination": "g", "demand_bps": 1e4}]}, set()),
    ],
)
def test_sites_that_were_left_out_are_unserved_if_they_would_have_had_flows(as_version_2, sections, unserved):
    plan = as_version_2(SITES, **sections)
    assert {flow.id for flow in plan.scenario.unserved or ()} == unserved
    assert set(plan.unreachable) == ({"far", "lost"} if unserved else set())
    assert tdmasim.simulate(plan).service == ("short" if unserved else "met")


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("pqrstuv", [*"pqrst", "unnamed site 1", "unnamed site 2"]),
        (['"Mill, north"'], ["Mill, north"]),
        (['"Mill, north"', "p"], ["unnamed site 1", "unnamed site 2"]),
        (["a"], []),
    ],
)
def test_every_site_counts_even_where_the_warning_does_not_give_its_name(as_version_2, names, expected):
    sites = "id,x,y\ng,0,0\na,100,0\n" + "".join(f"{name},,\n" for name in names)
    assert list(as_version_2(sites, traffic={"to_sink": "g"}).unreachable) == expected
