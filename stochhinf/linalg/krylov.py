"""Flexible GMRES (Saad, SIAM J. Sci. Comput. 14, 1993) on matrices. It keeps its vectors between right sides.

scipy's GMRES preconditions from the left, so it minimises a residual other than the one that the certificate needs,
and it calls into scipy's BLAS pool between numpy's products.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from .._common.types import Array
from .basics import Map, norm

_BASIS_VALUES = 24_000_000  # The basis may hold this many numbers, 200 MB.
_SHORTEST = 12  # But it has at least so many vectors.
_LONGEST = 150  # A longer basis costs more than it saves.
_SLOW = 20  # Steps. A stable equation mostly needs fewer.
_CYCLE_GAIN = 1e-13  # One cycle cannot lower the residual by more, whatever its own estimate says.
_TRUSTED_GAIN = 1e-6  # Down to here that estimate needs no check.
_STAGNATION = 0.9  # A step or a cycle that leaves more of the residual has stagnated.
_SINGULAR = 1e15  # A pair whose X is this much larger than the first has only round-off for its image.
_CANCELLED = 0.03  # A new vector that shrinks to this share has lost its orthogonality, and gets a second pass.


class Subspace:
    """Pairs of an image and its X, an array of this `shape`, under a linear map. The images are kept orthonormal.

    Each row holds an image, then its X, then a number c that belongs to X.
    """

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike = float) -> None:
        self._shape, self._size = shape, math.prod(shape)
        self._most = min(max(_BASIS_VALUES // (2 * self._size), _SHORTEST), _LONGEST)
        self._rows, self.count = np.empty((_SHORTEST, 2 * self._size + 1), dtype), 0

    def add(self, image: Array, X: Array, c: float = 0.0) -> Array | None:
        """Return the new row, or None if it is not finite, adds nothing or finds no room."""
        N, k = self._size, self.count
        if k == len(self._rows):
            if k == self._most:
                return None
            grown = np.empty((min(4 * k, self._most), 2 * N + 1), self._rows.dtype)
            grown[:k], self._rows = self._rows, grown
        row, rows = self._rows[k], self._rows[:k]
        row[:N], row[N:-1], row[-1] = image.ravel(), X.ravel(), c
        image = row[:N]
        size = math.sqrt(image.dot(image))
        for _ in range(2 if k else 0):
            row -= (rows[:, :N] @ image).dot(rows)
            last, size = size, math.sqrt(image.dot(image))
            if size > _CANCELLED * last:
                break
        if not 0 < size < math.inf:
            return None
        row /= size
        self.count += 1
        return row

    def solve(
        self,
        apply: Map,
        precondition: Map,
        B: Array,
        target: float,
        most: int,
        when_slow: Callable[[], object] = lambda: None,
    ) -> tuple[Array, float, float]:
        """Add up to `most` pairs of the map, until an image is within `target` of B. Return X, c and the distance."""
        N, state = self._size, np.zeros(2 * self._size + 1, self._rows.dtype)
        residual, direction = state[:N], state[:N].reshape(self._shape)
        direction[:] = B
        if self.count:
            rows = self._rows[: self.count]
            state -= (rows[:, :N] @ residual).dot(rows)
        size, stagnant = math.sqrt(residual.dot(residual)), None
        for step in range(1, min(most, self._most - self.count) + 1):
            if not size > target:
                break
            if step == _SLOW or step == self._most:
                when_slow()
            # The residual of a step that stagnated would give the same vector again, so its image goes on instead.
            X = precondition(direction / size if stagnant is None else stagnant.reshape(self._shape))
            row = self.add(apply(X), X)
            if row is None:
                break
            image = row[:N]
            state -= image.dot(residual) * row
            last, size = size, math.sqrt(residual.dot(residual))
            stagnant = image if size > _STAGNATION * last else None
            if stagnant is not None and norm(row) > _SINGULAR * norm(self._rows[0]):
                break
        return np.negative(state[N:-1].reshape(self._shape), dtype=float), -float(state[-1]), size


def gmres(
    apply: Map, precondition: Map, B: Array, rtol: float, when_slow: Callable[[], object], most: int
) -> tuple[Array, float]:
    """Solve apply(X) = B to `rtol`, or until restarts stop helping; return X and the norm of its residual.

    `when_slow` is called if a cycle takes long, and may raise. No cycle starts after `most` applications.
    """
    X, residual, size = np.zeros(B.shape), B, norm(B)
    target, used = rtol * size, 0
    while size > target and used < most:
        cycle = Subspace(B.shape)
        step, _, estimate = cycle.solve(apply, precondition, residual, max(target, _CYCLE_GAIN * size), most, when_slow)
        used += max(cycle.count, 1)
        trial = X + step
        if rtol >= _TRUSTED_GAIN and estimate <= target:
            return trial, estimate
        residual = B - apply(trial)
        last, size = size, norm(residual)
        if not size < last:
            return X, last
        X = trial
        if size > _STAGNATION * last:
            break
    return X, size
