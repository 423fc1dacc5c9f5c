"""Noise-free Lyapunov solves, which precondition those with noise. Nothing here is trusted unchecked."""

from __future__ import annotations

import copy
import math

import numpy as np
import scipy.linalg

from .._common.types import Array
from .basics import BreakdownError, Map, identity, inner, inverse, mean_magnitude, norm, symmetric

_MAX_DOUBLINGS = 50  # Each doubles the time that is covered, so these span all of double precision.
_MAX_KEPT_VALUES = 35_000_000  # The powers that are kept may hold this many numbers, 280 MB.
_FEWEST_KEPT = 12  # But at least so many powers are allowed.
_LARGEST_POWER = 1e6  # Its square would leave the sum only four digits.
_SINGLE_STATES = 64  # Single precision pays from this size on,
_SINGLE_ACCURACY = 1e-4  # for an answer that is rougher than this,
_TAME = 10  # if the squared norm of every power is below this multiple of the size.
_NEGLIGIBLE = 1e-12  # Smaller entries would breed subnormal numbers in single precision, which are slow.
_SINGULAR = 1e-12  # Two poles whose sum is below this share of the largest make the equation singular.
_SHIFT = 1e-3  # Shifted by this share, it is still a good preconditioner.
_UNBLOCKED_STATES = 48  # Below this, halving gains nothing on LAPACK's Sylvester solver.
# A drift within this share of a multiple of the identity is that of a discrete plant, as `as_generator` writes it.
_NEARLY_SCALAR = 0.05


class Doubling:
    """Solve A'P + PA = W, roughly, for a stable A, with matrix products alone; W is first turned by any `resolvent`.

    With S = (A - pI)⁻¹ and T = I + 2pS the equation is P = T'PT - 2p S'WS, a series that the powers T, T², T⁴, ...
    sum in logarithmically many steps. They end at one whose squared norm is below the `accuracy`.
    This is Smith's method (SIAM J. Appl. Math. 16, 1968).
    """

    def __init__(self, A: Array, accuracy: float, resolvent: Array | None = None) -> None:
        eye, pole = identity(len(A)), mean_magnitude(A)
        if not pole:
            raise BreakdownError("the drift is not stable")
        first = inverse(A / pole - eye)
        factors, power, largest = [first if resolvent is None else resolvent.dot(first)], eye + 2 * first, 0.0
        for _ in range(min(_MAX_DOUBLINGS, max(_FEWEST_KEPT, _MAX_KEPT_VALUES // A.size))):
            size = norm(power)
            if size * size < accuracy or not size < _LARGEST_POWER:
                break
            factors.append(power)
            power, largest = power.dot(power), max(largest, size)
        if not size * size < accuracy:
            raise BreakdownError("the drift is not stable, or too far from normal for doubling")
        benign = len(factors) <= _FEWEST_KEPT and largest**2 < _TAME * len(A)
        self.is_single = benign and accuracy > _SINGLE_ACCURACY and len(A) >= _SINGLE_STATES
        if self.is_single:
            factors = [np.where(np.abs(X) > _NEGLIGIBLE, X, 0).astype(np.float32) for X in factors]
        first, *powers = factors
        self._first, self._powers = (first.T / -pole, first), [(power.T, power) for power in powers]
        self.time = 2 ** len(factors) / pole  # That which the series covers.

    def __call__(self, W: Array) -> Array:
        left, right = self._first
        P = left.dot(W.astype(np.float32, copy=False) if self.is_single else W).dot(right)
        for left, right in self._powers:
            P += left.dot(P).dot(right)
        P = P + P.T
        return P.astype(W.dtype, copy=False) if self.is_single else P

    def adjoint(self) -> Doubling:
        """Return the solver of AP + PA' = W. All factors commute."""
        other = copy.copy(self)
        other._first, other._powers = self._first[::-1], [pair[::-1] for pair in self._powers]
        return other


class NoiseFree:
    """The part of L(P) = A'P + PA + Σ C'PC that is quick to invert, and the `noises` that it leaves out.

    That is A'P + PA, unless A is about -cI/2. Then the first noise is the mean step of a discrete plant, and the part
    is C'PC - cP. The Cayley transform turns that into the usual form, with another `drift`.
    """

    def __init__(self, A: Array, C: Array) -> None:
        self.drift, self.noises = self._given = A, C
        self._resolvent: Array | None = None
        eye = identity(len(A))
        c = -2 * inner(A, eye) / len(A)
        # The left side is the squared distance of A from -cI/2.
        if len(C) and c > 0 and inner(A, A) - len(A) * c * c / 4 < (_NEARLY_SCALAR * c) ** 2:
            # The sign of the step does not matter, and the better one keeps its poles away from the transform's.
            steps = (factor / math.sqrt(c) * C[0] + eye for factor in (1, -1))
            raised = max(steps, key=mean_magnitude)
            resolvent = inverse(raised if mean_magnitude(raised) else raised + _SHIFT * eye)
            self.drift, self.noises, self._resolvent = eye - 2 * resolvent, C[1:], math.sqrt(2 / c) * resolvent

    def distance(self, A: Array, C: Array) -> float:
        """Return about how far the part of another operator is from this one."""
        drift, noises = self._given
        return norm(A - drift) if self._resolvent is None else norm(A - drift) + norm(C[0].T @ (C[0] - noises[0]))

    def by_doubling(self, accuracy: float) -> Doubling:
        """Return a rough inverse; the part must be stable."""
        return Doubling(self.drift, accuracy, self._resolvent)

    def by_schur(self) -> Map:
        """Return the inverse, by Bartels and Stewart's method (1972); the drift is shifted if the part is singular."""
        try:
            T, U = scipy.linalg.schur(self.drift)
        except (np.linalg.LinAlgError, ValueError):
            raise BreakdownError("the drift has no Schur form") from None
        poles, resolvent = np.linalg.eigvals(T), self._resolvent
        radius = np.abs(poles).max() or 1.0
        if poles.real.max() >= 0 and np.abs(poles[:, None] + poles).min() < _SINGULAR * radius:
            T -= _SHIFT * radius * identity(len(T))

        def solve(W: Array) -> Array:
            W = W if resolvent is None else resolvent.T @ W @ resolvent
            return symmetric(U @ _sylvester(T, T, U.T @ W @ U) @ U.T)

        return solve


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
