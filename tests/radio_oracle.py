"""Link budgets, summed interference and channels by brute force, with nothing from the planner or the simulator."""

import itertools
import math
from collections import Counter
from functools import cache

from hypothesis import strategies as st

from tests.oracle import Oracle, scenarios

TABLE = [{"sinr_db": db, "rate_bps": mbps * 1e6} for db, mbps in ((-3, 2), (4, 9), (3, 12), (10, 11), (18, 54))]


class RadioOracle(Oracle):
    """A set is a dict from link to channel. Paths between nodes lose as in free space, or by the paper's law."""

    def __init__(self, scenario):
        self.phy, self.signal = scenario.phy, cache(self.signal)
        super().__init__(scenario)
        self.links = [link for link in self.links if self.capacity(link) > 0]

    def gain_db(self, name, aim, other):
        (ax, ay, _), (bx, by, _) = self.offset(name, aim), self.offset(name, other)
        angle = math.degrees(math.atan2(abs(ax * by - ay * bx), ax * bx + ay * by + 0.0))
        width, own = self.own(name, "beamwidth_deg"), self.nodes[name].gain_dbi
        drop = min(12 * (angle / width) ** 2, self.phy.side_lobe_db) * (width < 360)
        return (self.phy.gain_dbi if own is None else own) - drop

    def signal(self, beam, link):
        sender, receiver = beam[0], link[1]
        metres = max(math.hypot(*self.offset(sender, receiver)), 1)
        if sender == receiver:
            return 0
        if self.phy is None:
            return 1023 * (self.radio.range_m / metres) ** 4 * self.in_lobe(beam, receiver)
        own = self.nodes[sender].tx_power_dbm
        dbm = (self.phy.tx_power_dbm if own is None else own) + self.gain_db(*beam, receiver)
        dbm += self.gain_db(receiver, link[0], sender) if self.phy.receive == "aimed" else 0
        dbm -= 20 * math.log10(4 * math.pi * metres * self.phy.frequency_hz / 299_792_458)
        return 10 ** ((dbm + 174 - 10 * math.log10(self.radio.bandwidth_hz) - self.phy.noise_figure_db) / 10)

    def rate(self, sinr):
        db = 10 * math.log10(sinr) - (self.phy.margin_db if self.phy else 0)
        if self.phy is None or self.phy.rates == "shannon":
            return self.radio.bandwidth_hz * math.log2(1 + 10 ** (db / 10))
        return max((row.rate_bps for row in self.phy.rates if row.sinr_db <= db + 1e-9), default=0)

    def capacity(self, link):
        return self.rate(self.signal(link, link))

    def sinr(self, link, sharing):
        def turn(beam):
            return -round(10 * math.log10(self.signal(beam, beam)), 6), list(self.nodes).index(beam[0])

        others = [beam for beam in sharing if beam != link]
        if self.radio.cancellation == "successive":
            others = [beam for beam in others if beam[1] != link[1] or turn(beam) > turn(link)]
        powers = sorted((self.signal(beam, link) for beam in others), reverse=True)
        cancelled = (self.own(link[1], "decoders") - 1) * (self.radio.cancellation == "ideal")
        return self.signal(link, link) / (1 + sum(powers[cancelled:]))

    def rates(self, cells):
        """None if the links cannot share a slot."""
        sending, summed = Counter(sender for sender, _ in cells), self.radio.interference == "sinr"
        for sender, receiver in cells:
            tuned = {channel for link, channel in cells.items() if link[1] == receiver}
            heard = [
                k for k in cells if (k[1] == receiver if summed else cells[k] in tuned and self.reaches(k, receiver))
            ]
            if sending[sender] > self.own(sender, "beams") or len(heard) > self.own(receiver, "decoders"):
                return None
            if self.own(receiver, "duplex") == "half" and receiver in sending:
                return None
        rates = {
            link: self.rate(self.sinr(link, [k for k in cells if cells[k] == cells[link]] if summed else []))
            for link in cells
        }
        return rates if all(rates.values()) else None

    def all_cells(self):
        sets = [{}]
        for link in self.links:
            wider = (s | {link: c} for s in sets for c in range(min(self.radio.channels, len(set(s.values())) + 1)))
            sets = sets + [cells for cells in wider if self.rates(cells)]
        return sets

    def supplies(self):
        return [dict(rates) for rates in {tuple(self.rates(cells).items()) for cells in self.all_cells()}]

    def assert_valid(self, plan):
        frame, slots = plan.frame, Counter(plan.frame.slots)
        shared = [
            (
                s.share,
                list(
                    zip(s.links, s.channels or itertools.repeat(0), s.rates_bps or itertools.repeat(None), strict=False)
                ),
            )
            for s in plan.sets
        ]
        framed = [(slots[i] / len(frame.slots), [cell[:3] for cell in cells]) for i, cells in enumerate(frame.cells)]
        for sets, flows in ((shared, plan.flows), (framed, frame.flows)):
            assert sum(share for share, _ in sets) <= 1 + 1e-9
            spare = Counter()
            for share, cells in sets:
                best = self.rates({link: channel for link, channel, _ in cells})
                assert best is not None
                for link, channel, bps in cells:
                    assert channel < self.radio.channels
                    assert (bps or self.capacity(link)) <= best[link] * (1 + 1e-8)
                    spare[link] += share * (bps or self.capacity(link)) * (1 + 1e-8)
            for path in (path for flow in flows for path in flow.paths):
                spare.subtract(dict.fromkeys(itertools.pairwise(path.nodes), path.rate_bps))
            assert min(spare.values(), default=0) >= 0
        assert frame.throughput_bps >= 0.99 * plan.throughput_bps
        assert plan.scenario.objective_value(flow.rate_bps for flow in frame.flows) >= 0.99 * plan.objective_value


@st.composite
def real_scenarios(draw, most_nodes=5, most_links=10):
    """Mixed radios under every interference model that has positions, on one channel or several, with gateways."""
    base = draw(scenarios(most_nodes, most_links))
    changes = {"radio.channels": draw(st.sampled_from([1, 1, 2, 3]))}
    if changes["radio.channels"] == 1 or draw(st.booleans()):
        changes |= {
            "radio.interference": "sinr",
            "radio.cancellation": draw(st.sampled_from(["ideal", "successive", "none"])),
        }
    if draw(st.booleans()):
        changes.setdefault("radio.interference", "protocol")
        changes["phy"] = {
            "frequency_hz": 5e9,
            "tx_power_dbm": draw(st.sampled_from([-8, 10])),
            "gain_dbi": 3,
            "side_lobe_db": draw(st.sampled_from([10, 30])),
            "receive": draw(st.sampled_from(["aimed", "omni"])),
            "margin_db": draw(st.sampled_from([0, 2])),
            "rates": draw(st.sampled_from(["shannon", TABLE])),
        }
        own = st.fixed_dictionaries({}, optional={"tx_power_dbm": st.sampled_from([-5, 15]), "gain_dbi": st.just(9)})
        for i in range(len(base.topology.nodes)):
            changes |= {f"topology.nodes.{i}.{key}": value for key, value in draw(own).items()}
    for i, flow in enumerate(base.flows):
        others = [name for name in base.network.ids if name not in (flow.source, flow.destination)]
        if end := draw(st.sampled_from([None, None, "source", "destination"])):
            changes[f"flows.{i}.{end}"] = [getattr(flow, end), draw(st.sampled_from(others))]
    return base.with_settings(changes)
