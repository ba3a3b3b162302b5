"""What the columns of users' tables are taken to mean, and that none is passed over in silence."""

import json
import math
import re
import zipfile
from collections import Counter
from io import BytesIO
from pathlib import Path

import openpyxl
import pytest

import tdmasim
from tdmasim.formats.inspection import inspect
from tdmasim.formats.native.starter.writing import write_starter
from tests.formats.file_variants import workbook, zipped
from tests.support import CASES, chain, command

REPORTED = CASES / "reported"
ABC = "id,x,y\na,0,0\nb,100,0\nc,200,0\n"
A_TO_B = {"flows": [("a", "b")], "radio": {"range_m": 200}}


def said(scenario):
    return " ".join(scenario.warnings)


def capacities(scenario):
    return dict(zip(map("".join, scenario.network.links), scenario.network.capacity_bps.tolist(), strict=True))


@pytest.mark.parametrize(
    ("case", "mbps", "warning"),
    [
        ("link-status", 5, "cable or tunnel, not radio): a–c"),
        ("rate-column", 2, None),
        ("node-columns", 20, None),
        ("bytes-a-second", 16, None),
        ("empty-rate", 10, "b–c (10.00 Mbit/s)"),
        ("parallel-links", 40, "in parallel with a better one): a–b"),
        ("edge-default", 2, None),
        ("unit-square", math.log2(1 + 1023 * 2**4), None),
        ("flows-with-total", 3, "line 5"),
    ],
)
def test_reported_scenarios(case, mbps, warning):
    scenario = tdmasim.load_scenario(REPORTED / f"{case}.toml")
    assert tdmasim.plan(scenario).throughput_bps == pytest.approx(mbps * 1e6)
    assert warning in said(scenario) if warning else not scenario.warnings


def test_reported_files(tmp_path):
    assert inspect(REPORTED / "area-among-sites.geojson").links == 4
    assert inspect(REPORTED / "two-radios-on-a-mast.geojson").link_names == (("high", "far"), ("far", "high"))
    assert inspect(REPORTED / "height-as-property.geojson").heights_m == {"a": 30, "b": 6}
    assert inspect(REPORTED / "prefixed-degrees.csv").connecting_range_m == pytest.approx(152, abs=0.5)
    with pytest.raises(tdmasim.InputError, match=r"cell B4 .* without its formulas' values"):
        inspect(REPORTED / "formulas-not-calculated.xlsx")
    with pytest.raises(tdmasim.InputError, match=r"'N1'.*'001'"):
        write_starter(tmp_path / "s", *(REPORTED / f"no-usable-link.{k}.csv" for k in ("nodes", "links")), None)
    assert not (tmp_path / "s").exists()


def test_a_least_distance_above_the_range_is_warned_of():
    assert "above the range" in said(tdmasim.load_scenario(REPORTED / "unit-square.toml", {"radio.min_distance_m": 1}))


@pytest.mark.parametrize(
    ("column", "cell", "bps"),
    [
        ("Tx rate (Mbps)", "2", 2e6),
        ("Mbps", "2", 2e6),
        ("MBPS", "2", 2e6),
        ("linkSpeedMbps", "2", 2e6),
        ("capacity_MBps", "2", 16e6),
        ("Throughput [kB/s]", "2", 16e3),
        ("rate (MiB/s)", "2", 16 * 2**20),
        ("rate (bytes per second)", "2", 16),
        ("capacity_mbit_s", "2", 2e6),
        ("capacity (Mb/s)", "2", 2e6),
        ("capacity", "2 MB/s", 16e6),
        ("capacity_mbps", "1.5 Gbit/s", 1.5e9),
    ],
)
def test_rates_in_any_unit(files, column, cell, bps):
    scenario = files.scenario(ABC, f"from,to,{column}\na,b,{cell}\n", **A_TO_B)
    assert (capacities(scenario), scenario.warnings) == ({"ab": bps, "ba": bps}, ())


@pytest.mark.parametrize(
    ("column", "bps"), [("RATE (MB/S)", 16e6), ("rate (mb/s)", 2e6), ("Rate Bps", 2), ("Backhaul (Mbps)", 2e6)]
)
def test_a_doubtful_reading_is_named(files, column, bps):
    scenario = files.scenario(ABC, f"from,to,{column}\na,b,2\n", **A_TO_B)
    assert (capacities(scenario)["ab"], column in said(scenario)) == (bps, True)


@pytest.mark.parametrize("column", ["Bandwidth (MHz)", "Traffic (Mbps)", "Error rate", "Min rate (Mbps)"])
def test_other_figures_are_not_capacities(files, column):
    scenario = files.scenario(ABC, f"from,to,{column}\na,b,2\n", flows=[("a", "b")])
    assert capacities(scenario)["ab"] == pytest.approx(10e6)
    assert f"Not read from links: {column}." in said(scenario)


@pytest.mark.parametrize(
    ("columns", "cells", "z", "altitudes", "unread"),
    [
        ("Roof height (m)", "7", 7, False, ()),
        ("height", "100 ft", 30.48, False, ()),
        ("Altitude AGL", "7", 7, False, ()),
        ("Height above sea level", "700", 700, True, ()),
        ("Tower height,Antenna height", "30,7", 7, False, ("Tower height",)),
        ("Ground elevation,Mast height", "700,7", 707, True, ()),
        ("altitude,height", "700,7", 700, True, ("height",)),
        ("altitude,height", "0,7", 7, False, ()),
        (
            "Tree height,Height accuracy,Elevation (deg)",
            "1,2,3",
            0,
            False,
            ("Tree height", "Height accuracy", "Elevation (deg)"),
        ),
    ],
)
def test_heights(files, columns, cells, z, altitudes, unread):
    found = files.inspect(f"id,x,y,{columns}\na,0,0,{cells}\nb,300,0,{cells}\n")
    assert (found.heights_m.get("a", 0), found.altitudes, found.unread) == (pytest.approx(z), altitudes, unread)


@pytest.mark.parametrize(
    ("column", "working", "other"),
    [
        ("State", "up", "Down"),
        ("status", "active", "planned"),
        ("Status", "60GHz", "VPN"),
        ("type", "wifi", "dead"),
        ("enabled", "yes", "no"),
    ],
)
def test_links_that_are_no_working_radios(files, column, working, other):
    some = files.scenario(ABC, f"from,to,{column}\na,b,{working}\nb,c,{other}\n", **A_TO_B)
    assert (list(capacities(some)), "b–c" in said(some)) == (["ab", "ba"], True)


@pytest.mark.parametrize("status", ["planned", "Candidate", "VPN"])
def test_links_that_are_all_planned_or_all_cables_are_kept(files, status):
    scenario = files.scenario(ABC, f"from,to,status\na,b,{status}\nb,c,{status}\n", **A_TO_B)
    assert (len(capacities(scenario)), "all were kept" in said(scenario)) == (4, True)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("State", "Down", "failed"),
        ("type", "dead", "dead"),
        ("enabled", "no", "no"),
        ("status", "offline", "VPN"),
        ("status", "fibre down", "fibre down"),
        ("type,status", "fibre,down", "fibre,down"),
    ],
)
def test_links_that_are_all_dead_are_refused_until_the_column_is_ignored(files, header, first, second):
    links, column = f"from,to,{header}\na,b,{first}\nb,c,{second}\n", header.split(",")[-1]
    with pytest.raises(tdmasim.InputError, match=f"links: every radio link is dead .* column '{column}'.*ignore"):
        files.scenario(ABC, links, **A_TO_B)
    assert len(capacities(files.scenario(ABC, links, columns={column: "ignore"}, **A_TO_B))) == 4


def test_dead_links_are_not_kept_with_planned_ones(files):
    scenario = files.scenario(ABC, "from,to,status,active\na,b,planned,no\nb,c,down,no\n", **A_TO_B)
    assert (list(capacities(scenario)), "(not in service): b–c" in said(scenario)) == (["ab", "ba"], True)


@pytest.mark.parametrize("rows", ["a,b,40\na,b,4\n", "a,b,\na,b,40\n", "a,b,40\na,b,N/A\n"])
def test_the_best_of_parallel_links_wins(files, rows):
    assert capacities(files.scenario(ABC, "from,to,mbps\n" + rows, **A_TO_B)) == {"ab": 40e6, "ba": 40e6}


def test_a_direction_listed_with_no_capacity_does_not_get_the_other_ones(files):
    assert capacities(files.scenario(ABC, "from,to,mbps\na,b,4\nb,a,0\n", **A_TO_B)) == {"ab": 4e6}


def test_defaults_for_empty_cells_are_named(files):
    flows = files.write("flows.csv", "from,to,demand_mbps\na,b,1\nb,c,\n")
    scenario = files.scenario(
        "id,x,y,z,beams\na,0,0,3,2\nb,100,0,,2\nc,200,0,3,n/a\n",
        "from,to,pdr\na,b,0.9\nb,c,\n",
        traffic={"file": flows, "demand_bps": 2e6},
    )
    for words in (
        "(b); 0 m",
        "for c; radio.beams",
        "(b–c); 1 was",
        "line 3 have an empty demand_mbps, and got a demand of 2.00 M",
    ):
        assert words in said(scenario)


def test_rows_of_units_and_totals_in_every_kind_of_table(files):
    flows = files.write("flows.csv", "from;to;demand\n;;[kbit/s]\na;c;1,5\nc;a;2\n;;3,5\n")
    scenario = files.scenario(
        "id,x,y\n-,km,km\na,0,0\nb,0.1,0\nSubtotal,,\nc,0.2,0\nTotal (3 sites),0.3,0\n",
        workbook(
            Links=[
                ["from", "to", "rate"],
                ["unit", None, "MB/s"],
                ["a", "b", 1],
                ["b", "c", 2],
                [None, "Sum:", "=SUM(C3:C4)"],
            ]
        ),
        traffic={"file": flows},
    )
    assert [node.x for node in scenario.topology.nodes] == [0, 100, 200]
    assert (capacities(scenario)["bc"], scenario.demands_bps) == (16e6, [1500, 2000])
    slots = files.write("slots.csv", "slot,from,to,rate\n,,,Mbit/s\n0,a,b,2\n1,b,c,2\nTotal,,,4\n")
    assert tdmasim.load_schedule(chain("abc"), slots).throughput_bps == pytest.approx(1e6)


def test_names_that_look_like_units_or_totals_stay(files):
    assert files.inspect("from,to\ns,m\nm,h\nTotal,a\n").ids == ("s", "m", "h", "Total", "a")
    assert files.inspect("id,x,y\na,1,2\nTotal,300,4\nb,5,6\n").nodes == 3


def test_every_column_is_accounted_for(files):
    nodes = files.write("n.csv", "Site,E,N,Mast (ft),Owner,Notes,Empty\na,0,0,10,x,y,\nb,100,0,10,x,y,\n")
    files.write("l.csv", "A end,B end,Speed,Owner\na,b,3,x\n")
    files.write("f.csv", "from,to,Wants,colour\na,b,1,red\n")
    text = """[topology]\nfile = "n.csv"\nlinks_file = "l.csv"\n[traffic]\nfile = "f.csv"\n[columns]\nE = "x"\nn = "y"
        Mast = "height"\n"A end" = "source"\n"B end" = "target"\nSpeed = "capacity_mbps"\nWants = "demand_kbps"
        Notes = "ignore"\n"links.Owner" = "ignore"\nMats = "beams"\n"""
    path = files.write("s.toml", text)
    scenario, found = tdmasim.load_scenario(path), inspect(path)
    assert (scenario.topology.nodes[0].z, capacities(scenario)["ab"], scenario.demands_bps) == (3.048, 3e6, [1000])
    assert [warning.split(". ")[0] for warning in scenario.warnings] == [
        "Not read from n.csv: Owner",
        "Not read from f.csv: colour",
        "columns: no file has a column 'Mats'",
    ]
    assert (found.warnings, found.unread) == (scenario.warnings, ("Owner", "colour"))
    assert [(use.name, use.read_as, use.unit) for use in found.columns if use.file == Path(nodes).name] == [
        ("Site", "id", None),
        ("E", "x", "m"),
        ("N", "y", "m"),
        ("Mast (ft)", "height", "ft"),
        *((name, None, None) for name in ("Owner", "Notes", "Empty")),
    ]
    shown = command("inspect", path)
    assert "Speed → capacity (Mbit/s)" in shown.stdout
    assert re.search("Not read +Owner, Notes, Empty", shown.stdout)
    assert "[columns]" in shown.stderr


def test_a_mapping_may_stand_beside_its_file_and_either_way_round(files):
    topology = {"file": files.write("n.csv", ABC), "links_file": files.write("l.csv", "from,to,foo\na,b,3\n")}
    for columns in ({"foo": "capacity_mbps"}, {"capacity_mbps": "foo"}):
        assert capacities(tdmasim.build_scenario(topology | {"columns": columns}, **A_TO_B))["ab"] == 3e6
    assert (
        len(
            tdmasim.build_scenario(
                {"generator": "grid", "rows": 2, "columns": 3}, radio={"range_m": 1}, flows=[("n0", "n5")]
            ).network.ids
        )
        == 6
    )
    with pytest.raises(tdmasim.InputError, match="Did you mean 'capacity'"):
        tdmasim.build_scenario(topology, columns={"foo": "capacty"}, **A_TO_B)


def test_other_sheets_are_named_unless_they_are_read(files):
    book = workbook(Links=[["from", "to"], ["a", "b"]], Sites=[["id", "x", "y"], ["a", 0, 0], ["b", 100, 0]])
    assert files.inspect(book).unread == ("sheet Links",)
    found = files.inspect(book, topology__links_file=str(files.path / "network"))
    assert (found.unread, found.links) == ((), 2)


def test_formulas_count_only_where_they_are_read(files):
    rows = [["id", "x", "y", "cost"], ["a", 0, 0, "=1+1"], ["b", "=B2+100", 0, 1]]
    with zipfile.ZipFile(BytesIO(workbook(S=rows))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}

    def with_value(value):
        sheet = re.sub(rb"(B2\+100</f>)<v ?/?>(</v>)?", rb"\1<v>%d</v>" % value, parts["xl/worksheets/sheet1.xml"])
        return zipped(parts | {"xl/worksheets/sheet1.xml": sheet})

    assert files.inspect(with_value(100)).positions["b"] == (100, 0)
    with pytest.raises(tdmasim.InputError, match="cell B3"):
        files.inspect(with_value(0))  # As some writers save every formula.


def test_a_cell_shown_as_percent_is_not_divided_twice(files):
    book = openpyxl.load_workbook(BytesIO(workbook(S=[["from", "to", "PDR (%)"], ["a", "b", 0.9]])))
    book["S"]["C2"].number_format = "0%"
    book.save(file := BytesIO())
    assert files.scenario(ABC, file.getvalue(), **A_TO_B).network.delivery_ratio.tolist() == pytest.approx([0.9] * 2)


def test_a_radio_with_a_sites_name_is_at_its_own_site(files):
    sites = [{"name": name, "location": {"latitude": 50, "longitude": 8 + i / 1000}} for i, name in enumerate("abc")]
    radios = [{"name": "b", "site_name": "c", "pop_node": True}, {"name": "r", "site_name": "a"}]
    links = [{"a_node_name": "r", "z_node_name": "b", "link_type": 1, "is_alive": False}]
    found = files.inspect(json.dumps({"sites": sites, "nodes": radios, "links": links}))
    assert (found.link_names, found.gateways) == ((("a", "c"), ("c", "a")), ("c",))


def test_yed_shapes_stand_at_their_centres(files):
    shape = (
        '<node id="{}"><data key="g"><y:ShapeNode><y:Geometry x="{}" y="0" width="{}" height="20"/></y:ShapeNode>'
        "</data></node>"
    )
    found = files.inspect(
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">'
        '<key id="g" for="node" yfiles.type="nodegraphics"/><graph edgedefault="undirected">'
        f"{shape.format('a', 0, 30)}{shape.format('b', 200, 100)}</graph></graphml>"
    )
    assert found.positions == {"a": (15, 10), "b": (250, 10)}


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ("from,towards,mbps\na,b,1\n", "no target among these: from, towards, mbps"),
        ('[{"source": "a", "rate": 1}]', "no target among these: source, rate"),
        (zipped({"links.csv": "from,to"}), "zip archive of links.csv. Unpack"),
        (zipped({"content.xml": ""}), "OpenDocument"),
        ("from,to\na,a\n", "none of its links can be used"),
    ],
    ids=range(5),
)
def test_advice_is_about_the_fault(files, links, message):
    with pytest.raises(tdmasim.InputError, match=message):
        files.scenario(ABC, links, **A_TO_B)


def test_each_file_is_opened_once(files, monkeypatch):
    book = files.write(
        "b.xlsx", workbook(N=[["id", "x", "y"], ["a", 0, 0], ["b", 9, 0]], L=[["from", "to"], ["a", "b"]])
    )
    opened, real = Counter(), Path.open
    monkeypatch.setattr(Path, "open", lambda path, *a, **k: opened.update([path.name]) or real(path, *a, **k))
    write_starter(files.path / "s.toml", Path(book), Path(book), None)
    assert opened["b.xlsx"] == 1
    opened.clear()
    assert (inspect(files.path / "s.toml").flows, opened) == (2, {"s.toml": 1, "b.xlsx": 1})
