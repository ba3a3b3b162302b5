"""Find the rate of each transmission in an outside schedule, and the airtime that its slots give each link."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from tdmasim.model.frame import Cell
from tdmasim.phrases import count, rate, some
from tdmasim.planning.problem import Problem

Slot = tuple[Cell, ...]

_LEAST_BPS = 1e-9  # A plan can hold no lower rate.
_ROUNDING_BPS = 1  # Other tools round rates to whole bit/s.


def supplied_airtime(problem: Problem, slots: Sequence[Slot]) -> np.ndarray:
    """Return the airtime that the slots give each link. Pairs of nodes that are not links get nothing."""
    airtime, index = np.zeros(problem.link_count), problem.network.link_index
    for cells, repeats in Counter(slots).items():
        real = [cell for cell in cells if cell.link in index]
        links = np.array([index[cell.link] for cell in real], dtype=int)
        rates_bps = [cell.rate_bps or problem.network.capacity_bps[index[cell.link]] for cell in real]
        airtime[links] += problem.speeds(links, np.array(rates_bps)) * repeats / len(slots)
    return airtime


def with_rates(problem: Problem, slots: Sequence[Slot], keep_hopeless: bool) -> tuple[list[Slot], list[str]]:
    """Return the slots with a rate for each cell, and warnings about the cells that cannot work.

    Stated rates are kept, and any other cell gets the best rate that its slot allows. A transmission that no rate gets
    through is left out or, with `keep_hopeless`, sent at the slowest rate for `check` and the simulator to find. No
    cell gets a rate if all run at their capacity under a model in which they always can.
    """
    capacity = dict(zip(problem.network.links, problem.network.capacity_bps.tolist(), strict=True))
    first_slots = {cells: slot for slot, cells in reversed(list(enumerate(slots)))}
    rated: dict[Slot, Slot] = {}
    hopeless, too_fast = [], []
    for cells, slot in sorted(first_slots.items(), key=lambda entry: entry[1]):
        kept = []
        for cell, best_bps in zip(cells, _best_rates(problem, cells), strict=True):
            bps, name = cell.rate_bps or best_bps, f"{cell.link[0]}→{cell.link[1]} in slot {slot}"
            if best_bps and abs(bps - best_bps) < min(_ROUNDING_BPS, best_bps / 1e3):
                bps = best_bps
            if bps > best_bps * (1 + 1e-6) and cell.link in capacity:
                too_fast.append(f"{name} ({rate(bps)} against {rate(best_bps)})")
            if not bps and (cell.link in capacity or not keep_hopeless):
                hopeless.append(name)
            if bps or keep_hopeless:
                kept.append(cell._replace(rate_bps=bps or min(_slowest_bps(problem), capacity.get(cell.link, np.inf))))
        rated[cells] = tuple(kept)
    if not problem.rules.rates_vary and _at_capacity(rated.values(), capacity):
        rated = {cells: tuple(cell._replace(rate_bps=None) for cell in own) for cells, own in rated.items()}
    return [rated[cells] for cells in slots], _notes(hopeless, too_fast, keep_hopeless)


def _best_rates(problem: Problem, cells: Slot) -> list[float]:
    """Return each cell's best rate while the whole slot sends, or 0 if it has none or is not on a link."""
    index = problem.network.link_index
    real = [cell for cell in cells if cell.link in index]
    links, channels = np.array([(index[cell.link], cell.channel) for cell in real], dtype=int).reshape(-1, 2).T
    best = dict(zip(real, problem.rules.rates_bps(links, channels).tolist(), strict=True))
    return [bps if (bps := best.get(cell, 0.0)) >= _LEAST_BPS else 0.0 for cell in cells]


def _slowest_bps(problem: Problem) -> float:
    budget = problem.network.budget
    if budget is not None and budget.rate_bps.steps.size:
        return float(budget.rate_bps.steps[1, 0])
    return float(problem.network.capacity_bps.min())


def _at_capacity(slots: Iterable[Slot], capacity: Mapping[tuple[str, str], float]) -> bool:
    return all(capacity.get(cell.link, cell.rate_bps) == cell.rate_bps for cells in slots for cell in cells)


def _notes(hopeless: list[str], too_fast: list[str], keep_hopeless: bool) -> list[str]:
    """Return the warnings about transmissions that no rate gets through, and those whose stated rate is too fast."""
    notes = []
    if hopeless:
        fate = "They are sent at the slowest rate and taken on trust; --adapt-rates leaves them out."
        notes.append(
            f"No rate gets through for {count(len(hopeless), 'transmission')}: {some(hopeless)}. "
            f"{fate if keep_hopeless else 'They were left out.'}"
        )
    if too_fast:
        notes.append(
            f"The schedule's own rates were kept, though they are too fast for {count(len(too_fast), 'transmission')}: "
            f"{some(too_fast, 3)}. With --adapt-rates each gets the best that its slot allows."
        )
    return notes
