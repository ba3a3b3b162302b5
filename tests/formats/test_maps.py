import json
from xml.etree import ElementTree

import pytest

import tdmasim
from tests.support import chain

NAMES = ["007", '<b>&"屋根"', "=1+1"]


def rooftops(folder, z="height_m"):
    ids = ["007", '"<b>&""屋根"""', "=1+1"]
    rows = "".join(f"{name},37.300{i},-121.9,{9 + i}\n" for i, name in enumerate(ids))
    (folder / "sites.csv").write_text(f"id,latitude,longitude,{z}\n{rows}", encoding="utf-8")
    scenario = tdmasim.build_scenario(
        {"file": str(folder / "sites.csv")},
        radio={"range_m": 15, "max_rate_bps": 8e6},
        flows=[{"source": NAMES[2], "destination": [NAMES[0]], "demand_bps": 1e6}],
    )
    return tdmasim.load_schedule(scenario, [[NAMES[:0:-1]], [NAMES[1::-1]], [NAMES[1::-1]], [NAMES[:2]]])


def test_geojson_has_the_sites_and_the_links_that_carry_traffic(tmp_path):
    tdmasim.export(rooftops(tmp_path), tmp_path / "map.geojson")
    *sites, first, second = json.loads((tmp_path / "map.geojson").read_text("utf-8"))["features"]
    assert [(site["properties"]["id"], site["properties"]["gateway"]) for site in sites] == [
        (name, name == "007") for name in NAMES
    ]
    assert first["geometry"]["coordinates"] == [[-121.9, 37.3001], [-121.9, 37.3]]
    figures = [[link["properties"][key] for key in ("load_bps", "rate_bps", "airtime")] for link in (first, second)]
    assert figures == [pytest.approx([1e6, 8e6, 0.5]), pytest.approx([1e6, 8e6, 0.25])]


def test_names_stay_text_in_kml(tmp_path):
    tdmasim.export(rooftops(tmp_path), tmp_path / "map.txt", "kml")
    marks = ElementTree.parse(tmp_path / "map.txt").findall(".//{*}Placemark")
    assert [mark.findtext("{*}name") for mark in marks[:3]] == NAMES
    assert [mark for mark in marks if "<" in mark.findtext("{*}description")] == []


@pytest.mark.parametrize("z", ["height_m", "altitude"])
@pytest.mark.parametrize("name", ["map.kml", "map.geojson"])
def test_a_map_reads_back_with_the_same_sites(name, z, tmp_path):
    rooftops(tmp_path, z).save(tmp_path / "plan.json")
    plan = tdmasim.load_plan(tmp_path / "plan.json")
    tdmasim.export(plan, tmp_path / name)
    back = tdmasim.build_scenario(
        {"file": str(tmp_path / name)}, radio={"range_m": 15}, flows=[{"source": NAMES[2], "destination": NAMES[0]}]
    )
    assert (back.topology.nodes, back.topology.altitudes) == (
        plan.scenario.topology.nodes,
        plan.scenario.topology.altitudes,
    )
    assert back.network.capacity_bps == pytest.approx(8e6)


@pytest.mark.parametrize("name", ["map.kml", "map.geojson"])
def test_a_plan_without_degrees_has_no_map(name, tmp_path):
    with pytest.raises(tdmasim.InputError, match=r"longitudes and latitudes.*metres only"):
        tdmasim.export(tdmasim.plan(chain("ab")), tmp_path / name)
    assert not (tmp_path / name).exists()
