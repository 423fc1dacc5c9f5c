"""The decay rate, the noise margin and the cost of a sampled loop."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ..._common.validation import TINY, Array
from ...errors import ConvergenceError
from ...linalg.basics import BreakdownError, identity, is_positive, norm
from ...linalg.stability import per_time
from .game import SampledGame
from .operator import FlowLyapunov

_DENSE_STATES = 14  # Up to here all eigenvalues of the operator are as quick to find as one.
_OVERFLOW = 1e40  # A mean that grows by this factor in one sample makes the noise's part of the rate a detail.
# A search changes its step by this factor until it has passed the edge of stability, and then finds that accurately.
_STRIDE, _MAX_STEPS, _ACCURACY = 2, 60, 1e-7
_ROUGH = 1e-3  # Of the solves in that search. They only tell the side of the edge, and about how far it is.


def _balanced(game: SampledGame, Lu: Array) -> tuple[SampledGame, Array]:
    change = game.balancing()
    return game.at(0.0).transformed(change), change.outputs(Lu)


def loss_of_the_mean(game: SampledGame, Lu: Array) -> float:
    """Return the share of |E ξ|² that is lost in each sample, in the long run."""
    try:
        mean = game.mean_step()
        return 1 - float(np.abs(np.linalg.eigvals(mean.A + mean.B1 @ Lu)).max() ** 2)
    except (BreakdownError, np.linalg.LinAlgError):
        return -math.inf


def _has_noise(game: SampledGame) -> bool:
    return bool(game.plant.C.any() or game.plant.D.any())


def _side(game: SampledGame, Lu: Array, shift: float = 0.0) -> float:
    """Return a number that is positive for a stable loop, and passes smoothly through 0 at the edge of stability."""
    try:
        X = FlowLyapunov(game.interval, game.tangent, Lu, shift).quickest().solve(identity(len(game.Q)), _ROUGH)
    except BreakdownError:
        return -TINY
    return (1 if is_positive(X) else -1) / norm(X)


@np.errstate(all="ignore")
def decays(game: SampledGame, Lu: Array) -> bool:
    """Tell quickly, and without a proof, whether the loop is mean-square stable."""
    game, Lu = _balanced(game, Lu)
    return loss_of_the_mean(game, Lu) > 0 and (not _has_noise(game) or _side(game, Lu) > 0)


@np.errstate(all="ignore")
def decay_rate(game: SampledGame, Lu: Array) -> float:
    """Return r such that E|x|² behaves as exp(-r t) in the long run."""
    (game, Lu), h = _balanced(game, Lu), game.timing.sample_time
    loss = loss_of_the_mean(game, Lu)
    if _has_noise(game) and loss > -_OVERFLOW:
        try:
            loss = h * _noisy_rate(game, Lu, loss / h)
        except (BreakdownError, np.linalg.LinAlgError) as breakdown:
            raise ConvergenceError(
                f"the slowest mean-square mode was not found: {breakdown}. Sample faster, or reduce the model."
            ) from None
    return per_time(loss, h)


def _noisy_rate(game: SampledGame, Lu: Array, quiet: float) -> float:
    """Return the negated rightmost eigenvalue of the operator. Noise only lowers it from that of the mean."""
    tangent = game.tangent
    if len(game.Q) <= _DENSE_STATES:
        return -float(np.linalg.eigvals(FlowLyapunov(game.interval, tangent, Lu).direct().matrix).real.max())
    step = abs(quiet) / 2 + _ROUGH * game.rate

    @cache
    def side(rate: float) -> float:
        return _side(game, Lu, -rate)

    factor = 1 / _STRIDE if side(quiet - step) > 0 else _STRIDE
    for _ in range(_MAX_STEPS):
        if (side(quiet - step) > 0) != (side(quiet - factor * step) > 0):
            return float(brentq(side, quiet - step, quiet - factor * step, xtol=_ACCURACY * step, disp=False))
        step *= factor
        if step < _ACCURACY * abs(quiet):
            return quiet
    raise BreakdownError("no shift makes the loop stable")


@np.errstate(all="ignore")
def noise_margin(game: SampledGame, Lu: Array) -> float:
    """Return the factor on every noise at which mean-square stability is lost."""
    plant = game.plant

    @cache
    def side(factor: float) -> float:
        return _side(*_balanced(game.with_plant(replace(plant, C=factor * plant.C, D=factor * plant.D)), Lu))

    if not (loss_of_the_mean(*_balanced(game, Lu)) > 0 and side(0.0) > 0):
        return 0.0
    low, high = 0.0, 1.0
    for _ in range(_MAX_STEPS if _has_noise(game) else 0):
        if side(high) <= 0:
            return float(brentq(side, low, high, rtol=_ACCURACY, disp=False))
        low, high = high, _STRIDE * high
    return math.inf


@np.errstate(all="ignore")
def value(game: SampledGame, Lu: Array) -> Array:
    """Return the cost of a stabilising gain as a form in ξ, for a game with γ = inf."""
    change = game.balancing()
    closed = game.under_gain(Lu).transformed(change)
    try:
        P = closed.operator(*closed.zero_policies()).solve(closed.hamiltonian(0 * closed.Q).xx, _ACCURACY)
    except BreakdownError as breakdown:
        raise ConvergenceError(f"the cost of the loop was not found: {breakdown}. Reduce the model.") from None
    return change.inverse.form(P)
