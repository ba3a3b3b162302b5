"""What a TSCH stack has to be told: each node's number, its cells and its next hops."""

from collections import Counter
from importlib import resources
from itertools import pairwise
from string import Template
from typing import NamedTuple

from tdmasim.errors import InputError
from tdmasim.model.plan import Plan
from tdmasim.model.radio.tsch import MAX_SLOTFRAME
from tdmasim.phrases import some


class NodeCell(NamedTuple):
    """A cell as one of its two nodes holds it. `neighbour` is the number of the other."""

    slot: int
    offset: int
    neighbour: int
    sends: bool


class Installation:
    """A plan by node. Nodes are numbered from 1, which is the one at which most routes end, as both stacks expect.

    Attributes
    ----------
    numbers
        The number of each node's id, in the order of the numbers.
    cells, next_hops
        For each node's number, its cells in the order of their slots, and its next hop for each destination.
    queue_packets
        The size of each neighbour's queue that the plan counts on.
    """

    def __init__(self, plan: Plan, format: str, warnings: list[str]) -> None:
        """Raise an InputError, which names the `format`, if the plan cannot be installed."""
        scenario, frame = plan.scenario, plan.frame
        if scenario.tsch is None:
            raise InputError(
                f"format {format}: this plan was made without [tsch], for an ideal stack, and would miss its deadlines "
                "on a real one. Add a line [tsch] to the scenario, and plan it again."
            )
        if len(frame.slots) > MAX_SLOTFRAME:
            raise InputError(
                f"format {format}: the frame has {len(frame.slots):,} slots, and a slotframe can have "
                f"{MAX_SLOTFRAME:,}. Use a shorter one."
            )
        self.tsch = scenario.tsch
        paths = [path.nodes for flow in frame.flows for path in flow.paths]
        ends = Counter(nodes[-1] for nodes in paths)
        root = max(scenario.network.ids, key=ends.__getitem__)
        self.numbers = {name: i for i, name in enumerate(dict.fromkeys([root, *scenario.network.ids]), 1)}
        self.cells: dict[int, list[NodeCell]] = {number: [] for number in self.numbers.values()}
        for slot, cells in enumerate(frame.cells[number] for number in frame.slots):
            for cell in cells:
                sender, receiver = (self.numbers[name] for name in cell.link)
                self.cells[sender].append(NodeCell(slot, cell.channel, receiver, True))
                self.cells[receiver].append(NodeCell(slot, cell.channel, sender, False))
        self.next_hops: dict[int, dict[int, int]] = {number: {} for number in self.numbers.values()}
        for nodes in paths:
            for node, following in pairwise(self.numbers[name] for name in nodes):
                self.next_hops[node][self.numbers[nodes[-1]]] = following
        self.queue_packets = scenario.simulation.queue_packets or plan.queue_packets or 1

        def has_clash(cells: list[NodeCell]) -> bool:
            slots = [*range(self.tsch.shared_slots), *(cell.slot for cell in cells)]
            return len(set(slots)) < len(slots)

        if clashing := [name for name, number in self.numbers.items() if has_clash(self.cells[number])]:
            warnings.append(
                f"A stack uses one cell in a slot, and some slots give more to {some(clashing)}. `tdmasim check` "
                "lists them."
            )
        if unrouted := [flow.id for flow in frame.flows if not flow.paths]:
            warnings.append(f"The export leaves out the flows that have no route: {some(unrouted)}.")


def filled_in(name: str, **values: object) -> str:
    """Return the text of one of the fixed files, with each $key replaced by its value."""
    return Template(resources.files(__package__).joinpath("files", name).read_text("utf-8")).substitute(values)
