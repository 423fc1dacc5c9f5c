"""The Lyapunov operator of a sampled loop: the growth of a small change of the value over one sample."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..._common.types import Array
from ...linalg.basics import Map, identity, triangle
from ...linalg.collocation import CONVERGED, DEGREE
from ...linalg.lyapunov import DirectLyapunov, KrylovLyapunov, Lyapunov
from .flow import Flow
from .interval import Interval

_DIRECT_STATES = 8  # Up to here it is quicker to carry every basis matrix through the flow than to run GMRES.
_STACK_VALUES = 500_000  # So many numbers are carried at once, which keeps them near the cache.
_FINER = 1e-4  # A flow is this much more accurate than its solve, whose solution can be far larger than its source,
_ROUGHEST = 1e-7  # and never rougher than this.


class FlowLyapunov(KrylovLyapunov):
    """The operator less a `shift`, applied by the linearised flow. The mean step is its preconditioner."""

    max_applications = 80  # Each is a whole flow.

    def __init__(self, interval: Interval, flow: Flow, Lu: Array, shift: float = 0.0) -> None:
        self._interval, self._flow, self._enter, self._shift = interval, flow, interval.entry(Lu), shift
        h, mean = interval.timing.sample_time, interval.leave @ flow.mean_step() @ self._enter
        # Under a disturbance the mean step is only approximate, and cannot show that the loop is unstable.
        drift = -(1 / h + shift) / 2 * identity(len(mean))
        super().__init__(drift, mean[None] / math.sqrt(h), stable_only=not flow.pieces[0].theta)

    def apply(self, P: Array, tolerance: float = CONVERGED) -> Array:
        change = self._flow.linear_change(self._interval.at_end(P), None, tolerance)
        return self._interval.growth(P, change, self._enter) - self._shift * P

    def product_for(self, rtol: float) -> Map:
        return partial(self.apply, tolerance=min(_FINER * rtol, _ROUGHEST))

    def noise_term(self, X: Array) -> Array:
        return self.apply(X) - super().apply(X)

    def direct(self) -> DirectLyapunov:
        rows, columns, position = triangle(self.n)
        basis = position == np.arange(len(rows))[:, None, None]
        parts = np.array_split(basis, math.ceil(len(rows) * DEGREE * len(self._enter) ** 2 / _STACK_VALUES))
        images = [self.apply(part.astype(float))[:, rows, columns] for part in parts if len(part)]
        return DirectLyapunov(np.concatenate(images).T, self.n)

    def quickest(self) -> Lyapunov:
        """Return the operator in the form that is fastest at its size."""
        return self.direct() if self.n <= _DIRECT_STATES else self
