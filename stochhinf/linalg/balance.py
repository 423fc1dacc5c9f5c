"""Diagonal scaling of the states, so that results do not depend on their units."""

from __future__ import annotations

import numpy as np

from .._common.validation import Array

_MAX_SWEEPS = 300


def balance(A: Array, C: Array, G: Array | None = None, Q: Array | None = None) -> Array:
    """Return powers of two d such that, in the states x / d, each state drives as much as it is driven.

    A and the stacked C couple the states to each other, G is how the inputs drive them and Q how the cost sees them.
    This is Osborne's balancing of the Hamiltonian matrix, kept symplectic, with all states updated at once.
    """
    n = len(A)
    drift, noise = A * A, (C * C).sum(axis=0) ** 2
    own = drift.diagonal() + noise.diagonal()
    drift.flat[:: n + 1] = noise.flat[:: n + 1] = 0
    reach, weight = (np.zeros((n, n)) if X is None else X * X for X in (G, Q))
    square = np.ones(n)
    for sweep in range(_MAX_SWEEPS):
        inverse = 1 / square
        driven = inverse * (drift @ square + reach @ inverse + inverse * (noise @ square**2))
        drives = square * (inverse @ drift + weight @ square + square * (inverse**2 @ noise))
        product = driven * drives
        if not product.all():
            # A state coupled one way only has no balance: bring that coupling to the plant's typical rate.
            rates = np.sqrt(product) + own
            typical = np.median(rates[rates > 0]) if rates.any() else 1.0
            driven, drives = np.where(driven > 0, driven, typical), np.where(drives > 0, drives, typical)
        step = np.log2(driven / drives)
        worst = np.abs(step).max()
        if not np.isfinite(worst) or worst < (0.3 if sweep else 4):
            break
        square = (square * np.exp2(0.2 * step)).clip(1e-60, 1e60)
    return np.exp2(np.rint(0.5 * np.log2(square))) if sweep else square


def balance_fully(A: Array, C: Array) -> Array:
    """Return the powers of two that minimise the norm of an irreducible system, by Newton's method.

    A long chain that is stronger in one direction looks balanced to each state alone, so `balance` leaves it as it is.
    Its eigenvalues are then far more sensitive than they need be.
    """
    noise = (C * C).sum(axis=0)
    weights, s = A * A + noise * (np.abs(A).max() + noise.max()), np.zeros(len(A))
    np.fill_diagonal(weights, 0)
    for _ in range(30 if weights.any() else 0):
        both = weights + weights.T
        hessian = np.diag(both.sum(axis=1) * (1 + 1e-9) + 1e-300) - both
        step = np.linalg.solve(hessian, weights.sum(axis=1) - weights.sum(axis=0))
        step -= step.mean()
        if not np.abs(step).max() > 0.2:
            break
        # The weights are exponentials of the differences, so a step is safe while those change by about one at most.
        change = np.where(weights > 0, step - step[:, None], 0)
        share = 1 / max(1.0, change[weights > 1e-6 * weights.max()].max(), change.max() / 10)
        weights, s = weights * np.exp(share * change), s + share * step
    return np.exp2(np.rint(s / np.log(4)).clip(-300, 300))


def rescale(X: Array, d: Array) -> Array:
    """Return the matrix, or stack of matrices, X in the states x / d."""
    return X * (d / d[:, None])
