"""The score test: do further terms predict the residuals of a linear model?"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._common.types import TINY, Array
from ...linalg.projection import orthonormal

_COLLINEAR = 1e-10  # The share of a term's energy that must be its own; less is round-off.
_CORRELATION_ERROR = 2  # Standard errors of the residuals' correlation that are added to each variance.
_LEAST_FREEDOM = 0.05  # A step that one term alone fits has no residual to scale up.


class Score(NamedTuple):
    """What a family of terms says of each state's residual.

    `significance` and `stderr`, that of each term's coefficient, are (state, term). `fitted` is the part of the
    residuals that the family predicts, of which the energy `by_chance` is to be expected under the right model.
    """

    significance: Array
    stderr: Array
    fitted: Array
    by_chance: Array


class LinearModel:
    """The regression of e on z with these instruments, each step weighted; its residuals are correlated over `span`."""

    def __init__(self, z: Array, instruments: Array, e: Array, weight: Array, span: int) -> None:
        self.weight, self._span = weight, span
        self._z, self._basis = z * weight, _orthonormal(instruments * weight)
        self._inverse = np.linalg.pinv(self._z @ self._basis.T)
        self._linear = (e * weight @ self._basis.T) @ self._inverse
        self.residuals = e * weight - self._linear @ self._z

    def score(self, terms: Array) -> Score:
        """Test each term.

        The noise is judged by what is left once the whole family is fitted, so that a misfit cannot hide in the
        variance that it causes.
        """
        terms, count = terms * self.weight, len(self.weight)
        energy = (terms**2).sum(axis=1)
        own = terms - (terms @ self._basis.T) @ self._basis
        usable = (own**2).sum(axis=1) > _COLLINEAR * energy
        basis = _orthonormal(own[usable])
        fitted = (self.residuals @ basis.T) @ basis
        left = self.residuals - fitted
        freedom = (1 - (basis**2).sum(axis=0) - (self._basis**2).sum(axis=0)).clip(_LEAST_FREEDOM)
        variance = (left**2).sum(axis=1, keepdims=True) / freedom.sum()

        # These differ from the terms by instruments, and are blind to any error in the linear coefficients.
        probes = terms - (terms @ self._z.T) @ self._inverse.T @ self._basis
        white = variance * (probes**2).sum(axis=1)
        total = white.copy()
        for lag in range(1, self._span + 1):
            total += 2 * _lagged_products(left, lag)[:, None] / count * _lagged_products(probes, lag)
        total = total.clip(0) + _CORRELATION_ERROR * math.sqrt(self._span / count) * white
        own_energy = (own**2).sum(axis=1) + TINY
        significance = np.where(usable, np.abs(self.residuals @ terms.T) / np.sqrt(total + TINY), 0.0)
        stderr = np.where(usable, np.sqrt(total) / own_energy, np.inf)
        return Score(significance, stderr, fitted, len(basis) * variance[:, 0])

    def coefficients(self, terms: Array) -> tuple[Array, Array]:
        """Return the coefficients of z and of the terms in the regression of e on both."""
        terms = terms * self.weight
        through_z = (terms @ self._basis.T) @ self._inverse
        own = terms - through_z @ self._z
        of_terms = np.linalg.lstsq(terms @ own.T, terms @ self.residuals.T, rcond=_COLLINEAR)[0].T
        return self._linear - of_terms @ through_z, of_terms


def _lagged_products(signals: Array, lag: int) -> Array:
    return np.einsum("ik,ik->i", signals[:, lag:], signals[:, :-lag])


def _orthonormal(signals: Array) -> Array:
    return orthonormal(signals / (np.linalg.norm(signals, axis=1, keepdims=True) + TINY), _COLLINEAR)
