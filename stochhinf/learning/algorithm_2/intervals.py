"""Sun and Jia's estimator as they state it: over an interval, the change of E xx' is linear in the integral of E zz'.

Their least squares has the noisy changes among its regressors, which shrinks P towards zero. Here the changes are
regressed on the integrals once, by QR, and the coefficients are the table from which every M(P) is read.
"""

from __future__ import annotations

import numpy as np

from ..._common.types import TINY, Array
from ...data.samples import Samples
from ...errors import InsufficientDataError
from ...linalg.basics import drift_map, pack_map, triangle, triangular_factor, unpack_map
from ...linalg.projection import unexplained
from ..batches import Batch
from ..states.covariance import products
from ..states.pilot_model import PilotModel
from ..states.steps import Steps

# An interval is noisy even if it starts at rest, since it moves on: this share of the usual size is added to its own.
_USUAL_SHARE = 0.3
_COMMON = 0.8  # Runs share their exploration if its mean over them has this share of its variance.
_RANK_TOLERANCE = 1e-11  # For the singular values of columns of unit length.


def paper_unknowns(n: int, m: int, q: int) -> Array:
    """Mark the packed products of the q signals (x, u, v) that M depends on: all but uv and vv."""
    rows, columns, _ = triangle(q)
    return (rows < n) | (columns < n + m)


def interval_rows(pilot: PilotModel, point: Array, length: int, batch: Batch, steps: Steps) -> Array:
    """Return a row (integrals of products of z, changes of products of x) for each interval of `length` steps.

    Runs with the same exploration are averaged, as in the paper. A run on its own has integrals that share their noise
    with the changes, which is a bias; so there each step's expected end stands in.
    """
    n, samples, shared = pilot.n, batch.samples, _share_exploration(batch.samples)
    z, index, h = (samples.z - point[:, None]) / pilot.scale[:, None], steps.index, steps.duration * pilot.sample_time
    starts = np.flatnonzero(steps.position % length == 0)
    y, of_states = pilot.to_midpoint @ steps.z, triangle(len(z))[1] < n
    first, ends = products(z[:, index]), z[:n, index + 1]
    changes = np.add.reduceat(products(ends) - first[of_states], starts, axis=1)
    last = products(np.vstack([ends if shared else ends - steps.e, z[n:, index]]))
    if not shared:
        last[of_states] += sum(products(factor @ y) for factor in pilot.covariance.factors) * steps.duration
    # The trapezoidal rule, with Euler and Maclaurin's correction from the pilot model's drift.
    slope = pack_map(drift_map(pilot.generator[1:, 1:]))
    integrals = np.add.reduceat(h / 2 * (first + last), starts, axis=1)
    integrals -= slope @ np.add.reduceat(h**2 / 12 * (last - first), starts, axis=1)
    rows = np.vstack([integrals[paper_unknowns(n, pilot.m, len(z))], changes]).T
    # Each row is weighted by the noise to be expected from where it starts: that of x, times x.
    size, noise = (z[:n, index[starts]] ** 2).sum(axis=0), pilot.covariance.trace(y[:, starts])
    variance = (size + _USUAL_SHARE * (np.median(size) or 1.0)) * (noise + _USUAL_SHARE * np.median(noise))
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
    own = unexplained(z[n:], z[:n]).reshape(grid[1][n:].shape)
    return bool((own.mean(axis=1).var(axis=1) > _COMMON * own.var(axis=(1, 2))).all())


class Intervals:
    """The rows of all intervals, kept as one triangular factor for each group."""

    def __init__(self, n: int, m: int, scale: Array, groups: int) -> None:
        self._n, self._scale, self._unknown = n, scale, paper_unknowns(n, m, len(scale))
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

    def _solve(self, weights: Array) -> tuple[Array, int]:
        needed = int(self._unknown.sum())
        rows = np.vstack([np.sqrt(w) * factor[:needed] for w, factor in zip(weights, self._factors, strict=True)])
        size = np.linalg.norm(rows[:, :needed], axis=0) + TINY
        found, _, rank, _ = np.linalg.lstsq(rows[:, :needed] / size, rows[:, needed:], rcond=_RANK_TOLERANCE)
        return found.T / size, int(rank)

    def check_rank(self) -> None:
        """Refuse data that fails the rank condition."""
        rank, needed = self._solve(np.ones(len(self._factors)))[1], int(self._unknown.sum())
        if rank < needed:
            raise InsufficientDataError(
                f"the rank condition fails: the integrals over {self._count} intervals have rank {rank}, and {needed} "
                "is needed. Use more or shorter intervals, and exploration that varies from one to the next."
            )

    def table(self, weights: Array) -> Array:
        """Return the table of a `TabulatedGame`, with these weights on the groups."""
        n, found = self._n, self._solve(weights)[0]
        packed = np.zeros((len(found), len(self._unknown)))
        packed[:, self._unknown] = found
        outer = np.outer(self._scale, self._scale)
        return unpack_map(packed, n, len(self._scale)) * outer[:n, :n, None, None] / outer
