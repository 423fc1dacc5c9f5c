"""The Lyapunov equation with one more unknown, L(X) + c S + W = 0, which stays regular where L becomes singular.

L(V) is about a multiple of S, so X is fixed only up to a multiple of V. The solution is the one orthogonal to V.
Bordering is the usual way to follow a branch through a turning point (Keller, 1977).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._common.types import Array
from .basics import BreakdownError, inner
from .krylov import Subspace
from .lyapunov import KrylovLyapunov, Lyapunov
from .noisefree import Doubling

_MAX_STEPS = 60  # Of one solve; those that serve a search need a third of this.
_MISSED = 10  # A solve has failed if it misses its target by this factor.


Bordered = Callable[[Array, float], tuple[Array, float]]  # From W and the residual that is allowed, to X and c.


def bordered(operator: Lyapunov, S: Array, V: Array, precondition: Doubling | None) -> Bordered:
    """Return the solver for a V of the norm 1. Its solves share their work: by elimination, or else by GMRES."""
    if precondition is None:
        response = operator.solve(S)
        weight = inner(V, response)

        def by_elimination(W: Array, _: float) -> tuple[Array, float]:
            X = operator.solve(W)
            c = -inner(V, X) / weight
            return X + c * response, c

        return by_elimination
    if precondition.is_single:  # Every solve is a correction, of a few digits.
        assert isinstance(operator, KrylovLyapunov)
        A, C, S, V = (X.astype(np.float32) for X in (operator.A, operator.C, S, V))
        operator = KrylovLyapunov(A, C)
    subspace = Subspace(S.shape, S.dtype)
    subspace.add(S, 0 * S, 1.0)

    def orthogonal_to_V(W: Array) -> Array:
        X = precondition(W)
        X -= inner(V, X) * V
        return X

    def by_gmres(W: Array, target: float) -> tuple[Array, float]:
        X, c, residual = subspace.solve(operator.apply, orthogonal_to_V, -W, target, _MAX_STEPS)
        if not residual <= _MISSED * target:
            raise BreakdownError("GMRES did not converge on the bordered equation")
        return X, np.float64(c)

    return by_gmres
