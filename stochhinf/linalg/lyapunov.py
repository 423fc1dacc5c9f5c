"""The generalized Lyapunov operator L(P) = A'P + PA + Σ C'PC, its inverse, and a quick test that it is stable."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .._common.types import EPS, TINY, Array
from .basics import (
    BreakdownError,
    Map,
    block_diagonal,
    identity,
    is_positive,
    norm,
    pack_map,
    symmetric,
    transposed,
    triangle,
)
from .krylov import gmres
from .noisefree import Doubling, NoiseFree
from .precision import ExtendedLU, epsilon, is_extended, rounded

DIRECT_STATES = 13  # Up to here the direct solve is faster than GMRES.
DIRECT_UNKNOWNS = 250  # Likewise the unknowns of all blocks together, for a plant that jumps.
RESCUE_STATES = 50  # Up to here it takes under a second, and steps in where GMRES fails.
FULL_ACCURACY = 1e-12  # The least relative residual that GMRES reaches reliably.
_USUAL_ERROR = 4  # What cancels in L(P) is wrong by so many machine epsilons of its terms.
_WORST_ERROR = 100  # So many cover every sum.
_ROUGH = 0.1  # L(X) is still negative if it misses its target by this share of the least entry.
_WITH_NOISE = 0.5  # The accuracy of the preconditioner, which with noise is only approximate anyway.
_WITHOUT_NOISE = 1e-8  # Without noise it is the solver.
_BORROWED = 1.0  # A preconditioner still serves while the change of the drift, times the time it covers, is below this.
_MAX_PRODUCTS = 600  # An equation that needs more is as good as singular.
_POWER_STEPS = 6  # Enough to show a clear growth.
_CLEAR_GROWTH = 1.1  # Growth by this factor in one step is more than the preconditioner's error.


def _go_on() -> None:
    """Let a slow solve go on."""


class NoiseGrowthError(BreakdownError):
    """A solve was given up, since the noise clearly makes a second moment grow."""


class Lyapunov(ABC):
    """A linear map of symmetric n-by-n matrices that generates the second moments of a closed loop."""

    n: int
    is_iterative = False  # Then the error of a solve is spread over all states.

    @abstractmethod
    def apply(self, P: Array) -> Array:
        """Return L(P)."""

    @abstractmethod
    def magnitude(self, P: Array) -> Array:
        """Return L(P) with every term replaced by its absolute value, which bounds the round-off of `apply`."""

    @abstractmethod
    def solve(self, W: Array, rtol: float = FULL_ACCURACY) -> Array:
        """Return P with L(P) + W = 0, or raise `BreakdownError`."""

    def borrow_from(self, earlier: Lyapunov | None) -> None:  # noqa: B027
        """Take over whatever still serves of the work of an operator that is nearly the same."""

    def by_gmres(
        self, apply: Map, precondition: Map, W: Array, rtol: float, most: int, when_slow: Callable[[], None] = _go_on
    ) -> Array | None:
        """Return what `solve` is to, from about `most` products; or None unless that is within `rtol` or round-off."""
        P, residual = gmres(apply, precondition, -symmetric(W), rtol, when_slow, most)
        return P if residual <= rtol * norm(W) or residual <= _WORST_ERROR * EPS * norm(self.magnitude(P)) else None

    def decreases(self, X: Array) -> bool:
        """Tell whether L(X) ≺ 0, by more than the usual round-off."""
        decrease = -self.apply(X)
        root = np.sqrt(np.abs(rounded(decrease.diagonal()))) + TINY
        decrease.flat[:: self.n + 1] -= _USUAL_ERROR * epsilon(X) * root * (self.magnitude(X) @ (1 / root))
        return is_positive(decrease)

    def solve_strictly(self, weights: Array) -> tuple[Array, Array]:
        """Return X with L(X) ≈ -diag(w) ≺ 0, and w ≥ `weights`. The operator is stable exactly if X ≻ 0."""
        X = self.solve(np.diag(weights), max(_ROUGH * weights.min() / norm(weights), FULL_ACCURACY))
        if self.decreases(X):
            return X, weights
        # With time scales far apart, small weights drown in the round-off of the fast states; let each have its own.
        root = np.sqrt(weights)
        weights = weights + _WORST_ERROR * epsilon(X) * root * (self.magnitude(X) @ (1 / root))
        X = self.solve(np.diag(weights))
        if not self.decreases(X):
            raise BreakdownError("the loop is within round-off of the edge of stability", X)
        return X, weights

    def is_stable(self, candidate: Array | None = None) -> bool:
        """Tell whether `candidate`, or the solution of L(X) = -I, is a Lyapunov function. This guides searches only."""
        if candidate is not None and is_positive(candidate) and self.decreases(candidate):
            return True
        return self._has_lyapunov_function

    @cached_property
    def _has_lyapunov_function(self) -> bool:
        try:
            return is_positive(self.solve_strictly(np.ones(self.n))[0])
        except BreakdownError:
            return False


class DirectLyapunov(Lyapunov):
    """The operator as a matrix on the packed upper triangle: O(n⁶), and fastest for a few states."""

    def __init__(self, matrix: Array, n: int) -> None:
        self.matrix, self.n = matrix, n
        self._upper, self._position = _packing(n)
        self._factors: Any = None

    @classmethod
    def of(cls, A: Array, C: Array) -> DirectLyapunov:
        """Build the matrix from the drift A and the stacked noise matrices C."""
        n = len(A)
        a, noise = A.reshape(1, -1), C.reshape(len(C), n * n)
        eye = identity(n).reshape(1, -1)
        products = np.concatenate((a, eye, noise)).T.dot(np.concatenate((eye, a, noise)))
        if n > DIRECT_STATES:
            return cls(pack_map(products.reshape(n, n, n, n).transpose(1, 3, 0, 2)), n)
        first, second, weight = _gather(n)
        return cls((products.take(first) + products.take(second)) * weight, n)

    def apply(self, P: Array) -> Array:
        return self.matrix.dot(P.take(self._upper)).take(self._position)

    def magnitude(self, P: Array) -> Array:
        return (np.abs(rounded(self.matrix)) @ np.abs(rounded(P.take(self._upper))))[self._position]

    def solve(self, W: Array, rtol: float = FULL_ACCURACY) -> Array:
        extended, right = is_extended(self.matrix), -W.take(self._upper)
        if self._factors is None:
            self._factors = ExtendedLU(self.matrix) if extended else lapack.dgetrf(self.matrix)[:2]
        packed = self._factors.solve(right) if extended else lapack.dgetrs(*self._factors, right)[0]
        if not math.isfinite(packed.dot(packed)):
            raise BreakdownError("the Lyapunov equation is singular")
        return packed.take(self._position)


@lru_cache(maxsize=DIRECT_STATES)
def _packing(n: int) -> tuple[Array, Array]:
    """Return the flat indices of the upper triangle, and each entry's position among them."""
    rows, columns, position = triangle(n)
    return rows * n + columns, position


@lru_cache(maxsize=DIRECT_STATES)
def _gather(n: int) -> tuple[Array, Array, Array]:
    """Return `pack_map` as flat indices into products[k, i, l, j], for the sizes at which its overhead shows."""
    rows, columns, _ = triangle(n)
    index = np.arange(n**4).reshape(n, n, n, n).transpose(1, 3, 0, 2)[rows, columns]
    first, second = np.ascontiguousarray(index[:, rows, columns]), np.ascontiguousarray(index[:, columns, rows])
    return first, second, np.tile(np.where(rows == columns, 0.5, 1.0), (len(rows), 1))


class BlockLyapunov(DirectLyapunov):
    """The same on block-diagonal matrices, for an operator that keeps them so, as that of a plant that jumps does."""

    def __init__(self, A: Array, C: Array, count: int) -> None:
        n, eye = len(A) // count, identity(len(A))
        left, right = (
            np.concatenate([[X, Y], C])
            .reshape(-1, count, n, count, n)
            .transpose(3, 1, 0, 2, 4)
            .reshape(count, count, -1, n * n)
            for X, Y in ((A, eye), (eye, A))
        )
        products, (first, second, weight) = (transposed(left) @ right).reshape(count, count, -1), _gather(n)
        matrix = ((products[..., first] + products[..., second]) * weight).swapaxes(1, 2)
        self.matrix, self.n, self._factors = matrix.reshape(count * len(first), -1), len(A), None
        self._upper, self._position, self._inside = _block_packing(n, count)

    def apply(self, P: Array) -> Array:
        return super().apply(P) * self._inside

    def magnitude(self, P: Array) -> Array:
        return super().magnitude(P) * self._inside

    def solve(self, W: Array, rtol: float = FULL_ACCURACY) -> Array:
        return super().solve(W) * self._inside


@lru_cache(maxsize=DIRECT_STATES)
def _block_packing(n: int, count: int) -> tuple[Array, Array, Array]:
    """Return what `_packing` does for the diagonal blocks, and mark those."""
    (rows, columns, position), each = triangle(n), np.arange(count)[:, None]
    upper = ((rows + n * each) * n * count + columns + n * each).ravel()
    return upper, block_diagonal(position + len(rows) * each[..., None]), block_diagonal(np.ones((count, n, n)))


class KrylovLyapunov(Lyapunov):
    """The operator as matrix products, inverted by GMRES around a noise-free solve: O(n³) time, O(n²) memory.

    That solve is by doubling, which from 14 to 60 states takes a third of the time of a Schur form, or less.
    With `stable_only` a solve fails early where the loop is unstable, which is all that an iteration needs to know.
    The preconditioner is that of Damm (Numer. Linear Algebra Appl. 15, 2008).
    """

    is_iterative = True

    def __init__(self, A: Array, C: Array, stable_only: bool = True) -> None:
        self.A, self.C, self.n, self._stable_only = A, C, len(A), stable_only
        self._noises = [(0.5 * C[i].T, C[i]) for i in range(len(C))]
        self._rescue: DirectLyapunov | None = None
        self._noise_checked = self._exact = False
        self._lent: NoiseFree | None = None

    def apply(self, P: Array) -> Array:
        half = P.dot(self.A)
        for left, right in self._noises:
            half += left.dot(P).dot(right)
        return half + half.T

    def magnitude(self, P: Array) -> Array:
        return KrylovLyapunov(np.abs(self.A), np.abs(self.C)).apply(np.abs(P))

    def borrow_from(self, earlier: Lyapunov | None) -> None:
        if not isinstance(earlier, KrylovLyapunov):
            return
        part, solver = earlier._lent or earlier._part, vars(earlier).get("_preconditioner")
        if (
            isinstance(solver, Doubling)
            and len(part.noises)
            and solver.time * part.distance(self.A, self.C) < _BORROWED
        ):
            self._lent, self._preconditioner = part, solver

    @cached_property
    def _part(self) -> NoiseFree:
        return NoiseFree(self.A, self.C)

    @cached_property
    def _preconditioner(self) -> Map:
        part = self._part
        try:
            return part.by_doubling(_WITH_NOISE if len(part.noises) else _WITHOUT_NOISE)
        except BreakdownError:
            edge = _WORST_ERROR * EPS * norm(part.drift)
            if self._stable_only and not (math.isfinite(edge) and np.linalg.eigvals(part.drift).real.max() < edge):
                raise
            self._exact = True
            return part.by_schur()

    def solve(self, W: Array, rtol: float = FULL_ACCURACY) -> Array:
        if self._rescue is None:
            P = self._iterate(W, rtol)
            if P is None and not self._exact:
                self._preconditioner, self._exact = self._part.by_schur(), True
                P = self._iterate(W, rtol)
            if P is not None:
                return P
            if self.n > RESCUE_STATES:
                raise BreakdownError("GMRES did not converge on the Lyapunov equation")
            self._rescue = DirectLyapunov.of(self.A, self.C)
        return self._rescue.solve(W)

    def _check_noise(self) -> None:
        """Give up if the noise alone makes some second moment grow; GMRES would take long to find that out."""
        if not self._stable_only or self._noise_checked:
            return
        X, C, self._noise_checked = identity(self.n), self._part.noises, True
        for _ in range(_POWER_STEPS):
            last, X = X, -self._preconditioner(symmetric((transposed(C) @ X @ C).sum(axis=0)))
            if is_positive(X - _CLEAR_GROWTH * last):
                raise NoiseGrowthError("the noise makes the loop unstable")

    def _iterate(self, W: Array, rtol: float) -> Array | None:
        return self.by_gmres(self.apply, self._preconditioner, W, rtol, _MAX_PRODUCTS, self._check_noise)


def as_generator(A: Array, C: Array) -> tuple[Array, Array]:
    """Return the drift and the noises whose operator is that of a discrete plant, A'PA - P + Σ C'PC."""
    return -0.5 * identity(len(A)), np.concatenate([A[None], C])


def lyapunov(A: Array, C: Array, stable_only: bool = True, blocks: int = 1) -> Lyapunov:
    """Return the operator of dX = AX dt + Σ C[i] X dW_i in the form that is fastest at its size.

    It may be needed only on matrices that have so many diagonal `blocks`, and nothing else.
    """
    if blocks > 1 and len(A) <= blocks * DIRECT_STATES and len(A) ** 2 <= 2 * blocks * DIRECT_UNKNOWNS:
        return BlockLyapunov(A, C, blocks)
    if len(A) <= DIRECT_STATES or is_extended(A):
        return DirectLyapunov.of(A, C)
    return KrylovLyapunov(A, C, stable_only)
