"""The sums to which the default estimator reduces the data: one set for each group, so that groups can be resampled.

There are two regressions. That of the next state on z gives the mean step. That of the residuals' products on the
products of (1, x, u) gives the noise.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import scipy.linalg

from ..._common.types import TINY, Array
from ...linalg.basics import triangle
from ..batches import group_slices
from .covariance import products
from .noise_factors import feature_scales
from .pilot_model import PilotModel
from .steps import Steps

# Added to the unit diagonal of normal equations, which round-off could make singular under very uneven weights.
_RIDGE = 1e-14
# A coefficient of the noise with less than this share of the usual information is left at zero.
_NOISE_RIDGE = 1e-5
_BLOCK_VALUES = 400_000  # The products of a block of steps hold about so many numbers, which keeps them near the cache.
_FEWEST_STEPS = 2048  # In smaller blocks the overhead would rule.
_TOTALS = 25  # Resamples whose sums are formed in one pass over those of the groups.

Parts = list[tuple[int, slice]]
# The normal matrix and the right side of the mean's regression, and then of the noise's. The rows of the first are
# packed pairs of states. Its columns are pairs of signals, packed too if they are their own instruments.
Sums = list[Array]


def regression_sums(pilot: PilotModel, steps: Steps, groups: Array, noise: bool = True) -> dict[int, Sums]:
    """Return the sums of each group that the steps belong to; without `noise`, those of the noise are empty."""
    longest, sums = max(_FEWEST_STEPS, _BLOCK_VALUES // len(steps.z) ** 2), dict[int, Sums]()
    for start in range(0, len(groups), longest):
        block = slice(start, start + longest)
        some, parts = steps.part(block), list(group_slices(groups[block]))
        y = pilot.to_midpoint @ pilot.advance(some.instruments, (some.duration - 1) / 2)
        of_noise = list(_noise_sums(pilot, some, y, parts)) if noise else [(np.zeros(0), np.zeros(0))] * len(parts)
        for (group, _), mean, rest in zip(parts, _mean_sums(pilot, some, y, parts), of_noise, strict=True):
            found = [*mean, *rest]
            sums[group] = list(map(np.add, sums[group], found)) if group in sums else found
    return sums


def _mean_sums(pilot: PilotModel, steps: Steps, y: Array, parts: Parts) -> Iterator[tuple[Array, Array]]:
    regressors = pilot.whiten @ steps.z
    weights, weighted = pilot.covariance.inverse(y, steps.e)
    weights *= steps.duration
    if steps.instruments is steps.z:
        instruments, pairs = regressors, products(regressors)
    else:
        instruments = pilot.whiten @ steps.instruments * steps.usable
        pairs = (regressors[:, None] * instruments).reshape(-1, len(steps.index))
    # Without factors the weights are diagonal.
    used = slice(None) if len(pilot.covariance.factors) else triangle(pilot.n)[2].diagonal()
    for _, part in parts:
        normal = np.zeros((len(weights), len(pairs)))
        normal[used] = weights[used, part] @ pairs[:, part].T
        yield normal, weighted[:, part] @ instruments[:, part].T


def _noise_sums(pilot: PilotModel, steps: Steps, y: Array, parts: Parts) -> Iterator[tuple[Array, Array]]:
    # The variance of a product of residuals is the square of their variance.
    root, stretch = np.sqrt(steps.usable / pilot.covariance.trace(y)), (steps.duration - 1) / 2
    e = pilot.advance_residuals(steps.e, -stretch)
    squares = products(pilot.whiten[pilot.x, pilot.x] @ e * (root / np.sqrt(steps.duration)))
    instruments = features = products(y * root)
    if steps.instruments is not steps.z:
        features = products(pilot.to_midpoint @ pilot.advance(steps.z, stretch) * root)
    scales = feature_scales(pilot.k)[:, None]
    for _, part in parts:
        own = instruments[:, part]
        yield own @ features[:, part].T * (scales * scales.T), own @ squares[:, part].T * scales


def solve_normal(normal: Array, right: Array) -> Array:
    """Solve normal equations, scaled to a unit diagonal."""
    size = np.sqrt(np.abs(normal.diagonal()) + TINY)[:, None]
    return np.linalg.solve(normal / size.T / size + _RIDGE * np.eye(len(size)), right / size) / size


class GroupSums:
    """Arrays that are summed within each group. Random weights on the groups give a Bayesian bootstrap resample."""

    def __init__(self, pilot: PilotModel, groups: int) -> None:
        self.pilot, self.groups = pilot, groups
        self.stacks: list[Array] = []

    def add(self, sums: Mapping[int, Sequence[Array]]) -> None:
        """Add the sums of a batch."""
        for group, parts in sums.items():
            self.stacks = self.stacks or [np.zeros((self.groups, *part.shape)) for part in parts]
            for stack, part in zip(self.stacks, parts, strict=True):
                stack[group] += part

    def total(self, weights: Array, which: slice) -> list[Array]:
        """Return some of the arrays, summed over the groups with these weights."""
        return [np.tensordot(weights, stack, 1) for stack in self.stacks[which]]

    def totals(self, draws: Array, which: slice) -> Iterator[tuple[Array, ...]]:
        """Yield the `total` for each row of weights."""
        for start in range(0, len(draws), _TOTALS):
            yield from zip(*self.total(draws[start : start + _TOTALS], which), strict=True)

    @property
    def equal_weights(self) -> Array:
        """The weights that give the estimate itself."""
        return np.ones(self.groups)

    def random_weights(self, rng: np.random.Generator, count: int) -> Array:
        """Return weights for `count` resamples; their variance makes up for the smallness of the number of groups."""
        return rng.gamma((self.groups - 2) / (self.groups + 1), size=(count, self.groups))


class Regression(GroupSums):
    """The `Sums` of all groups, and the solutions of their equations."""

    def transitions(self, draws: Array, equilibrium: Array | None = None) -> list[Array]:
        """Return `PilotModel.transition` for each row of weights; a z known to be an equilibrium constrains it."""
        return [self._transition(normal, right, equilibrium) for normal, right in self.totals(draws, slice(0, 2))]

    def _transition(self, normal: Array, right: Array, equilibrium: Array | None) -> Array:
        pilot, (n, q) = self.pilot, right.shape
        if normal.shape[1] < q * q:
            normal = normal.take(triangle(q)[2].ravel(), axis=1)
        normal = normal[triangle(n)[2]].reshape(n, n, q, q).transpose(0, 3, 1, 2)
        known, free = np.zeros((n, q)), np.eye(q)
        if equilibrium is not None:
            at, drift = pilot.whiten @ equilibrium, (equilibrium - pilot.transition @ equilibrium)[pilot.x]
            known = np.outer(pilot.covariance.basis @ drift, at / (at @ at))
            free = scipy.linalg.null_space(at[None])
            right = (right - np.tensordot(normal, known)) @ free
            normal = np.einsum("aibj,ik->akbj", normal @ free, free)
        found = solve_normal(normal.reshape(right.size, right.size), right.reshape(-1, 1))
        change = known + found.reshape(n, -1) @ free.T
        transition = pilot.transition.copy()
        transition[pilot.x] += np.linalg.solve(pilot.covariance.basis, change) @ pilot.whiten
        return transition

    @property
    def noise_gram(self) -> Array:
        """The normal matrix of the noise's regression."""
        return self.stacks[2].sum(axis=0)

    def noise(self, weights: Array) -> Array:
        """Return the coefficients of the noise's regression; those that the data does not determine are zero."""
        return next(self.noises(weights[None]))

    def noises(self, draws: Array) -> Iterator[Array]:
        """Yield them for each row of weights."""
        for normal, right in self.totals(draws, slice(2, 4)):
            ridge = _NOISE_RIDGE * np.median(np.abs(normal.diagonal())) + TINY
            normal = normal / ridge
            yield np.linalg.solve(normal.T @ normal + np.eye(len(normal)), normal.T @ right / ridge)
