"""A matrix as a piecewise polynomial in one variable, and the fit of one to a function."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._common.types import TINY, Array
from ..errors import warn

_DEGREE = 11  # Of a fit. A higher one would lose digits in the powers of τ.
# Chebyshev's extreme points, moved just inside, so that a jump at the end of a piece does not count.
_POINTS = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE) * (1 - 1e-9)
_TAIL = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE))[-2:]
PROBES = 2000  # A function takes a fraction of a millisecond, or a few if it linearises a model.
_ROUGH = 1e-4  # A fit with a larger mean error changes a result in a digit that users read.
_GAUSS = np.polynomial.legendre.leggauss(7)  # They give the exact mean of a piece.
_JUMP = 1e-3  # A piece that errs by this share has a jump in it. A polynomial would overshoot, so it gets a constant.
# A fit ends after so many halvings once its mean error is this share. Interpolated data never reaches the first.
_ENOUGH = ((0, 1e-10), (80, 1e-8), (140, 1e-6), (2000, np.inf))


class Piecewise(NamedTuple):
    """Between two `breaks` it is Σ `coefficients`[piece, k] τ^k, where τ goes from -1 to 1."""

    breaks: Array
    coefficients: Array

    def piece(self, at: float) -> int:
        """Return the number of the piece that holds a point."""
        return int(np.clip(np.searchsorted(self.breaks, at) - 1, 0, len(self.coefficients) - 1))

    def __call__(self, at: Array | float, piece: int | None = None) -> Array:
        """Return its value at a point; or at several within the given piece, as a stack."""
        piece = self.piece(float(at)) if piece is None else piece
        start, end = self.breaks[piece : piece + 2]
        tau, own = np.clip(2 * (at - start) / (end - start) - 1, -1, 1), self.coefficients[piece]
        return np.asarray(np.tensordot(np.power.outer(tau, np.arange(len(own))), own, 1))

    def mean(self, start: float, end: float) -> Array:
        """Return its mean over an interval within one piece."""
        values = self(start + (end - start) * (1 + _GAUSS[0]) / 2, self.piece((start + end) / 2))
        return np.asarray(np.tensordot(_GAUSS[1] / 2, values, 1))


def interpolating(points: Array, values: Array) -> Array:
    """Return the coefficients of the polynomial that has a stack of values at these τ."""
    found = np.linalg.solve(np.vander(points, increasing=True), (values - values[0]).reshape(len(points), -1))
    found[0] += values[0].ravel()
    return found.reshape(values.shape)


def fitted(
    function: Callable[[float], Array], breaks: Array, floor: Callable[[Array], Array], probes: int | None = None
) -> Piecewise:
    """Fit a function from the first of some `breaks` to the last, by halving the worst piece; warn if that fails.

    The error is relative to each entry, or to the size below which it does not matter: the `floor` for the largest
    values. The fit must also meet so many evenly spaced `probes`, which find a pulse between its own points.
    """
    span, count = breaks[-1] - breaks[0], PROBES if probes is None else probes

    def sampled(times: Array) -> tuple[Array, Array]:
        return times, np.array([function(time) for time in times.tolist()])

    def judged(start: float, end: float, times: Array, known: Array) -> _Piece:
        inside = (times > start) & (times < end)
        own, values = sampled(start + (end - start) * (1 + _POINTS) / 2)
        fit, times, known = interpolating(_POINTS, values), times[inside], known[inside]
        misses = np.abs(Piecewise(np.array([start, end]), fit[None])(times, 0) - known).max(axis=0, initial=0)
        tail = np.abs(np.tensordot(_TAIL, values - values[0], 1)).sum(axis=0)
        error = float((np.maximum(tail, misses) / (np.abs(values).max(axis=0) + misses + least)).max())
        fit = fit if error < _JUMP else interpolating(_POINTS, 0 * values + values.mean(axis=0))
        return _Piece(
            -error * (end - start) / span, start, end, fit, np.append(times, own), np.concatenate([known, values])
        )

    probed = sampled(np.append(breaks[0] + span * (np.arange(count) + 0.5) / count, (breaks[1:] + breaks[:-1]) / 2))
    least = floor(np.abs(probed[1]).max(axis=0)) + TINY
    heapq.heapify(pieces := [judged(start, end, *probed) for start, end in pairwise(breaks)])
    while True:
        error, halved = -sum(piece.priority for piece in pieces), len(pieces) - len(breaks)
        if any(halved + 1 >= most and error <= enough for most, enough in _ENOUGH):
            break
        _, start, end, _, *known = heapq.heappop(pieces)
        for ends in pairwise((start, (start + end) / 2, end)):
            heapq.heappush(pieces, judged(*ends, *known))
    if error > _ROUGH:
        warn(
            f"the functions of time are so rough, or swing so often, that they are followed only to about {error:.0e} "
            "of their size. Smooth them, take a shorter time, or give a discrete plant."
        )
    pieces.sort(key=lambda piece: piece.start)
    return Piecewise(np.array([breaks[0], *(piece.end for piece in pieces)]), np.array([piece.fit for piece in pieces]))


class _Piece(NamedTuple):
    """Its `priority` is its negated share of the mean error. It keeps all `values` that are known within it."""

    priority: float
    start: float
    end: float
    fit: Array
    times: Array
    values: Array
