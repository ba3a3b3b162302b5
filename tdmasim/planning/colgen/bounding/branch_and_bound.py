"""Branch and bound for the heaviest schedulable set.

What makes the problem hard is that "at most K beams reach j" binds only if j receives. So the search branches on
that. A node that does not receive loses its incoming links; one that does gets its row. The LP at the root has
only out ≤ M and in ≤ K and is weak, but it is tiny, so a dense dual simplex solves tens of thousands of them a
second, where a general MILP solver gets through tens.

Every bound is worked out afresh from the LP's row prices, and holds whatever rounding did to those.

Variables are the n links, then a slack per row. Rows are `out` for each of the V nodes, `in` for each, and then one
for each node that has been made to receive. Each level of the tree has its own copy of the LP's state.
"""

import copy

import numpy as np

from tdmasim.compiled import helper, kernel
from tdmasim.planning.colgen.bounding.shared_bounds import without_lightest_links
from tdmasim.planning.problem import Links, Problem

MOST_NODES = 130  # The state grows as the cube of this.
_LINK_LEVELS = 60  # Levels beyond one per node, for branching on links.
_EPS = 1e-7

# Rows of `state`, which has a column for each variable: its value, its reduced cost and its bounds.
# _SIDE is +1 at the lower bound, −1 at the upper, and 0 if basic or fixed.
_X, _REDUCED, _LOW, _HIGH, _SIDE = range(5)
# Rows of `layout`. _BASIC and _OWNER (the node of an added row) are per row; _DECIDED is per node.
_BASIC, _OWNER, _DECIDED, _INFO = range(4)
# Entries of layout[_INFO]: the number of rows in use, what the level branches on, and how many branches it has tried.
_ROWS, _BRANCH, _TRIED = range(3)
# Rows of `model`. For each link: its weight, and its entry in its receiver's `out` row, which stands for half duplex.
# Then whether each node is half duplex, and each row's right-hand side.
_WEIGHT, _ALSO_OUT, _HALF, _BUDGET = range(4)
# Rows of `work`, which is scratch space. _ALPHA is the pivot row, and _COLUMN the pivot column.
_ALPHA, _RATIO, _COLUMN, _SHIFT, _PRICES = range(5)
# Entries of `status`. _THRESHOLD and _PROVEN are in units of the first threshold.
_LEVEL, _PIVOTS, _THRESHOLD, _PROVEN = range(4)


class BranchAndBound:
    """Proves that no set is heavier than a threshold, or finds those that are. It can be paused and resumed."""

    def __init__(self, problem: Problem, weights: np.ndarray, threshold: float, slack: float = 0.0) -> None:
        """Set up the root LP. The lightest links are left out, which may raise the proven bound by up to `slack`."""
        network = problem.network
        links, self._left_out = without_lightest_links(weights, slack)
        self._links = links
        nodes, ends = np.unique([network.senders[links], network.receivers[links]], return_inverse=True)
        self._ends = ends.reshape(2, -1).astype(np.uint32)
        self._reach = np.ascontiguousarray(problem.rules.reach[links][:, nodes].toarray().T, dtype=float)
        if network.channels > 1:  # As if there were channels enough that no beam met another.
            self._reach = (self._ends[1] == np.arange(len(nodes))[:, None]).astype(float)
        n, count = len(links), len(nodes)
        beams = np.minimum(network.beams[nodes], np.bincount(self._ends[0], minlength=count))
        decoders = np.minimum(network.decoders[nodes], np.maximum(self._reach.sum(axis=1), 1))
        half = network.half_duplex[nodes]
        self._unit = threshold
        self._model = model = np.zeros((4, n + 3 * count))
        # Raising weights by a hair keeps every bound valid, and breaks the ties that make a simplex cycle.
        model[_WEIGHT, :n] = weights[links] / threshold * (1 + 1e-7 * np.random.default_rng(0).random(n))
        model[_ALSO_OUT, :n] = (half * beams / decoders)[self._ends[1]]  # Half duplex: out/M + in/K ≤ 1.
        model[_HALF, :count], model[_BUDGET, : 2 * count] = half, np.append(beams, decoders)

        levels, rows = count + _LINK_LEVELS, 3 * count
        self._levels = levels
        self._inverses = np.empty((levels, rows, rows))
        self._states = np.zeros((levels, 5, n + rows))
        self._layouts = np.zeros((levels, 4, rows), np.int64)
        self._work, self._picks = np.zeros((5, n + rows + 1)), np.zeros(n + rows + 1, np.int64)
        self._notes = np.zeros((levels, 3))  # Each level's bound, and the sizes of its two branches' changes.
        # For each node and branch: a decayed sum of the bound's drops, and one of the changes that caused them.
        self._pseudocosts = np.tile([0.3, 1.0, 0.2 * model[_WEIGHT, :n].mean(), 1.0], (count, 1))
        self._status = np.array([0.0, 0.0, 1.0, 1.0])
        self._best = np.zeros(n)

        # The first basis is all slacks, with every link at its upper bound.
        state, layout = self._states[0], self._layouts[0]
        self._inverses[0] = np.eye(rows)
        layout[_BASIC], layout[_INFO, :3] = n + np.arange(rows), (2 * count, -1, 0)
        state[_X, :n], state[_HIGH, :n], state[_SIDE, :n], state[_REDUCED] = 1, 1, -1, model[_WEIGHT]
        out = np.bincount(self._ends[0], minlength=count) + np.bincount(self._ends[1], model[_ALSO_OUT, :n], count)
        state[_HIGH, n:] = model[_BUDGET, :rows]
        state[_X, n : n + 2 * count] = np.append(beams - out, decoders - np.bincount(self._ends[1], minlength=count))

    @staticmethod
    def suits(problem: Problem, weights: np.ndarray) -> bool:
        """Return whether some links have a weight, and they touch few enough nodes for the dense LP."""
        priced = weights > 0
        return 0 < len(np.union1d(problem.network.senders[priced], problem.network.receivers[priced])) <= MOST_NODES

    def advance(self, pivots: int) -> Links | None:
        """Search for about this many pivots.

        If it meets a set that is heavier than the threshold, it raises the threshold and returns that set at once.
        """
        arrays = self._model, self._ends, self._reach, self._inverses, self._states, self._layouts, self._work
        found = _search(
            *arrays, self._picks, self._notes, self._pseudocosts, self._status, self._best, self.pivots + pivots
        )
        return tuple(self._links[self._best > 0.5].tolist()) if found else None

    def raise_threshold(self, weight: float) -> None:
        """Look only for sets that are heavier than `weight` from now on, if that is above the present threshold."""
        for entry in (_THRESHOLD, _PROVEN):
            self._status[entry] = max(self._status[entry], weight / self._unit)

    def copy(self, compact: bool = False) -> "BranchAndBound":
        """Return a search that goes on from here, and counts its pivots from 0.

        A `compact` one has no room for more levels, and serves only to make copies of.
        """
        used = int(self._status[_LEVEL]) + 1
        # The levels above the first that has a branch left are done.
        first = next((level for level in range(used) if self._layouts[level, _INFO, _TRIED] < 2), 0)
        return self._from_levels(slice(first, used), used - first if compact else self._levels)

    def split(self) -> "BranchAndBound | None":
        """Move the largest unexplored branch to a compact search of its own and return that, or None if there is none.

        The bound for the whole tree is then the higher of the two searches' bounds.
        """
        waiting = np.flatnonzero(self._layouts[: max(int(self._status[_LEVEL]), 0), _INFO, _TRIED] == 1)
        if not len(waiting):
            return None
        other = self._from_levels(slice(waiting[0], waiting[0] + 1), 1)
        self._layouts[waiting[0], _INFO, _TRIED] = 2
        return other

    def _from_levels(self, levels: slice, room: int) -> "BranchAndBound":
        """Return a search whose stack starts with copies of these levels, and has `room` levels in all."""
        other, count = copy.copy(self), len(self._notes[levels])
        for name in ("_inverses", "_states", "_layouts", "_notes"):
            own = getattr(self, name)
            setattr(other, name, np.zeros((room, *own.shape[1:]), own.dtype))
            getattr(other, name)[:count] = own[levels]
        for name in ("_work", "_picks", "_pseudocosts", "_status", "_best"):
            setattr(other, name, getattr(self, name).copy())
        other._status[_LEVEL], other._status[_PIVOTS] = count - 1, 0
        return other

    @property
    def pivots(self) -> int:
        return int(self._status[_PIVOTS])

    @property
    def proven(self) -> float | None:
        """A weight that no schedulable set exceeds, or None until the search is over."""
        return float(self._status[_PROVEN]) * self._unit + self._left_out if self._status[_LEVEL] < 0 else None


@helper
def _row_times_matrix(
    model: np.ndarray, ends: np.ndarray, reach: np.ndarray, layout: np.ndarray, row: np.ndarray, out: np.ndarray
) -> None:
    """Multiply a row vector by the LP's matrix, slacks included, and write the product to `out`."""
    count, n = reach.shape
    senders, receivers, also_out, into = ends[0], ends[1], model[_ALSO_OUT], row[count:]
    for j in range(n):
        out[j] = row[senders[j]] + into[receivers[j]] + also_out[j] * row[receivers[j]]
    for i in range(layout[_INFO, _ROWS]):
        factor = row[i]
        out[n + i] = factor
        if i >= 2 * count and factor != 0:
            reaching = reach[layout[_OWNER, i]]
            for j in range(n):
                out[j] += factor * reaching[j]


@helper
def _add_column(
    model: np.ndarray, ends: np.ndarray, reach: np.ndarray, layout: np.ndarray, j: int, times: float, total: np.ndarray
) -> None:
    """Add `times` the LP's column j to `total`."""
    count, n = reach.shape
    if j >= n:
        total[j - n] += times
        return
    total[ends[0, j]] += times
    total[ends[1, j]] += times * model[_ALSO_OUT, j]
    total[count + ends[1, j]] += times
    for i in range(2 * count, layout[_INFO, _ROWS]):
        total[i] += times * reach[layout[_OWNER, i], j]


@helper
def _times_inverse(inverse: np.ndarray, rows: int, work: np.ndarray) -> None:
    """Set work[_COLUMN] to B⁻¹ · work[_SHIFT], where B is the basis, and clear work[_SHIFT]."""
    shift = work[_SHIFT]
    for i in range(rows):
        row, total = inverse[i], 0.0
        for k in range(rows):
            total += row[k] * shift[k]
        work[_COLUMN, i] = total
    for i in range(rows):
        shift[i] = 0


@helper
def _dual_simplex(
    model: np.ndarray, ends: np.ndarray, reach: np.ndarray, inverse: np.ndarray, state: np.ndarray, layout: np.ndarray,
    work: np.ndarray, picks: np.ndarray, status: np.ndarray,
) -> float:  # fmt: skip
    """Pivot until the LP is optimal or under the threshold, and return a bound on its optimum.

    This is the dual simplex method with steepest-edge pricing and the bound-flipping ratio test.
    """
    n, rows = reach.shape[1], layout[_INFO, _ROWS]
    x, reduced, low, high, side = state[_X], state[_REDUCED], state[_LOW], state[_HIGH], state[_SIDE]
    weight, basic, alpha, ratio, column = model[_WEIGHT], layout[_BASIC], work[_ALPHA], work[_RATIO], work[_COLUMN]
    for _ in range(20 * rows):
        value = 0.0
        for j in range(n):
            value += weight[j] * x[j]
        leaving, steepest, excess = -1, 0.0, 0.0
        for i in range(rows):
            miss = low[basic[i]] - x[basic[i]] if x[basic[i]] < low[basic[i]] else x[basic[i]] - high[basic[i]]
            if miss > _EPS:
                row, norm = inverse[i], 0.0
                for k in range(rows):
                    norm += row[k] * row[k]
                if miss * miss > steepest * norm:
                    leaving, steepest, excess = i, miss * miss / norm, miss
        if leaving < 0 or value <= status[_THRESHOLD]:
            break
        status[_PIVOTS] += 1
        old = basic[leaving]
        sign = 1.0 if x[old] > high[old] else -1.0
        _row_times_matrix(model, ends, reach, layout, inverse[leaving], alpha)
        left = 0
        for j in range(n + rows):
            picks[left] = j
            left += sign * alpha[j] * side[j] > _EPS
        for k in range(left):
            ratio[k] = abs(reduced[picks[k]] / alpha[picks[k]])
        entering, flipped = -1, False
        while left > 0:
            least, step = 0, ratio[0]
            for k in range(left):
                if ratio[k] < step:
                    least, step = k, ratio[k]
            j = picks[least]
            excess -= abs(alpha[j]) * (high[j] - low[j])
            if excess <= 1e-9:
                entering = j
                break
            _add_column(model, ends, reach, layout, j, side[j] * (high[j] - low[j]), work[_SHIFT])
            x[j], side[j], flipped = high[j] if side[j] > 0 else low[j], -side[j], True
            left -= 1
            picks[least], ratio[least] = picks[left], ratio[left]
        if flipped:
            _times_inverse(inverse, rows, work)
            for i in range(rows):
                x[basic[i]] -= column[i]
        # With nothing to enter, the LP is infeasible, and a long step along the row shows it in the prices.
        step = -sign * 1e6 if entering < 0 else reduced[entering] / alpha[entering]
        for j in range(n + rows):
            reduced[j] -= step * alpha[j]
        if entering < 0:
            break
        _add_column(model, ends, reach, layout, entering, np.float64(1), work[_SHIFT])
        _times_inverse(inverse, rows, work)
        target = high[old] if sign > 0 else low[old]
        step = (x[old] - target) / column[leaving]
        for i in range(rows):
            x[basic[i]] -= step * column[i]
        x[entering] += step
        reduced[entering], side[entering], basic[leaving] = 0, 0, entering
        x[old], side[old] = target, 0.0 if low[old] == high[old] else -sign
        pivot_row, step = inverse[leaving], 1 / column[leaving]
        for k in range(rows):
            pivot_row[k] *= step
        for i in range(rows):
            row, step = inverse[i], column[i]
            if i != leaving and abs(step) > 1e-13:
                for k in range(rows):
                    row[k] -= step * pivot_row[k]

    # For any row prices, w·x = prices·budget + Σ reduced costs × variables, and each variable lies in a box.
    prices, bound, count = work[_PRICES], 0.0, reach.shape[0]
    for i in range(rows):
        prices[i] = -reduced[n + i]
        bound += prices[i] * model[_BUDGET, i if i < 2 * count else count + layout[_OWNER, i]]
    _row_times_matrix(model, ends, reach, layout, prices, alpha)
    for j in range(n + rows):
        reduced[j] = weight[j] - alpha[j]
        bound += reduced[j] * (high[j] if reduced[j] > 0 else low[j])
    return bound


@helper
def _descend(
    model: np.ndarray, ends: np.ndarray, reach: np.ndarray, inverse: np.ndarray, state: np.ndarray, layout: np.ndarray,
    work: np.ndarray, branch: int, yes: int,
) -> None:  # fmt: skip
    """Apply a branching decision to the LP: whether node `branch` receives, or whether a link is in the set.

    Values of `branch` from the number of nodes on stand for links.
    """
    (count, n), rows = reach.shape, layout[_INFO, _ROWS]
    x, low, high, side = state[_X], state[_LOW], state[_HIGH], state[_SIDE]
    receives = branch < count and yes == 1
    for j in range(n + 2 * count):
        if branch >= count:
            if j != branch - count:
                continue
            low[j] = high[j] = yes
        elif j < n and ends[1 - yes, j] == branch and (yes == 0 or model[_HALF, branch] > 0):
            high[j] = 0
        elif receives and j == n + count + branch:
            # The slack of its `in` row: with no link at all, the node would belong to the other branch.
            high[j] -= high[j] == model[_BUDGET, j - n]
        else:
            continue
        if low[j] > high[j]:  # It was fixed the other way. Keeping to the new decision only loosens the LP.
            low[j] = high[j]
        if side[j] != 0 or low[j] == high[j]:
            is_basic = False
            for i in range(rows):
                is_basic |= layout[_BASIC, i] == j
            if not is_basic:
                moved = (low[j] if side[j] > 0 else high[j]) - x[j]
                _add_column(model, ends, reach, layout, j, moved, work[_SHIFT])
                x[j] += moved
                side[j] *= low[j] < high[j]
    _times_inverse(inverse, rows, work)
    for i in range(rows):
        x[layout[_BASIC, i]] -= work[_COLUMN, i]
    if branch < count:
        layout[_DECIDED, branch] = 1
    if receives:
        row, reaching, slack = inverse[rows], reach[branch], n + rows
        for k in range(rows):
            row[k] = inverse[k, rows] = 0
        for i in range(rows):
            if layout[_BASIC, i] < n and reaching[layout[_BASIC, i]] > 0:
                other = inverse[i]
                for k in range(rows):
                    row[k] -= other[k]
        row[rows], heard = 1, 0.0
        for j in range(n):
            heard += reaching[j] * x[j]
        high[slack] = model[_BUDGET, count + branch]
        x[slack], low[slack], side[slack], state[_REDUCED, slack] = high[slack] - heard, 0, 0, 0
        layout[_BASIC, rows], layout[_OWNER, rows], layout[_INFO, _ROWS] = slack, branch, rows + 1


@helper
def _choose_branch(
    model: np.ndarray, ends: np.ndarray, reach: np.ndarray, state: np.ndarray, layout: np.ndarray, work: np.ndarray,
    pseudocosts: np.ndarray, note: np.ndarray, room: float,
) -> int:  # fmt: skip
    """Return the node whose two branches should lower the bound most, else a fractional link, else −1.

    Nodes are scored by their pseudocosts. Links whose reduced cost exceeds `room`, the bound less the threshold, are
    fixed on the way.
    """
    count, n = reach.shape
    x, earned, sending = state[_X], work[_ALPHA], work[_RATIO]
    for node in range(count):
        earned[node] = sending[node] = 0
    choice, best = -1, 0.0
    for j in range(n):
        if x[j] > _EPS:
            earned[ends[1, j]] += x[j] * model[_WEIGHT, j]
            sending[ends[0, j]] += x[j]
            if 1e-6 < x[j] < 1 - 1e-6 and x[j] * (1 - x[j]) * model[_WEIGHT, j] > best:
                choice, best = count + j, x[j] * (1 - x[j]) * model[_WEIGHT, j]
        if state[_SIDE, j] * state[_REDUCED, j] <= -room:  # Moving it would cost more than there is to gain.
            state[_LOW, j], state[_HIGH, j], state[_SIDE, j] = x[j], x[j], 0
    best = 0.0
    for node in range(count):
        if layout[_DECIDED, node] == 0 and earned[node] > 0:
            over, reaching = -model[_BUDGET, count + node], reach[node]
            for j in range(n):
                over += reaching[j] * x[j]
            over = over * (over > 0) + 3 * model[_HALF, node] * sending[node]
            if over > 1e-6:
                no, yes = (
                    earned[node] * pseudocosts[node, 0] / pseudocosts[node, 1],
                    over * pseudocosts[node, 2] / pseudocosts[node, 3],
                )
                score = (no if no < room else room) * (yes if yes < room else room) + 1e-9 * no * yes + 1e-30
                if score > best:
                    choice, best, note[1], note[2] = node, score, earned[node], over
    return choice


@kernel
def _search(
    model: np.ndarray, ends: np.ndarray, reach: np.ndarray, inverses: np.ndarray, states: np.ndarray,
    layouts: np.ndarray, work: np.ndarray, picks: np.ndarray, notes: np.ndarray, pseudocosts: np.ndarray,
    status: np.ndarray, best: np.ndarray, until: int,
) -> bool:  # fmt: skip
    """Search depth first up to `until` pivots. Return whether it stopped at a heavier set, which is then in `best`."""
    count, n = reach.shape
    while status[_LEVEL] >= 0 and status[_PIVOTS] < until:
        level = int(status[_LEVEL])
        inverse, state, layout, info = inverses[level], states[level], layouts[level], layouts[level, _INFO]
        if info[_BRANCH] < 0:  # A new subproblem.
            status[_PIVOTS] += 1
            bound = notes[level, 0] = _dual_simplex(model, ends, reach, inverse, state, layout, work, picks, status)
            node = layouts[level - 1, _INFO, _BRANCH] if level > 0 else count
            if node < count:
                # Learn how much this node's branches lower the bound, per unit of what they change.
                yes, floor = layouts[level - 1, _INFO, _TRIED] - 1, 0.97 * status[_THRESHOLD]
                drop = notes[level - 1, 0] - (bound if bound > floor else floor)
                pseudocosts[node, 2 * yes] = 0.99 * pseudocosts[node, 2 * yes] + drop * (drop > 0)
                pseudocosts[node, 2 * yes + 1] = 0.99 * pseudocosts[node, 2 * yes + 1] + notes[level - 1, 1 + yes]
            room = bound - status[_THRESHOLD]
            if not room <= 1e-9:
                info[_BRANCH] = _choose_branch(model, ends, reach, state, layout, work, pseudocosts, notes[level], room)
            if info[_BRANCH] < 0 or level + 1 == len(layouts):
                status[_LEVEL] -= 1
                if not bound <= status[_PROVEN]:
                    status[_PROVEN] = bound if bound < 1e300 else 1e300
                if info[_BRANCH] < 0 and room > 1e-9:
                    status[_THRESHOLD] = bound
                    for j in range(n):
                        best[j] = state[_X, j]
                    return True
        elif info[_TRIED] == 2 or notes[level, 0] <= status[_THRESHOLD]:
            status[_LEVEL] -= 1
        else:
            rows, below = info[_ROWS], level + 1
            for i in range(rows):
                source, target = inverse[i], inverses[below, i]
                for k in range(rows):
                    target[k] = source[k]
            for i in range(5):
                source, target = state[i], states[below, i]
                for k in range(n + rows):
                    target[k] = source[k]
            for i in range(4):
                for k in range(rows):
                    layouts[below, i, k] = layout[i, k]
            layouts[below, _INFO, _BRANCH], layouts[below, _INFO, _TRIED] = -1, 0
            _descend(
                model, ends, reach, inverses[below], states[below], layouts[below], work, info[_BRANCH], info[_TRIED]
            )
            info[_TRIED] += 1
            status[_LEVEL] = below
    return False
