"""Default queues where their total is limited."""

import pytest

import tdmasim
from tdmasim.model import limits
from tdmasim.simulation.sizing.frame import FrameSizing


@pytest.mark.parametrize("share_of_what_is_wanted", [1, 0.8])
def test_a_busy_link_among_many_light_ones_keeps_the_queue_that_it_needs(share_of_what_is_wanted, monkeypatch):
    """The trunk sends 500 packets in each slot that it has, which is more than an equal share of the limit."""
    leaves = [f"leaf{i}" for i in range(30)]
    links = [{"source": "hub", "target": "far", "capacity_bps": 4e9}]
    links += [{"source": "hub", "target": leaf, "capacity_bps": 1e6} for leaf in leaves]
    flows = [{"source": "hub", "destination": name} for name in ("far", *leaves)]
    plan = tdmasim.plan(tdmasim.build_scenario({"links": links}, flows=flows), "round-robin")
    limit = int(share_of_what_is_wanted * sum(FrameSizing(plan, 1.0).queue_limits.values()))
    monkeypatch.setattr(limits, "QUEUED_PACKETS", limit)
    assert limit / len(flows) < 500
    assert sum(FrameSizing(plan, 1.0).queue_limits.values()) <= limit
    assert tdmasim.simulate(plan).packets["dropped"].get("queue_full", 0) == 0
