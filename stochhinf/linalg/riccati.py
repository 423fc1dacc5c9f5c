"""The stabilising solution of a Riccati equation without noise, or the finding that it has none.

scipy's solvers take several times as long on small problems, and return a matrix where there is no solution.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
from scipy.linalg import lapack

from .._common.validation import Array
from .basics import BreakdownError, identity, is_positive, norm, solve, symmetric
from .noisefree import cayley, doubled

# Above so many states doubling is several times as fast as a Schur form, and is taken if it reaches this residual.
_SCHUR_STATES, _ACCURACY = 16, 1e-10
_ON_AXIS = 1e-9  # A pole whose damping ratio is below this is on the axis, and round-off has moved it.
# Poles on the axis give a matrix that is not symmetric; a solution is, and is semidefinite, up to these shares.
_ASYMMETRY, _SEMIDEFINITE = 1e-4, 1e-8
_LEAST_DIAGONAL = 1e-6  # Of the scaled solution's size, or of 1; what is smaller may be round-off.
_WORKSPACE = 64  # Times the size; LAPACK's blocked routines need no more.


def stabilizing_solution(A: Array, G: Array, Q: Array, discrete: bool) -> Array:
    """Return P ⪰ 0 with A'P + PA - PGP + Q = 0, or P = A'P (I + GP)⁻¹ A + Q. G may be indefinite."""
    if len(A) > _SCHUR_STATES:
        with suppress(BreakdownError):
            P, converged = doubled(*((A, G, Q) if discrete else cayley(A, G, Q)), _ACCURACY)
            if converged and _solves(symmetric(P), A, G, Q, discrete):
                return _semidefinite(P, P)
    return _by_schur(A, G, Q, discrete)


def _solves(P: Array, A: Array, G: Array, Q: Array, discrete: bool) -> bool:
    terms = (A.T @ P @ solve(identity(len(A)) + G @ P, A), -P) if discrete else (2 * symmetric(P @ A), -P @ G @ P)
    return norm(sum(terms, Q)) < _ACCURACY * (norm(terms[0]) + norm(terms[1]))


def _by_schur(A: Array, G: Array, Q: Array, discrete: bool) -> Array:
    n, H = len(A), np.empty((2 * len(A), 2 * len(A)))
    H[:n, :n], H[:n, n:], H[n:, :n], H[n:, n:] = A, -G, -Q, -A.T
    if not math.isfinite(norm(H)):
        raise BreakdownError("the Riccati equation overflowed")
    if discrete:
        # The Cayley transform of the symplectic pencil is a Hamiltonian matrix with the same stable subspace.
        below = H + np.diag(np.repeat([1.0, -1.0], n))
        below[:n, n:], below[n:, n:] = G, -below[n:, n:]
        H = solve(below, H - np.diag(np.repeat([1.0, -1.0], n)))
    H, _, _, scales, _ = lapack.dgebal(H, scale=1, permute=0)
    _, stable, real, imaginary, U, _, info = lapack.dgees(_is_stable, H, sort_t=1, lwork=_WORKSPACE * 2 * n)
    if info or stable != n or not (np.abs(real) > _ON_AXIS * np.abs(imaginary)).all():
        raise BreakdownError("the Riccati equation has no stabilising solution")
    P = scales[n:, None] * solve(U[:n, :n].T, U[n:, :n].T).T / scales[:n]
    units = np.sqrt(scales[:n] / scales[n:])
    return _semidefinite(P, P * units * units[:, None])


def _semidefinite(P: Array, scaled: Array) -> Array:
    n, size = len(P), norm(scaled) + _LEAST_DIAGONAL
    if not (norm(scaled - scaled.T) < _ASYMMETRY * size and is_positive(scaled + _SEMIDEFINITE * size * identity(n))):
        raise BreakdownError("the stabilising solution of the Riccati equation is not positive semidefinite")
    return symmetric(P)


def _is_stable(real: float, _: float) -> bool:
    return real < 0
