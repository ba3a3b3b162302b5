"""Receivers for the slots that name only a sender."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from tdmasim.model import limits
from tdmasim.model.network import LinkName
from tdmasim.model.slot_table import SlotTable
from tdmasim.phrases import count, some
from tdmasim.planning.frames import rounding
from tdmasim.planning.frames.framing import KEPT
from tdmasim.planning.lp.path_lp import PathLp
from tdmasim.planning.problem import Goal, Links, Problem, Supply

Slot = tuple[LinkName, ...]


def named_airtime(problem: Problem, slots: Sequence[Sequence[tuple[str, str | None]]]) -> np.ndarray:
    """Each link's share of the slots. Pairs that are not links get none."""
    airtime, index = np.zeros(problem.link_count), problem.network.link_index
    for links, repeats in Counter(map(tuple, slots)).items():
        airtime[[index[a, b] for a, b in links if b is not None and (a, b) in index]] += repeats / len(slots)
    return airtime


def with_receivers(problem: Problem, table: SlotTable) -> tuple[list[Slot], list[str]]:
    """An LP shares each sender's airtime among its links. The frame is repeated until whole slots keep 99% of that.

    Like the rest of an outside schedule, the choice takes it on trust that nothing collides.
    """
    options, turns = _open_turns(problem, table)
    if not options:
        return [tuple((a, b) for a, b in links if b is not None) for links in table.slots], []
    network, length = problem.network, len(table.slots)
    quotas, repeats, kept = _quotas(problem, table, turns)
    dealt = {
        links: iter(np.array(links)[rounding.spread(quota)].tolist()) for links, quota in quotas.items() if quota.any()
    }
    slots = []
    for slot in range(length * repeats):
        entries = table.slots[slot % length]
        choices = {a: options[slot % length, a] for a, b in entries if b is None}
        chosen = {a: next(dealt[links]) for a, links in choices.items() if links in dealt}
        if len(chosen) < len(choices):
            named = [network.link_index[a, b] for a, b in entries if b is not None and (a, b) in network.link_index]
            chosen |= _harmless(
                problem, [*named, *chosen.values()], {a: k for a, k in choices.items() if a not in chosen}
            )
        links = [network.links[chosen[a]] if b is None else (a, b) for a, b in entries if b is not None or a in chosen]
        slots.append(tuple(dict.fromkeys(links)))

    notes = [
        f"The file names no receiver for {count(len(options), 'transmission')}. "
        "Receivers were chosen by an LP over each "
        f"sender's airtime, over {count(repeats, 'repeat')} of the frame ({count(len(slots), 'slot')}), which keeps "
        f"{kept:.1%} of that LP's optimum."
    ]
    alone = sorted({sender for (_, sender), links in options.items() if not links})
    if alone:
        notes.append(f"No node is in range and listening in some slots of {some(alone)}; they stay silent there.")
    return slots, notes


def _open_turns(problem: Problem, table: SlotTable) -> tuple[dict[tuple[int, str], Links], Counter[Links]]:
    """The links open to each (slot, sender), and how many turns have the same choice."""
    network = problem.network
    leaving = defaultdict(list)
    for link in np.flatnonzero(problem.usable).tolist():
        leaving[network.links[link][0]].append(link)
    options = {}
    for slot, entries in enumerate(table.slots):
        for sender in (a for a, b in entries if b is None):
            deaf = table.not_listening.get((slot, sender), frozenset())
            options[slot, sender] = tuple(k for k in leaving[sender] if network.links[k][1] not in deaf)
    return options, Counter(links for links in options.values() if links)


def _quotas(problem: Problem, table: SlotTable, turns: Counter[Links]) -> tuple[dict[Links, np.ndarray], int, float]:
    """For each choice of links, the slots that each gets; then the repeats of the frame, and the part kept."""
    if not turns:
        return {}, 1, 1.0
    length, fixed = len(table.slots), named_airtime(problem, table.slots)
    offers = problem.incidence([(link,) for links in turns for link in links])
    starts = np.cumsum([0, *map(len, turns)])
    per_sender = sparse.csr_array((np.ones(starts[-1]), np.arange(starts[-1]), starts))
    allowed = (fixed > 0) | (offers.sum(axis=1) > 0)
    lp = PathLp(problem, allowed)
    lp.set_airtime(fixed)
    columns = lp.add_supply(Supply(offers, per_sender, np.array(list(turns.values())) / length))
    best = np.array(lp.solve([*problem.goals, Goal.AIRTIME])[:-1])
    routing = problem.fitted(lp.routing, np.ones(problem.link_count) + fixed)
    wanted = lp.values[columns] * (offers.T @ (problem.utilisation(routing) > 0))
    needs = np.split(np.where(wanted > 1e-9 / problem.zoom, wanted, 0), starts[1:-1])

    trial = PathLp(problem, allowed)
    trial.add_routing(routing)
    most = min(limits.FRAME_SLOTS // length, limits.FRAME_ENTRIES // sum(map(len, table.slots)))
    repeats = 1
    while True:
        quotas = [_whole(need, turn * repeats) for need, turn in zip(needs, turns.values(), strict=True)]
        trial.set_airtime(fixed + offers @ np.concatenate(quotas) / (length * repeats))
        kept = float((np.array(trial.solve(problem.goals))[best > 0] / best[best > 0]).min(initial=1.0))
        if kept >= KEPT or repeats >= most:
            return dict(zip(turns, quotas, strict=True)), repeats, kept
        repeats = min(max(repeats + 1, int(repeats * 1.1)), most)


def _whole(need: np.ndarray, slots: int) -> np.ndarray:
    if not need.any():
        return np.zeros(len(need), int)
    return rounding.least_starving(need / need.sum(), slots, sparse.eye_array(len(need), format="csc"), need)


def _harmless(problem: Problem, busy: list[int], idle: dict[str, Links]) -> dict[str, int]:
    """A sender with nothing to send still holds its slot, as scheduled. It aims where it breaks no rule, if it can."""
    active = problem.rules.open_slot()
    for link in set(busy):
        active.add(link)
    chosen = {}
    for sender, links in idle.items():
        if links:
            chosen[sender] = next((link for link in links if active.fits(link)), links[0])
            active.add(chosen[sender])
    return chosen
