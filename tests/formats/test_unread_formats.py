"""A file in a format that is not read is told so, with the formats that are, wherever it is given."""

import pytest

import tdmasim
from tests.support import chain

FILES = {
    "SNDlib file in its native": "?SNDlib native format; type: network; version: 1.0\nNODES (\n  A ( 6.0 50.7 )\n)\n",
    "SNDlib file in XML": '<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network"></network>',
    "NSMA": "REVNUM:,NSMA WG16.99.050\nMDGAIN:,17\nPATCUT:,AZ\n-90,-20\n0,0\n90,-20\n",
    "Radio Mobile": "0\n" + "-6,3\n" * 719,
    "EDX": "'Sector', 17.0, 2\n0, 0.0\n180, -20.0\n999\n0, 0\n",
    "Meshtastic": "Connected to radio\n╒═════╤══════╕\n│   N │ User │ AKA │ Latitude │\n│ 1 │ Roof │ rf │ 47.2° │\n",
    "Graphviz": "digraph mesh {\n  a -> b;\n}\n",
    "Pajek": '*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2\n',
    "shapefile": b"\x00\x00\x27\x0a" + bytes(96),
    "PDF": b"%PDF-1.7\n%\xe2\xe3\xcf\xd3\n",
    "no format that tdmasim knows": 'Survey\n"Roof\nMast\n',
}
NODES = {"nodes": [{"id": "a", "x": 0, "y": 0}, {"id": "b", "x": 50, "y": 0}]}
PHY = {"frequency_hz": 5.8e9, "tx_power_dbm": 20, "rates": "802.11a"}
FLOWS = [("a", "b")]
PLACES = {
    "topology": ("GraphML", lambda path: tdmasim.build_scenario({"file": path}, radio={"range_m": 9}, flows=FLOWS)),
    "links": ("GraphML", lambda path: tdmasim.build_scenario(NODES | {"links_file": path}, flows=FLOWS)),
    "flows": ("JSON", lambda path: tdmasim.build_scenario(NODES, radio={"range_m": 99}, traffic={"file": path})),
    "antenna": ("MSI", lambda path: tdmasim.build_scenario(NODES, phy=PHY | {"antenna": path}, flows=FLOWS)),
    "losses": ("EEL", lambda path: tdmasim.build_scenario(NODES, phy=PHY | {"loss_file": path}, flows=FLOWS)),
    "schedule": ("EMANE's TDMA", lambda path: tdmasim.load_schedule(chain("ab"), path)),
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("name", FILES)
def test_the_format_is_named_with_those_that_are_read(files, name, place):
    one_that_is_read, give = PLACES[place]
    with pytest.raises(tdmasim.InputError, match=f"given.txt: .*{name}.*tdmasim reads .*{one_that_is_read}"):
        give(files.write("given.txt", FILES[name]))


def test_such_a_file_in_place_of_a_scenario(files):
    with pytest.raises(tdmasim.InputError, match=r"SNDlib.*tdmasim reads networks"):
        tdmasim.load_scenario(files.write("given.txt", FILES["SNDlib file in its native"]))
