"""The stabilising solution of a Riccati equation without noise, or the finding that it has none.

scipy's solvers take several times as long on small problems, and return a matrix where there is no solution.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
from scipy.linalg import lapack

from .._common.validation import Array
from .basics import BreakdownError, identity, norm, solve, symmetric
from .noisefree import cayley, doubled

# Above so many states doubling is several times as fast as a Schur form, and is taken if it reaches this residual.
_SCHUR_STATES, _ACCURACY = 16, 1e-10
_LAST_CHANGE = 1e-6  # Of P by doubling, which leaves its square.
_ON_AXIS = 1e-9  # A pole whose damping ratio is below this is on the axis, and round-off has moved it.
_ASYMMETRY = 1e-5  # The stable subspace gives a symmetric P up to this; one with poles on the axis does not.
_WORKSPACE = 64  # Times the size; LAPACK's blocked routines need no more.


def stabilizing_solution(A: Array, G: Array, Q: Array, discrete: bool) -> Array:
    """Return P with A'P + PA - PGP + Q = 0, or P = A'P (I + GP)⁻¹ A + Q. G and P may be indefinite."""
    if len(A) > _SCHUR_STATES:
        with suppress(BreakdownError):
            P, converged = doubled(*((A, G, Q) if discrete else cayley(A, G, Q)), _LAST_CHANGE)
            if converged and _solves(symmetric(P), A, G, Q, discrete):
                return symmetric(P)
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
    # The scaling that balances H is made symplectic, so that the test of symmetry does not depend on the size of P.
    scales = lapack.dgebal(H, scale=1, permute=0)[3]
    units = np.exp2(np.rint(np.log2(scales[:n] / scales[n:]) / 2))
    scales = np.concatenate([units, 1 / units])
    H *= scales / scales[:, None]
    _, stable, real, imaginary, U, _, info = lapack.dgees(_is_stable, H, sort_t=1, lwork=_WORKSPACE * 2 * n)
    form = U[:n, :n].T.dot(U[n:, :n])
    if info or stable != n or (np.abs(real) <= _ON_AXIS * np.abs(imaginary)).any() or norm(form - form.T) > _ASYMMETRY:
        raise BreakdownError("the Riccati equation has no stabilising solution")
    return symmetric(solve(U[:n, :n].T, U[n:, :n].T) / units / units[:, None])


def _is_stable(real: float, _: float) -> bool:
    return real < 0
