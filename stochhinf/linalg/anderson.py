"""Anderson acceleration of a fixed-point iteration (Walker and Ni, SIAM J. Numer. Anal. 49, 2011)."""

from __future__ import annotations

import numpy as np

from .._common.types import TINY, Array
from .basics import solve

_RIDGE = 1e-14  # Of the diagonal. It makes the normal equations regular where steps repeat each other.


class Anderson:
    """The last steps of x <- x + f(x), on vectors; `memory` is the number of differences between them that are kept."""

    def __init__(self, size: int, memory: int) -> None:
        self._dx, self._df, self._steps = np.empty((memory, size)), np.empty((memory, size)), -1

    def add(self, x: Array, f: Array) -> None:
        """Take in a step."""
        if self._steps >= 0:
            row = self._steps % len(self._dx)
            np.subtract(x, self.x, out=self._dx[row])
            np.subtract(f, self.f, out=self._df[row])
        self.x: Array = x
        self.f: Array = f
        self._steps += 1

    def correction(self, damping: float = 1.0, weights: Array | None = None) -> Array | float:
        """Return what to add to x + `damping` f for the mix of the steps whose f is least under the `weights`."""
        dx, df = self._dx[: self._steps], self._df[: self._steps]
        if not len(dx):
            return 0.0
        weighted = df if weights is None else df * weights**2
        normal = weighted.dot(df.T)
        normal.flat[:: len(dx) + 1] = normal.diagonal() * (1 + _RIDGE) + TINY
        mix = -solve(normal, weighted.dot(self.f)[:, None])[:, 0]
        return mix.dot(dx) + (damping * mix).dot(df)
