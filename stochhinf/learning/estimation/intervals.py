"""Sun and Jia's estimator: over an interval, the change of E xx' is linear in the integral of E zz'.

Their least squares has the noisy changes among its regressors, which shrinks P towards zero. Here the changes are
regressed on the integrals once, by QR, and the coefficients are the table from which every M(P) is read.
"""

from __future__ import annotations

import numpy as np

from ..._common.validation import Array
from ...data.samples import Samples
from ...errors import InsufficientDataError
from ...linalg.basics import drift_map, pack_map, triangle, triangular_factor, unpack_map
from .covariance import products
from .steps import Guide, Steps


def _unknowns(n: int, m: int, q: int) -> Array:
    """Mark the packed products of z = (x, u, v) that M depends on: all but uv and vv."""
    rows, columns, _ = triangle(q)
    return (rows < n) | (columns < n + m)


def interval_rows(guide: Guide, point: Array, length: int | None, samples: Samples, steps: Steps) -> Array:
    """Return a row (integrals of products of z, changes of products of x) for each interval of `length` steps.

    Runs with the same exploration are averaged, as in the paper. A run on its own has integrals that share their noise
    with the changes, which is a bias; so there each step's expected end stands in, and an interval is one step.
    """
    n, shared = guide.n, _share_exploration(samples)
    z, index, h = (samples.z - point[:, None]) / guide.scale[:, None], steps.index, steps.ratio * guide.step
    starts = np.flatnonzero(steps.age % (length or (5 if shared else 1)) == 0)
    y, of_states = guide.view @ steps.z, triangle(len(z))[1] < n
    first, ends = products(z[:, index]), z[:n, index + 1]
    changes = np.add.reduceat(products(ends) - first[of_states], starts, axis=1)
    last = products(np.vstack([ends if shared else ends - steps.e, z[n:, index]]))
    if not shared:
        last[of_states] += sum(products(factor @ y) for factor in guide.covariance.factors) * steps.ratio
    # The trapezoidal rule, with Euler and Maclaurin's correction from the rough drift.
    slope = pack_map(drift_map(guide.generator[1:, 1:]))
    change = last - first
    integrals = np.add.reduceat(h / 2 * (first + last), starts, axis=1)
    integrals -= slope @ np.add.reduceat(h**2 / 12 * change, starts, axis=1)
    rows = np.vstack([integrals[_unknowns(n, guide.m, len(z))], changes]).T
    # Each row is weighted by the noise to be expected from where it starts: that of x, times x.
    reach, level = (z[:n, index[starts]] ** 2).sum(axis=0), guide.covariance.level(y[:, starts])
    variance = (reach + 0.3 * np.median(reach) + 1e-12) * (level + 0.3 * np.median(level))
    if shared:
        paths = len(samples.lengths)
        rows, variance = rows.reshape(paths, -1, rows.shape[1]).sum(axis=0), variance.reshape(paths, -1).sum(axis=0)
    return rows / np.sqrt(variance)[:, None]


def _share_exploration(samples: Samples) -> bool:
    """Tell whether the runs have the same exploration; if not, their average would lose it."""
    grid, n = samples.grid(), samples.n
    if grid is None or len(samples.lengths) < 2:
        return False
    z = samples.z - samples.z.mean(axis=1, keepdims=True)
    own = (z[n:] - np.linalg.lstsq(z[:n].T, z[n:].T, rcond=None)[0].T @ z[:n]).reshape(grid[1][n:].shape)
    return bool((own.mean(axis=1).var(axis=1) > 0.8 * own.var(axis=(1, 2))).all())


class Intervals:
    """The rows of all intervals, kept as one triangular factor for each group."""

    def __init__(self, n: int, m: int, scale: Array, groups: int) -> None:
        self.n, self._scale, self._unknown = n, scale, _unknowns(n, m, len(scale))
        self._factors = [np.zeros((0, self._unknown.sum() + n * (n + 1) // 2))] * groups
        self._count = 0

    def add(self, rows: Array) -> None:
        """Deal rows out to the groups; the errors of different intervals are uncorrelated, so any way will do."""
        groups = len(self._factors)
        for first in range(min(groups, len(rows))):
            group = (self._count + first) % groups
            stacked = np.vstack([self._factors[group], rows[first::groups]])
            self._factors[group] = triangular_factor(stacked) if len(stacked) > stacked.shape[1] else stacked
        self._count += len(rows)

    def table(self, weights: Array) -> Array:
        """Return the table of a `TabulatedGame`, with these weights on the groups; check the rank condition."""
        n, needed, q = self.n, int(self._unknown.sum()), len(self._scale)
        rows = np.vstack(
            [np.sqrt(weight) * factor[:needed] for weight, factor in zip(weights, self._factors, strict=True)]
        )
        size = np.linalg.norm(rows[:, :needed], axis=0) + 1e-300
        found, _, rank, _ = np.linalg.lstsq(rows[:, :needed] / size, rows[:, needed:], rcond=1e-11)
        if rank < needed:
            raise InsufficientDataError(
                f"the rank condition fails: the integrals over {self._count} intervals have rank {rank}, and {needed} "
                "is needed. Use more or shorter intervals, and exploration that varies from one to the next."
            )
        packed = np.zeros((found.shape[1], len(self._unknown)))
        packed[:, self._unknown] = found.T / size
        outer = np.outer(self._scale, self._scale)
        return unpack_map(packed, n, q) * outer[:n, :n, None, None] / outer
