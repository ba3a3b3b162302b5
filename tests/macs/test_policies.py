"""A user's MAC, the Gymnasium environment, and the queries that they build on."""

import json
import math
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings

import tdmasim
from tests.macs.networks import ONE_PACKET_A_SLOT, longest_queue_first, routed, saturated, star
from tests.radio_oracle import real_scenarios
from tests.support import EDGE_BPS, ROOT, chain, scenario_of

BRIEF = ONE_PACKET_A_SLOT | {"duration_s": 0.1}


def everything(state):
    return range(len(state.links))


def test_longest_queue_first_as_a_policy_is_the_built_in_greedy():
    plan = routed(chain("abcde", ["ae", "db"], simulation={"duration_s": 0.3}), "abcde", "dcb", bps=2e6)
    own, built_in = (tdmasim.simulate(plan, mac=mac) for mac in (longest_queue_first, "greedy"))
    assert (own.mac, own.mac_is_policy, own.uses_frame) == ("longest_queue_first", True, False)
    assert own.flows.equals(built_in.flows)
    assert own.transmissions.equals(built_in.transmissions)


def test_a_policy_is_shown_every_slot_with_the_last_outcomes_and_the_failures():
    failures = [{"node": "b", "at_s": 0.003, "recover_s": 0.004}]
    plan, states = star(2, {"duration_s": 0.005, "failures": failures}), []
    a, b = (plan.scenario.network.link_index[name, "0"] for name in "ab")

    def scripted(state):
        states.append(state)
        return [[a, b], [a], [], [a, b], []][state.slot]

    result = tdmasim.simulate(plan, mac=scripted)
    assert [state.slot for state in states] == [0, 1, 2, 3, 4]
    assert list(states[0].links) == list(tdmasim.network(plan.scenario).edges)
    assert [state.outcome[[a, b]].tolist() for state in states] == [[0, 0], [-1, -1], [1, 0], [0, 0], [1, 0]]
    assert [state.backlog[[a, b]].tolist() for state in states] == [[1, 1], [1, 1], [1, 2], [2, 0], [2, 1]]
    assert [state.capacity_bps[b] for state in states] == [EDGE_BPS] * 3 + [0, EDGE_BPS]
    assert result.transmissions[["slot", "sender", "lost"]].to_numpy().tolist() == [
        [0, "a", "collision"], [0, "b", "collision"], [1, "a", ""], [3, "a", ""],
    ]  # fmt: skip


def test_a_set_that_fits_is_sent_at_its_best_rates_and_any_other_at_contending_rates():
    """The SNR of 1,023 carries 10 Mbit/s. Chosen links with nothing to send take no part in that."""
    scenario = chain("ab", [saturated(*"ab")], {"interference": "sinr", "duplex": "half"}, simulation=BRIEF)
    assert tdmasim.simulate(routed(scenario, "ab"), mac=everything).measured_bps == pytest.approx(EDGE_BPS)
    both = scenario.with_settings({"flows": [saturated(*"ab") | {"id": "x"}, saturated(*"ba") | {"id": "y"}]})
    result = tdmasim.simulate(routed(both, "ab", "ba"), mac=everything)
    assert result.links["rate_max_bps"].tolist() == pytest.approx([1e6 * math.log2(1 + 102.3)] * 2)
    assert (result.measured_bps, set(result.lost_tries)) == (0, {"half_duplex"})


def test_a_policy_may_choose_channels_and_is_told_when_it_exceeds_the_beams():
    scenario = chain("abc", [saturated(*"ba"), saturated(*"bc")], {"channels": 2, "beams": 2}, simulation=BRIEF)
    plan = routed(scenario, "ba", "bc")
    assert tdmasim.simulate(plan, mac=lambda _: [1, 2]).measured_bps == 0
    assert tdmasim.simulate(plan, mac=lambda _: [(1, 0), (2, 1)]).measured_bps == pytest.approx(2 * EDGE_BPS)
    result = tdmasim.simulate(plan.with_settings({"radio.beams": 1}), mac=lambda _: np.array([[2, 0], [1, 1]]))
    assert result.flows["delivered"].tolist() == [0, 100]
    assert any("more links than the sender has beams at b" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        (lambda _: [2], "returned 2, which is no link.*from 0 to 1"),
        (lambda _: [-1], "returned -1, which is no link"),
        (lambda _: [0.0], "returned 0.0, which is no link"),
        (lambda state: state.backlog > 0, "flatnonzero"),
        (lambda state: [state.links[0]], r"returned \('a', 'b'\), which is no link"),
        (lambda _: [(0, 2)], "the channel 2"),
        (lambda _: [(0, 0), (0, 1)], "on two channels"),
        (lambda _: None, "returned None"),
        (lambda _: 1 / 0, "raised ZeroDivisionError"),
        (lambda _: (1 / 0 for _ in "a"), "raised ZeroDivisionError"),
        (lambda state: state.fits([7]), "state.fits was given 7"),
    ],
)
def test_a_policy_that_goes_wrong_is_named_with_the_slot(choice, message):
    def careless(state):
        return choice(state) if state.slot == 3 else []

    with pytest.raises(tdmasim.InputError, match=f"mac careless, in slot 3: .*{message}"):
        tdmasim.simulate(routed(chain("ab", radio={"channels": 2}, simulation=BRIEF), "ab"), mac=careless)


@pytest.mark.parametrize(
    ("mac", "message"),
    [("cmsa", "Did you mean 'csma'"), (lambda: [], "one argument"), (dict, "a class"), (3, "mac is 3")],
)
def test_what_is_no_mac_is_refused(mac, message):
    with pytest.raises(tdmasim.InputError, match=message):
        tdmasim.simulate(routed(chain("ab"), "ab"), mac=mac)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_environment_passes_gymnasiums_check():
    checker = pytest.importorskip("gymnasium.utils.env_checker")
    checker.check_env(tdmasim.env(star(3, BRIEF | {"arrivals": "poisson"})))
    with pytest.raises(tdmasim.InputError, match="cannot be 'max'"):
        tdmasim.env(star(3, BRIEF | {"load": "max"}))


@pytest.mark.parametrize("routing", ["plan", "backpressure"])
def test_an_episode_is_the_run_that_simulate_makes_with_the_same_policy(routing):
    pytest.importorskip("gymnasium")
    simulation = BRIEF | {"arrivals": "poisson", "packet_error_rate": 0.1}
    plan = routed(chain("abcd", simulation=simulation, mac={"routing": routing}), "abcd", bps=3e6)
    environment, rewards, is_over = tdmasim.env(plan), [], False
    backlog, _ = environment.reset()
    while not is_over:
        assert backlog in environment.observation_space
        action = np.isin(np.arange(len(backlog)), longest_queue_first(environment.state))
        backlog, reward, _, is_over, _ = environment.step(action)
        rewards.append(reward)
    assert (len(rewards), sum(rewards)) == (100, tdmasim.simulate(plan, mac=longest_queue_first).packets["delivered"])
    assert sum(rewards) > 10


@settings(max_examples=15)
@given(real_scenarios())
def test_the_conflict_graph_joins_the_pairs_that_share_a_slot_on_no_channels(scenario):
    graph, channels = tdmasim.conflict_graph(scenario), range(min(scenario.radio.channels, 2))
    assert list(graph) == scenario.network.links
    for a, b in combinations(graph, 2):
        can_share = any(tdmasim.rates(scenario, [(*a, i), (*b, j)]) for i, j in product(channels, repeat=2))
        assert graph.has_edge(a, b) != can_share


def test_gains_follow_the_law_of_distance_inside_the_lobe():
    """The SNR is 1,023 at the range of 100 m, and falls with the fourth power of the distance."""
    table = tdmasim.gains(scenario_of({"a": (0, 0), "b": (50, 0), "c": (150, 0)}, ["ac"], {"beamwidth_deg": 90}))
    assert table.loc[("a", "b"), ("a", "b")] == pytest.approx(1023 * 2**4)
    assert table.loc[("b", "c"), ("a", "b")] == pytest.approx(1023 / 1.5**4)
    assert table.loc[("b", "c"), ("b", "a")] == 0
    with pytest.raises(tdmasim.InputError, match="no positions"):
        tdmasim.gains(tdmasim.build_scenario([("a", "b")], flows=[("a", "b")]))


def test_the_q_csma_notebook_runs():
    cells, names = json.loads((ROOT / "scenarios" / "q-csma.ipynb").read_text("utf-8"))["cells"], {}
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    exec(code.replace('"duration_s": 4, "warmup_s": 1', '"duration_s": 0.8, "warmup_s": 0.2'), names)
    loads = names["loads"]
    assert (names["plan"].optimal, names["result"].lost_tries) == (True, {})
    assert loads["ALOHA"] < loads["Q-CSMA"] < loads["Max-weight"] <= 1.04
