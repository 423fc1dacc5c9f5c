"""How far a response is from linear."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np
from scipy.special import fdtri

from ..._common.types import TINY, Array
from ...linalg.projection import orthonormal

_BY_CHANCE = 1e-5  # Curvature that is more likely than this by chance counts as none.
_MOST_MULTIPLIED = 8  # With more signals, each is only squared and cubed.
_SAMPLES_PER_TERM = 3
_RANK = 1e-13  # Directions of the regressors with less than this share of the energy are round-off.


def curved_terms(signals: int) -> int:
    """Return the number of terms that the test adds for so many signals."""
    return 2 * signals + math.comb(signals, 2) * (signals <= _MOST_MULTIPLIED)


def curvature(regressors: Array, motion: Array) -> float:
    """Return the largest share of a signal's motion that only products and powers of the regressors explain.

    Both are (sample, signal). The result is 0 unless the share is significant, also for noise that grows with a signal.
    """
    s = (regressors - regressors.mean(axis=0)) / (regressors.std(axis=0) + TINY)
    pairs = combinations(s.T, 2) if s.shape[1] <= _MOST_MULTIPLIED else ()
    terms = np.column_stack([s**2, s**3, *(a * b for a, b in pairs)])
    if len(s) < _SAMPLES_PER_TERM * (terms.shape[1] + s.shape[1]):
        return 0.0
    plain = orthonormal(np.vstack([np.ones(len(s)), s.T]), _RANK * len(s)).T
    further = orthonormal(terms.T - terms.T @ plain @ plain.T, _RANK * np.vdot(terms, terms)).T
    if not further.size:
        return 0.0
    both, shares = np.hstack([plain, further]), [0.0]
    # Each error is taken at the size that it would have had outside the fit.
    errors = (motion - both @ (both.T @ motion)) / (1 - (both**2).sum(axis=1, keepdims=True)).clip(_RANK)
    count, threshold = further.shape[1], fdtri(further.shape[1], len(s) - both.shape[1], 1 - _BY_CHANCE)
    for moved, error in zip(motion.T, errors.T, strict=True):
        explained = ((further.T @ moved) ** 2).sum()
        chance = max(error**2 @ (further**2).sum(axis=1), count * error.var())
        if explained > threshold * chance:
            shares.append(math.sqrt((explained - chance) / (len(s) * moved.var() + TINY)))
    return min(1.0, max(shares))
