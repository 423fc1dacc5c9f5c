"""The covariance of a step's noise as a function of the signals, whose inverse weights the regression.

Noise in a few parameters moves the state in a few directions, and leaves the others almost exact. Weighting by the
inverse covariance uses those others in full, which is what takes the estimate down to the statistical floor.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..._common.types import TINY, Array
from ...linalg.basics import square_root, symmetric, triangle

# A variance below this, relative to the signals', is the round-off of a plant without noise.
NO_NOISE = 1e-24
_GROWING_FLOOR = 1e-7  # No direction counts as quieter than this share of the noise; larger weights would cost digits.
_FIXED_FLOOR = 1e-9  # The same near the centre of the data.
_LEAST_SHARE = 1e-12  # Keeps the shares of the two ridges off 0 and 1.
_FISHER_RIDGE = 1e-9  # Keeps the Fisher information invertible.
_NEGLIGIBLE_ROOT = 1e-8  # The square root of round-off.
_STEP_LENGTHS = (1.0, 0.3)  # Of a scoring step; if neither raises the likelihood, the factor stays.


def products(rows: Array) -> Array:
    """Return rows[i] * rows[j] for i ≤ j, in the order of `triangle`."""
    out, start = np.empty((len(rows) * (len(rows) + 1) // 2, rows.shape[1])), 0
    for i, row in enumerate(rows):
        np.multiply(row, rows[i:], out=out[start : start + len(rows) - i])
        start += len(rows) - i
    return out


def mean_square(y: Array) -> Array:
    """Return the mean square of each column of y = (1, ...), without its constant."""
    return _dot(y[1:], y[1:]) / (len(y) - 1)


@dataclass(frozen=True)
class Covariance:
    """Σ(y) = Σ_j (G_j y)(G_j y)' + mean_square(y) Λ1 + Λ0, for y = (1, x, u), whitened.

    The ridges Λ cover what the `factors` G miss. In the coordinates `basis` @ e both are diagonal: Λ1 is `growing`,
    and Λ0 is 1 - `growing`.
    """

    factors: Array
    basis: Array
    growing: Array

    @classmethod
    def of(cls, factors: Array, growing: Array, fixed: Array) -> Covariance:
        """Build it from the two ridges, with floors that keep the weights finite."""
        eye = np.eye(len(fixed))
        whole = ((factors**2).sum() + growing.trace() + fixed.trace()) / len(eye) + NO_NOISE / _GROWING_FLOOR
        growing = symmetric(growing) + _GROWING_FLOOR * whole * eye
        fixed = symmetric(fixed) + _FIXED_FLOOR * whole * eye
        shares, basis = scipy.linalg.eigh(growing, growing + fixed)
        return cls(factors, basis.T, shares.clip(_LEAST_SHARE, 1 - _LEAST_SHARE))

    def ridges(self) -> tuple[Array, Array]:
        """Return Λ1 and Λ0."""
        back = np.linalg.inv(self.basis)
        return (back * self.growing) @ back.T, (back * (1 - self.growing)) @ back.T

    def trace(self, y: Array) -> Array:
        """Return the trace of Σ."""
        growing, fixed = self.ridges()
        flat = self.factors.reshape(-1, len(y))
        form = flat.T @ flat
        return _dot(y, form @ y) + growing.trace() * mean_square(y) + fixed.trace()

    def inverse(self, y: Array, e: Array) -> tuple[Array, Array]:
        """Return each sample's Σ⁻¹, packed, and Σ⁻¹e, in the `basis`."""
        inverse = _Inverse(self, y)
        return inverse.packed(), inverse(self.basis @ e)

    def deviance(self, y: Array, e: Array) -> float:
        """Return -2 times the Gaussian log-likelihood, up to a constant that depends on the `basis`."""
        inverse, e = _Inverse(self, y), self.basis @ e
        return float(np.vdot(e, inverse(e))) + inverse.log_determinant

    def with_better_factors(self, y: Array, e: Array) -> Covariance:
        """Take a step of Fisher scoring on each factor.

        The likelihood fixes the direction of the noise far more sharply than the moments do, and every error in that
        direction leaks noise into the others.
        """
        (n, k), best, least = self.factors.shape[1:], self, self.deviance(y, e)
        pairs = products(y)
        for j, factor in enumerate(self.factors):
            inverse, g = _Inverse(best, y), self.basis @ factor @ y
            weighted, pull = inverse(self.basis @ e), inverse(g)
            score = (weighted * _dot(weighted, g) - pull) @ y.T
            fisher = (inverse.packed() * _dot(pull, g) + products(pull)) @ pairs.T
            fisher = fisher[triangle(n)[2]][:, :, triangle(k)[2]].transpose(0, 2, 1, 3).reshape(n * k, n * k)
            fisher += np.diag(_FISHER_RIDGE * np.abs(fisher.diagonal()) + TINY)
            step = np.linalg.solve(self.basis, np.linalg.solve(fisher, score.ravel()).reshape(n, k))
            for length in _STEP_LENGTHS:
                factors = best.factors.copy()
                factors[j] += length * step
                trial = replace(best, factors=factors)
                if (deviance := trial.deviance(y, e)) < least:
                    best, least = trial, deviance
                    break
        return best

    def with_better_ridges(self, y: Array, e: Array) -> Covariance:
        """Take a step of the ridges towards the greatest Gaussian likelihood, where Σ W e e' W = Σ W."""
        packed, weighted = self.inverse(y, e)
        back, ridges = np.linalg.inv(self.basis), []
        for weight, share in (mean_square(y), self.growing), (np.ones(y.shape[1]), 1 - self.growing):
            root = np.sqrt(share)
            expected = (packed @ weight)[triangle(len(e))[2]] * root * root[:, None]
            found = (weighted * weight) @ weighted.T * root * root[:, None]
            half = (back * root) @ np.linalg.pinv(square_root(expected), _NEGLIGIBLE_ROOT, hermitian=True)
            ridges.append(half @ found @ half.T)
        return Covariance.of(self.factors, *ridges)


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ik,ik->k", a, b)


class _Inverse:
    """Σ⁻¹ of every sample, in the covariance's basis; Sherman and Morrison's formula adds one factor at a time."""

    def __init__(self, covariance: Covariance, y: Array) -> None:
        growing = covariance.growing[:, None]
        self._diagonal = 1 / (growing * mean_square(y) + (1 - growing))
        self._terms: list[Array] = []
        self._pivots: list[Array] = []
        for factor in covariance.factors:
            g = (covariance.basis @ factor) @ y
            weighted = self(g)
            self._pivots.append(1 + _dot(weighted, g).clip(0))
            self._terms.append(weighted / np.sqrt(self._pivots[-1]))

    def __call__(self, g: Array) -> Array:
        return self._diagonal * g - sum(term * _dot(term, g) for term in self._terms)

    @property
    def log_determinant(self) -> float:
        return float(sum(np.log(pivot).sum() for pivot in self._pivots) - np.log(self._diagonal).sum())

    def packed(self) -> Array:
        n, count = self._diagonal.shape
        packed = np.zeros((n * (n + 1) // 2, count))
        packed[triangle(n)[2].diagonal()] = self._diagonal
        for term in self._terms:
            packed -= products(term)
        return packed
