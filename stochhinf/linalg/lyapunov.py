"""The generalized Lyapunov operator L(P) = A'P + PA + Σ C'PC, its inverse, and the proof that it is stable."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from .._common.validation import EPS, Array
from .basics import BreakdownError, identity, is_positive, norm, pack_map, symmetric, triangle
from .krylov import gmres
from .noisefree import Doubling, Schur

DIRECT_STATES = 13
RESCUE_STATES = 50


class Lyapunov(ABC):
    """A linear map of symmetric n-by-n matrices that generates the second moments of a closed loop."""

    n: int

    @abstractmethod
    def apply(self, P: Array) -> Array:
        """Return L(P)."""

    @abstractmethod
    def magnitude(self, P: Array) -> Array:
        """Return L(P) with every term replaced by its absolute value, which bounds the round-off of `apply`."""

    @abstractmethod
    def solve(self, W: Array, rtol: float = 1e-12) -> Array:
        """Return P with L(P) + W = 0, or raise `BreakdownError`."""

    def proves_stable(self, X: Array) -> bool:
        """Tell whether X ≻ 0 and L(X) ≺ 0, by more than round-off can explain."""
        if not is_positive(X):
            return False
        decrease = -self.apply(X)
        root = np.sqrt(np.abs(decrease.diagonal())) + 1e-300
        decrease.flat[:: self.n + 1] -= 4 * EPS * root * (self.magnitude(X) @ (1 / root))
        return is_positive(decrease)

    def is_stable(self, candidate: Array | None = None) -> bool:
        """Tell whether mean-square stability is proved, by `candidate` or by the solution of L(X) = -I."""
        return (candidate is not None and self.proves_stable(candidate)) or self.witness is not None

    @cached_property
    def witness(self) -> Array | None:
        """X with L(X) ≈ -I that proves stability, or None."""
        try:
            X = self.solve(identity(self.n), 0.1 / math.sqrt(self.n))
            if not self.proves_stable(X) and is_positive(X):
                # With time scales far apart, -I drowns in the round-off of the fast states; let each have its own.
                X = self.solve(np.diag(1 + 100 * EPS * self.magnitude(X).sum(axis=1)), 1e-10)
                return X if self.proves_stable(X) else None
        except BreakdownError:
            return None
        return X if is_positive(X) else None


class DirectLyapunov(Lyapunov):
    """The operator as a matrix on the packed upper triangle: O(n⁶), and fastest for a few states."""

    def __init__(self, matrix: Array, n: int) -> None:
        self.matrix, self.n = matrix, n
        rows, columns, self._position = triangle(n)
        self._upper = rows, columns
        self._factors: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, A: Array, C: Array) -> DirectLyapunov:
        """Build the matrix from the drift A and the stacked noise matrices C."""
        n = len(A)
        a, noise = A.reshape(1, -1), C.reshape(len(C), n * n)
        eye = identity(n).reshape(1, -1)
        products = np.concatenate((a, eye, noise)).T @ np.concatenate((eye, a, noise))
        if n > DIRECT_STATES:
            return cls(pack_map(products.reshape(n, n, n, n).transpose(1, 3, 0, 2)), n)
        first, second, weight = _gather(n)
        return cls((products.take(first) + products.take(second)) * weight, n)

    def apply(self, P: Array) -> Array:
        return (self.matrix @ P[self._upper])[self._position]

    def magnitude(self, P: Array) -> Array:
        return (np.abs(self.matrix) @ np.abs(P[self._upper]))[self._position]

    def solve(self, W: Array, rtol: float = 1e-12) -> Array:
        if self._factors is None:
            self._factors = lapack.dgetrf(self.matrix)[:2]
        packed = lapack.dgetrs(*self._factors, -W[self._upper])[0]
        if not math.isfinite(packed @ packed):
            raise BreakdownError("the Lyapunov equation is singular")
        return packed[self._position]


@lru_cache(maxsize=DIRECT_STATES)
def _gather(n: int) -> tuple[Array, Array, Array]:
    """Return `pack_map` as flat indices into products[k, i, l, j], for the sizes at which its overhead shows."""
    rows, columns, _ = triangle(n)
    index = np.arange(n**4).reshape(n, n, n, n).transpose(1, 3, 0, 2)[rows, columns]
    return index[:, rows, columns], index[:, columns, rows], np.where(rows == columns, 0.5, 1.0)


class KrylovLyapunov(Lyapunov):
    """The operator as matrix products, inverted by GMRES around a noise-free solve: O(n³) time, O(n²) memory.

    With `stable_only` a solve fails at once where the drift is unstable, which is all that an iteration needs to know.
    """

    def __init__(self, A: Array, C: Array, stable_only: bool = True) -> None:
        self.A, self.C, self.n, self._stable_only = A, C, len(A), stable_only
        self._rescue: DirectLyapunov | None = None

    def apply(self, P: Array) -> Array:
        return _apply(self.A, self.C, P)

    def magnitude(self, P: Array) -> Array:
        return _apply(np.abs(self.A), np.abs(self.C), np.abs(P))

    @cached_property
    def _preconditioner(self) -> Doubling | Schur:
        try:
            return Doubling(self.A, 0.03 if len(self.C) else 1e-8)
        except BreakdownError:
            if self._stable_only and not (np.isfinite(self.A).all() and np.linalg.eigvals(self.A).real.max() < 0):
                raise
            return Schur(self.A)

    def solve(self, W: Array, rtol: float = 1e-12) -> Array:
        if self._rescue is None:
            P = self._iterate(W, rtol)
            if P is None and isinstance(self._preconditioner, Doubling):
                self._preconditioner = Schur(self.A)
                P = self._iterate(W, rtol)
            if P is not None:
                return P
            if self.n > RESCUE_STATES:
                raise BreakdownError("GMRES did not converge on the Lyapunov equation")
            self._rescue = DirectLyapunov.of(self.A, self.C)
        return self._rescue.solve(W)

    def _iterate(self, W: Array, rtol: float) -> Array | None:
        P, left = gmres(self.apply, self._preconditioner, -symmetric(W), rtol)
        return P if left <= rtol * norm(W) or left <= 100 * EPS * norm(self.magnitude(P)) else None


def _apply(A: Array, C: Array, P: Array) -> Array:
    half = P @ A
    for noise in C:
        half += 0.5 * (noise.T @ (P @ noise))
    return half + half.T


def lyapunov(A: Array, C: Array, stable_only: bool = True) -> Lyapunov:
    """Return the operator of dX = AX dt + Σ C[i] X dW_i in the form that is fastest at its size."""
    return DirectLyapunov.of(A, C) if len(A) <= DIRECT_STATES else KrylovLyapunov(A, C, stable_only)
