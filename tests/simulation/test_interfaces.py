"""The rules for cells that are picked during the run, and the medium on such sets."""

from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdmasim
from tdmasim.model.frame import Cell
from tdmasim.simulation.engine import SlottedRun
from tdmasim.simulation.macs.base import SlottedMac
from tdmasim.simulation.macs.cell_table import CellTable
from tdmasim.simulation.macs.tdma import FrameMac
from tdmasim.simulation.media import sinr
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.media.fading import fades_of
from tdmasim.simulation.media.models import medium_of
from tdmasim.simulation.replication import Hooks
from tdmasim.simulation.sizing.frame import FrameSizing
from tests.radio_oracle import real_scenarios
from tests.simulation.by_hand import cell, plan_of
from tests.support import EDGE_BPS, ROOT, chain, scenario_of

ONE_PACKET_A_SLOT = {"packet_bytes": 1250, "warmup_s": 0}  # At 10 Mbit/s, in slots of 1 ms.


class Repeating(SlottedMac):
    """The same few slots, over and over."""

    def __init__(self, slots, state, routing):
        super().__init__(state, routing)
        self.slots = [[cell(k, EDGE_BPS) if isinstance(k, str) else k for k in cells] for cells in slots]

    def select(self, slot):
        return [cell for cell in self.slots[slot % len(self.slots)] if cell.link in self._state.queues_by_link]


def run(plan, make_mac, on_event=None):
    return SlottedRun(FrameSizing(plan, 1.0), make_mac, 0, Hooks(on_event=on_event)).execute(lambda _: None)


def saturated(source, destination):
    return {"source": source, "destination": destination, "offered_bps": EDGE_BPS}


def test_a_chosen_link_with_nothing_to_send_disturbs_nobody():
    """Both links are always chosen. The half-duplex relay has a packet in every second slot, and is deaf only then."""
    simulation = ONE_PACKET_A_SLOT | {"duration_s": 0.1}
    plan = plan_of(
        chain("abc", [saturated("a", "c")], {"duplex": "half"}, simulation=simulation), [["ab"], ["bc"]], [{"abc": 5e6}]
    )
    counts = run(plan, partial(Repeating, [["ab", "bc"]])).at_end
    assert (counts.delivered.tolist(), counts.drops) == ([50], [{("half_duplex", "b"): 50}])
    assert counts.tx_slots.tolist() == [[100, 0], [0, 50], [0, 0]]


@pytest.mark.parametrize(("beams", "delivered"), [(1, [0, 100]), (2, [100, 100])])
def test_a_node_sends_on_its_first_m_chosen_links(beams, delivered):
    radio, simulation = {"beams": beams, "beamwidth_deg": 60}, ONE_PACKET_A_SLOT | {"duration_s": 0.1}
    scenario = chain("abc", [saturated("b", "a"), saturated("b", "c")], radio, simulation=simulation)
    plan = plan_of(scenario, [["ba"], ["bc"]], [{"ba": 5e6}, {"bc": 5e6}])
    assert run(plan, partial(Repeating, [["bc", "ba"]])).at_end.delivered.tolist() == delivered


@pytest.mark.parametrize("name", ["paper", "relay-chain"])
def test_a_frame_gives_the_same_events_when_its_cells_are_picked_during_the_run(name):
    simulation = {"duration_s": 0.3, "arrivals": "poisson", "packet_error_rate": 0.1, "retry_limit": 1}
    plan = tdmasim.plan(tdmasim.load_scenario(ROOT / "scenarios" / f"{name}.toml", {"simulation": simulation}))
    sets = [slot_evaluations(plan).evaluate_set(number).sent for number in plan.frame.slots]
    slots = [[Cell(beam.link, beam.channel, beam.rate_bps, beam.flow) for beam in sent] for sent in sets]
    prepared, picked = [], []
    run(plan, partial(FrameMac, CellTable(FrameSizing(plan, 1.0))), on_event=prepared.append)
    run(plan, partial(Repeating, slots), on_event=picked.append)
    assert picked == prepared
    assert {"delivered", "retried"} <= {event.kind for event in picked}


@settings(max_examples=60)
@given(real_scenarios(most_nodes=6, most_links=22), st.data())
def test_the_medium_judges_any_set_as_it_does_in_a_frame(scenario, data):
    if scenario.radio.interference == "sinr":
        scenario = scenario.with_settings({"simulation.fading_db": data.draw(st.sampled_from([0, 6]))})
    medium, network = medium_of(scenario), scenario.network
    links = data.draw(st.lists(st.sampled_from(network.links), unique=True, min_size=1, max_size=6))
    channels = st.sampled_from([*range(network.channels)] * 8 + [network.channels])
    chosen = [
        cell(link, bps * data.draw(st.sampled_from([1, 0.5, 0.1, 1.2])), data.draw(channels))
        for link, bps in zip(links, medium.capacities_bps(links).tolist(), strict=True)
    ]
    plan = plan_of(scenario, [chosen], [{} for _ in scenario.flows])
    beams, fades, sent = slot_evaluations(plan).beams, fades_of(plan, 0), medium.within_beam_limits(chosen)
    assert sent == [chosen[i] for i in beams.sent]
    in_frame = slot_evaluations(plan).medium.prepare_reception(beams, beams.sent, [0], fades)
    for slot in range(3):
        assert medium.losses(sent, slot, fades) == (in_frame(tuple(k.link for k in sent), slot) if in_frame else {})


@pytest.mark.parametrize("largest_table", [0, 1000])
def test_the_stronger_of_two_beams_captures_a_receiver(largest_table, monkeypatch):
    """With a path loss exponent of 4, half the distance is an SINR of nearly 16, or 4.09 Mbit/s in 1 MHz."""
    monkeypatch.setattr(sinr, "_LARGEST_NETWORK_TABLE", largest_table)
    radio = {"interference": "sinr", "decoders": 2, "cancellation": "none", "path_loss_exponent": 4}
    medium = medium_of(scenario_of({"a": (-25, 0), "b": (0, 0), "c": (50, 0)}, ["ab"], radio))
    assert medium.losses([cell("ab", 4e6), cell("cb", 4e6)]) == {("c", "b"): "sinr"}
    assert medium.losses([cell("ab", 4.2e6), cell("cb", 8e4)]) == {("a", "b"): "sinr"}
    assert medium.losses([cell("cb", 4e6)]) == medium.losses([]) == {}
