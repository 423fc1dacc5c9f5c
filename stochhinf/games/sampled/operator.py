"""The Lyapunov operator of a sampled loop: the growth of a small change of the value over one sample."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from ..._common.types import Array
from ...linalg.basics import BreakdownError, identity, triangle
from ...linalg.collocation import CONVERGED, DEGREE
from ...linalg.lyapunov import FULL_ACCURACY, RESCUE_STATES, DirectLyapunov, KrylovLyapunov, Lyapunov, lyapunov
from .flow import Flow
from .interval import Interval

_STACK_VALUES = 500_000  # So many numbers are carried at once, which keeps them near the cache.
_FINER = 1e-4  # A flow is this much more accurate than its solve, whose solution can be far larger than its source,
_ROUGHEST = 1e-7  # and never rougher than this.
_MAX_FLOWS = 80  # In one solve. Up to four are usual.
_STEP_ACCURACY = 1e-3  # Of each solve for the discrete plant, which is hardly nearer to the loop than this.


class FlowLyapunov(Lyapunov):
    """The operator less a `shift`, applied by the linearised flow.

    A flow costs as much as hundreds of matrix products. So GMRES is preconditioned by a whole solve for a discrete
    plant that is near to the loop, with its noise.
    """

    is_iterative = True

    def __init__(self, interval: Interval, flow: Flow, Lu: Array, shift: float = 0.0) -> None:
        self._interval, self._flow, self._enter, self._shift = interval, flow, interval.entry(Lu), shift
        self.n = len(interval.leave)
        self._rescue: DirectLyapunov | None = None

    @cached_property
    def _discrete(self) -> tuple[Array, Array]:
        """The drift and the noises of that plant, as `as_generator` writes them."""
        interval, h, moved = self._interval, self._interval.timing.sample_time, self._flow.discrete @ self._enter
        factors = np.concatenate([leave @ moved for leave in (interval.leave, *interval.noises)]) / math.sqrt(h)
        return -(1 / h + self._shift) / 2 * identity(self.n), factors

    @cached_property
    def _near(self) -> Lyapunov:
        """Its operator. Only without a disturbance and noise is it exact, and can show the loop to be unstable."""
        return lyapunov(*self._discrete, stable_only=not self._flow.pieces[0].theta and len(self._discrete[1]) == 1)

    def apply(self, P: Array, tolerance: float = CONVERGED) -> Array:
        change = self._flow.linear_change(self._interval.at_end(P), None, tolerance)
        return self._interval.growth(P, change, self._enter) - self._shift * P

    def magnitude(self, P: Array) -> Array:
        return KrylovLyapunov(*self._discrete).magnitude(P)

    def borrow_from(self, earlier: Lyapunov | None) -> None:
        if isinstance(earlier, FlowLyapunov):
            self._near.borrow_from(earlier._near)

    def solve(self, W: Array, rtol: float = FULL_ACCURACY) -> Array:
        if self._rescue is None:
            apply = partial(self.apply, tolerance=min(_FINER * rtol, _ROUGHEST))
            P = self.by_gmres(apply, lambda R: -self._near.solve(R, _STEP_ACCURACY), W, rtol, _MAX_FLOWS)
            if P is not None:
                return P
            if self.n > RESCUE_STATES:
                raise BreakdownError("GMRES did not converge on the Lyapunov equation")
            self._rescue = self._direct()
        return self._rescue.solve(W)

    def _direct(self) -> DirectLyapunov:
        """Return the same operator as a matrix."""
        rows, columns, position = triangle(self.n)
        basis = position == np.arange(len(rows))[:, None, None]
        parts = np.array_split(basis, math.ceil(len(rows) * DEGREE * len(self._enter) ** 2 / _STACK_VALUES))
        images = [self.apply(part.astype(float))[:, rows, columns] for part in parts if len(part)]
        return DirectLyapunov(np.concatenate(images).T, self.n)
