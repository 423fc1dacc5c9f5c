"""One step of a matrix differential equation dX/ds = f(X), as a polynomial: Radau collocation.

The polynomial has the right slope at each of the `NODES`. The last of them is the end of the step, and so modes that
are far faster than the step die out in it, as they should. A stack of matrices may be stepped at once.
See Hairer and Wanner, Solving Ordinary Differential Equations II (1996), chapter IV.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.polynomial import legendre

from .._common.types import Array
from .basics import BreakdownError, Map, inverse, norm

DEGREE = 12  # One step then follows a mode over a few time constants to nine digits, and ends within round-off.
_LEAST_DEGREE = 3  # Of a short step. A lower one would have too few iterations to converge.


class _Rule(NamedTuple):
    """`series` takes values at the `nodes` to Legendre's coefficients, and `integral` slopes to changes."""

    nodes: Array
    series: Array
    integral: Array


@cache
def _rule(degree: int) -> _Rule:
    nodes = np.append((np.sort(legendre.legroots([0] * (degree - 1) + [-1, 1]).real)[:-1] + 1) / 2, 1.0)
    series = np.linalg.inv(legendre.legvander(2 * nodes - 1, degree - 1))
    return _Rule(nodes, series, legendre.legval(2 * nodes - 1, legendre.legint(series, lbnd=-1, scl=0.5)).T)


NODES, _SERIES, _INTEGRAL = _rule(DEGREE)
# From the values at the nodes to their mean, less and plus two thirds of their linear part.
_HALVES = np.array([[1, -2 / 3], [1, 2 / 3]]) @ _SERIES[:2]
_FIRST_SLOPE = legendre.legval(-1, _SERIES) @ np.linalg.inv(_INTEGRAL)
_POWERS = (2 * NODES[:, None] - 1) ** np.arange(1, DEGREE + 1) - (-1.0) ** np.arange(1, DEGREE + 1)
# In the eigenbasis of that integral the nodes are independent. Of each conjugate pair, one will do.
_ALL_POLES, _BASIS = np.linalg.eig(_INTEGRAL)
_UPPER = _ALL_POLES.imag > 0
_NODE_POLES, _SPLIT, _JOIN = _ALL_POLES[_UPPER], np.linalg.inv(_BASIS)[_UPPER], 2 * _BASIS[:, _UPPER]

_MAX_ITERATIONS = 120
CONVERGED = 2e-15  # By default the iteration ends with this relative change,
_STALLED = 1e-10  # or with this one once round-off stops its fall.
_FIRST_TERMS = 4  # Near round-off so many updates are no guide to the next, since a slow state may get its digits late.
_DIVERGED = 1e4  # Times the first change; on its way to the solution a change rises by far less.
_SOUND = 1e4  # Where an eigenbasis has a larger condition number, the poles are moved apart
_APART = 0.03  # by this share of their size, or of the slowest rate that matters,
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # each in another direction.


def _over_nodes(weights: Array, X: Array) -> Array:
    """Combine the matrices at the nodes, which are the third axis from the end."""
    *stack, nodes, rows, columns = X.shape
    if not stack:
        return weights.dot(X.reshape(nodes, -1)).reshape(-1, rows, columns)
    return (weights @ X.reshape(*stack, nodes, rows * columns)).reshape(*stack, len(weights), rows, columns)


class StiffPart:
    """F'X + XF + Σ G'XG, roughly, in a basis in which it is diagonal. With it, a step may be long beside F's poles."""

    def __init__(self, F: Array, G: Array, step: float) -> None:
        try:
            poles, self._right = np.linalg.eig(F)
            if not np.linalg.cond(self._right) < _SOUND:
                T, U = scipy.linalg.schur(F, output="complex")
                offsets = _APART * np.exp(1j * _GOLDEN_ANGLE * np.arange(len(F)))
                poles, vectors = np.linalg.eig(T + np.diag(offsets * (np.abs(T.diagonal().real) + 1 / step)))
                self._right = U @ vectors
        except (np.linalg.LinAlgError, ValueError):
            raise BreakdownError("the drift has no eigenbasis") from None
        self._left = inverse(self._right)
        noises = (self._left @ G @ self._right).diagonal(axis1=1, axis2=2)
        self._divisors = 1 - step * _NODE_POLES[:, None, None] * (poles[:, None] + poles + noises.T @ noises)

    def correction(self, residual: Array) -> Array:
        """Return the change at the nodes that would remove the residual if f were this part."""
        modes = self._right.T @ _over_nodes(_SPLIT, residual) @ self._right / self._divisors
        change = _over_nodes(_JOIN, self._left.T @ modes @ self._left).real
        return (change + change.swapaxes(-1, -2)) / 2


def collocate(
    slope: Map,
    start: Array,
    tolerance: float = CONVERGED,
    guess: Array | None = None,
    *,
    step: float,
    pace: float,
    stiff: StiffPart | None,
    degree: int = DEGREE,
) -> Array:
    """Return X - `start` at the nodes. `pace` is the share of X that can change within the step, at most 1.

    Each iteration adds a term of the Taylor series. A lower `degree` breaks down if one counts that is past its order.
    """
    start, integral = start[..., None, :, :], step * _rule(degree).integral
    changes = np.zeros((*start.shape[:-3], degree, *start.shape[-2:])) if guess is None else guess.copy()
    first, least, base, tolerance = 0.0, math.inf, pace * math.sqrt(degree) * norm(start), max(tolerance, CONVERGED)
    for done in range(_MAX_ITERATIONS if degree == DEGREE else 2 * degree - 1):
        update = _over_nodes(integral, slope(start + changes)) - changes
        if stiff is not None:
            update = stiff.correction(update)
        changes += update
        size, whole = norm(update), base + norm(changes)
        first = first or size
        if not size <= _DIVERGED * first:
            break
        # What is left is about the next update.
        left = size * min(1.0, 2 * size / least) if done > (0 if tolerance > _STALLED else _FIRST_TERMS) else size
        if left <= tolerance * whole or least <= size <= _STALLED * whole:
            return changes
        least = min(least, size)
    raise BreakdownError("a step between two samples did not converge")


def least_degree(motion: float, tolerance: float) -> int:
    """Return the degree that gives the end of a step to this tolerance, if no rate exceeds `motion` over its length.

    The Taylor series must end within its order. A pole that far away leaves (motion / 4) to twice the degree.
    """
    for degree in range(_LEAST_DEGREE, DEGREE if motion < 4 else 0):
        order = 2 * degree - 1
        if max(motion**order / math.factorial(order), (motion / 4) ** (2 * degree)) < tolerance:
            return degree
    return DEGREE


def at_fewer_nodes(values: Array, degree: int) -> Array:
    """Return what has these values at the `NODES`, at those of a lower degree."""
    return _over_nodes(_resampling(degree)[0], values)


def at_all_nodes(changes: Array) -> Array:
    """Return the changes that `collocate` gave for a lower degree, at the `NODES`."""
    return _over_nodes(_resampling(changes.shape[-3])[1], changes)


@cache
def _resampling(degree: int) -> tuple[Array, Array]:
    nodes, series, integral = _rule(degree)
    up = legendre.legval(2 * NODES - 1, legendre.legint(series, lbnd=-1, scl=0.5)).T @ np.linalg.inv(integral)
    up[-1] = np.eye(degree)[-1]
    return legendre.legval(2 * nodes - 1, _SERIES).T, up


def first_slope(changes: Array, step: float) -> Array:
    """Return the polynomial's slope at the start. That is no node, so its difference from f shows the error."""
    return _over_nodes(_FIRST_SLOPE[None] / step, changes)[0]


def halves(drift: Array) -> Array:
    """Return two constant drifts that, for half of the step each, move a state as the one at the nodes does.

    That holds to the fourth order in the step (Blanes and Moan, Appl. Numer. Math. 56, 2006).
    """
    return _over_nodes(_HALVES, drift)


def coefficients(changes: Array) -> Array:
    """Return those of τ, τ², ... in the polynomial, with τ from -1 to 1 over the step."""
    return np.linalg.solve(_POWERS, changes.reshape(DEGREE, -1)).reshape(changes.shape)
