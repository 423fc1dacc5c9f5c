"""The decay rate and the noise margin of a sampled loop under u = Lu ξ, in balanced states."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ..._common.types import TINY, Array
from ...errors import ConvergenceError
from ...linalg.basics import BreakdownError, fastest_pole, identity, is_positive, norm
from ...linalg.stability import per_time
from .flow import Flow
from .held import held_plant
from .interval import Interval
from .operator import FlowLyapunov

_DENSE_STATES = 14  # Up to here all eigenvalues are found. That is sure where the slowest is multiple, or far out.
_OVERFLOW = 1e40  # A mean that grows by this factor in one sample makes the noise's part of the rate a detail.
_STRIDE = 2  # A search changes its step by this factor,
_SHRINK = 10  # or by this one towards the rate of the mean, from which weak noise hardly moves it,
_MAX_STEPS = 60  # until it has passed the edge of stability, but at most so often,
_ACCURACY = 1e-7  # and then finds the edge to this accuracy.
_ROUGH = 1e-3  # Of the solves in that search. They only tell the side of the edge, and about how far it is.


@np.errstate(all="ignore")
def loss_of_the_mean(interval: Interval, Lu: Array) -> float:
    """Return the share of |E ξ|² that is lost in each sample, in the long run."""
    try:
        mean = held_plant(interval, rough=True)
        return 1 - float(np.square(fastest_pole(mean.A + mean.B1 @ Lu)))
    except (BreakdownError, np.linalg.LinAlgError):
        return -math.inf


def _has_noise(interval: Interval) -> bool:
    return bool(interval.noises or interval.phases[0].game.C.any())


def _side(interval: Interval, Lu: Array, flow: Flow | None = None, shift: float = 0.0) -> float:
    """Return a number that is positive for a stable loop, and passes smoothly through 0 at the edge of stability."""
    try:
        operator = FlowLyapunov(interval, flow or interval.undisturbed(), Lu, shift)
        X = operator.solve(identity(len(interval.leave)), _ROUGH)
    except BreakdownError:
        return -TINY
    return (1 if is_positive(X) else -1) / norm(X)


@np.errstate(all="ignore")
def decays(interval: Interval, Lu: Array) -> bool:
    """Tell quickly, and without a proof, whether the loop is mean-square stable."""
    return loss_of_the_mean(interval, Lu) > 0 and (not _has_noise(interval) or _side(interval, Lu) > 0)


@np.errstate(all="ignore")
def decay_rate(interval: Interval, Lu: Array) -> float:
    """Return r such that E|x|² behaves as exp(-r t) in the long run."""
    loss, h = loss_of_the_mean(interval, Lu), interval.timing.sample_time
    if _has_noise(interval) and loss > -_OVERFLOW:
        try:
            loss = h * _noisy_rate(interval, Lu, loss / h)
        except (BreakdownError, np.linalg.LinAlgError) as breakdown:
            raise ConvergenceError(
                f"the slowest mean-square mode was not found: {breakdown}. Sample faster, or reduce the model."
            ) from None
    return per_time(loss, h)


def _noisy_rate(interval: Interval, Lu: Array, quiet: float) -> float:
    """Return the negated rightmost eigenvalue of the operator. Noise only lowers it from that of the mean."""
    flow = interval.undisturbed()
    if len(interval.leave) <= _DENSE_STATES:
        return -float(np.linalg.eigvals(FlowLyapunov(interval, flow, Lu).direct().matrix).real.max())
    first = step = abs(quiet) / 2 + _ROUGH * interval.rate

    @cache
    def side(rate: float) -> float:
        return _side(interval, Lu, flow, -rate)

    factor = 1 / _SHRINK if side(quiet - step) > 0 else _STRIDE
    for _ in range(_MAX_STEPS):
        if (side(quiet - step) > 0) != (side(quiet - factor * step) > 0):
            return float(brentq(side, quiet - step, quiet - factor * step, xtol=_ACCURACY * step, disp=False))
        step *= factor
        if step < _ACCURACY * (abs(quiet) or first):
            return quiet
    raise BreakdownError("no shift makes the loop stable")


@np.errstate(all="ignore")
def noise_margin(interval: Interval, Lu: Array) -> float:
    """Return the factor on every noise at which mean-square stability is lost."""

    @cache
    def side(factor: float) -> float:
        return _side(interval.with_noise(factor), Lu)

    if not (loss_of_the_mean(interval, Lu) > 0 and side(0.0) > 0):
        return 0.0
    low, high = 0.0, 1.0
    for _ in range(_MAX_STEPS if _has_noise(interval) else 0):
        if side(high) <= 0:
            return float(brentq(side, low, high, rtol=_ACCURACY, disp=False))
        low, high = high, _STRIDE * high
    return math.inf
