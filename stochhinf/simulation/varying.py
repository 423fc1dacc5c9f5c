"""The steps of a loop whose matrices change with time.

Each step takes the mean of the matrices over it, which is the first term of Magnus's expansion. It is halved until its
two halves give the same.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import scipy.linalg

from .._common.types import Array
from ..linalg.basics import norm
from ..linalg.coordinates import balancing
from ..linalg.discretization import SampleStep
from ..linalg.piecewise import fitted
from .dynamics import Dynamics, step_of

_STEP_ERROR = 1e-6  # In balanced states. The errors of a run's steps add up to about a thousandth at worst.
_MAX_HALVINGS = 12  # Of a polynomial's piece. The next one would gain nothing on the error of the fit.
_FLOOR = 1e-6  # An entry counts as at least this share of the largest in its row.


class Table:
    """The `fit` of a loop's square F and each G, as a stack, from the first of the `ends` to the last.

    They are smooth between the `breaks`, unless they come from a user's functions, which must be `probed`.
    """

    def __init__(self, loop_at: Callable[[float], Dynamics], ends: Array, breaks: Array, probed: bool) -> None:
        def matrices(time: float) -> Array:
            F, G = loop_at(time).square()
            return np.concatenate([F[None], G])

        breaks, probes = np.union1d(ends, breaks[(breaks > ends[0]) & (breaks < ends[-1])]), None if probed else 0
        self.fit = fitted(matrices, breaks, lambda sizes: _FLOOR * sizes.max(axis=-1, keepdims=True), probes)
        self._changes = [balancing(size[0], size[1:]) for size in np.abs(self.fit.coefficients).max(axis=1)]

    def cuts(self, times: Array) -> Array:
        """Return these times, the fit's breaks, and as many more as the steps need."""
        spans = pairwise(np.union1d(times, self.fit.breaks))
        return np.array([times[0], *(time for ends in spans for time in self._halved(*ends, _MAX_HALVINGS))])

    def step(self, start: float, end: float, n: int, scheme: str) -> SampleStep:
        """Return that between two cuts, in which the first n signals move."""
        mean, change = self.fit.mean(start, end), self._changes[self.fit.piece((start + end) / 2)]
        return step_of(mean[0], mean[1:], n, end - start, scheme, None, change)

    def _halved(self, start: float, end: float, left: int) -> Iterator[float]:
        """Yield the end of each step."""
        middle, half = (start + end) / 2, (end - start) / 2
        if left and start < middle < end:
            change = self._changes[self.fit.piece(middle)]
            early, late = (change.dynamics(self.fit.mean(*ends)) for ends in pairwise((start, middle, end)))
            first, second, whole = scipy.linalg.expm(half * np.array([early[0], late[0], early[0] + late[0]]))
            if norm(second @ first - whole) + half * norm(early[1:] - late[1:]) ** 2 > _STEP_ERROR * norm(whole):
                yield from self._halved(start, middle, left - 1)
                yield from self._halved(middle, end, left - 1)
                return
        yield end
