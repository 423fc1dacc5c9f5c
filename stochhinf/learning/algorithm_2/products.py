"""The integral estimator on single steps: M(P) from a regression of products on products, with no model behind it.

Over a step with held inputs, E x⁺x⁺' is exactly linear in zz'. That map is the exponential of the generator of second
moments, which is the table from which every M(P) is read. So the logarithm takes the place of Sun and Jia's integral,
and leaves no error of quadrature.

The noise of a row, x⁺x⁺' - E x⁺x⁺', has low rank, and weighting by the inverse of its covariance uses the directions
that it spares. The pilot model gives those weights and a first guess to subtract; neither biases the result.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg

from ..._common.types import TINY, Array
from ...errors import InsufficientDataError
from ...linalg.basics import pack_map, transform_map, triangle, unpack_map
from ...linalg.discretization import logarithm
from ..batches import Batch, group_slices
from ..states.covariance import Covariance, products
from ..states.pilot_model import PilotModel
from ..states.regression import GroupSums, solve_normal
from ..states.steps import Steps
from .intervals import paper_unknowns

# Weighting couples all rows, at a cost that grows with the square of the unknowns. Beyond this many, each step has one
# weight for all its rows.
_MAX_COUPLED_UNKNOWNS = 1000
# No direction counts as quieter than this share of the noise. A row's weight has its square, which must leave digits.
_QUIETEST = 1e-4
_CHUNK = 2048  # Steps whose products of products fit the processor's cache.
_RANK_TOLERANCE = 1e-13  # For the eigenvalues of a normal matrix with a unit diagonal.
# M(P) has no terms in 1, uv or vv. They absorb offsets and additive noise, unless they repeat other terms.
_LEAST_OWN_SHARE = 1e-8


def product_sums(pilot: PilotModel, batch: Batch, steps: Steps) -> dict[int, list[Array]]:
    """Return, for each group, both sides of the plain regression of all rows, and of the weighted one of x⁺x⁺'."""
    stretch, root = (steps.duration - 1) / 2, np.sqrt(steps.duration)
    z, e = pilot.advance(steps.z, stretch), pilot.advance_residuals(steps.e, -stretch)
    mean, y = pilot.transition @ z, pilot.to_midpoint @ z
    covariance, sums = _floored(pilot.covariance), {}
    for group, part in group_slices(batch.groups[steps.index]):
        chunks = [slice(start, min(start + _CHUNK, part.stop)) for start in range(part.start, part.stop, _CHUNK)]
        each = [_chunk_sums(pilot, covariance, z[:, k], mean[:, k], y[:, k], e[:, k], root[k]) for k in chunks]
        sums[group] = [np.sum(terms, axis=0) for terms in zip(*each, strict=True)]
    return sums


def _is_coupled(pilot: PilotModel) -> bool:
    return len(triangle(pilot.n)[0]) * len(triangle(len(pilot.transition))[0]) <= _MAX_COUPLED_UNKNOWNS


def _floored(covariance: Covariance) -> Covariance:
    growing, fixed = covariance.ridges()
    floor = _QUIETEST * ((covariance.factors**2).sum() + growing.trace() + fixed.trace()) * np.eye(len(fixed))
    return Covariance.of(covariance.factors, growing + floor, fixed + _QUIETEST * floor)


def _chunk_sums(
    pilot: PilotModel, covariance: Covariance, z: Array, mean: Array, y: Array, e: Array, root: Array
) -> list[Array]:
    features, following = products(z) * root, mean.copy()
    following[pilot.x] += e
    weight = 1 / (covariance.trace(y) * (mean**2).sum(axis=0))
    sums = [features * weight @ features.T, (products(following) - products(mean)) * (weight / root) @ features.T]
    if _is_coupled(pilot):
        features, mu, noise = products(pilot.whiten @ z) * root, covariance.basis @ mean[pilot.x], covariance.basis @ e
        a, b, _ = triangle(pilot.n)
        rows = (mu[a] * noise[b] + noise[a] * (mu[b] + noise[b])) / root
        weights = _row_weights(covariance, y, mean[pilot.x])
        weighted = np.einsum("pqk,qk->pk", weights[triangle(len(a))[2]], rows)
        sums += [weights @ products(features).T, weighted @ features.T]
    return sums


def _row_weights(covariance: Covariance, y: Array, mean: Array) -> Array:
    """Return the inverse covariance of each step's packed x⁺x⁺', itself packed, in the covariance's basis.

    For a Gaussian x⁺ with the mean μ and the covariance Σ, a row X has the weight tr(HXHX) + c (g'Xg)². Here
    H = (Σ + μμ')⁻¹, g = Σ⁻¹μ, and 1/c = (1 + 2μ'g)(1 + μ'g)².
    """
    inverse, g = covariance.inverse(y, mean)
    size, pairs = ((covariance.basis @ mean) * g).sum(axis=0), products(g)
    H = inverse - pairs / (1 + size)
    a, b, at = triangle(len(mean))
    p, q, _ = triangle(len(a))
    weights = (H[at[a[p], a[q]]] * H[at[b[p], b[q]]] + H[at[a[p], b[q]]] * H[at[b[p], a[q]]]) / 2
    weights += products(pairs / ((1 + size) * np.sqrt(1 + 2 * size)))
    counted = np.where(a == b, 1, 2)  # An entry off the diagonal stands for two.
    return weights * (counted[p] * counted[q])[:, None]


class Products(GroupSums):
    """The sums of all groups, and the table that follows from them."""

    @cached_property
    def _unknown(self) -> Array:
        q = len(self.pilot.transition)
        return np.append(np.zeros(q, bool), paper_unknowns(self.pilot.n, self.pilot.m, q - 1))

    def check_rank(self) -> None:
        """Refuse data that fails Sun and Jia's rank condition."""
        normal = self.stacks[0].sum(axis=0)[self._unknown][:, self._unknown]
        size = np.sqrt(normal.diagonal() + TINY)
        rank = int((np.linalg.eigvalsh(normal / size / size[:, None]) > _RANK_TOLERANCE).sum())
        if rank < len(normal):
            raise InsufficientDataError(
                f"the rank condition fails: the products of the signals have rank {rank}, and {len(normal)} is needed. "
                "Use exploration that varies more, in its amplitude too."
            )

    def table(self, weights: Array) -> Array | None:
        """Return the table of a `TabulatedGame` with these weights on the groups, or None if no generator fits."""
        pilot, q, x = self.pilot, len(self.pilot.transition), self.pilot.x
        (normal, right, *coupled), kept = self.total(weights, slice(None)), self._kept
        found = np.zeros(right.shape)
        found[:, kept] = solve_normal(normal[kept][:, kept], right.T[kept]).T
        change = unpack_map(found, q, q)
        if coupled:
            change[x, x] = self._weighted_change(coupled[0], coupled[1])
        log = logarithm(pack_map(np.einsum("ai,bj->abij", pilot.transition, pilot.transition) + change))
        if log is None:
            return None
        packed = pack_map(unpack_map(log / pilot.sample_time, q, q)[x, x, 1:, 1:]) * self._unknown[q:]
        outer = np.outer(pilot.scale, pilot.scale)
        return unpack_map(packed, pilot.n, q - 1) * outer[: pilot.n, : pilot.n, None, None] / outer

    @cached_property
    def _kept(self) -> Array:
        """Mark the features to regress on: the unknowns, and the others as far as they add something."""
        normal, kept = self.stacks[0].sum(axis=0), self._unknown.copy()
        for i in np.flatnonzero(~self._unknown):
            overlap = normal[kept][:, [i]]
            explained = np.vdot(overlap, solve_normal(normal[kept][:, kept], overlap))
            kept[i] = normal[i, i] - explained > _LEAST_OWN_SHARE * normal[i, i]
        return kept

    def _weighted_change(self, normal: Array, right: Array) -> Array:
        """Solve the weighted regression, whose rows and features are in bases that keep it well conditioned."""
        pilot, (rows, features) = self.pilot, right.shape
        to_z = pack_map(np.einsum("ai,bj->abij", pilot.whiten, pilot.whiten))
        free = np.eye(features) if self._kept.all() else scipy.linalg.null_space(to_z.T[~self._kept])
        normal = (free.T @ normal[triangle(rows)[2]][:, :, triangle(features)[2]] @ free).transpose(0, 2, 1, 3)
        size = rows * free.shape[1]
        found = solve_normal(normal.reshape(size, size), (right @ free).reshape(-1, 1)).reshape(rows, -1) @ free.T
        change = unpack_map(found, pilot.n, len(pilot.transition))
        return transform_map(change, np.linalg.inv(_floored(pilot.covariance).basis), pilot.whiten)
