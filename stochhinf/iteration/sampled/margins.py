"""The decay rate, the noise margin and the cost of a sampled loop."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ..._common.validation import Array
from ...errors import ConvergenceError
from ...linalg.basics import BreakdownError, norm
from ...linalg.stability import per_time, rate_by_shifts
from .game import SampledGame
from .operator import FlowLyapunov

_DENSE_STATES = 20  # Up to here all eigenvalues of the operator are as quick to find as one.
_OVERFLOW = 1e40  # A mean that grows by this factor in one sample makes the noise's part of the rate a detail.
# The factor on the noise grows in these steps until the loop is unstable, and is then found to this accuracy.
_FACTOR, _MAX_STEPS, _ACCURACY = 2.0, 40, 1e-8


@np.errstate(all="ignore")
def _loss(game: SampledGame, Lu: Array) -> float:
    """Return the share of E|ξ|² that is lost in each sample, in the long run."""
    change, h = game.balancing(), game.timing.sample_time
    game, Lu = game.transformed(change), change.outputs(Lu)
    try:
        mean = game.held_without_noise().as_given()
        quiet = 1 - float(np.abs(np.linalg.eigvals(mean.A + mean.B1 @ Lu)).max() ** 2)
    except (BreakdownError, np.linalg.LinAlgError):
        return -math.inf
    if not (game.plant.C.any() or game.plant.D.any()) or quiet < -_OVERFLOW:
        return quiet
    try:
        if len(game.Q) <= _DENSE_STATES:
            matrix = FlowLyapunov(game.interval, game.tangent, Lu).direct().matrix
            return -h * float(np.linalg.eigvals(matrix).real.max())
        intensity = norm(game.interval.phases[0].game.C) ** 2 / len(game.Q)
        return h * rate_by_shifts(
            lambda shift: FlowLyapunov(game.interval, game.tangent, Lu, shift), quiet / h, intensity
        )
    except (BreakdownError, np.linalg.LinAlgError) as breakdown:
        raise ConvergenceError(
            f"the slowest mean-square mode was not found: {breakdown}. Shorten the sample time, or reduce the model."
        ) from None


def decay_rate(game: SampledGame, Lu: Array) -> float:
    """Return r such that E|x|² behaves as exp(-r t) in the long run."""
    return per_time(_loss(game, Lu), game.timing.sample_time)


def noise_margin(game: SampledGame, Lu: Array) -> float:
    """Return the factor on every noise at which mean-square stability is lost."""
    plant = game.plant

    def loss(factor: float) -> float:
        return _loss(game.with_plant(replace(plant, C=factor * plant.C, D=factor * plant.D)), Lu)

    if not loss(0.0) > 0:
        return 0.0
    low, high = 0.0, 1.0
    for _ in range(_MAX_STEPS if plant.C.any() or plant.D.any() else 0):
        if loss(high) <= 0:
            return float(brentq(loss, low, high, rtol=_ACCURACY))
        low, high = high, _FACTOR * high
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
