"""A few noise matrices G with Σ (Gy)(Gy)' close to a regression of residuals' products on those of y = (1, x, u).

The regression alone need not be the covariance of any plant. Its nearest low-rank form is one, and has less error.
The coefficient of 1 is left free, so additive noise and sensor noise do not reach the factors.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import ArpackError, eigsh

from ..._common.types import Array
from ...linalg.basics import diagonal_blocks, square_root, symmetric, triangle

_SINGULAR = 1e-9  # An eigenvalue of the normal matrix counts as at least this share of the largest.
_TRUSTED = 5  # A coefficient with up to this multiple of the usual variance has full weight.
_UNDETERMINED = 1e4  # Beyond this multiple it is unknown.
_SHIFT = 0.1  # Of the mean eigenvalue; it keeps the subspace iteration away from negative ones.
_ABOVE_CHANCE = 1.5  # A further noise must exceed what chance gives by this factor,
_LEAST_SHARE = 1e-6  # and be at least this share of those found.
_REFINEMENTS = 40  # A new factor starts far from where it ends.
_LANCZOS_SIZE = 200  # From this size on, one eigenvalue is far quicker to find than all.
_LANCZOS_ACCURACY = 1e-4  # The refinements make up for the rest.


def feature_scales(k: int) -> Array:
    """Return the factors on packed products under which their coefficients have the Frobenius norm."""
    rows, columns, _ = triangle(k)
    return np.where(rows == columns, 1.0, math.sqrt(2))


class NoiseFactors:
    """Fits coefficients of shape (products of y, products of e); `gram` tells which of them the data determines.

    An input with only two levels, for one, has a square that is no different from the constant. Such coefficients
    get no weight, and follow from the low rank instead.
    """

    def __init__(self, n: int, k: int, gram: Array) -> None:
        self.n, self.k, scales = n, k, feature_scales(k)
        (a, b, outputs), (i, j, inputs) = triangle(n), triangle(k)
        self._gather = inputs[None, :, None, :] * len(a) + outputs[:, None, :, None]
        i, j = i[:, None], j[:, None]
        self._pairs = (a * k + i) * (n * k) + b * k + j, (a * k + j) * (n * k) + b * k + i
        self._scales = scales[:, None]
        values, vectors = np.linalg.eigh(symmetric(gram))
        covariance = (vectors / values.clip(_SINGULAR * values[-1])) @ vectors.T
        variances, directions = np.linalg.eigh(covariance[1:, 1:])
        typical = variances[(len(variances) - 1) // 2]
        # The constant and the few directions that are not trusted in full, each with the share that is taken off.
        doubted = variances > _TRUSTED * typical
        self._doubted = diagonal_blocks(np.ones((1, 1)), directions[:, doubted])
        self._distrust = np.append(1, 1 - _TRUSTED * typical / variances[doubted])[:, None] * self._doubted.T
        blind = [(vector / scales)[inputs] for vector in vectors.T[values * typical * _UNDETERMINED < 1]]
        # The mean of yy' is about I, so the positive and the negative part of each form then have the mean 1.
        self.blind_forms = [2 * form / np.linalg.norm(form, "nuc") for form in blind]

    def residual(self, coefficients: Array, G: Array) -> Array:
        """Return what the columns of G, each a flattened noise matrix, leave unexplained, laid out like GG'."""
        outer = G @ G.T
        modelled = (outer.take(self._pairs[0]) + outer.take(self._pairs[1])) * (self._scales / 2)
        missed = coefficients - modelled
        missed -= self._doubted @ (self._distrust @ missed)
        return (missed / self._scales).take(self._gather).reshape(outer.shape)

    def refine(self, coefficients: Array, G: Array, iterations: int) -> Array:
        """Alternate between the data and the matrices of this rank, with one step of subspace iteration each time."""
        for _ in range(iterations if G.size else 0):
            rest = self.residual(coefficients, G)
            basis = np.linalg.qr(rest @ G + G @ (G.T @ G) + _SHIFT * np.vdot(G, G) / G.shape[1] * G)[0]
            overlap = basis.T @ G
            values, vectors = np.linalg.eigh(basis.T @ rest @ basis + overlap @ overlap.T)
            G = basis @ vectors * np.sqrt(values.clip(0))
        return G

    def extended(self, coefficients: Array, G: Array, least: float) -> Array | None:
        """Return G with one more noise, or None if the strongest that is left is no stronger than `least`."""
        value, vector = _extreme_pair(self.residual(coefficients, G), "LA")
        return np.column_stack([G, vector * math.sqrt(value)]) if value > least else None

    def select(self, coefficients: Array, errors: list[Array], most: int, least: float) -> Array:
        """Return as many noises, up to `most`, as stand out from the coefficients' `errors` and from `least`."""
        G = np.zeros((self.n * self.k, 0))
        chance = np.mean([abs(_extreme_pair(self.residual(error, G), "LM")[0]) for error in errors])
        for _ in range(most):
            wider = self.extended(coefficients, G, max(_ABOVE_CHANCE * chance, _LEAST_SHARE * np.vdot(G, G), least))
            if wider is None:
                break
            G = self.refine(coefficients, wider, _REFINEMENTS)
        return G

    def matrices(self, G: Array, ceiling: Array | None = None) -> Array:
        """Return the columns of G as a stack of matrices, shrunk where their mean covariance exceeds the `ceiling`."""
        stack = G.T.reshape(-1, self.n, self.k)
        if ceiling is None:
            return stack
        root = square_root(ceiling)
        relative = np.linalg.pinv(root, _SINGULAR, hermitian=True) @ stack
        values, vectors = np.linalg.eigh(np.einsum("jak,jbk->ab", relative, relative))
        return root @ (vectors / np.sqrt(values.clip(1))) @ vectors.T @ relative


def _extreme_pair(X: Array, which: str) -> tuple[float, Array]:
    """Return the eigenvalue that is largest ("LA"), or largest in magnitude ("LM"), and its vector."""
    if len(X) >= _LANCZOS_SIZE:
        with suppress(ArpackError):
            start = np.random.default_rng(0).standard_normal(len(X))
            values, vectors = eigsh(X, 1, which=which, v0=start, tol=_LANCZOS_ACCURACY)
            return float(values[0]), vectors[:, 0]
    values, vectors = np.linalg.eigh(X)
    index = np.argmax(values if which == "LA" else np.abs(values))
    return float(values[index]), vectors[:, index]
