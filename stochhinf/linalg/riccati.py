"""The algebraic Riccati equation without noise; scipy's solvers are slower, and answer where there is no solution.

Small equations are solved from the Hamiltonian matrix (Laub, IEEE Trans. Autom. Control 24, 1979), and large ones by
the structure-preserving doubling algorithm (Chu, Fan and Lin, Linear Algebra Appl. 396, 2005).
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
from scipy.linalg import lapack

from .._common.types import Array
from .basics import BreakdownError, identity, inner, inverse, mean_magnitude, norm, solve, symmetric
from .precision import is_extended

_SCHUR_STATES = 16  # Above this size doubling is several times as fast as a Schur form.
_RESIDUAL = 1e-10  # The result of doubling is taken if it has this relative residual.
_MAX_DOUBLINGS = 50  # Each doubles the time that is covered, so these span all of double precision.
_OFF_ROUND = 1.0137  # Keeps the pole of the Cayley transform off the round eigenvalues that textbook plants have.
_SLOWEST_POLE = 1e-4  # Relative to the drift, for one that is singular.
_LAST_CHANGE = 1e-6  # Of P by doubling, which leaves its square.
_ON_AXIS = 1e-9  # A pole whose damping ratio is below this is on the axis, and round-off has moved it.
_ASYMMETRY = 1e-5  # The stable subspace gives a symmetric P up to this; one with poles on the axis does not.
_WORKSPACE = 64  # Times the size; LAPACK's blocked routines need no more.


def riccati(A: Array, G: Array, Q: Array, discrete: bool, rough: float = 0.0) -> Array:
    """Return the stabilising P with A'P + PA - PGP + Q = 0, or P = A'P (I + GP)⁻¹ A + Q; or raise `BreakdownError`.

    G and P may be indefinite. With `rough`, P is an unchecked first guess, and doubling ends when it changes P by that
    share.
    """
    small = len(A) <= _SCHUR_STATES and not is_extended(A)
    if rough:
        by_doubling = discrete or not small
        P = _doubled(A, G, Q, discrete, rough)[0] if by_doubling else _by_eigenvectors(A, G, Q)
        if not math.isfinite(norm(P)):
            raise BreakdownError("the noise-free Riccati equation has no solution")
        return symmetric(P)
    if not small:
        with suppress(BreakdownError):
            P, converged = _doubled(A, G, Q, discrete, _LAST_CHANGE)
            if converged and _solves(symmetric(P), A, G, Q, discrete):
                return symmetric(P)
    # The unit of the cost moves G and Q apart, which the Cayley transform of a discrete equation cannot stand.
    if not (discrete and 0 < (weight := norm(Q)) * (reach := norm(G)) < math.inf):
        return _by_schur(A, G, Q, discrete)
    unit = 2.0 ** round(math.log2(weight / reach) / 2)
    return unit * _by_schur(A, unit * G, Q / unit, discrete)


def _hamiltonian_matrix(A: Array, G: Array, Q: Array) -> Array:
    n, H = len(A), np.empty((2 * len(A), 2 * len(A)))
    H[:n, :n], H[:n, n:], H[n:, :n], H[n:, n:] = A, -G, -Q, -A.T
    if not math.isfinite(norm(H)):
        raise BreakdownError("the Riccati equation overflowed")
    return H


def _solves(P: Array, A: Array, G: Array, Q: Array, discrete: bool) -> bool:
    terms = (A.T @ P @ solve(identity(len(A)) + G @ P, A), -P) if discrete else (2 * symmetric(P @ A), -P @ G @ P)
    return norm(sum(terms, Q)) < _RESIDUAL * (norm(terms[0]) + norm(terms[1]))


def _by_schur(A: Array, G: Array, Q: Array, discrete: bool) -> Array:
    n, H = len(A), _hamiltonian_matrix(A, G, Q)
    if discrete:
        # The Cayley transform of the symplectic pencil is a Hamiltonian matrix with the same stable subspace.
        signs = np.diag(n * [1.0] + n * [-1.0])
        below = H + signs
        below[:n, n:], below[n:, n:] = G, -below[n:, n:]
        H = solve(below, H - signs)
    # The scaling that balances H is made symplectic, so that the test of symmetry does not depend on the size of P.
    scales = lapack.dgebal(H, scale=1, permute=0)[3]
    units = np.exp2(np.rint(np.log2(scales[:n] / scales[n:]) / 2))
    scales = np.concatenate([units, 1 / units])
    H *= scales / scales[:, None]
    _, stable, real, imaginary, U, _, info = lapack.dgees(
        lambda real, _: real < 0, H, sort_t=1, lwork=_WORKSPACE * 2 * n
    )
    form = U[:n, :n].T.dot(U[n:, :n])
    on_axis = any(abs(x) <= _ON_AXIS * abs(y) for x, y in zip(real.tolist(), imaginary.tolist(), strict=True))
    if info or stable != n or on_axis or norm(form - form.T) > _ASYMMETRY:
        raise BreakdownError("the Riccati equation has no stabilising solution")
    return symmetric(solve(U[:n, :n].T, U[n:, :n].T) / units / units[:, None])


def _by_eigenvectors(A: Array, G: Array, Q: Array) -> Array:
    n, hamiltonian = len(A), _hamiltonian_matrix(A, G, Q)
    # The two columns of a complex pair are its real and its imaginary part, which span the same space.
    real, _, _, vectors, _ = lapack.dgeev(hamiltonian, compute_vl=0)
    stable = vectors.T.take(real.argsort(kind="stable")[:n], axis=0)
    return solve(stable[:, :n], stable[:, n:])


def _cayley(A: Array, G: Array, Q: Array) -> tuple[Array, Array, Array]:
    """Return the discrete Riccati equation that has the same solutions as a continuous one."""
    eye = identity(len(A))
    pole = _OFF_ROUND * max(mean_magnitude(A), math.sqrt(abs(inner(G, Q)) / len(A)), _SLOWEST_POLE * norm(A))
    shifted = A - pole * eye
    S = inverse(shifted)
    SG, QS = S.dot(G), Q.dot(S)
    V = 2 * pole * inverse(shifted + G.dot(QS.T))
    return eye + V, V.dot(SG.T), V.T.dot(QS)


def _doubled(A: Array, G: Array, Q: Array, discrete: bool, accuracy: float) -> tuple[Array, bool]:
    """Run the structure-preserving doubling algorithm; tell also whether it reached the stabilising solution."""
    (E, G, P), eye = (A, G, Q) if discrete else _cayley(A, G, Q), identity(len(A))
    for _ in range(_MAX_DOUBLINGS):
        step = inverse(eye + G.dot(P))
        forward = step.dot(E)
        change = E.T.dot(P).dot(forward)
        P = P + change
        if not norm(change) > accuracy * norm(P) and not norm(E) > 1:
            return P, math.isfinite(norm(P) + norm(E))
        G = G + E.dot(step.dot(G)).dot(E.T)
        E = E.dot(forward)
    return P, False
