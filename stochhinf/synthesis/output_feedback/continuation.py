"""The controller for one level, and the continuation to the least level for which one is found."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from ..._common.types import TINY, Array
from ...linalg.anderson import Anderson
from ...linalg.basics import BreakdownError, norm
from .central import Central, NoiseCoupling
from .model import Observed
from .prediction import EndLaw, between

ROUGH = 1e-4  # The change of the coupling at which the steps end, on the way to a level,
FINE = 1e-7  # and for a design.
# A level holds once the value has settled. The rest of the coupling only shapes the observer, and counts by this share.
_LESSER = 0.03
_LEAST_SIZE = 1e-10  # A state's part in an effect counts as at least this share of the largest.
_MAX_STEPS = 80  # The steps at one level are given up after so many,
_PATIENCE = 12  # or after so many in a row without progress.
_FIRST_PATIENCE = 30  # Those for γ = inf start from afar, and get more.
_PROGRESS = 0.9  # A step makes progress if it lowers the change to this share.
_SWING = 0.7  # Steps swing if one turns back and keeps this share of its size.
_LEAST_SHARE = 0.1  # Then the share of each that is taken is halved, down to this,
_RECOVERY = 1.05  # and recovers by this factor in each further step.
_MEMORY = 7  # Of Anderson acceleration.
_NEAR = 0.1  # That takes the steps to be linear, which is trusted for relative changes up to this.
_LEAST_NOISE_STRIDE = 2e-3  # Of the noise's variance. A plant that needs smaller strides is at the edge.
_QUIET_RESOLUTION = 1e-4  # The continuation ends within this share of θ of where it fails,
_RESOLUTION = 2e-4  # or takes no shorter stride than this with noise, where each takes many steps.
_LAST_STRIDE = 5e-4  # So near to the end the steps are too rough to predict it, and only a failure shows it.
_LONGER = 3  # The factor on a stride that worked,
_SHORTER = 3  # and the divisor of one that failed.
_MAX_STRIDES = 100  # Enough to span all of double precision, and to close in on the end.
_POINT_ERROR = 0.02  # On the way, the steps end with a change of this share of the distance to the end,
_LOOSEST = 2e-3  # but of at most this. Above 1e-2, levels beyond the end are taken for settled.
_NO_END = 1e16  # Times the first stride. A level that still falls there is zero, as far as double precision can tell.


class NoisyStartError(BreakdownError):
    """No stabilising controller was found for more than this `share` of the noise."""

    def __init__(self, share: float) -> None:
        super().__init__("no stabilising controller was found")
        self.share = share


def settle(step: Central, tol: float, tick: Callable[[], None]) -> Central:
    """Repeat the step until a controller has the coupling for which it was made."""
    if not len(step.problem.G):
        return step
    mixer, least, waited = _Mixer(step.coupling.flat().size), math.inf, 0
    for _ in range(_MAX_STEPS):
        tick()
        change = mixer.add(step.coupling, step.evaluated)
        if change < tol:
            return step
        least, waited = (change, 0) if change < _PROGRESS * least else (least, waited + 1)
        if waited > (_PATIENCE if step.theta else _FIRST_PATIENCE) or not math.isfinite(change):
            break
        step = _first_that_works(step, mixer.trials())
    raise BreakdownError("the gain and the observer did not settle")


class _Mixer:
    """Chooses the next coupling from the last steps: damped if they swing, and accelerated near their end."""

    def __init__(self, size: int) -> None:
        self._steps, self._share, self._last = Anderson(size, _MEMORY), 1.0, np.zeros(size)

    def add(self, given: NoiseCoupling, found: NoiseCoupling) -> float:
        """Take in a step, and return its relative change."""
        start = given.flat()
        self._steps.add(start, found.flat() - start)
        sizes = [abs(X.diagonal()) for X in found]
        roots = [(size + (_LEAST_SIZE * max(size.tolist()) + math.sqrt(TINY))) ** -0.5 for size in sizes]
        self._relative = np.concatenate([root * root[:, None] for root in roots], axis=None)
        self._weights = self._relative.copy()
        self._weights[found.value.size :] *= _LESSER
        before, last, self._last = self._last * self._weights, self._steps.f * self._weights, self._steps.f
        earlier, change = norm(before), norm(last)
        swings = before.dot(last) < -earlier * change / 2 and change > _SWING * earlier
        self._share = max(self._share / 2, _LEAST_SHARE) if swings else min(1.0, _RECOVERY * self._share)
        self._change = change / len(found.value)
        return self._change

    def trials(self) -> Iterator[Array]:
        """Yield the couplings to try next, the boldest first."""
        given, damped = self._steps.x, self._share * self._steps.f
        with suppress(BreakdownError):
            if self._change < _NEAR and np.count_nonzero(jump := self._steps.correction(self._share, self._weights)):
                yield given + damped + jump / max(1.0, np.abs(jump * self._relative).max() / _NEAR)
        yield from (given + damped, given + damped / 2)


def _first_that_works(last: Central, trials: Iterator[Array]) -> Central:
    for trial in trials:
        with suppress(BreakdownError):
            step = Central.of(last.problem, last.theta, last.coupling.like(trial))
            if math.isfinite(norm(step.evaluated.spread)):
                return step
    raise BreakdownError("the noise leaves no controller for this level")


class ObserverContinuation:
    """The controllers from γ = inf downwards. Each of the `steps` starts from those before it."""

    def __init__(self, problem: Observed, tick: Callable[[], None]) -> None:
        self.problem, self._tick = problem, tick
        self.steps = [self._start()]
        self.ended = False
        self.refused = math.inf  # The least θ that has failed; without noise, no controller attains it.
        first, (n, k, m) = self.steps[0], problem.sizes
        # Without noise, the continuation ends before θ reaches the inverse of either term's largest eigenvalue.
        coupling = abs(np.vdot(first.Y, first.control.P[:k, :k])) + problem.W[n + m :, n + m :].trace()
        self._stride = 0.5 / (float(coupling) or 1.0)
        self._last_theta = _NO_END * self._stride

    def _start(self) -> Central:
        """Return the controller for γ = inf. If the one that ignores the noise is no start, raise the noise slowly."""
        step, done, stride = Central.of(self.problem, 0.0, NoiseCoupling.none(self.problem)), 0.0, 1.0
        while done < 1 and len(self.problem.G):
            share = min(1.0, done + stride)
            try:
                first = Central.of(self.problem.with_noise(share**0.5), 0.0, step.coupling)
                step, done = settle(first, _LOOSEST, self._tick), share
            except BreakdownError:
                stride = (share - done) / 2
                if stride < _LEAST_NOISE_STRIDE:
                    raise NoisyStartError(math.sqrt(done)) from None
        return step

    def at(self, theta: float, tol: float = FINE) -> Central | None:
        """Return the controller for θ, or None if the continuation ends before."""
        if theta > self.steps[-1].theta:
            self.advance(theta)
        if theta > self.steps[-1].theta:
            return None
        nearest = next(step for step in self.steps if step.theta >= theta)
        with suppress(BreakdownError):
            nearest = settle(nearest if nearest.theta == theta else self._first(theta), ROUGH, self._tick)
            nearest = settle(nearest, tol, self._tick)
        return nearest

    def _first(self, theta: float) -> Central:
        """Return the step at a θ before the last, for a coupling between those on either side of it."""
        before, after = next(pair for pair in pairwise(self.steps) if pair[1].theta >= theta)
        share = (theta - before.theta) / (after.theta - before.theta)
        if len(self.problem.G):
            with suppress(BreakdownError):
                return Central.of(self.problem, theta, between(before, after, share))
        return Central.of(self.problem, theta, after.coupling)

    def advance(self, target: float = math.inf) -> float:
        """Go on to the target, or to the end; return the θ that is reached."""
        noisy, failed, passed = len(self.problem.G), False, False
        if self.steps[-1].theta < target < math.inf and not self.ended and not self._try(target) and noisy:
            self._stride = min(self._stride, (target - self.steps[-1].theta) / _SHORTER)
        for _ in range(_MAX_STRIDES):
            theta = self.steps[-1].theta
            if self.ended or theta >= target:
                return theta
            law = EndLaw.of(self.steps[-3:]) if noisy and not passed else None
            if law:
                stride = min(self._stride, max(law.stride, _LAST_STRIDE * theta))
            else:
                stride = self._stride if noisy else min(self._stride, (self.refused - theta) / 2)
            resolution = _RESOLUTION if noisy else _QUIET_RESOLUTION / 2
            self.ended = stride < resolution * theta or (theta > self._last_theta and math.isinf(target))
            if not self.ended:
                worked = self._try(target) if theta + stride >= target else self._try(theta + stride, law)
                self._stride = stride * (1 if failed else _LONGER) if worked else stride / _SHORTER
                failed, passed = not worked, worked and law is not None and stride > law.distance
        self.ended = True
        return self.steps[-1].theta

    def _try(self, theta: float, law: EndLaw | None = None) -> bool:
        """Add the step for θ if it settles: roughly, if the `law` puts it far from the end."""
        last, coupling, tol = self.steps[-1], self.steps[-1].coupling, ROUGH
        if len(self.steps) > 1 and len(self.problem.G):
            before, stride = self.steps[-2], theta - last.theta
            ahead = law.ahead(stride) if law else stride / (last.theta - before.theta)
            coupling = between(before, last, 1 + min(ahead, _LONGER))
            tol = min(max(_POINT_ERROR * min(stride, law.distance - stride) / theta, ROUGH), _LOOSEST) if law else tol
        try:
            self.steps.append(settle(Central.of(self.problem, theta, coupling), tol, self._tick))
        except BreakdownError:
            self.refused = min(self.refused, theta)
            return False
        return True
