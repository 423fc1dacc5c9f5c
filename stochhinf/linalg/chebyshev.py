"""Matrices that depend on some variables in [-1, 1], as a polynomial with a bound on all that it leaves out.

These are Taylor models (Makino and Berz, Int. J. Pure Appl. Math. 4, 2003) in the basis of Chebyshev's polynomials
(Brisebarre and Joldeş, ISSAC, 2010). Each of those is at most 1 in size, so a sum of terms is bounded by the sum of
their sizes. The bounds cover round-off as those of `enclosure` do.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement, count, product
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from .._common.types import EPS, Array
from .basics import BreakdownError, identity, transposed
from .enclosure import Enclosure

_CANDIDATES = 3000  # The nodes of an interpolation are chosen among so many points.
_SERIES_ERROR = 1e-13  # A function's power series is summed until the rest is this share of its largest term,
_MOST_POWERS = 50  # or to this power.


class Basis:
    """The products of Chebyshev polynomials in some variables, up to a total degree and in the order of that."""

    def __init__(self, variables: int, degree: int) -> None:
        chosen = (own for k in range(degree + 1) for own in combinations_with_replacement(range(variables), k))
        self.orders = np.array([np.bincount(np.array(own, int), minlength=variables) for own in chosen])
        self.variables, self.degree, self.degrees = variables, degree, self.orders.sum(axis=1)
        self.starts = np.searchsorted(self.degrees, np.arange(degree + 1))
        self.position = {own: i for i, own in enumerate(map(tuple, self.orders.tolist()))}

    @cached_property
    def products(self) -> tuple[Array, Array, Any]:
        """The pairs of terms whose product stays within the degree, and the matrix that adds those products up."""
        left, right = np.nonzero(self.degrees[:, None] + self.degrees <= self.degree)
        rows, columns, shares = [], [], []
        for pair, (first, second) in enumerate(
            zip(self.orders[left].tolist(), self.orders[right].tolist(), strict=True)
        ):
            # 2 T_a T_b = T_(a+b) + T_|a-b| in each variable.
            targets = list(product(*({a + b, abs(a - b)} for a, b in zip(first, second, strict=True))))
            rows += [self.position[target] for target in targets]
            columns += [pair] * len(targets)
            shares += [1 / len(targets)] * len(targets)
        return left, right, scipy.sparse.csc_array((shares, (rows, columns)), (len(self.orders), len(left)))

    def values(self, points: Array) -> Array:
        """Return each polynomial at each point, as (point, term)."""
        return np.asarray(np.cos(np.arccos(points)[:, None] * self.orders).prod(axis=2))

    @cached_property
    def interpolation(self) -> tuple[Array, Array]:
        """As many nodes as terms, and the matrix from the values there to the terms.

        They are approximate Fekete points (Sommariva and Vianello, Comput. Math. Appl. 57, 2009).
        """
        angles = np.random.default_rng(0).integers(0, 2 * self.degree + 1, (_CANDIDATES, self.variables))
        points = np.cos(np.unique(angles, axis=0) * (math.pi / (2 * self.degree)))
        chosen = scipy.linalg.qr(self.values(points).T, mode="r", pivoting=True)[1][: len(self.orders)]
        return points[chosen], np.linalg.inv(self.values(points[chosen]))


basis_of = lru_cache(maxsize=16)(Basis)


@lru_cache(maxsize=16)
def _values_at_nodes(basis: Basis, fit: Basis) -> Array:
    return basis.values(np.pad(fit.interpolation[0], [(0, 0), (0, basis.variables - fit.variables)]))


class TooWideError(BreakdownError):
    """A function's `argument` comes too near to where that function is singular."""

    def __init__(self, argument: Polynomial) -> None:
        super().__init__("the model is singular there, or nearly so")
        self.argument = argument


class Polynomial:
    """All matrix functions that are within `radius` of the sum of the `terms` times the polynomials of the `basis`.

    A constant has only the first term, and a number is a matrix of one entry. Arrays and floats count as exact.
    """

    __slots__ = ("basis", "radius", "terms")
    __array_ufunc__ = None  # So an array leaves its products with a polynomial to this class.

    def __init__(self, basis: Basis, terms: Array, radius: Array | None = None) -> None:
        self.basis, self.terms, self.radius = basis, terms, np.zeros(terms.shape[1:]) if radius is None else radius

    @classmethod
    def of(cls, basis: Basis, orders: Array, terms: Array) -> Polynomial:
        """Enclose the sum of terms of these distinct orders, also those beyond the basis."""
        within, own = orders.sum(axis=1) <= basis.degree, np.zeros((len(basis.orders), *terms.shape[1:]))
        own[[basis.position[order] for order in map(tuple, orders[within].tolist())]] = terms[within]
        return cls(basis, own, np.abs(terms[~within]).sum(axis=0))

    @classmethod
    def variable(cls, basis: Basis, number: int, low: float, high: float) -> Polynomial:
        """Return the number that runs from `low` to `high`, or by round-off beyond, as that variable does."""
        middle = (low + high) / 2
        half = math.nextafter(max(high - middle, middle - low), math.inf)
        return cls.of(
            basis, np.outer([0, 1], np.arange(basis.variables) == number), np.reshape([middle, half], (2, 1, 1))
        )

    def constant(self, X: Any, radius: Array | None = None) -> Polynomial:
        """Return a matrix or a number in this basis."""
        return X if isinstance(X, Polynomial) else Polynomial(self.basis, np.atleast_2d(X).astype(float)[None], radius)

    @property
    def size(self) -> Array:
        """A bound on each entry of the polynomial, without the radius."""
        return np.asarray(np.abs(self.terms).sum(axis=0))

    @property
    def range(self) -> Enclosure:
        """All values that it takes."""
        return Enclosure(self.terms[0], np.abs(self.terms[1:]).sum(axis=0) + self.radius)

    @property
    def at_corner(self) -> Enclosure:
        """Its value where each variable is 1."""
        return Enclosure(self.terms.sum(axis=0), len(self.terms) * EPS * self.size + self.radius)

    def at_nodes(self, fit: Basis) -> Array:
        """Return about its values at the nodes of a basis, as a stack. Any variables beyond those are 0."""
        return np.tensordot(_values_at_nodes(self.basis, fit)[:, : len(self.terms)], self.terms, 1)

    def variation(self) -> Array:
        """Return about how much it changes with each variable."""
        return np.asarray(np.abs(self.terms).sum(axis=(1, 2)) @ self.basis.orders[: len(self.terms)])

    @property
    def T(self) -> Polynomial:
        """The transpose."""
        return Polynomial(self.basis, transposed(self.terms), self.radius.T)

    def __getitem__(self, rows: slice) -> Polynomial:
        return Polynomial(self.basis, self.terms[:, rows], self.radius[rows])

    def __neg__(self) -> Polynomial:
        return Polynomial(self.basis, -self.terms, self.radius)

    def __add__(self, other: Any) -> Polynomial:
        short, long = sorted((self, self.constant(other)), key=lambda own: len(own.terms))
        terms = long.terms.copy()
        terms[: len(short.terms)] += short.terms
        rounding = EPS * np.abs(terms[: len(short.terms)]).sum(axis=0)
        return Polynomial(self.basis, terms, short.radius + long.radius + rounding)

    def __sub__(self, other: Any) -> Polynomial:
        return self + -other

    def __mul__(self, other: Any) -> Polynomial:
        return self._product(self.constant(other), np.multiply, 1)

    def __matmul__(self, other: Any) -> Polynomial:
        return self._product(self.constant(other), np.matmul, self.terms.shape[2])

    def __rmatmul__(self, other: Any) -> Polynomial:
        return self.constant(other) @ self

    def __truediv__(self, other: Any) -> Polynomial:
        return self * self.constant(other) ** -1.0

    def _product(self, other: Polynomial, times: Callable[[Array, Array], Array], length: int) -> Polynomial:
        """The product of two terms is kept if their degrees add up to at most that of the basis."""
        A, B, basis, dropped = self.terms, other.terms, self.basis, 0.0
        if len(A) == 1 or len(B) == 1:
            terms = times(A, B)
        else:
            left, right, sums = basis.products
            if A[0].size + B[0].size > 2:
                used = np.flatnonzero(np.take(A.any(axis=(1, 2)), left) & np.take(B.any(axis=(1, 2)), right))
                left, right, sums = left[used], right[used], sums[:, used]
            pairs, length = times(A[left], B[right]), length + len(left)
            terms = (sums @ pairs.reshape(len(left), math.prod(pairs.shape[1:]))).reshape(len(A), *pairs.shape[1:])
            first, second = (np.add.reduceat(np.abs(X), basis.starts) for X in (A, B))
            dropped = times(first[1:], second[:0:-1].cumsum(axis=0)).sum(axis=0)
        size = other.size
        radius = times(self.size, length * EPS * size + other.radius) + times(self.radius, size + other.radius)
        return Polynomial(basis, terms, radius + dropped)

    # The functions of a number. Each gives its power series around the first term, and the ratio by which that falls.

    def __pow__(self, power: float) -> Polynomial:
        centre, reach = self._disc()
        if power == int(power) and power >= 0:
            root = self ** (power // 2) if power else self.constant(1.0)
            return root * root * self if power % 2 else root * root
        if not reach < (abs(centre) if power == int(power) else centre):
            raise TooWideError(self)

        def series() -> Iterator[tuple[float, float]]:
            term = centre**power
            for k in count():
                yield term, max(1.0, abs(power - k) / (k + 1)) * reach / abs(centre)
                term *= (power - k) / (k + 1) * reach / centre

        return self._summed(series())

    def log(self) -> Polynomial:
        """Return the natural logarithm."""
        centre, reach = self._disc()
        if not reach < centre:
            raise TooWideError(self)
        ratio = reach / centre
        return self._summed((-((-ratio) ** k) / k, ratio) if k else (math.log(centre), 1.0) for k in count())

    def exp(self) -> Polynomial:
        """Return the exponential."""
        return self._with_slopes([float(np.exp(self._disc()[0]))])

    def sin(self) -> Polynomial:
        """Return the sine."""
        sine, cosine = math.sin(centre := self._disc()[0]), math.cos(centre)
        return self._with_slopes([sine, cosine, -sine, -cosine])

    def cos(self) -> Polynomial:
        """Return the cosine."""
        sine, cosine = math.sin(centre := self._disc()[0]), math.cos(centre)
        return self._with_slopes([cosine, -sine, -cosine, sine])

    def _disc(self) -> tuple[float, float]:
        """Return the first term, and a bound on the distance from it."""
        whole = self.range
        if not np.isfinite(whole.mid + whole.error()).all():
            raise TooWideError(self)
        return whole.mid.item(), whole.error().item()

    def _with_slopes(self, slopes: list[float]) -> Polynomial:
        """Sum the series of a function whose derivatives repeat these values."""
        reach, largest = self._disc()[1], max(map(abs, slopes))
        factors = np.cumprod([1.0, *(reach / k for k in range(1, _MOST_POWERS + 1))]).tolist()
        series = ((slopes[k % len(slopes)] * factor, reach / (k + 1)) for k, factor in enumerate(factors))
        return self._summed(series, [largest * factor for factor in factors])

    def _summed(self, series: Iterator[tuple[float, float]], bounds: list[float] | None = None) -> Polynomial:
        """Sum a series in the distance from the first term, over its bound.

        With each term comes a ratio: from there on the terms, or else their `bounds`, fall at least by that.
        """
        (centre, reach), terms, rest = self._disc(), list[float](), math.inf
        for k, (term, ratio) in zip(range(_MOST_POWERS + 1), series, strict=False):
            rest = abs(bounds[k] if bounds else term) / (1 - ratio) if ratio < 1 else math.inf
            if terms and (k == _MOST_POWERS or rest <= _SERIES_ERROR * max(map(abs, terms))):
                break
            terms.append(term)
        if not math.isfinite(rest + sum(terms)):
            raise TooWideError(self)
        distance, total = (self - centre) * (1 / reach if reach else 0.0), self.constant(0.0)
        for term in reversed(terms):
            total = total * distance + term
        # Each term has passed through a few roundings for each power, and the first through the C library.
        rounding = 8 * EPS * sum((k + 1) * abs(term) for k, term in enumerate(terms))
        return Polynomial(self.basis, total.terms, total.radius + rest + rounding)

    def solved(self, T: Array) -> Polynomial:
        """Enclose T⁻¹ times it, for a constant T."""
        near = self.constant(np.linalg.inv(T))
        error = near @ T - identity(len(T))
        # T⁻¹ is (I + E)⁻¹ times the computed inverse, and where |E| < 1/2 that factor is within 2|E|² of I - E.
        if not (size := (bound := error.size + error.radius).sum(axis=1).max()) < 0.5:
            raise BreakdownError("a change of states is singular")
        return self.constant(identity(len(T)), bound + 2 * size**2) @ (near @ self)
