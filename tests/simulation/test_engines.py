"""The compiled engine against the SimPy engine, which the other tests hold to theory. And which of them runs."""

import json
import subprocess
import sys
import threading
import tracemalloc

import loky
import networkx as nx
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import tdmasim
from tdmasim.evaluation.running import replications
from tdmasim.process_pool import process_pool
from tdmasim.simulation.sizing.frame import FrameSizing
from tests.radio_oracle import real_scenarios
from tests.simulation.by_hand import cell, plan_of
from tests.support import ROOT, adds_up, chain

ENGINES = ("simpy", "compiled")
SLOT_S = 0.001
UNSHRUNK = [Phase.generate]  # Shrinking a failure takes minutes.


def run(plan, engine, **more):
    return tdmasim.simulate(plan.with_settings({"simulation.engine": engine}), **more)


def content(result):
    """As text, so that the order of causes counts too. Nothing is rounded: the engines do the same sums."""
    return json.dumps(result.model_dump(mode="json", exclude={"engine", "simulation_wall_s"}), indent=1).splitlines()


def assert_engines_agree(plan):
    reference, compiled = (run(plan, engine) for engine in ENGINES)
    assert (reference.engine, compiled.engine) == ENGINES
    assert content(compiled) == content(reference)
    assert adds_up(compiled)
    return compiled


def some_of(**options):
    return st.fixed_dictionaries({}, optional={key: st.sampled_from(values) for key, values in options.items()})


@st.composite
def troubled_scenarios(draw):
    scenario = draw(real_scenarios(most_nodes=6, most_links=22))
    links, times = scenario.network.links, st.integers(0, 400).map(lambda tenths: tenths * SLOT_S / 2)
    simulation = {"duration_s": draw(st.sampled_from([0.05, 0.3]))} | draw(
        some_of(
            load=[0.05, 0.6, 2.5],
            packet_bytes=[200, 1250, 5000],
            arrivals=["poisson", "on-off"],
            on_s=[0.0004, 0.01],
            off_s=[0.002],
            packet_error_rate=[0.02, 0.4],
            retry_limit=[1, 4],
            queue_packets=[1, 7, 10**9],
            warmup_s=[0, 0.0205],
            replications=[1, 3],
            link_errors=[[{"link": links[0], "one_way": True, "packet_error_rate": 0.7}]],
        )
    )
    part = st.one_of(
        some_of(one_way=[True]).map({"link": links[-1]}.__or__), st.sampled_from(links).map(lambda k: {"node": k[0]})
    )
    simulation["failures"] = [
        where | {"at_s": at_s} | ({"recover_s": at_s + lasting} if lasting else {})
        for where, at_s, lasting in draw(st.lists(st.tuples(part, times, times), max_size=3))
    ]
    changes = {"seed": draw(st.integers(0, 99)), "simulation": simulation, "plan.objective": "sum"}
    if draw(st.booleans()):  # The radios that collide most, whatever the nodes had.
        plain = {"duplex": "full", "decoders": 1, "beams": 2}
        changes |= {f"topology.nodes.{i}.{k}": v for i in range(len(scenario.network.ids)) for k, v in plain.items()}
    if scenario.radio.interference == "sinr":
        simulation |= draw(some_of(fading_db=[1, 8]))
    elif draw(st.booleans()):
        changes["radio.interference"] = "neighbours"
    if draw(st.booleans()):
        listed = [{"source": a, "target": b} | draw(some_of(delivery_ratio=[0.5, 0.9])) for a, b in links if a < b]
        changes["topology.links"] = [*listed, *(k | {"source": k["target"], "target": k["source"]} for k in listed)]
        changes["topology.links"] = [k for k in changes["topology.links"] if (k["source"], k["target"]) in links]
        changes["topology.links"] += [{"source": a, "target": b} for a, b in links if (b, a) not in links and a > b]
    changes["energy"] = {"tx_w": 0.05, "rx_w": 0.06, "battery_j": 100}
    timing = [{}, {}, {"period_s": 0.004}, {"period_s": 0.0137}, {"offered_bps": 2e6}, {"arrivals": "poisson"}]
    for i, flow in enumerate(scenario.flows):
        own = draw(st.sampled_from(timing[:2] if flow.demand_bps or flow.weight != 1 else timing))
        own = own | draw(some_of(start_s=[0.0105], stop_s=[0.04], deadline_s=[0.003]))
        changes |= {f"flows.{i}.{key}": value for key, value in own.items()}
    return scenario.with_settings(changes)


@st.composite
def broken_plans(draw):
    """Any cells at any rates on any channels, some of them kept, and routes that take no notice of them."""
    scenario = draw(troubled_scenarios())
    network, paths = scenario.network, []
    for flow in scenario.flows:
        graph = nx.DiGraph(network.links)
        known = [path for start in flow.sources for path in nx.all_simple_paths(graph, start, flow.destinations)]
        chosen = draw(st.lists(st.sampled_from(known), min_size=not paths, max_size=3))
        paths.append({tuple(path): draw(st.sampled_from([3e5, 1e6, 4e6])) for path in chosen})
    routed = sorted({link for own in paths for path in own for link in nx.utils.pairwise(path)})
    anywhere = st.permutations(network.ids).map(lambda ids: tuple(ids[:2]))
    capacity_bps = dict(zip(network.links, network.capacity_bps.tolist(), strict=True))
    slots = []
    for links in draw(
        st.lists(st.lists(st.sampled_from(routed * 3) | anywhere, unique=True, max_size=3), max_size=4)
    ) + [routed[i::count] for count in [draw(st.integers(1, 3))] for i in range(count)]:
        slots.append([])
        for link in links:
            rate_bps = capacity_bps.get(link, 1e6) * draw(st.sampled_from([1, 0.6, 0.3, 0.1, 0.1, 0.03, 1.2]))
            channel = draw(st.sampled_from([*range(network.channels)] * 8 + [network.channels]))
            flow = draw(st.sampled_from([None] * 5 + [flow.id for flow in scenario.flows]))
            slots[-1].append(cell(link, rate_bps, channel, flow))
    return plan_of(scenario, slots, paths)


@settings(max_examples=100, phases=UNSHRUNK)
@given(broken_plans())
def test_the_engines_agree_on_broken_schedules(plan):
    assert_engines_agree(plan)


@settings(max_examples=15, phases=UNSHRUNK)
@given(troubled_scenarios(), st.sampled_from([{}, {"simulation.fragment": False}, {"frame.packets_per_slot": 1}]))
def test_the_engines_agree_on_planned_schedules(scenario, whole):
    assert_engines_agree(tdmasim.plan(scenario.with_settings(whole and whole | {"simulation.packet_bytes": 200})))


@pytest.mark.parametrize("cancellation", ["ideal", "successive", "none"])
@pytest.mark.parametrize("fading_db", [0, 3])
def test_the_engines_agree_on_crowded_slots(cancellation, fading_db):
    """The paper's slots hold many beams, and under summed interference some of them get through at a lower rate."""
    plan = tdmasim.plan(tdmasim.load_scenario(ROOT / "scenarios" / "paper.toml"))
    simulation = {"duration_s": 0.3, "arrivals": "poisson", "load": 0.1, "retry_limit": 2, "fading_db": fading_db}
    plan = plan.with_settings(
        {"radio.interference": "sinr", "radio.cancellation": cancellation, "simulation": simulation}
    )
    slower = [[bps / 8 for bps in own] for own in plan.frame.rates_bps]
    frame = type(plan.frame).model_validate(plan.frame.model_dump() | {"rates_bps": slower})
    packets = assert_engines_agree(plan.model_copy(update={"frame": frame})).packets
    assert packets["delivered"] > 10 and packets["dropped"]["sinr"] > 0


@pytest.mark.parametrize("radio", [{"radio.decoders": 2}, {"radio.interference": "neighbours"}])
def test_the_engines_agree_on_collisions_that_come_and_go(radio):
    plan = tdmasim.plan(tdmasim.load_scenario(ROOT / "scenarios" / "paper.toml"))
    simulation = {"duration_s": 0.3, "arrivals": "poisson", "load": 0.4, "retry_limit": 1}
    packets = assert_engines_agree(plan.with_settings(radio | {"simulation": simulation})).packets
    assert packets["delivered"] > 10 and packets["dropped"]["collision"] > 0


@pytest.mark.parametrize("arrivals", ["poisson", "on-off"])
def test_the_engines_agree_past_the_ends_of_the_kernels_stores(arrivals):
    """It holds 50,000 draws of a stream at most, and starts with room for 4,096 packets."""
    simulation = {"duration_s": 2, "packet_bytes": 30, "load": 1.2, "queue_packets": 9000, "packet_error_rate": 0.1}
    bursts = {"arrivals": arrivals, "on_s": 1e-5, "off_s": 2e-5, "retry_limit": 1}
    result = assert_engines_agree(tdmasim.plan(chain("ab", simulation=simulation | bursts)))
    assert result.packet_hops > 80_000 and result.packets["in_flight"] > 8000


def test_the_engines_agree_when_retries_fill_a_cell_far_past_the_queues_limit():
    simulation = {"duration_s": 0.03, "packet_bytes": 1, "queue_packets": 1000, "retry_limit": 20, "warmup_s": 0}
    scenario = chain("abc", radio={"bandwidth_hz": 1e7}, simulation=simulation | {"packet_error_rate": 0.9})
    plan = plan_of(scenario.with_settings({"radio.beamwidth_deg": 60}), [["ab", "bc"]], [{"abc": 8e6}])
    lenient = plan.with_settings({"simulation.link_errors": [{"link": ["a", "b"], "packet_error_rate": 0}]})
    assert assert_engines_agree(lenient).links["peak_queue"].max() > 5000


@pytest.mark.parametrize("engine", ENGINES)
def test_retries_count_afresh_on_each_hop(engine):
    """The packet meets a collision on its first try of each hop, and has one retry for each."""
    flows = [{"source": a, "destination": b, "period_s": 1} for a, b in ("ce", "ed", "fe")]
    simulation = {"packet_bytes": 1250, "retry_limit": 1, "duration_s": 1, "warmup_s": 0}
    scenario, slots = chain("cdef", flows, simulation=simulation), [["cd", "ed"], ["cd"], ["de", "fe"], ["de"]]
    result = run(plan_of(scenario, slots, [{"cde": 1e4}, {"ed": 1e4}, {"fe": 1e4}]), engine)
    assert result.flows.loc[0, ["delivered", "delay_max_s"]].tolist() == [1, pytest.approx(4 * SLOT_S)]


@pytest.mark.parametrize("engine", ENGINES)
def test_idle_stretches_are_skipped(engine):
    """Running each of these 900 million slots would take the SimPy engine half an hour."""
    flows = [{"source": "a", "destination": "c", "period_s": 3000}]
    plan = plan_of(chain("abc", flows, simulation={"duration_s": 9e5, "warmup_s": 0}), [["ab"], ["bc"]], [{"abc": 1e6}])
    assert run(plan, engine).packets == {"generated": 300, "delivered": 300, "in_flight": 0, "dropped": {}}


@pytest.fixture(scope="module")
def noisy():
    simulation = {"arrivals": "poisson", "packet_error_rate": 0.05, "retry_limit": 3, "load": 0.7, "duration_s": 1}
    return tdmasim.plan(chain("abcd", simulation=simulation))


@pytest.mark.parametrize("engine", ENGINES)
def test_results_do_not_depend_on_the_number_of_cores(engine, noisy, monkeypatch):
    monkeypatch.setattr(replications, "_WORTH_A_PROCESS", 1)
    results = []
    for cores in (1, 2):
        monkeypatch.setattr(loky, "cpu_count", lambda cores=cores: cores)
        results.append(run(noisy.with_settings({"simulation.replications": 5}), engine))
    assert content(results[0]) == content(results[1])
    assert results[0].measured_ci_bps > 0


def test_a_worker_of_a_pool_keeps_to_one_core(noisy):
    plan = noisy.with_settings({"simulation.replications": 5})
    with process_pool(1) as pool:
        assert pool.submit(replications._cores, FrameSizing(plan, 1.0)).result() == 1


def test_a_long_run_shows_progress_and_ctrl_c_stops_every_replication(noisy):
    said, threads = [], threading.active_count()

    def progress(message):
        said.append(message)
        if len(said) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):  # It would take hours.
        tdmasim.simulate(
            noisy.with_settings({"simulation.duration_s": 2e7, "simulation.replications": 4}), progress=progress
        )
    assert said[-1] == "Simulating: 0%"
    assert threading.active_count() <= threads


def test_memory_does_not_grow_with_the_length_of_a_run(noisy):
    run(noisy, "compiled")
    peaks = []
    for duration_s in (300, 3000):
        tracemalloc.start()
        run(noisy.with_settings({"simulation.duration_s": duration_s}), "compiled")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_auto_goes_by_the_length_of_the_run(noisy):
    long = noisy.with_settings({"simulation.duration_s": 5000})
    assert [tdmasim.simulate(plan).engine for plan in (noisy, long, noisy)] == ["simpy", "compiled", "simpy"]
    assert tdmasim.simulate(long, sources={"f0": lambda _: [1.0]}).engine == "simpy"


def test_the_demo_does_not_import_numba():
    script = (
        "import sys, tdmasim; tdmasim.simulate(tdmasim.plan(tdmasim.load_scenario('scenarios/paper.toml')));"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=False).returncode == 0


def test_the_compiled_engine_refuses_what_needs_python(noisy, tmp_path):
    asked = {"trace": tmp_path / "trace.csv", "on_event": print, "sources": {"f0": lambda _: [0]}}
    for name, value in asked.items():
        with pytest.raises(tdmasim.InputError, match=f"cannot run .*{name}.*'auto' or 'simpy'"):
            run(noisy, "compiled", **{name: value})
    assert list(tmp_path.iterdir()) == []


def test_simpy_has_lower_limits(noisy):
    with pytest.raises(tdmasim.InputError, match=r"slots under SimPy is more than .* Set simulation\.engine"):
        run(noisy.with_settings({"simulation.duration_s": 2e6}), "simpy")
