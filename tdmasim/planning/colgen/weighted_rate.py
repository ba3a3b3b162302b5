"""A link's weight in a set, price × speed, as a function of its interference, in arrays that the kernels can read."""

import math
from typing import NamedTuple

import numpy as np

from tdmasim.compiled import inline_helper
from tdmasim.planning.interference.sinr import SinrModel
from tdmasim.planning.problem import Problem


class WeightedRate(NamedTuple):
    """The objective of the pricing problem, link by link.

    A link that carries `a` packets in a slot weighs a × (`scale` − `curvature` × a), where `a` is at most `most`. The
    curvature is 0 under fixed prices. It is positive where a price falls as the link is given more airtime.

    With a rate table, `a` is the entry of `amounts` after the last of `thresholds` that the SINR meets. Otherwise it is
    `per_nat` × ln(1 + SINR), rounded down if `whole`, and `signal` has the margin taken off already.
    """

    signal: np.ndarray
    scale: np.ndarray
    curvature: np.ndarray
    most: np.ndarray
    thresholds: np.ndarray
    amounts: np.ndarray
    per_nat: float
    whole: bool

    def of_links(self, links: np.ndarray) -> "WeightedRate":
        """Return the same function for these links only, numbered in this order."""
        per_link = "signal", "scale", "curvature", "most"
        return self._replace(**{name: getattr(self, name)[links] for name in per_link})


def weighted_rate(problem: Problem, prices: np.ndarray) -> WeightedRate:
    """Return the function under which each link weighs its price when it has a slot to itself."""
    scenario, rules, flat = problem.scenario, problem.rules, np.zeros(len(prices))
    if not isinstance(
        rules, SinrModel
    ):  # A table of one row says that K beams, its own among them, may reach a receiver.
        decoders = problem.network.decoders[problem.network.receivers].astype(float)
        return WeightedRate(decoders, prices.astype(float), flat, flat + 1, np.ones(1), np.arange(2.0), 0.0, False)
    frame, packet_bits = scenario.frame, 8 * scenario.simulation.packet_bytes
    thresholds, rates_bps = rules.curve.steps
    most = scenario.payload_bps(problem.network.capacity_bps) * frame.slot_s / packet_bits
    return WeightedRate(
        signal=rules.signal / (1 if thresholds.size else rules.curve.margin),
        scale=prices / np.where(most > 0, most, np.inf),
        curvature=flat,
        most=most,
        thresholds=np.array(thresholds),
        amounts=scenario.payload_bps(np.append(0, rates_bps)) * frame.slot_s / packet_bits,
        per_nat=rules.curve.bandwidth_hz / math.log(2) * (frame.slot_s - frame.guard_s) / packet_bits,
        whole=scenario.whole_packets,
    )


def heard_between(problem: Problem, links: np.ndarray) -> np.ndarray:
    """Return the interference of each link's beam (rows) at each link (columns), in the unit of `WeightedRate`."""
    if isinstance(problem.rules, SinrModel):
        return problem.rules.interference_at(links, links)
    reaches = problem.rules.reach[links][:, problem.network.receivers[links]].toarray()
    return np.ascontiguousarray(reaches * (1 - np.eye(len(links))))


@inline_helper
def table_row(rate: WeightedRate, link: int, interference: float) -> int:
    """Count the thresholds of the rate table that the link meets under this interference."""
    row, sinr = 0, rate.signal[link] / (1 + interference)
    for threshold in rate.thresholds:
        row += sinr >= threshold
    return row


@inline_helper
def packets_at(rate: WeightedRate, link: int, interference: float) -> float:
    """Return the packets that the link could send in a slot under this interference, before `most` limits them."""
    if rate.thresholds.size:
        return rate.amounts[table_row(rate, link, interference)]
    amount = rate.per_nat * math.log(1 + rate.signal[link] / (1 + interference))
    return math.floor(amount + 1e-9) if rate.whole else amount


@inline_helper
def weight_at(rate: WeightedRate, link: int, interference: float) -> float:
    """Return the link's weight under this interference."""
    amount = min(packets_at(rate, link, interference), rate.most[link])
    return amount * (rate.scale[link] - rate.curvature[link] * amount)
