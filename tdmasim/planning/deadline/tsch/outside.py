"""Make a plan under [tsch] from an outside slot table, without checking its cells for conflicts."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np

from tdmasim import phrases
from tdmasim.model.frame import Cell
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.slot_table import SlotTable, Transmission
from tdmasim.planning.deadline.tsch.analysis import Analysis
from tdmasim.planning.deadline.tsch.problem import Path, Slotframe, TschProblem
from tdmasim.planning.deadline.tsch.routing import POOR_ETX, NextHops
from tdmasim.planning.deadline.tsch.to_plan import plan_fields
from tdmasim.planning.deadline.tsch.unmet_limits import too_few_tries
from tdmasim.planning.interference.models import interference_of
from tdmasim.planning.to_plan import assemble_plan


def plan_for_tsch_table(scenario: Scenario, table: SlotTable) -> Plan:
    """Return the plan that repeats the table, with routes by destination over its cells and what those promise.

    A table holds no routes, so each node's next hop is the one that leads to the shortest mean wait on an idle network.
    """
    started, problem, notes = time.monotonic(), TschProblem(scenario), list(table.warnings)
    paths = _routes(problem, table)
    slots = _cells(problem, table, paths, notes)
    index, used = problem.network.link_index, problem.flows_by_link(paths)
    cells: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for slot, own in enumerate(slots):
        for cell in own:
            if index.get(cell.link) in used:
                cells[index[cell.link]].append((slot, cell.channel))
    columns = {link: np.array(own).T for link, own in cells.items()}
    frame = Slotframe(len(slots), *({link: own[k] for link, own in columns.items()} for k in (0, 1)))
    paths = [path if all(link in cells for link in path) else () for path in paths]
    analysis = Analysis(problem, paths, frame, size_queues=True)
    notes += _warnings(problem, paths, analysis, sum(map(len, slots)) - frame.cell_count)
    fields = plan_fields(problem, paths, frame, analysis, slots)
    return assemble_plan(**fields, method="outside", warnings=notes, started=started)


def _links_of(problem: TschProblem, sent: Transmission) -> list[int]:
    """Return the usable links that a transmission may take: its own or, if it names no receiver, its sender's."""
    network = problem.network
    if sent.receiver is not None:
        links = [network.link_index[pair]] if (pair := (sent.sender, sent.receiver)) in network.link_index else []
    else:
        leaving = np.flatnonzero(network.senders == network.index[sent.sender]).tolist()
        links = [link for link in leaving if sent.listeners is None or network.links[link][1] in sent.listeners]
    return [link for link in links if problem.usable[link]]


def _routes(problem: TschProblem, table: SlotTable) -> list[Path]:
    """Return each flow's path over the links that have cells. A poor link is used only if there is no other way."""
    cells = np.zeros(len(problem.senders))
    for sent, number in Counter(sent for slot in table.slots for sent in slot).items():
        cells[_links_of(problem, sent)] += number
    waits = problem.mean_work / np.maximum(cells, 1)
    costs = waits + waits.sum() * (problem.acknowledged * POOR_ETX < 1)
    next_hops = NextHops(problem, np.where(cells > 0, costs, np.inf))
    return [next_hops.shortest_path(flow) for flow in range(len(problem.periods))]


def _cells(problem: TschProblem, table: SlotTable, paths: Sequence[Path], notes: list[str]) -> list[list[Cell]]:
    """Return each slot's cells. Those that name no receiver take their sender's next hops in turn."""
    names, used, offsets = problem.network.links, problem.flows_by_link(paths), _offsets(problem, table, notes)
    every = dict.fromkeys(sent for slot in table.slots for sent in slot)
    turns = {
        sent: cycle([names[link][1] for link in _links_of(problem, sent) if link in used] or [None])
        for sent in every
        if sent.receiver is None
    }
    if turns:
        notes.append(
            "Cells without a receiver go to their sender's next hops in turn, and are left out if it has none."
        )
    if any(sent.flow for sent in every):
        notes.append("The cells' flows were ignored: under [tsch], a link's cells serve its one queue.")
    slots = []
    for slot in table.slots:
        cells = {}
        for sent in slot:
            if receiver := sent.receiver or next(turns[sent]):
                rate_bps = None if table.rates_are_ceilings else sent.rate_bps
                cells[sent.sender, receiver] = Cell((sent.sender, receiver), offsets[sent.channel], rate_bps)
        slots.append(list(cells.values()))
    return _with_rates(problem, slots)


def _with_rates(problem: TschProblem, slots: list[list[Cell]]) -> list[list[Cell]]:
    """Under SINR, give each cell that states no rate the best that its slot allows, if that still holds a packet."""
    interference, index = interference_of(problem.network), problem.network.link_index
    for cells in slots if interference.rates_vary else ():
        real = [k for k, cell in enumerate(cells) if cell.link in index]
        links, offsets = np.array([(index[cells[k].link], cells[k].channel) for k in real], int).reshape(-1, 2).T
        rates_bps = interference.rates_bps(links, offsets)
        for k, bps, payload_bps in zip(real, rates_bps.tolist(), problem.scenario.payload_bps(rates_bps), strict=True):
            if payload_bps and cells[k].rate_bps is None:
                cells[k] = cells[k]._replace(rate_bps=bps)
    return slots


def _offsets(problem: TschProblem, table: SlotTable, notes: list[str]) -> list[int]:
    """Return the offset of each of the table's channels. A label that is a whole number is the offset itself."""
    hops, labels = len(problem.tsch.hopping), table.channel_labels
    numbers = list(range(1 + max((sent.channel for slot in table.slots for sent in slot), default=0)))
    if labels and all(label.isdecimal() for label in labels):
        numbers = list(map(int, labels))
    elif labels:
        notes.append(f"The channels {phrases.some(labels)} were taken as the offsets 0, 1 and so on.")
    if max(numbers) >= hops:
        notes.append(
            f"Under [tsch] a cell's channel is an offset into the hopping sequence, and the table has up to "
            f"{max(numbers)}. They were taken modulo {hops}, as a stack would take them."
        )
    return [number % hops for number in numbers]


def _warnings(problem: TschProblem, paths: Sequence[Path], analysis: Analysis, unused_cells: int) -> Iterator[str]:
    """Yield warnings about flows for which the cells promise too little, and about cells that no route uses."""
    flows, risks = problem.scenario.flows, analysis.risks(problem.deadlines)
    short = [flow for flow, path in enumerate(paths) if path and risks[flow] > problem.allowed_risk]
    if short:
        worst = max(short, key=risks.__getitem__)
        tries = too_few_tries(problem, paths[worst])
        yield (
            f"The analysis, which errs on the safe side, cannot promise plan.reliability to "
            f"{phrases.some(flows[flow].id for flow in short)}. For {flows[worst].id} it promises "
            f"{phrases.percent(1 - risks[worst], 2)} on time."
            + (f" Node {problem.network.ids[tries[0]]} {tries[1]}" if tries else "")
        )
    if unused_cells:
        yield (
            f"A node has one next hop for each destination, over a link that works both ways. That leaves "
            f"{phrases.count(unused_cells, 'cell')} unused."
        )
