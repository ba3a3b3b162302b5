"""Choose receivers for the transmissions of an outside schedule that name only a sender."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tdmasim.model import limits
from tdmasim.model.frame import Cell
from tdmasim.model.mesh.channels import ANY_CHANNEL
from tdmasim.model.slot_table import SlotTable, Transmission
from tdmasim.phrases import count, percent, some
from tdmasim.planning.frames import rounding
from tdmasim.planning.frames.framing import KEPT_SHARE
from tdmasim.planning.outside.rates import Slot, supplied_airtime
from tdmasim.planning.problem import AirtimeColumns, Goal, Links, Problem, rates
from tdmasim.planning.routing.path_lp import PathLp


class _Choice(NamedTuple):
    """The links that a transmission may use, and the speed that each would have."""

    links: Links
    speeds: tuple[float, ...]


def with_receivers(problem: Problem, table: SlotTable) -> tuple[list[Slot], list[str]]:
    """Return the table's slots with a receiver for each transmission, and notes on how they were chosen.

    An LP shares each sender's airtime among its links, and the frame is repeated until whole slots keep 99% of that
    LP's optimum. As for the rest of an outside schedule, it is taken on trust that nothing collides.
    """
    named = [
        tuple(_cell(problem, table, sent, sent.receiver) for sent in slot if sent.receiver is not None)
        for slot in table.slots
    ]
    unnamed = Counter(sent for slot in table.slots for sent in slot if sent.receiver is None)
    if not unnamed:
        return named, []
    choices, turns = _choices(problem, table, list(unnamed)), Counter[_Choice]()
    for sent, choice in choices.items():
        turns[choice] += unnamed[sent]
    quotas, repeats, kept = _quotas(problem, table, supplied_airtime(problem, named), turns)
    dealt = {
        choice: iter(np.array(choice.links)[rounding.spread_evenly(quota)].tolist())
        for choice, quota in quotas.items()
        if quota.any()
    }
    slots = [_slot_with_receivers(problem, table, slot, choices, dealt) for _ in range(repeats) for slot in table.slots]

    notes = [
        f"The schedule names no receiver for {count(unnamed.total(), 'transmission')}. "
        f"Receivers were chosen by an LP over each sender's airtime, over {count(repeats, 'repeat')} of the frame "
        f"({count(len(slots), 'slot')}), which keeps {percent(kept)} of that LP's optimum."
    ]
    if alone := sorted({sent.sender for sent in unnamed if sent not in choices}):
        notes.append(f"No node is in range and listening in some slots of {some(alone)}; they stay silent there.")
    return slots, notes


def _cell(problem: Problem, table: SlotTable, sent: Transmission, receiver: str) -> Cell:
    """Return a transmission's cell for this receiver. A rate that is only a ceiling is cut to the link's capacity."""
    link, bps = (sent.sender, receiver), sent.rate_bps
    if bps and table.rates_are_ceilings and link in problem.network.link_index:
        bps = min(bps, float(problem.network.capacity_bps[problem.network.link_index[link]]))
    return Cell(link, sent.channel, bps, sent.flow)


def _choices(problem: Problem, table: SlotTable, unnamed: Sequence[Transmission]) -> dict[Transmission, _Choice]:
    """Return the links open to each transmission that has any.

    A stated rate narrows them to the links that can carry it, if there are some.
    """
    network, leaving, choices = problem.network, defaultdict(list), {}
    for link in np.flatnonzero(problem.on_air).tolist():
        leaving[network.links[link][0]].append(link)
    for sent in unnamed:
        links = [k for k in leaving[sent.sender] if sent.listeners is None or network.links[k][1] in sent.listeners]
        links = [k for k in links if network.fixed_channel[k] in (ANY_CHANNEL, sent.channel)] or links
        if sent.rate_bps and not table.rates_are_ceilings:
            links = [k for k in links if network.capacity_bps[k] * (1 + 1e-6) >= sent.rate_bps] or links
        if links:
            rates = [
                _cell(problem, table, sent, network.links[k][1]).rate_bps or network.capacity_bps[k] for k in links
            ]
            choices[sent] = _Choice(tuple(links), tuple(problem.speeds(np.array(links), np.array(rates)).tolist()))
    return choices


def _quotas(
    problem: Problem, table: SlotTable, fixed: np.ndarray, turns: Counter[_Choice]
) -> tuple[dict[_Choice, np.ndarray], int, float]:
    """Return the slots for each link of each choice, the repeats of the frame, and the share of the optimum kept.

    `fixed` is the airtime from the cells that name their receiver, and `turns` counts each choice's cells in a frame.
    """
    if not turns:
        return {}, 1, 1.0
    length, speeds = len(table.slots), np.concatenate([choice.speeds for choice in turns])
    speed_matrix = problem.incidence([(link,) for choice in turns for link in choice.links]) @ sparse.diags_array(
        speeds
    )
    starts = np.cumsum([0, *(len(choice.links) for choice in turns)])
    per_sender = sparse.csr_array((np.ones(starts[-1]), np.arange(starts[-1]), starts))
    allowed = (fixed > 0) | (speed_matrix.sum(axis=1) > 0)
    lp = PathLp(problem, allowed)
    lp.set_airtime(fixed)
    columns = lp.add_airtime_columns(AirtimeColumns(speed_matrix, per_sender, np.array(list(turns.values())) / length))
    best = np.array(lp.solve([*problem.goals, Goal.AIRTIME])[:-1])
    routing = problem.fit_routing(lp.routing, fixed + max(speeds.max(), 1))
    wanted = lp.values[columns] * (speed_matrix.T @ (problem.utilisation(routing) > 0) > 0)
    needs = np.split(np.where(wanted > 1e-9 / problem.rhs_scale, wanted, 0), starts[1:-1])

    if (aim := problem.for_keeping(routing)) is not problem:
        best = np.array([aim.objective(routing), rates(routing).sum()])
    trial = PathLp(aim, allowed)
    trial.add_routing(routing)
    most = min(limits.FRAME_SLOTS // length, limits.FRAME_ENTRIES // sum(map(len, table.slots)))
    repeats = 1
    while True:
        quotas = [_whole_slots(need, turn * repeats) for need, turn in zip(needs, turns.values(), strict=True)]
        trial.set_airtime(fixed + speed_matrix @ np.concatenate(quotas) / (length * repeats))
        kept = float((np.array(trial.solve(aim.goals))[best > 0] / best[best > 0]).min(initial=1.0))
        if kept >= KEPT_SHARE or repeats >= most:
            return dict(zip(turns, quotas, strict=True)), repeats, kept
        repeats = min(max(repeats + 1, int(repeats * 1.1)), most)


def _whole_slots(need: np.ndarray, slots: int) -> np.ndarray:
    """Divide a number of slots among links, in proportion to the airtime that they need."""
    if not need.any():
        return np.zeros(len(need), int)
    return rounding.least_starving(need / need.sum(), slots, sparse.eye_array(len(need), format="csc"), need)


def _slot_with_receivers(
    problem: Problem,
    table: SlotTable,
    slot: Sequence[Transmission],
    choices: Mapping[Transmission, _Choice],
    dealt: Mapping[_Choice, Iterator[int]],
) -> Slot:
    """Return a slot's cells, where a sender without a receiver takes the next link that was `dealt` to it.

    A sender that has nothing to send still holds its slot, as scheduled. It aims where it breaks no rule, if it can.
    """
    names, index = problem.network.links, problem.network.link_index
    receivers = {sent: sent.receiver for sent in slot if sent.receiver is not None}
    receivers |= {sent: names[next(dealt[choices[sent]])][1] for sent in slot if choices.get(sent) in dealt}
    if idle := [sent for sent in slot if sent in choices and sent not in receivers]:
        active = problem.rules.open_slot()
        for link, channel in {(sent.sender, to): sent.channel for sent, to in receivers.items()}.items():
            if link in index:
                active.add(index[link], channel)
        for sent in idle:
            free = [k for k in choices[sent].links if k not in active.links]
            if free:
                chosen = next((k for k in free if active.fits(k, sent.channel)), free[0])
                active.add(chosen, sent.channel)
                receivers[sent] = names[chosen][1]
    cells = [_cell(problem, table, sent, receivers[sent]) for sent in slot if sent in receivers]
    return tuple({cell.link: cell for cell in cells}.values())
