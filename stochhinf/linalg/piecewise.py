"""A matrix as a piecewise polynomial in one variable, and the fit of one to a function."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._common.types import TINY, Array

_DEGREE = 11  # Of a fit. A higher one would lose digits in the powers of τ.
# Chebyshev's extreme points, moved just inside, so that a jump at the end of a piece does not count.
_POINTS = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE) * (1 - 1e-9)
_TAIL = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE))[-2:]
_FIRST_PIECES = 16  # The function is then looked at in every hundredth of the span.
_JUMP = 1e-3  # A piece that errs by this share has a jump in it. A polynomial would overshoot, so it gets a constant.
# A fit ends with so many pieces once its mean error is this share. Interpolated data has too many kinks for the first.
_ENOUGH = ((0, 1e-10), (60, 1e-8), (120, 1e-6), (1000, np.inf))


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


def interpolating(points: Array, values: Array) -> Array:
    """Return the coefficients of the polynomial that has a stack of values at these τ."""
    found = np.linalg.solve(np.vander(points, increasing=True), (values - values[0]).reshape(len(points), -1))
    found[0] += values[0].ravel()
    return found.reshape(values.shape)


def fitted(function: Callable[[float], Array], span: float, floor: Callable[[Array], Array]) -> tuple[Piecewise, float]:
    """Fit a function from 0 to `span`, by halving the worst piece. Return the fit, and its estimated mean error.

    That is relative to each entry, or to the size below which it does not matter: the `floor` for the largest values.
    """

    def sampled(start: float, end: float) -> tuple[float, float, Array]:
        return start, end, np.array([function(start + (end - start) * (1 + point) / 2) for point in _POINTS])

    def judged(start: float, end: float, values: Array) -> tuple[float, float, float, Array]:
        tail = np.abs(np.tensordot(_TAIL, values - values[0], 1)).sum(axis=0)
        error = float((tail / (np.abs(values).max(axis=0) + least)).max())
        kept = values if error < _JUMP else 0 * values + values.mean(axis=0)
        return -error * (end - start) / span, start, end, kept

    first = [sampled(*ends) for ends in pairwise(np.linspace(0, span, _FIRST_PIECES + 1))]
    least = floor(np.abs([values for _, _, values in first]).max(axis=(0, 1))) + TINY
    heapq.heapify(pieces := [judged(*piece) for piece in first])
    while True:
        error = -sum(piece[0] for piece in pieces)
        if any(len(pieces) >= count and error <= enough for count, enough in _ENOUGH):
            break
        _, start, end, _ = heapq.heappop(pieces)
        for ends in pairwise((start, (start + end) / 2, end)):
            heapq.heappush(pieces, judged(*sampled(*ends)))
    _, starts, _, values = zip(*sorted(pieces, key=lambda piece: piece[1]), strict=True)
    return Piecewise(np.append(starts, span), np.array([interpolating(_POINTS, own) for own in values])), error
