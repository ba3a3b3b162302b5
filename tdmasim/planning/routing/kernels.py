"""The augmented Lagrangian's inner loops: moving amounts between columns, scaling flows, and finding cheaper paths."""

import math

import numpy as np

from tdmasim.compiled import helper, kernel

_NEWTON_STEPS = 6
_MOST_RESCALING = 1.5  # In one step a flow grows or shrinks by at most this factor.


@helper
def _length(starts: np.ndarray, rows: np.ndarray, values: np.ndarray, multipliers: np.ndarray, column: int) -> float:
    """Return the sum of a column's entries times the prices of their rows."""
    total = 0.0
    for k in range(starts[column], starts[column + 1]):
        total += values[k] * max(multipliers[rows[k]], 0.0)
    return total


@helper
def _best_step(
    change: np.ndarray, touched: np.ndarray, multipliers: np.ndarray, penalty: np.ndarray, cost: float, most: float
) -> float:
    """Return the step up to `most` at which the piecewise linear slope crosses 0, by a bracketed Newton's method."""
    step, low, high = 0.0, 0.0, most
    for _ in range(_NEWTON_STEPS):
        slope, curvature = cost, 0.0
        for row in touched:
            pushed = multipliers[row] + penalty[row] * change[row] * step
            if pushed > 0:
                slope += change[row] * pushed
                curvature += penalty[row] * change[row] * change[row]
        if abs(slope) < 1e-9 or (slope < 0 and step == most):
            return step
        low, high = (step, high) if slope < 0 else (low, step)
        newton = min(step - slope / max(curvature, 1e-300), most)
        if slope < 0 and high - low > 1 and newton > low + 1:  # Far enough to meet some limit that is still slack.
            newton = low + 1
        step = newton if low <= newton <= high else (low + high) / 2
    return low if low > 0 or slope < 0 else 0.0


@kernel
def exchange(
    groups: np.ndarray, starts: np.ndarray, rows: np.ndarray, values: np.ndarray, costs: np.ndarray,
    amounts: np.ndarray, multipliers: np.ndarray, penalty: np.ndarray, lengths: np.ndarray, order: np.ndarray,
    change: np.ndarray, touched: np.ndarray,
) -> None:  # fmt: skip
    """In each group of columns, move amounts from the costly ones to the cheap ones as far as that pays.

    A column's length is its cost plus its entries times the rows' prices. A row's price is its entry of `multipliers`
    if that is above 0, and the entry grows by the row's `penalty` with each unit that is put on the row.
    """
    for group in range(len(groups) - 1):
        first, count = groups[group], groups[group + 1] - groups[group]
        for i in range(count):  # An insertion sort, cheapest first.
            lengths[first + i], at = costs[first + i] + _length(starts, rows, values, multipliers, first + i), i
            while at and lengths[order[at - 1]] > lengths[first + i]:
                order[at], at = order[at - 1], at - 1
            order[at] = first + i
        turn = 0
        for i in range(count - 1, 0, -1):
            costly = order[i]
            if amounts[costly] <= 0:
                continue
            cheap, turn, size = order[turn % min(i, 1 + count // 4)], turn + 1, 0
            for column, sign in ((costly, -1.0), (cheap, 1.0)):
                for k in range(starts[column], starts[column + 1]):
                    touched[size] = rows[k]
                    size += change[rows[k]] == 0
                    change[rows[k]] += sign * values[k]
            step = _best_step(
                change, touched[:size], multipliers, penalty, costs[cheap] - costs[costly], amounts[costly]
            )
            amounts[costly] -= step
            amounts[cheap] += step
            for row in touched[:size]:
                multipliers[row] += penalty[row] * change[row] * step
                change[row] = 0


@kernel
def rescale(
    groups: np.ndarray, starts: np.ndarray, rows: np.ndarray, values: np.ndarray, costs: np.ndarray,
    amounts: np.ndarray, multipliers: np.ndarray, penalty: np.ndarray, weights: np.ndarray, demands: np.ndarray,
    load: np.ndarray, touched: np.ndarray,
) -> None:  # fmt: skip
    """Scale each flow in turn, up to its demand, to where what it pays for its columns equals its weight.

    That maximises weight × log rate less the cost. Columns and prices are as in `exchange`.
    """
    for flow in range(len(groups) - 1):
        rate, cost, size = 0.0, 0.0, 0
        for column in range(groups[flow], groups[flow + 1]):
            if amounts[column] > 0:
                rate, cost = rate + amounts[column], cost + amounts[column] * costs[column]
                for k in range(starts[column], starts[column + 1]):
                    if load[rows[k]] == 0 and amounts[column] * values[k] > 0:
                        touched[size], size = rows[k], size + 1
                    load[rows[k]] += amounts[column] * values[k]
        factor = 1.0
        for _ in range(3 if rate > 0 else 0):
            # While the same rows have a price, the flow pays factor × (base + rise × factor).
            base, rise = cost, 0.0
            for row in touched[:size]:
                if multipliers[row] + penalty[row] * load[row] * (factor - 1) > 0:
                    base += load[row] * (multipliers[row] - penalty[row] * load[row])
                    rise += penalty[row] * load[row] * load[row]
            root = math.sqrt(base * base + 4 * rise * weights[flow])
            factor = 2 * weights[flow] / max(base + root, 1e-300) if base >= 0 else (root - base) / (2 * rise)
            factor = min(max(factor, 1 / _MOST_RESCALING), _MOST_RESCALING, demands[flow] / rate)
        for column in range(groups[flow], groups[flow + 1]):
            amounts[column] *= factor
        for row in touched[:size]:
            multipliers[row] += penalty[row] * load[row] * (factor - 1)
            load[row] = 0


@helper
def _sift_down(heap: np.ndarray, keys: np.ndarray, size: int) -> None:
    """Remove the first entry of a binary heap that has `size` more, by sifting the last one down from the top."""
    node, key, at = heap[size], keys[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += keys[child + 1] < keys[child]  # One past the end is the entry itself, which does no harm.
        if keys[child] >= key:
            break
        heap[at], keys[at], at = heap[child], keys[child], child
    heap[at], keys[at] = node, key


@kernel
def cheaper_paths(
    starts: np.ndarray, tails: np.ndarray, heads: np.ndarray, lengths: np.ndarray, roots: np.ndarray,
    leaves: np.ndarray, most: np.ndarray, found: np.ndarray, sizes: np.ndarray, arcs: np.ndarray, distance: np.ndarray,
    came_by: np.ndarray, heap: np.ndarray, keys: np.ndarray,
) -> None:  # fmt: skip
    """Run Dijkstra's search from each flow's root to its leaf, and give up at the distance `most`.

    Flows with the same root must stand together. `found` gets the distances. A path under the limit goes into `arcs`,
    from the leaf back, if there is room, and its number of arcs into `sizes`. The last four arrays are work space.
    """
    size = used = 0
    for flow in range(len(roots)):
        if flow == 0 or roots[flow] != roots[flow - 1]:
            for node in range(len(distance)):
                distance[node] = math.inf
            heap[0], keys[0], distance[roots[flow]], came_by[roots[flow]], size = roots[flow], 0.0, 0.0, -1, 1
        leaf = leaves[flow]
        while size and keys[0] < min(distance[leaf], most[flow]):
            node, key, size = heap[0], keys[0], size - 1
            _sift_down(heap, keys, size)
            if key > distance[node]:
                continue
            for arc in range(starts[node], starts[node + 1]):
                further, head = key + lengths[arc], heads[arc]
                if further < distance[head]:
                    distance[head], came_by[head], at, size = further, arc, size, size + 1
                    while at and keys[(at - 1) // 2] > further:
                        heap[at], keys[at], at = heap[(at - 1) // 2], keys[(at - 1) // 2], (at - 1) // 2
                    heap[at], keys[at] = head, further
        found[flow], sizes[flow] = min(distance[leaf], most[flow]), 0
        if distance[leaf] < most[flow] and used + len(distance) <= len(arcs):
            while came_by[leaf] >= 0:
                arcs[used], used, leaf = came_by[leaf], used + 1, tails[came_by[leaf]]
                sizes[flow] += 1
