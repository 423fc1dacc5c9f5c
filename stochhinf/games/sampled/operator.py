"""The Lyapunov operator of a sampled loop: the growth of a small change of the value over one sample."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from ..._common.types import TINY, Array
from ...linalg.basics import BreakdownError, Map, identity, norm, symmetric, triangle
from ...linalg.collocation import CONVERGED, DEGREE
from ...linalg.lyapunov import FULL_ACCURACY, RESCUE_STATES, DirectLyapunov, KrylovLyapunov, Lyapunov, lyapunov
from .flow import Flow
from .interval import Interval

_STACK_VALUES = 500_000  # So many numbers are carried at once, which keeps them near the cache.
_DIRECT_STATES = 8  # Up to here a matrix takes the place of GMRES. It is as quick, and sure at a multiple pole.
_FLOW_SHARE = 0.1  # The error of a flow is at most this share of the residual that its solve may leave.
_FINER = 1e-4  # Its tolerance is at most this share of the solve's,
_ROUGHEST = 1e-7  # and at most this.
_MAX_FLOWS = 80  # In one solve. One or two are usual.
_SLOW = 0.3  # Corrections that fall to no less than this share are given up,
_ROUND_OFF = 1e-4  # unless they are below this share of P. They are then the round-off of the flow.
_SETTLED = 1e-8  # No use of a solve needs a smaller error in each state.
_NO_VALUE = 1e-14  # A state's value counts as at least this share of the largest.
_STEP_ACCURACY = 1e-3  # Of each solve for the discrete plant, which is hardly nearer to the loop than this.


class FlowLyapunov(Lyapunov):
    """The operator less a `shift`, applied by the linearised flow.

    A flow costs as much as hundreds of matrix products. So a solve is one for a discrete plant that is near to the
    loop, with its noise, and the flows only correct it.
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
            first = self._near.solve(W, _STEP_ACCURACY)
            # The error of a flow goes with the solution, which can be far larger than its source.
            share = norm(W) / (self._interval.rate * norm(first) + TINY)
            apply = partial(self.apply, tolerance=min(rtol * min(_FINER, _FLOW_SHARE * share), _ROUGHEST))
            P = self._refined(apply, symmetric(W), first, rtol)
            if P is None and self.n > _DIRECT_STATES:
                P = self.by_gmres(apply, lambda R: -self._near.solve(R, _STEP_ACCURACY), W, rtol, _MAX_FLOWS)
            if P is not None:
                return P
            if self.n > RESCUE_STATES:
                raise BreakdownError("GMRES did not converge on the Lyapunov equation")
            self._rescue = self.direct()
        return self._rescue.solve(W)

    def _refined(self, apply: Map, W: Array, P: Array, rtol: float) -> Array | None:
        """Return P after iterative refinement, or None if that converges slowly, as next to a singular loop.

        Each state's correction is measured against its own value. A residual would hide slow states behind fast ones.
        """
        last = 1.0
        for step in range(_MAX_FLOWS):
            residual = apply(P) + W
            correction = self._near.solve(residual, _STEP_ACCURACY)
            P = P + correction
            values = np.abs(P.diagonal())
            root = np.sqrt(values + _NO_VALUE * values.max() + TINY)
            size = norm(correction / root / root[:, None]) / (norm(P / root / root[:, None]) + TINY)
            pace, exact_steps = size / last, not self._near.is_iterative
            if (step or not exact_steps) and not pace < _SLOW:
                return P if exact_steps and size < _ROUND_OFF else None
            if max(pace, _STEP_ACCURACY) * norm(residual) <= rtol * norm(W) or (exact_steps and pace * size < _SETTLED):
                return P
            last = size
        return None

    def direct(self) -> DirectLyapunov:
        """Return the same operator as a matrix."""
        rows, columns, position = triangle(self.n)
        basis = position == np.arange(len(rows))[:, None, None]
        parts = np.array_split(basis, math.ceil(len(rows) * DEGREE * len(self._enter) ** 2 / _STACK_VALUES))
        images = [self.apply(part.astype(float))[:, rows, columns] for part in parts if len(part)]
        return DirectLyapunov(np.concatenate(images).T, self.n)
