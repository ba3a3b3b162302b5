"""A link's price × speed as a function of its interference, in the arrays that the kernels take."""

import math
from typing import NamedTuple

import numpy as np

from tdmasim.compiled import helper
from tdmasim.planning.interference.sinr import Sinr
from tdmasim.planning.problem import Problem


class Worth(NamedTuple):
    """It is `scale` × min(amount, `most`), where the amount is in packets per slot and depends on the SINR.

    With a rate table the amount is the entry of `amounts` after the last of `thresholds` that is met. Otherwise it is
    `per_nat` × ln(1 + SINR), rounded down if `whole`; `signal` is then less the margin.
    """

    signal: np.ndarray
    scale: np.ndarray
    most: np.ndarray
    thresholds: np.ndarray
    amounts: np.ndarray
    per_nat: float
    whole: bool

    def of_links(self, links: np.ndarray) -> "Worth":
        return self._replace(signal=self.signal[links], scale=self.scale[links], most=self.most[links])


def worth_of(problem: Problem, weights: np.ndarray) -> Worth:
    scenario, rules = problem.scenario, problem.rules
    if not isinstance(rules, Sinr):  # K beams, its own among them, may reach a receiver.
        decoders = problem.network.decoders[problem.network.receivers].astype(float)
        return Worth(decoders, weights.astype(float), np.ones(len(weights)), np.ones(1), np.arange(2.0), 0.0, False)
    frame, packet_bits, (thresholds, rates_bps) = (
        scenario.frame,
        8 * scenario.simulation.packet_bytes,
        rules.curve.steps,
    )
    most = scenario.payload_bps(problem.network.capacity_bps) * frame.slot_s / packet_bits
    return Worth(
        signal=rules.signal / (1 if thresholds.size else rules.curve.margin),
        scale=weights / np.where(most > 0, most, np.inf),
        most=most,
        thresholds=np.array(thresholds),
        amounts=scenario.payload_bps(np.append(0, rates_bps)) * frame.slot_s / packet_bits,
        per_nat=rules.curve.bandwidth_hz / math.log(2) * (frame.slot_s - frame.guard_s) / packet_bits,
        whole=scenario.whole_packets,
    )


def heard_between(problem: Problem, links: np.ndarray) -> np.ndarray:
    """The interference of each link's beam at each link, in the unit that `Worth` takes."""
    if isinstance(problem.rules, Sinr):
        return problem.rules.between(links, links)
    reaches = problem.rules.reach[links][:, problem.network.receivers[links]].toarray()
    return np.ascontiguousarray(reaches * (1 - np.eye(len(links))))


@helper
def value_at(worth: Worth, link: int, interference: float) -> float:
    if worth.thresholds.size:
        step = worth.thresholds.size
        while step and worth.signal[link] < worth.thresholds[step - 1] * (1 + interference):
            step -= 1
        amount = worth.amounts[step]
    else:
        amount = worth.per_nat * math.log(1 + worth.signal[link] / (1 + interference))
        amount = math.floor(amount + 1e-9) if worth.whole else amount
    return worth.scale[link] * min(amount, worth.most[link])
