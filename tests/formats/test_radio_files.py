import numpy as np
import pytest

from tdmasim import InputError
from tdmasim.formats.radios.antenna_file import read_antenna
from tdmasim.formats.radios.loss_file import read_measurements
from tdmasim.model.elements import Node
from tdmasim.model.radio.phy import Phy
from tests.support import outside_file

PHY = {"frequency_hz": 2.4e9, "tx_power_dbm": 20, "gain_dbi": 3}
MSI = "NAME x\nFREQUENCY 2400\nGAIN {}\nHORIZONTAL 4\n0 0\n90 10\n180 30\n270 20\nVERTICAL 2\n0 0\n180 7\n"


@pytest.fixture
def pattern(tmp_path):
    def read(text, frequency_hz=None):
        (tmp_path / "a.txt").write_text(text, encoding="utf-8")
        antenna = read_antenna(tmp_path / "a.txt", warnings := [], frequency_hz)
        return dict(zip(antenna.angles_deg, antenna.gains_dbi, strict=True)), " ".join(warnings)

    return read


@pytest.fixture
def losses(tmp_path):
    def read(text, nodes=None, **phy):
        (tmp_path / "l.txt").write_text(text, encoding="utf-8")
        nodes, warnings = nodes or [Node(id=name) for name in "123"], []
        measured = read_measurements(tmp_path / "l.txt", warnings, [node.id for node in nodes])
        found = measured.losses(nodes, Phy(**PHY | phy), {}, warnings)
        return {loss.source + loss.target: loss.loss_db for loss in found}, " ".join(warnings)

    return read


@pytest.mark.parametrize(
    ("gain", "peak"), [("10", 12.15), ("10 dBd", 12.15), ("10dBi", 10), ("(dBi) 10,5", 10.5), ("-1 DBI", -1)]
)
def test_an_msi_gain_is_in_dbd_unless_it_says_dbi(gain, peak, pattern):
    assert pattern(MSI.format(gain))[0] == pytest.approx({0: peak, 90: peak - 10, 180: peak - 30, 270: peak - 20})


def test_a_pattern_from_another_band_is_pointed_out(pattern):
    assert ["measured at 2400 MHz" in pattern(MSI.format(1), hz)[1] for hz in (2.45e9, 5.8e9)] == [False, True]


def test_a_makers_msi_file():
    antenna = read_antenna(outside_file("real", "sinclair-sv460.msi"), [])
    assert (antenna.peak_dbi, np.interp(90, antenna.angles_deg, antenna.gains_dbi)) == pytest.approx((17.15, -6.65))


@pytest.mark.parametrize(
    "text",
    [
        "angle_deg,gain_dbi\n0,12\n90,2\n180,-8\n270,1\n360,12\n",
        "Sector\n\nGain (dBd);Azimuth (°)\n-10,15;-180\n-1,15;-90\n9,85;0\n-0,15;90\n-10,15;180\n",
        "0 12\n90 2\n180 -8\n270 1\n",
        "phi (rad),gain\n0,12 dBi\n1.570796327,2 dBi\n3.141592654,-8 dBi\n4.71238898,1 dBi\n",
    ],
)
def test_tables_of_angle_and_gain(text, pattern):
    assert pattern(text)[0] == pytest.approx({0: 12, 90: 2, 180: -8, 270: 1})


def test_half_a_pattern_is_mirrored_and_a_doubtful_one_is_pointed_out(pattern):
    gains, said = pattern("angle,gain\n0,9\n60,3\n180,-9\n")
    assert (gains, "mirrored" in said) == ({0: 9, 60: 3, 180: -9, 300: 3}, True)
    assert "peak is at 90°" in pattern("angle,gain\n0,1\n90,9\n180,1\n270,1\n")[1]
    assert "relative to the peak" in pattern("angle,attenuation\n0,0\n90,9\n180,20\n270,9\n")[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MSI.format(1).replace("90 10\n", ""), "line 4: HORIZONTAL announces 4 angles, and 3 follow"),
        (MSI.format(1).replace("90 10", "90 x"), "line 6: got '90 x'"),
        (MSI.format(1).replace("GAIN 1\n", ""), "needs a GAIN line"),
        ("angle,gain\n0,1\n0,2\n", "0° has two gains"),
        ("angle,gain\n0,1\n90,\n", "line 3, gain"),
        ("x,y\n0,1\n", "angle_deg and gain_dbi"),
        ("", "empty"),
    ],
)
def test_a_bad_pattern_is_refused(text, message, pattern):
    with pytest.raises(InputError, match=rf"a\.txt: .*{message}"):
        pattern(text)


@pytest.mark.parametrize(
    "text",
    [
        "source,target,loss_db\n1,2,80\n2,1,85\n2,3,90\n",
        "Survey\nTX;RX;Path loss (dB)\n1;2;80,0\n2;1;85 dB\n3;2;90\n1;3;N/A\n",
        "from,to,RSSI (dBm)\n1,2,-54\n2,1,-59\n2,3,-64\n",  # 20 dBm and 3 dBi at each end
        "a,b,path_gain_db\n1,2,-80\n2,1,-85\n2,3,-90\n",
        "src,dst,loss\n1,2,78\n1,2,82\n2,1,85\n2,3,90\n1,3,inf\n",
        "time,src,dst,loss\n5,1,2,99\n0,1,2,80\n0,2,1,85\n1,2,3,90\n",
        "1 2 80\n2 1 85\n2 3 90\n",
        ",1,2,3\n1,0,80,\n2,85,0,90\n3,,0,0\n",
        "rx_power_dbm,3,2,1\n1,,-54,\n2,-64,,-59\n",
        "# start\n0.0 nem:1 pathloss nem:2,80,85\n0.0 nem:3 pathloss nem:2,90 # far\n9 nem:1 pathloss nem:3,70\n",
        "-Inf nem:1 pathloss nem:2,200\n0 nem:1 pathloss nem:2,80\n0 nem:2 pathloss nem:1,85 nem:3,90\n",
    ],
)
def test_every_form_gives_the_same_losses(text, losses):
    assert losses(text)[0] == pytest.approx({"12": 80, "21": 85, "23": 90, "32": 90})


def test_a_matrix_of_nodes_that_are_named_like_a_links_ends(losses):
    nodes = [Node(id=name) for name in "ab"]
    assert losses("loss_db,a,b\na,,80\nb,85,\n", nodes)[0] == {"ab": 80, "ba": 85}
    assert losses("loss_db,a,b\n80,a,b\n", nodes)[0] == {"ab": 80, "ba": 80}


def test_received_power_goes_by_each_nodes_own_radio_and_the_loss_holds_both_ways(losses):
    nodes = [Node(id="1", tx_power_dbm=10), Node(id="2", gain_dbi=7)]
    assert losses("tx,rx,rssi\n1,2,-60\n", nodes)[0] == {"12": 10 + 3 + 7 + 60, "21": 80}
    assert losses("tx,rx,rssi\n1,2,-60\n", nodes, receive="omni")[0] == {"12": 73, "21": 73}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("0 nem:1 pathloss nem:2,80\n7 nem:1 pathloss nem:2,90\n", "change over time, first at 7 s"),
        ("0 nem:1 pathloss nem:2,80\n0 nem:1 velocity 0,0,5\n", "and not velocity"),
        ("tx,rx,loss\n1,2,80\n1,9,80\n", "1 unknown node: 9"),
        ("tx,rx,loss\n1,2,80\n", "No loss is given for 3"),
    ],
)
def test_nothing_is_passed_over_in_silence(text, said, losses):
    assert said in losses(text)[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tx,rx,loss\n1,2,-80\n", "line 2, loss: got '-80'.*rx_power_dbm"),
        ("tx,rx,rssi\n1,2,60\n", "34 dB more"),
        ("tx,rx,snr\n1,2,60\n", "source, target and loss_db"),
        ("tx,rx,loss\nx,y,60\n", "names 'x', 'y', and the nodes are '1'"),
        ("0 nem:1 pathloss nem:2\n", "line 1: got 'nem:2'"),
        ("0 nem:1 location gps 1,2,3\n", "no loss"),
    ],
)
def test_bad_losses_are_refused(text, message, losses):
    with pytest.raises(InputError, match=message):
        losses(text)


def test_eel_locations_are_those_at_the_start(tmp_path):
    (tmp_path / "s.eel").write_text(
        "0 nem:10 location gps 40.1,-74.5,3,agl\n0 nem:2 location gps 40.2,-74.6,9,agl\n"
        "0 nem:2 pathloss nem:10,90\n5 nem:2 location gps 41,-74.6,9,agl\n"
    )
    measured = read_measurements(tmp_path / "s.eel", warnings := [])
    assert measured.locations.rows == [
        {"id": "2", "latitude": 40.2, "longitude": -74.6, "height": 9},
        {"id": "10", "latitude": 40.1, "longitude": -74.5, "height": 3},
    ]
    assert "moves 2 over time" in " ".join(warnings)


def test_emanes_tutorial_losses():
    measured = read_measurements(outside_file("real", "emane-pathloss.eel"), warnings := [])
    assert (len(measured.ids), list(measured.levels.values()), warnings) == (9, [90] * 16, [])
