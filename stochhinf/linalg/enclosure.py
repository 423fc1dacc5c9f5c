"""Matrices that carry a bound on their round-off, so that what is computed from them is proved.

The bounds are the usual ones for sums and inner products, which hold in any order of summation. They use the machine
epsilon, twice the unit round-off, and that covers the round-off in the bounds themselves. Underflow is not covered;
balanced problems are hundreds of orders of magnitude away from it.
This is midpoint-radius arithmetic (Rump, Verification methods, Acta Numerica 19, 2010).
"""

from __future__ import annotations

import math
from typing import TypeVar

import numpy as np

from .._common.types import EPS, TINY, Array
from .basics import are_positive, identity, is_positive, symmetric, transposed
from .precision import epsilon, rounded

E = TypeVar("E", bound="Enclosure")
_MANTISSA = 53
_SLACK = 1.001  # For the round-off in radii that are passed on from one operation to the next.


def cholesky_error(X: Array) -> float:
    """Return the share of its diagonal by which X can be off, whether its Cholesky factorisation succeeds or fails."""
    return X.shape[-1] * (X.shape[-1] + 2) * epsilon(X)


def is_surely_positive(X: Array) -> bool:
    """Tell whether an exact, symmetric matrix is positive definite beyond the round-off of that test."""
    return is_positive(X - identity(len(X)) * (cholesky_error(X) * X))


class Enclosure:
    """All matrices within `radius` of `mid`, entry by entry; an exact one has no radius.

    `mid` may be in extended precision, or a stack of matrices.
    """

    __slots__ = ("mid", "radius")

    def __init__(self, mid: Array, radius: Array | None = None) -> None:
        self.mid, self.radius = mid, radius

    @property
    def T(self: E) -> E:
        """The transpose."""
        return type(self)(transposed(self.mid), None if self.radius is None else transposed(self.radius))

    def __neg__(self: E) -> E:
        return type(self)(-self.mid, self.radius)

    def __sub__(self: E, other: E) -> E:
        return self + -other

    def __add__(self: E, other: E) -> E:
        mid = self.mid + other.mid
        return type(self)(mid, self._summed_radius(other, epsilon(mid) * np.abs(rounded(mid))))

    def __matmul__(self: E, other: E) -> E:
        mid, left, right = self.mid @ other.mid, np.abs(rounded(self.mid)), np.abs(rounded(other.mid))
        spread = (right.shape[-2] * epsilon(mid)) * right
        if other.radius is not None:
            spread += other.radius
        radius = left @ spread
        if self.radius is not None:
            radius += self.radius @ (right + spread)
        return type(self)(mid, radius)

    def __getitem__(self: E, rows: slice) -> E:
        return type(self)(self.mid[rows], None if self.radius is None else self.radius[rows])

    def above(self: E, *others: E) -> E:
        """Return these rows, and those of the others below them; of a stack, below each of its matrices."""

        def joined(parts: list[Array]) -> Array:
            stack = self.mid.shape[:-2]
            return np.concatenate(
                [np.broadcast_to(X, stack + X.shape[-2:]) for X in parts] if stack else parts, axis=-2
            )

        radii = [np.zeros(part.mid.shape) if part.radius is None else part.radius for part in (self, *others)]
        return type(self)(joined([part.mid for part in (self, *others)]), joined(radii))

    def scaled(self: E, factor: float) -> E:
        """Enclose the product with a number."""
        mid = self.mid * factor
        radius = epsilon(mid) * np.abs(rounded(mid))
        return type(self)(mid, radius if self.radius is None else radius + abs(factor) * self.radius)

    def reshaped(self, *shape: int) -> Enclosure:
        """Return the same entries in another shape."""
        return Enclosure(self.mid.reshape(shape), self.error().reshape(shape))

    def _summed_radius(self, other: Enclosure, own: Array) -> Array:
        for radius in self.radius, other.radius:
            if radius is not None:
                own += radius
        return own

    def error(self) -> Array:
        """Bound the distance from `mid`."""
        return np.zeros(self.mid.shape) if self.radius is None else _SLACK * self.radius

    def trace(self) -> tuple[float, float]:
        """Return a lower and an upper bound on the trace."""
        diagonal = rounded(self.mid.diagonal()).tolist()
        error = sum(self.error().diagonal().tolist()) + (1 + len(diagonal)) * EPS * sum(map(abs, diagonal))
        return sum(diagonal) - error, sum(diagonal) + error

    def _diagonal_bound(self) -> Array:
        """Return d with -diag(d) ⪯ X - mid ⪯ diag(d) for each symmetric X inside, plus the error of a Cholesky test."""
        diagonal = np.abs(rounded(self.mid.diagonal(0, -2, -1))) + TINY
        root, error = np.sqrt(diagonal), self.error()
        error, weights = np.maximum(error, transposed(error)), 1 / root
        spread = error.dot(weights) if error.ndim == 2 else (error @ weights[..., None])[..., 0]
        return root * spread + cholesky_error(self.mid) * diagonal

    def upper_bound(self) -> Array:
        """Return an exact matrix that lies above every symmetric matrix inside."""
        middle = Enclosure(symmetric(self.mid), self.error() + EPS * np.abs(self.mid))
        return middle.mid + np.diag(middle._diagonal_bound())

    def is_positive(self) -> bool:
        """Tell whether every symmetric matrix inside is positive definite."""
        if self.mid.ndim > 2:
            return are_positive(self.mid - self._diagonal_bound()[..., None] * np.eye(self.mid.shape[-1]))
        return is_positive(self.mid - identity(len(self.mid)) * self._diagonal_bound())

    def margin(self) -> float:
        """Return by what factor, about, the round-off could be larger before `is_positive` fails."""
        root = np.sqrt(rounded(self.mid.diagonal(0, -2, -1)))
        least = np.linalg.eigvalsh(rounded(self.mid) / root[..., None, :] / root[..., None]).min()
        return max(1.0, float(least / (self._diagonal_bound() / root**2).max()))


class Coarse(Enclosure):
    """An enclosure that takes a third of the work, and is wider where a product cancels.

    `size` is the same formula with absolute values throughout, and `roundings` the most that any of its terms has
    passed through. The radius is their product with the machine epsilon.
    """

    __slots__ = ("roundings", "size")

    def __init__(self, mid: Array, radius: None = None, size: Array | None = None, roundings: int = 0) -> None:
        assert radius is None, "a coarse enclosure starts from exact matrices"
        self.mid, self.size, self.roundings = mid, abs(mid) if size is None else size, roundings

    @property
    def radius(self) -> Array:  # type: ignore[override]
        """The bound on the distance from `mid`."""
        return (self.roundings * EPS) * self.size

    @property
    def T(self) -> Coarse:
        return Coarse(self.mid.T, None, self.size.T, self.roundings)

    def __neg__(self) -> Coarse:
        return Coarse(-self.mid, None, self.size, self.roundings)

    def __add__(self, other: Coarse) -> Coarse:
        return Coarse(self.mid + other.mid, None, self.size + other.size, max(self.roundings, other.roundings) + 1)

    def __matmul__(self, other: Coarse) -> Coarse:
        roundings = self.roundings + other.roundings + len(other.mid)
        return Coarse(self.mid.dot(other.mid), None, self.size.dot(other.size), roundings)

    def __getitem__(self, rows: slice) -> Coarse:
        return Coarse(self.mid[rows], None, self.size[rows], self.roundings)

    def above(self, *others: Coarse) -> Coarse:
        parts = self, *others
        mid, size = np.concatenate([part.mid for part in parts]), np.concatenate([part.size for part in parts])
        return Coarse(mid, None, size, max(part.roundings for part in parts))

    def scaled(self, factor: float) -> Coarse:
        return Coarse(self.mid * factor, None, self.size * abs(factor), self.roundings + 1)

    def error(self) -> Array:
        return self.radius


class Compensated(Enclosure):
    """An enclosure of `mid` + `low`, with about twice the digits, at any size and at the speed of BLAS.

    Products follow Ozaki et al. (2012): the factors are cut into slices so short that their products are exact.
    """

    __slots__ = ("low",)

    def __init__(self, mid: Array, radius: Array | None = None, low: Array | None = None) -> None:
        super().__init__(mid, radius)
        self.low = np.zeros(mid.shape) if low is None else low

    @property
    def T(self) -> Compensated:
        return Compensated(self.mid.T, None if self.radius is None else self.radius.T, self.low.T)

    def __neg__(self) -> Compensated:
        return Compensated(-self.mid, self.radius, -self.low)

    def __add__(self, other: Compensated) -> Compensated:
        high, lost = _exact_sum(self.mid, other.mid)
        mid, low = _exact_sum(high, lost + self.low + other.low)
        own = EPS * (np.abs(lost) + np.abs(self.low) + np.abs(other.low))
        return Compensated(mid, self._summed_radius(other, own), low)

    def __matmul__(self, other: Compensated) -> Compensated:
        length = len(other.mid)
        bits = (_MANTISSA - math.ceil(math.log2(length + 1))) // 2
        (A1, A2, A3), (B1, B2, B3) = _slices(self.mid, 1, bits), _slices(other.mid, 0, bits)
        left = np.hstack([A1, A2, A3 + self.low])
        right = np.vstack([B3 + other.low, (other.mid - B1) + other.low, other.mid])
        radius = (3 * length + 3) * EPS * (np.abs(left) @ np.abs(right))
        if other.radius is not None:
            radius += np.abs(self.mid) @ other.radius
        if self.radius is not None:
            radius += self.radius @ (np.abs(other.mid) + other.error())
        return Compensated(A1 @ B1) + Compensated(A1 @ B2) + Compensated(A2 @ B1) + Compensated(left @ right, radius)

    def __getitem__(self, rows: slice) -> Compensated:
        return Compensated(self.mid[rows], None if self.radius is None else self.radius[rows], self.low[rows])

    def above(self, *others: Compensated) -> Compensated:
        joined = super().above(*others)
        joined.low = np.concatenate([part.low for part in (self, *others)])
        return joined

    def scaled(self, factor: float) -> Compensated:
        return self @ Compensated(factor * np.eye(self.mid.shape[1]))

    def error(self) -> Array:
        return super().error() + np.abs(self.low)


def _exact_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """Return the rounded sum and what it lost, by Knuth's formula."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _slices(X: Array, axis: int, bits: int) -> tuple[Array, Array, Array]:
    """Split X exactly into three; along the axis, the first two are each a power of two times `bits`-bit integers."""
    slices = []
    for _ in range(2):
        largest = np.abs(X).max(axis=axis, keepdims=True, initial=TINY)
        unit = np.ldexp(1.0, np.frexp(largest)[1] - bits)
        slices.append(np.rint(X / unit) * unit)
        X = X - slices[-1]
    return slices[0], slices[1], X
