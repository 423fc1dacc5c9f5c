"""The Lyapunov equation with one more unknown, L(X) + c S + W = 0, which stays regular where L becomes singular.

L(V) is about a multiple of S, so X is fixed only up to a multiple of V. The solution is the one orthogonal to V.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from .._common.validation import Array
from .basics import BreakdownError, inner
from .krylov import Subspace
from .lyapunov import KrylovLyapunov, Lyapunov
from .noisefree import Doubling

_MAX_STEPS = 60  # Of one solve; those that serve a search need a third of this.
_MISSED = 10  # A solve has failed if it misses its target by this factor.


class Bordered(ABC):
    """The equation of one operator, one column S and one V of the norm 1. Its solves share their work."""

    @staticmethod
    def of(operator: Lyapunov, S: Array, V: Array, precondition: Doubling | None) -> Bordered:
        """Return the equation in the form that suits the operator; one that is a matrix has no preconditioner."""
        if precondition is None:
            return _ByElimination(operator, S, V)
        if precondition.is_single:  # Every solve is a correction, of a few digits.
            assert isinstance(operator, KrylovLyapunov)
            A, C, S, V = (X.astype(np.float32) for X in (operator.A, operator.C, S, V))
            operator = KrylovLyapunov(A, C)
        return _ByKrylov(operator, S, V, precondition)

    @abstractmethod
    def solve(self, W: Array, target: float) -> tuple[Array, float]:
        """Return X and c, with a residual whose norm is about `target` or less."""


class _ByElimination(Bordered):
    def __init__(self, operator: Lyapunov, S: Array, V: Array) -> None:
        self._operator, self._V, self._response = operator, V, operator.solve(S)
        self._weight = inner(V, self._response)

    def solve(self, W: Array, target: float) -> tuple[Array, float]:
        X = self._operator.solve(W)
        c = -inner(self._V, X) / self._weight
        return X + c * self._response, c


class _ByKrylov(Bordered):
    def __init__(self, operator: Lyapunov, S: Array, V: Array, precondition: Doubling) -> None:
        self._apply, self._V, self._precondition = operator.apply, V, precondition
        self._subspace = Subspace(len(S), S.dtype)
        self._subspace.add(S, 0 * S, 1.0)

    def _orthogonal_to_V(self, W: Array) -> Array:
        X = self._precondition(W)
        X -= inner(self._V, X) * self._V
        return X

    def solve(self, W: Array, target: float) -> tuple[Array, float]:
        X, c, residual = self._subspace.solve(self._apply, self._orthogonal_to_V, -W, target, _MAX_STEPS)
        if not residual <= _MISSED * target:
            raise BreakdownError("GMRES did not converge on the bordered equation")
        return X, np.float64(c)
