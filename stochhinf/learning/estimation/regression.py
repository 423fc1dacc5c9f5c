"""The sums to which the default estimator reduces the data: one set for each group, so that groups can be resampled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..._common.validation import Array
from ...linalg.basics import triangle
from .covariance import products
from .noise_factors import feature_scales
from .steps import Guide, Steps

Sums = tuple[Array, Array, Array, Array]


def reduce(guide: Guide, steps: Steps, groups: Array) -> dict[int, Sums]:
    """Return, for each of the groups that the steps belong to, both sides of the mean's and the noise's equations."""
    exact, root = steps.instruments is steps.z, np.sqrt(steps.ratio)
    y = guide.view @ guide.flow(guide.generator, steps.instruments, (steps.ratio - 1) / 2)
    regressors = guide.whiten @ steps.z
    instruments = regressors if exact else guide.whiten @ steps.instruments * steps.taper
    weights, weighed = guide.covariance.inverse(y, steps.e)
    weights *= steps.ratio
    pairs = products(regressors) if exact else (regressors[:, None] * instruments).reshape(-1, len(root))

    # The variance of a product of residuals is the square of their level.
    spread = np.sqrt((steps.taper > 0) / guide.covariance.level(y))
    e = guide.flow(guide.generator[guide.x, guide.x], steps.e, (1 - steps.ratio) / 2)
    squares = products(guide.whiten[guide.x, guide.x] @ e * (spread / root))
    chosen = features = products(y * spread)
    if not exact:
        features = products(guide.view @ guide.flow(guide.generator, steps.z, (steps.ratio - 1) / 2) * spread)

    scales, sums = feature_scales(guide.k)[:, None], {}
    cuts = np.flatnonzero(np.diff(groups, prepend=-1, append=-1))
    for part in map(slice, cuts, cuts[1:]):
        normal = weights[:, part] @ pairs[:, part].T
        sums[int(groups[part.start])] = (
            normal[:, triangle(len(regressors))[2].ravel()] if exact else normal,
            weighed[:, part] @ instruments[:, part].T,
            chosen[:, part] @ features[:, part].T * (scales * scales.T),
            chosen[:, part] @ squares[:, part].T * scales,
        )
    return sums


@dataclass
class Equations:
    """The sums of all groups, stacked. Solving them with random weights on the groups is the Bayesian bootstrap."""

    guide: Guide
    groups: int
    stacks: tuple[Array, ...] = ()

    def add(self, sums: dict[int, Sums]) -> None:
        """Add the sums of a batch."""
        for group, parts in sums.items():
            self.stacks = self.stacks or tuple(np.zeros((self.groups, *part.shape)) for part in parts)
            for stack, part in zip(self.stacks, parts, strict=True):
                stack[group] += part

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return weights for `count` resamples; their variance makes up for the smallness of the number of groups."""
        return rng.gamma((self.groups - 2) / (self.groups + 1), size=(count, self.groups))

    def transition(self, weights: Array, rest: Array | None = None) -> Array:
        """Return the mean step, as in `Guide.transition`; a z that is known to be at `rest` constrains it."""
        guide, (n, q) = self.guide, self.stacks[1].shape[1:]
        normal, right = (np.tensordot(weights, stack, 1) for stack in self.stacks[:2])
        normal = normal[triangle(n)[2]].reshape(n, n, q, q).transpose(0, 3, 1, 2)
        known, free = np.zeros((n, q)), np.eye(q)
        if rest is not None:
            at = guide.whiten @ rest
            known = np.outer(guide.covariance.basis @ (rest - guide.transition @ rest)[guide.x], at / (at @ at))
            free = scipy.linalg.null_space(at[None])
            right = (right - np.tensordot(normal, known)) @ free
            normal = np.einsum("aibj,ik->akbj", normal @ free, free)
        normal = normal.reshape(right.size, right.size)
        size = np.sqrt(np.abs(normal.diagonal())) + 1e-150
        scaled = normal / size / size[:, None] + 1e-14 * np.eye(right.size)
        change = known + (np.linalg.solve(scaled, right.ravel() / size) / size).reshape(n, -1) @ free.T
        transition = guide.transition.copy()
        transition[guide.x] += np.linalg.solve(guide.covariance.basis, change) @ guide.whiten
        return transition

    @property
    def gram(self) -> Array:
        """The normal matrix of the noise's regression."""
        return self.stacks[2].sum(axis=0)

    def noise(self, weights: Array) -> Array:
        """Return the coefficients of the noise's regression; those that the data does not determine are zero."""
        normal, right = (np.tensordot(weights, stack, 1) for stack in self.stacks[2:])
        ridge = 1e-5 * np.median(np.abs(normal.diagonal())) + 1e-300
        normal, right = normal / ridge, right / ridge
        return np.linalg.solve(normal.T @ normal + np.eye(len(normal)), normal.T @ right)
