"""Well-centred duals of the master LP, from an interior-point method that is stopped early.

The master is very degenerate: a vertex prices most links at zero, and the next sets chase that accident. Duals
from the middle of the nearly optimal region price every link sensibly. They only steer the search, so this need
not be exact, and it can use dense algebra on the LP's block structure, which a general solver does not.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from tdmasim.compiled import kernel

_MOST_STEPS = 60


@dataclass(frozen=True)
class InteriorPoint:
    """A nearly optimal point inside the feasible region: the columns' values and reduced costs, and the rows' duals."""

    values: np.ndarray
    duals: np.ndarray
    reduced_costs: np.ndarray


@np.errstate(all="ignore")
def solve_interior_point(
    matrix: sparse.csc_array,
    budget: np.ndarray,
    gains: np.ndarray,
    blocks: tuple[int, int],
    accuracy: float,
    should_stop: Callable[[], bool],
    log_weights: np.ndarray | None = None,
) -> InteriorPoint | None:
    """Maximise gains·x with matrix·x ≤ budget and x ≥ 0, by Mehrotra's predictor-corrector method.

    It stops at a relative gap of `accuracy`. The first rows form `blocks` (how many, and how large), and no column has
    entries in two of them. The result is None if it was stopped, or came nowhere near the optimum.

    With `log_weights`, Σ weight × log x is added to the objective, and the gap is relative to their sum. Such a column
    is optimal when its value times its reduced cost equals its weight, where any other's must come to 0.
    """
    rows, columns = matrix.shape
    full = sparse.hstack([matrix, sparse.eye_array(rows)], format="csc")
    full.sort_indices()
    turned, cost = full.T, np.append(gains, np.zeros(rows))
    normal = _NormalEquations(full, *blocks)
    x, y, z = np.full(rows + columns, 0.3), np.zeros(rows), np.ones(rows + columns)
    weights = np.zeros(rows + columns) if log_weights is None else np.append(log_weights, np.zeros(rows))

    def gap_at(x: np.ndarray, z: np.ndarray) -> float:
        return float(x @ z if log_weights is None else np.abs(x * z - weights).sum())

    for _ in range(_MOST_STEPS):
        primal_miss, dual_miss = budget - full @ x, cost + z - turned @ y
        if gap_at(x, z) < accuracy * (cost @ x + weights.sum()) and np.abs(dual_miss).max() < accuracy:
            break
        if should_stop():
            return None
        scale = x / z
        if not normal.factorise(scale):
            break
        target = weights - x * z
        for corrected in (False, True):
            dy = normal.solve(full @ (target / z + scale * dual_miss) - primal_miss)
            dz = turned @ dy - dual_miss
            dx = target / z - scale * dz
            along_x, along_z = 1 / max(1.0, (-dx / x).max() / 0.95), 1 / max(1.0, (-dz / z).max() / 0.95)
            if not corrected:
                shrink = max((gap_at(x + along_x * dx, z + along_z * dz) / gap_at(x, z)) ** 2, 0.05)
                target = target + shrink * gap_at(x, z) / len(x) - dx * dz
        x, y, z = x + along_x * dx, y + along_z * dy, z + along_z * dz
    if not gap_at(x, z) < 0.2 * (cost @ x + weights.sum()):
        return None
    return InteriorPoint(x[:columns], np.maximum(y, 0), z[:columns])


class _NormalEquations:
    """The system A·diag(scale)·Aᵀ, solved by Cholesky: each block alone, and the rest through its Schur complement."""

    def __init__(self, matrix: sparse.csc_array, count: int, size: int) -> None:
        self._columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data
        self._split = split = count * size
        rest = matrix.shape[0] - split
        self._blocks, self._coupling = np.empty((count, size, size)), np.empty((count, size, rest))
        self._rest = np.empty((rest, rest))

    def factorise(self, scale: np.ndarray) -> bool:
        """Build and factorise the system for this scaling. Return False if it is not positive definite."""
        blocks, coupling = self._blocks.reshape(self._split, -1), self._coupling.reshape(self._split, -1)
        for part in (blocks, coupling, self._rest):
            part.fill(0)
        _add_outer_products(*self._columns, scale, blocks, coupling, self._rest)
        for block in (*self._blocks, self._rest):
            block.flat[:: len(block) + 1] *= 1 + 1e-13
        # LAPACK reads by columns, so an upper triangle here is a lower one there.
        for block, across in zip(self._blocks, self._coupling, strict=True):
            if lapack.dpotrf(block.T, lower=True, overwrite_a=True)[1]:
                return False
            lapack.dtrtri(block.T, lower=True, overwrite_c=True)
            across[:] = block.T @ across
        blas.dsyrk(-1.0, coupling.T, beta=1.0, c=self._rest.T, lower=True, overwrite_c=True)
        return not lapack.dpotrf(self._rest.T, lower=True, overwrite_a=True, clean=False)[1]

    def solve(self, right: np.ndarray) -> np.ndarray:
        count, size, _ = self._blocks.shape
        coupling = self._coupling.reshape(self._split, -1)
        first = (right[: self._split].reshape(count, 1, size) @ self._blocks).ravel()
        last = lapack.dpotrs(self._rest.T, right[self._split :] - first @ coupling, lower=True)[0]
        return np.append(self._blocks @ (first - coupling @ last).reshape(count, size, 1), last)


@kernel
def _add_outer_products(
    starts: np.ndarray, rows: np.ndarray, values: np.ndarray, scale: np.ndarray, blocks: np.ndarray,
    coupling: np.ndarray, rest: np.ndarray,
) -> None:  # fmt: skip
    """Add the upper triangle of A·diag(scale)·Aᵀ to its three parts, for A stored by columns with sorted rows."""
    split, size = np.uint32(blocks.shape[0]), np.uint32(blocks.shape[1])
    for column in range(len(scale)):
        end = np.uint64(starts[column + 1])
        for a in range(np.uint64(starts[column]), end):
            row, factor = rows[a], scale[column] * values[a]
            if row >= split:
                total = rest[row - split]
                for b in range(a, end):
                    total[rows[b] - split] += factor * values[b]
                continue
            for b in range(a, end):
                if rows[b] < split:
                    blocks[row, rows[b] % size] += factor * values[b]
                else:
                    coupling[row, rows[b] - split] += factor * values[b]
