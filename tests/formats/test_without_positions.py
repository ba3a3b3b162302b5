"""Networks that are known by their links, and sensor networks' files."""

import gzip
import json

import networkx as nx
import pandas as pd
import pytest

import tdmasim
from tdmasim.formats.inspection import inspect
from tdmasim.model import limits
from tests.support import outside_file

LINE = {("1", "2"), ("2", "1"), ("2", "3"), ("3", "2")}
K7 = """{"node_count": 3, "channels": [11, 12]}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2020-01-01T00:00:00,1,2,11,-80,1.0,100
2020-01-01T00:00:00,1,2,12,-80,0.5,100
2020-01-01T00:01:00,1,2,11,,0.0,100
2020-01-01T00:00:00,2,1,11,-80,0.9,100
2020-01-01T00:00:00,3,2,11,-80,0.8,100
2020-01-01T00:00:00,2,3,11,,0.0,100
"""
TSCH_SIM = {
    "NODE_TYPES": [
        {"NAME": "root", "START_ID": 1, "COUNT": 1},
        {
            "NAME": "leaf",
            "COUNT": 2,
            "CONNECTIONS": [{"NODE_TYPE": "root", "LINK_MODEL": "Fixed", "LINK_QUALITY": 0.9}],
        },
    ],
    "CONNECTIONS": [{"FROM_ID": 1, "TO_ID": 2, "LINK_QUALITY": {"15": 1.0, "20": 0.5}}],
}
MOTE = (
    "<mote><interface_config>org.contikios.cooja.interfaces.Position {}</interface_config>"
    "<interface_config>MoteID<id>{}</id></interface_config></mote>"
)
COOJA = (
    "<simconf><simulation><radiomedium>UDGM<transmitting_range>50.0</transmitting_range></radiomedium><motetype>"
    + MOTE.format('<pos x="10.5" y="20"/>', 7)
    + "</motetype>"
    + MOTE.format("<x>40.5</x><y>60</y><z>0.0</z>", 1)
    + "</simulation><plugin><plugin_config><mote>0</mote></plugin_config></plugin></simconf>"
)


def ratios(scenario):
    return dict(zip(map("".join, scenario.network.links), scenario.network.delivery_ratio.tolist(), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "source,target\n1,2\n2,3\n",
        "1 2\n2 3\n",
        "1 2 {}\n2 3 {'weight': 2}\n",
        "Child;Parent\n1;\n2;1\n3;2\n",
        "Routing tree\n\nnode,parent_id\n1,-1\n2,1\n3,2\n",
        "mote,parent\n1,1\n2,1\n3,2\n",
        "child,parent,pdr\n-,-,-\n1,,\n2,1.0,1\n3,2.0,1\n",
        "u,v\n1,2\n2,3\n",
        "node,neighbor,pdr\n1,2,1\n2,3,1\n",
        '[{"from": 1, "to": 2}, {"from": 2, "to": 3}]',
        '{"edges": [[1, 2], [2, 3]]}',
        json.dumps(nx.node_link_data(nx.path_graph([1, 2, 3]), edges="edges")),
        "\n".join(nx.generate_graphml(nx.path_graph([1, 2, 3]))),
    ],
    ids=range(13),
)
def test_links_alone_make_a_network(files, text):
    found = files.inspect(text)
    assert (set(found.link_names), found.nodes, found.positions, found.connecting_range_m) == (LINE, 3, {}, None)
    assert any("bare tree" in warning for warning in found.warnings)


def test_a_list_without_a_header_may_name_a_sink(files):
    found = files.inspect("sink,a\na,b\nb,sink\n")
    assert (found.links, any("bare tree" in warning for warning in found.warnings)) == (6, False)


@pytest.mark.parametrize(
    "topology",
    [
        nx.path_graph([1, 2, 3]),
        [("1", "2"), ("2", "3")],
        {"links": [[1, 2], {"source": 2, "target": 3}]},
        pd.DataFrame({"child": [1, 2, 3], "parent": [None, 1, 2]}),
    ],
    ids=range(4),
)
def test_links_alone_in_code(topology):
    scenario = tdmasim.build_scenario(topology, radio={"duplex": "half"}, flows=[(1, 3)])
    assert (set(scenario.network.links), scenario.radio.interference) == (LINE, "neighbours")
    assert tdmasim.plan(scenario).throughput_bps == pytest.approx(5e6)


def test_a_table_of_nodes_needs_no_positions_beside_links(files):
    scenario = files.scenario("id,beams,gateway\n1,2,yes\n2,1,\n3,1,\n", "from,to\n1,2\n2,3\n", traffic={"period_s": 1})
    assert ([node.beams for node in scenario.topology.nodes], scenario.gateways) == ([2, 1, 1], ["1"])
    with pytest.raises(tdmasim.InputError, match="no positions among"):
        files.scenario("id,lat,lnog\n1,50,8\n2,50,9\n", "from,to\n1,2\n", flows=[(1, 2)])


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("PDR", "0.8"),
        ("prr", "80"),
        ("PDR (%)", "80"),
        ("delivery", "80%"),
        ("LINK_QUALITY", "0.8"),
        ("PER", "0.2"),
        ("Loss (%)", "20"),
    ],
)
def test_delivery_ratios(files, column, cell):
    assert ratios(files.scenario(f"from,to,{column}\na,b,{cell}\n", flows=[("a", "b")])) == pytest.approx(
        {"ab": 0.8, "ba": 0.8}
    )


@pytest.mark.parametrize("cell", ["-0.1", "1.2", "120%"])
def test_impossible_ratios_are_refused(files, cell):
    with pytest.raises(tdmasim.InputError, match="line 2, pdr"):
        files.inspect(f"from,to,pdr\na,b,{cell}\n")


@pytest.mark.parametrize("content", [K7, gzip.compress(K7.encode())], ids=["plain", "gzip"])
def test_a_trace_gives_each_directions_mean(files, content):
    # 2→1 and 3→2 were heard on one channel of two.
    assert ratios(files.scenario(content, flows=[(3, 1)])) == pytest.approx({"12": 0.5, "21": 0.45, "32": 0.4})


def test_what_is_unpacked_has_a_limit(files, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    with pytest.raises(tdmasim.InputError, match="unpacks to more than the limit"):
        files.inspect(gzip.compress(K7.encode() * 10))
    with pytest.raises(tdmasim.InputError, match="damaged"):
        files.inspect(gzip.compress(K7.encode())[:-20])


def test_tsch_sim_connections(files):
    scenario = files.scenario("{ // two leaves\n" + json.dumps(TSCH_SIM)[1:], traffic={"to_sink": 1})
    assert ratios(scenario) == pytest.approx({"12": 0.75, "21": 0.9, "31": 0.9})


def test_cooja_positions(files):
    assert files.inspect(COOJA).positions == {"7": (10.5, 20), "1": (40.5, 60)}


def test_periods_and_deadlines(files):
    flows = files.write("flows.csv", "from,to,Period (ms),deadline,demand_kbps\n3,1,500,2 s,\n2,1,,,\n1,2,,,5\n")
    scenario = files.scenario("1 2\n2 3\n", traffic={"file": flows, "period_s": 10, "deadline_s": 4})
    assert [(f.period_s, f.deadline_s, f.demand_bps) for f in scenario.flows] == [
        (0.5, 2, None),
        (10, 4, None),
        (None, 4, 5000),
    ]
    with pytest.raises(tdmasim.InputError, match="demand_bps has no meaning"):
        files.scenario("1 2\n2 3\n", traffic={"to_sink": 1, "period_s": 1, "demand_bps": 5})


@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [("tsch-sim-line.json", 10, 18), ("tsch-sim-trace.k7", 7, 10), ("emane-pathloss.eel", 9, 16)],
)
def test_public_files(name, nodes, links):
    found = inspect(outside_file("real", name))
    assert (found.nodes, found.links) == (nodes, links)
