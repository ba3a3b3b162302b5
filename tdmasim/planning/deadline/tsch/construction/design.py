"""Turn routes and a shape of cycles into a slotframe that the analysis has judged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.tsch.analysis import Analysis
from tdmasim.planning.deadline.tsch.construction.cycles import Cycles, Shape, choose_cycles
from tdmasim.planning.deadline.tsch.construction.placement import Placement, SlotFinder
from tdmasim.planning.deadline.tsch.construction.sizing import BlockModel, Sizing, fewest_cells
from tdmasim.planning.deadline.tsch.problem import Path, Slotframe, TschProblem
from tdmasim.planning.deadline.tsch.routing import POOR_ETX

_MOST_LAYOUTS = 5  # Cycles, cells and spans depend on each other, and are worked out in turn at most this often.
_MOST_CORRECTIONS = 6
_MOST_TRIMS = 12
_NEVER = 1e6  # A flow that never reaches its reliability counts as needing this many times its deadline.


class Rank(NamedTuple):
    """The lexicographic order of designs, in which lower is better."""

    unrouted_flows: int
    short_flows: int
    poor_links: int
    lateness: float  # This is the sum, over the flows, of the log of delay/deadline where that is above 0.
    cells_per_slot: float


@dataclass(frozen=True)
class Design:
    """Routes and cells, with their analysis and the choices that led to them.

    `goals` has the deadlines that it was made for, which are longer than the flows' own where those cannot be kept.
    `budgets` has the risk that each flow was allowed, which is more than `allowed_risk` where the tries are too few.
    """

    problem: TschProblem
    paths: Sequence[Path]
    shape: Shape
    cycles: Cycles
    counts: dict[int, int]
    frame: Slotframe
    analysis: Analysis
    goals: np.ndarray
    budgets: np.ndarray

    @cached_property
    def goal_risks(self) -> np.ndarray:
        """Each flow's risk of missing its goal."""
        return self.analysis.risks(self.goals)

    @cached_property
    def misses_goal(self) -> np.ndarray:
        """Whether each flow misses its goal more often than its budget allows. One without a route always does."""
        return self.goal_risks > self.budgets

    @cached_property
    def short(self) -> np.ndarray:
        """Whether each flow misses its own deadline more often than `plan.reliability` allows."""
        return self.analysis.risks(self.problem.deadlines) > self.problem.allowed_risk

    @cached_property
    def rank(self) -> Rank:
        problem, lateness = self.problem, 0.0
        for flow in np.flatnonzero(self.short).tolist():
            delay = self.analysis.delays[flow].quantile(1 - self.budgets[flow])
            lateness += math.log(min(max(delay / problem.deadlines[flow], 1), _NEVER))
            # Losses count too, since a route with fewer tries to spare has a larger budget.
            lateness += math.log(self.budgets[flow] / problem.allowed_risk)
        return Rank(
            sum(not path for path in self.paths),
            int(self.short.sum()),
            int((problem.acknowledged[list(self.frame.slots)] * POOR_ETX < 1).sum()),
            round(lateness, 1),
            self.frame.cell_count / self.frame.length,
        )


class Designer:
    """The maker of designs for one problem. It keeps what it has worked out about each link from one to the next."""

    def __init__(self, problem: TschProblem, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self.finder = SlotFinder(problem)
        self._model = BlockModel(problem)

    def design(
        self, paths: Sequence[Path], goals: np.ndarray, shape: Shape, to_beat: float = math.inf
    ) -> Design | None:
        """Return the best design found, or None if a first estimate needs more cells in a slot than `to_beat`.

        The model that sizes the blocks is corrected by the analysis: a flow that is just late gets a longer span, and
        one that is far off gets a smaller budget in that model.
        """
        budgets = self._risk_budgets(paths)
        draft, best = _Draft(self._problem, self.finder, self._model, paths, goals, shape, budgets), None
        for _ in range(_MOST_CORRECTIONS):
            draft.lay_out(self._clock)
            if best is None and draft.placement.frame.cell_count / draft.cycles.length > to_beat:
                return None
            design = self._judge(draft.paths, goals, budgets, shape, draft.cycles, draft.counts, draft.placement)
            if best is None or _goal_rank(design) < _goal_rank(best):
                best = design
            if self._clock.should_stop() or not draft.correct(design):
                break
        return best

    def trim(self, best: Design) -> Design:
        """Save cells by what the analysis alone allows: lengthen the frame, and take single cells away."""
        tsch, step = self._problem.tsch, max(best.frame.length // 100, 1)
        while not best.shape.length and not self._clock.should_stop():
            lengths = range(best.frame.length + step, best.frame.length + step + len(tsch.hopping))
            length = next(filter(tsch.allows_frame, lengths), None)
            if length and (longer := self._if_no_worse(best, Cycles(length, best.cycles.blocks), best.counts)):
                best = longer
            elif step > 1:
                step //= 2
            else:
                break
        slack = 1 - best.goal_risks / best.budgets
        flows_by_link = self._problem.flows_by_link(best.paths)
        for link in sorted(flows_by_link, key=lambda link: -slack[flows_by_link[link]].min())[:_MOST_TRIMS]:
            fewest = fewest_cells(self._problem, link, flows_by_link[link], best.cycles.of(link))
            while best.counts[link] > fewest and not self._clock.should_stop():
                if not (fewer := self._if_no_worse(best, best.cycles, best.counts | {link: best.counts[link] - 1})):
                    break
                best = fewer
        return best

    def _if_no_worse(self, old: Design, cycles: Cycles, counts: dict[int, int]) -> Design | None:
        """Return the design with other cycles or cells, if they fit, keep up with the load and rank better."""
        problem = self._problem
        flows_by_link = problem.flows_by_link(old.paths)
        if any(counts[k] < fewest_cells(problem, k, flows, cycles.of(k)) for k, flows in flows_by_link.items()):
            return None
        placement = Placement(problem, self.finder, old.paths, cycles, counts, old.shape.in_step)
        if placement.missing:
            return None
        new = self._judge(old.paths, old.goals, old.budgets, old.shape, cycles, counts, placement)
        return new if new.rank < old.rank and new.misses_goal.sum() <= old.misses_goal.sum() else None

    def _judge(
        self,
        paths: Sequence[Path],
        goals: np.ndarray,
        budgets: np.ndarray,
        shape: Shape,
        cycles: Cycles,
        counts: dict[int, int],
        placement: Placement,
    ) -> Design:
        frame = placement.frame
        paths = [path if all(link in frame.slots for link in path) else () for path in paths]
        used = {link for path in paths for link in path}
        frame = Slotframe(
            frame.length, *({k: own[k] for k in own if k in used} for own in (frame.slots, frame.offsets))
        )
        cycles = Cycles(cycles.length, {link: cycles.blocks[link] for link in frame.slots})
        counts = {link: counts[link] for link in frame.slots}
        analysis = Analysis(self._problem, paths, frame)
        return Design(self._problem, paths, shape, cycles, counts, frame, analysis, goals, budgets)

    def _risk_budgets(self, paths: Sequence[Path]) -> np.ndarray:
        """Return the risk that each flow may have: the allowed one, or a little over what its limit on tries loses."""
        problem = self._problem
        lost = np.array([1 - math.prod(1 - problem.service(link).loss for link in path) for path in paths])
        return np.where(
            lost < 0.98 * problem.allowed_risk, problem.allowed_risk, lost + (1 - lost) * problem.allowed_risk
        )


def _goal_rank(design: Design) -> tuple[int, int, Rank]:
    return design.rank.unrouted_flows, int(design.misses_goal.sum()), design.rank


class _Draft:
    """A design in the making, with the spans and the budgets that its sizing works to."""

    def __init__(
        self,
        problem: TschProblem,
        finder: SlotFinder,
        model: BlockModel,
        paths: Sequence[Path],
        goals: np.ndarray,
        shape: Shape,
        budgets: np.ndarray,
    ) -> None:
        self._problem, self._finder, self._model, self._goals, self._shape = problem, finder, model, goals, shape
        self._all_paths, self._budgets = paths, 0.95 * budgets
        self._spans, self._margins = np.array([len(path) for path in paths], float), np.zeros(len(paths))
        self._most_cells_per_slot = math.inf  # This is set once interference leaves no room for some cells.
        self._measured = False
        self.counts: dict[int, int] = {}

    def lay_out(self, clock: Clock) -> None:
        """Choose the cycles, size the blocks and place them, until the cascades are no longer than was assumed."""
        problem, shape = self._problem, self._shape
        for _ in range(_MOST_LAYOUTS):
            spans = self._spans + self._margins
            cycles = choose_cycles(problem, self._all_paths, self._goals, spans, shape)
            most_cells = self._most_cells_per_slot * cycles.length
            self.paths = _paths_that_fit(problem, self._all_paths, cycles, most_cells)
            self.cycles = Cycles(cycles.length, {link: cycles.blocks[link] for path in self.paths for link in path})
            waits = np.array([max(map(cycles.of, path), default=0) for path in self.paths])
            self.counts = self._sized(self._goals - waits - spans, most_cells) if any(self.paths) else {}
            self.placement = Placement(problem, self._finder, self.paths, self.cycles, self.counts, shape.in_step)
            if self.placement.missing:
                self._most_cells_per_slot = 0.98 * self.placement.frame.cell_count / cycles.length
            rides = self.placement.longest_rides() - waits
            # The first cascades are sized for spans that are too short, and so for cycles that are too long.
            grown = (rides > self._spans) & (self._goals - waits * (shape.spare + 1) < rides + self._margins)
            self._spans = np.where(
                waits > 0, np.maximum(rides, self._spans - 1) if self._measured else rides, self._spans
            )
            first, self._measured = not self._measured, True
            if not first and (clock.should_stop() or not (grown.any() or self.placement.missing)):
                break

    def _sized(self, slacks: np.ndarray, most_cells: float) -> dict[int, int]:
        problem = self._problem
        if self._shape.in_step and not self._measured:
            slacks = np.where(np.isnan(problem.phases), slacks, np.maximum(slacks, 0))
        sizing = Sizing(problem, self.paths, self._goals, self.cycles, self._model, most_cells)
        sizing.start_from(self.counts, self._shape.spare)
        sizing.resize(slacks, self._budgets)
        self._modelled_risks = sizing.risks
        return sizing.counts

    def correct(self, design: Design) -> bool:
        """Adjust the spans and budgets of the flows that miss their goals. Return whether that may help any."""
        changed = False
        for flow in np.flatnonzero(design.misses_goal).tolist():
            path, budget = design.paths[flow], design.budgets[flow]
            if not path or self._modelled_risks[flow] > 3 * self._budgets[flow]:  # More cells are not to be had.
                continue
            late = design.analysis.delays[flow].quantile(1 - budget) - self._goals[flow]
            if late <= max(0.05 * design.cycles.of(path[0]), 1) and not self._shape.length:
                self._margins[flow] += math.ceil(late)
            else:
                shortfall = max(0.9 * budget / design.goal_risks[flow], 0.1)
                self._budgets[flow] = min(self._modelled_risks[flow], self._budgets[flow]) * shortfall
            changed = True
        return changed


def _paths_that_fit(problem: TschProblem, paths: Sequence[Path], cycles: Cycles, most_cells: float) -> list[Path]:
    """Leave out flows, the heaviest at the fullest node first, until each queue can have the cells to keep up."""
    paths, flows_by_link = list(paths), problem.flows_by_link(paths)
    room = min(problem.max_cells, cycles.length) - problem.tsch.shared_slots
    held, cells = np.zeros(len(problem.network.ids)), dict.fromkeys(flows_by_link, 0)
    changed = list(flows_by_link)
    while True:
        for link in changed:
            needed = fewest_cells(problem, link, flows_by_link[link], cycles.of(link)) * cycles.blocks[link]
            held[[problem.senders[link], problem.receivers[link]]] += needed - cells[link]
            cells[link] = needed
        if held.max() <= room and held.sum() / 2 <= most_cells:
            return paths
        node, shares = int(held.argmax()), dict[int, float]()
        for link, flows in flows_by_link.items():
            if flows and node in (problem.senders[link], problem.receivers[link]):
                rates = 1 / problem.periods[flows]
                for flow, share in zip(flows, (cells[link] * rates / rates.sum()).tolist(), strict=True):
                    shares[flow] = shares.get(flow, 0) + share
        heaviest = max(shares, key=lambda flow: (round(shares[flow], 6), len(paths[flow])))
        changed, paths[heaviest] = list(paths[heaviest]), ()
        for link in changed:
            flows_by_link[link].remove(heaviest)
