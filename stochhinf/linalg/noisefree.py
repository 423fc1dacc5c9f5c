"""Noise-free Lyapunov and Riccati solves: the preconditioner and the first guess. Nothing here is trusted unchecked."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from .._common.validation import Array
from .basics import BreakdownError, identity, inverse, norm, symmetric
from .digits import is_wide, rounded

_MAX_DOUBLINGS = 50  # Each doubles the time that is covered, so these span all of double precision.
# The powers that are kept may hold this many numbers, 280 MB, but there are never fewer than a dozen.
_MAX_KEPT_VALUES, _FEWEST_KEPT = 35_000_000, 12
_LARGEST_POWER = 1e6  # Its square would leave the sum only four digits.
# Single precision pays from this size on. It serves a rough answer to an equation with few and tame powers.
_SINGLE_STATES, _SINGLE_ACCURACY, _TAME = 64, 1e-4, 10
_NEGLIGIBLE = 1e-12  # Smaller entries would breed subnormal numbers in single precision, which are slow.
_SINGULAR, _SHIFT = 1e-12, 1e-3  # Relative to the largest pole. The shifted equation is still a good preconditioner.
_UNBLOCKED_STATES = 48  # Below this, halving gains nothing on LAPACK's Sylvester solver.
_EIGENVECTOR_STATES = 16  # Up to here one eigendecomposition is faster than doubling.
_OFF_ROUND = 1.0137  # Keeps the pole of the Cayley transform off the round eigenvalues that textbook plants have.
_SLOWEST_POLE = 1e-4  # Relative to the drift, for one that is singular.
# A drift within this share of a multiple of the identity is that of a discrete plant, as `as_generator` writes it.
_NEARLY_SCALAR = 0.05
_GUESS_ACCURACY = 1e-3  # Newton's method takes this to round-off in two steps.


def _mean_magnitude(A: Array) -> float:
    """Return the geometric mean of the eigenvalues' magnitudes, a good pole for the Cayley transform."""
    sign, logarithm = np.linalg.slogdet(rounded(A))
    return math.exp(logarithm / len(A)) if sign and math.isfinite(logarithm) else 0.0


class Doubling:
    """Solve A'P + PA = W, roughly, for a stable A, with matrix products alone.

    With S = (A - pI)⁻¹ and T = I + 2pS the equation is P = T'PT - 2p S'WS, a series that the powers T, T², T⁴, ...
    sum in logarithmically many steps.
    """

    def __init__(self, A: Array, accuracy: float) -> None:
        eye, self._pole = identity(len(A)), _mean_magnitude(A)
        try:
            resolvent = self._pole * np.linalg.inv(A - self._pole * eye)
        except np.linalg.LinAlgError:
            raise BreakdownError("the drift is not stable") from None
        self._factors, power, largest = [resolvent], eye + 2 * resolvent, 0.0
        for _ in range(min(_MAX_DOUBLINGS, max(_FEWEST_KEPT, _MAX_KEPT_VALUES // A.size))):
            size = norm(power)
            if size * size < accuracy:
                break
            if not size < _LARGEST_POWER:
                raise BreakdownError("the drift is not stable, or too far from normal for doubling")
            self._factors.append(power)
            power, largest = power @ power, max(largest, size)
        else:
            raise BreakdownError("the drift is not stable, or too far from normal for doubling")
        benign = len(self._factors) <= _FEWEST_KEPT and largest**2 < _TAME * len(A)
        if benign and accuracy > _SINGLE_ACCURACY and len(A) >= _SINGLE_STATES:
            self._factors = [np.where(np.abs(X) > _NEGLIGIBLE, X, 0).astype(np.float32) for X in self._factors]

    def __call__(self, W: Array) -> Array:
        first, *powers = self._factors
        P = first.T @ W.astype(first.dtype, copy=False) @ first
        for power in powers:
            P += power.T @ P @ power
        return (P + P.T).astype(float, copy=False) / -self._pole


class Schur:
    """Solve A'P + PA = W for any A by Bartels and Stewart's method; A is shifted if the equation is singular."""

    def __init__(self, A: Array) -> None:
        try:
            self._T, self._U = scipy.linalg.schur(A)
        except (np.linalg.LinAlgError, ValueError):
            raise BreakdownError("the drift has no Schur form") from None
        poles = np.linalg.eigvals(self._T)
        radius = np.abs(poles).max() or 1.0
        if poles.real.max() >= 0 and np.abs(poles[:, None] + poles).min() < _SINGULAR * radius:
            self._T -= _SHIFT * radius * identity(len(A))

    def __call__(self, W: Array) -> Array:
        return symmetric(self._U @ _sylvester(self._T, self._T, self._U.T @ W @ self._U) @ self._U.T)


class NoiseFree:
    """The part of L(P) = A'P + PA + Σ C'PC that is quick to invert, and the `noises` that it leaves out.

    That is A'P + PA, unless A is about -cI/2. Then the first noise is the mean step of a discrete plant, and the part
    is C'PC - cP. The Cayley transform turns that into the usual form, with another `drift`.
    """

    def __init__(self, A: Array, C: Array) -> None:
        self.drift, self.noises = A, C
        self._resolvent: Array | None = None
        eye, c = identity(len(A)), -2 * A.trace() / len(A)
        if len(C) and norm(A + c / 2 * eye) < _NEARLY_SCALAR * c:
            # The sign of the step does not matter, and the better one keeps its poles away from the transform's.
            steps = (factor / math.sqrt(c) * C[0] + eye for factor in (1, -1))
            raised = max(steps, key=_mean_magnitude)
            resolvent = inverse(raised if _mean_magnitude(raised) else raised + _SHIFT * eye)
            self.drift, self.noises, self._resolvent = eye - 2 * resolvent, C[1:], math.sqrt(2 / c) * resolvent

    def by_doubling(self, accuracy: float) -> Callable[[Array], Array]:
        """Return a rough inverse; the part must be stable."""
        return self._inverse(Doubling(self.drift, accuracy))

    def by_schur(self) -> Callable[[Array], Array]:
        """Return the inverse."""
        return self._inverse(Schur(self.drift))

    def _inverse(self, solver: Callable[[Array], Array]) -> Callable[[Array], Array]:
        resolvent = self._resolvent
        return solver if resolvent is None else lambda W: solver(resolvent.T @ W @ resolvent)


def _sylvester(S: Array, T: Array, W: Array) -> Array:
    """Solve S'X + XT = W for quasi-triangular S and T, by halving, since LAPACK's routine is not blocked."""
    if max(W.shape) <= _UNBLOCKED_STATES:
        X, scale, _ = scipy.linalg.lapack.dtrsyl(S, T, W, trana="T")
        return X / scale
    if len(S) < len(T):
        return _sylvester(T, S, W.T).T
    k = len(S) // 2
    if S[k, k - 1]:  # A complex pair stays together.
        k += 1
    top = _sylvester(S[:k, :k], T, W[:k])
    return np.vstack([top, _sylvester(S[k:, k:], T, W[k:] - S[:k, k:].T @ top)])


def riccati_guess(A: Array, G: Array, Q: Array) -> Array:
    """Approximate the stabilising solution of A'P + PA - PGP + Q = 0."""
    try:
        P = (
            _by_eigenvectors(A, G, Q)
            if len(A) <= _EIGENVECTOR_STATES and not is_wide(A)
            else doubled(*cayley(A, G, Q))[0]
        )
    except np.linalg.LinAlgError:
        raise BreakdownError("the noise-free Riccati equation has no solution") from None
    if not math.isfinite(norm(P)):
        raise BreakdownError("the noise-free Riccati equation has no solution")
    return symmetric(P)


def discrete_riccati_guess(A: Array, G: Array, Q: Array) -> Array:
    """Approximate the stabilising solution of P = A'P (I + GP)⁻¹ A + Q."""
    P = doubled(A, G, Q)[0]
    if not math.isfinite(norm(P)):
        raise BreakdownError("the noise-free Riccati equation has no solution")
    return symmetric(P)


def _by_eigenvectors(A: Array, G: Array, Q: Array) -> Array:
    n = len(A)
    hamiltonian = np.empty((2 * n, 2 * n))
    hamiltonian[:n, :n], hamiltonian[:n, n:], hamiltonian[n:, :n], hamiltonian[n:, n:] = A, -G, -Q, -A.T
    values, vectors = np.linalg.eig(hamiltonian)
    stable = vectors.T[values.real.argsort()[:n]]
    return np.linalg.solve(stable[:, :n], stable[:, n:]).real


def cayley(A: Array, G: Array, Q: Array) -> tuple[Array, Array, Array]:
    """Return the discrete Riccati equation that has the same solutions as a continuous one."""
    eye = identity(len(A))
    pole = _OFF_ROUND * max(_mean_magnitude(A), math.sqrt(abs(np.vdot(G, Q)) / len(A)), _SLOWEST_POLE * norm(A))
    shifted = A - pole * eye
    S = inverse(shifted)
    SG, QS = S @ G, Q @ S
    V = 2 * pole * inverse(shifted + G @ QS.T)
    return eye + V, V @ SG.T, V.T @ QS


def doubled(E: Array, G: Array, P: Array, accuracy: float = _GUESS_ACCURACY) -> tuple[Array, bool]:
    """Run the structure-preserving doubling algorithm; tell also whether it reached the stabilising solution."""
    eye = identity(len(E))
    for _ in range(_MAX_DOUBLINGS):
        step = inverse(eye + G @ P)
        forward = step @ E
        change = E.T @ P @ forward
        P = P + change
        if not norm(change) > accuracy * norm(P) and not norm(E) > 1:
            return P, math.isfinite(norm(P) + norm(E))
        G = G + E @ (step @ G) @ E.T
        E = E @ forward
    return P, False
