"""From a problem over a finite horizon to its gains and their proof, to its least level, or to a refusal."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from .._common.display import listing
from .._common.types import Array, frozen
from ..certificates.over_a_horizon import gain_of, prove_over_horizon
from ..errors import ConvergenceError, InfeasibleGammaError
from ..games.choice import inverse_gamma
from ..games.horizon.legs import Horizon
from ..games.horizon.sweep import EscapeError, Move, Piece, peak, sweep
from ..linalg.basics import BreakdownError, is_clearly_positive, norm, with_zeros
from ..linalg.collocation import NODES
from ..linalg.piecewise import Piecewise, interpolating
from .branch.bracket import WIDTH

_STRIDE = 10  # The search for the least level changes θ by this factor until it has passed that.
_MAX_TRIALS = 60  # About twenty are usual. So many strides span more than double precision resolves.
_GROWN = 30  # A trial ends once the value is so many times that at the last level which was attained.
_ESCAPED = 1e7  # So does a design, at so many times the regulator's. Its θ is then within the inverse of the end.

Tick = Callable[[], None]


class Schedule(NamedTuple):
    """Lu and P against the time to go, in the user's units; and whether the level `is_proved`."""

    Lu: Piecewise
    P: Piecewise
    is_proved: bool


@np.errstate(all="ignore")
def design_over(horizon: Horizon, gamma: float, tick: Tick) -> Schedule:
    """Return the saddle point. Its level is proved, unless it is inf or the matrices of a flow vary."""
    unit, last, ceiling = inverse_gamma(gamma), horizon.last_value, 0.0
    with suppress(BreakdownError):  # Under an indefinite R, the disturbance may be what keeps the price positive.
        ceiling = _ESCAPED * peak(sweep(horizon.legs, last, 0.0, tick), last) if unit else 0.0
    try:
        with _undecided():
            parts = sweep(horizon.legs, last, unit, tick, ceiling or math.inf)
    except EscapeError as escape:
        if not unit:
            raise _no_minimum(horizon, escape) from None
        least = least_level_over(horizon, tick)
        if gamma > least * (1 + WIDTH):
            raise _too_near(gamma, least) from None
        raise InfeasibleGammaError(
            f"no controller attains gamma = {gamma:.7g} over this horizon: the Riccati equation escapes at t = "
            f"{max(horizon.length - escape.to_go, 0):.6g}, going back from the end. The least attainable level is "
            f"computed as {least:.7g}. Choose a gamma above it, lower the weights, or shorten the horizon.",
            least,
        ) from None
    provable = bool(unit) and (horizon.table is None or bool(horizon.plant.dt))
    if provable and not prove_over_horizon(parts, last, unit):
        raise _too_near(gamma, least_level_over(horizon, tick))
    return _schedule(horizon, parts, provable)


def _schedule(horizon: Horizon, parts: list[Piece | Move], is_proved: bool) -> Schedule:
    states, controls = horizon.state_units, horizon.control_units[:, None]
    if horizon.step:
        moves = [part for part in parts if isinstance(part, Move) and part.step.decides]
        breaks, values = horizon.step * np.arange(len(moves) + 1), [move.X[None] for move in moves]
        gains = [move.L[None, : move.step.stage.controls] for move in moves]
        gains = [with_zeros(gain, 0, len(controls) - gain.shape[1], -2) for gain in gains]
    else:
        pieces = [part for part in parts if isinstance(part, Piece)]
        breaks = np.array([0, *(piece.span.to_go + piece.ends[1] for piece in pieces)])
        points, gains = np.append(-1, 2 * NODES - 1), list(map(gain_of, pieces))
        values = [interpolating(points, piece.start + with_zeros(piece.changes, 0, 1, 0)) for piece in pieces]
    Lu, P = frozen(np.array(gains) * controls / states), frozen(np.array(values) / states / states[:, None])
    return Schedule(Piecewise(frozen(breaks), Lu), Piecewise(breaks, P), is_proved)


@np.errstate(all="ignore")
def least_level_over(horizon: Horizon, tick: Tick) -> float:
    """Return the level below which the value escapes within the horizon, by bisection. It is computed, not proved.

    P⁻¹ is concave in θ = 1/γ². So once P has grown by the factor c from a lower θ0, the end is below
    θ + (θ - θ0) / (c - 1), and the escape need not be followed further.
    """
    last = horizon.last_value
    try:
        with _undecided():
            regulator = sweep(horizon.legs, last, 0.0, tick)
    except EscapeError as escape:
        raise _no_minimum(horizon, escape) from None
    if not (level := _reach(regulator, last)):
        return 0.0
    low, high, size = 0.0, math.inf, peak(regulator, last)
    for _ in range(_MAX_TRIALS):
        theta = min((low + high) / 2, _STRIDE * low) if low else min(high / _STRIDE, level**-2)
        try:
            with _undecided(f" The least level is below {low**-0.5:.4g}, and above {high**-0.5:.4g}." if low else ""):
                parts = sweep(horizon.legs, last, math.sqrt(theta), tick, _GROWN * size or math.inf)
            low, size = theta, peak(parts, last)
        except EscapeError:
            high = theta + (theta - low) / (_GROWN - 1)
        if high < (1 + WIDTH) * low:
            return ((low + high) / 2) ** -0.5
    if high < math.inf:
        raise ConvergenceError("no level was found at which the value stays bounded. Shorten the horizon.")
    return 0.0


def _reach(regulator: list[Piece | Move], X: Array) -> float:
    """Return about the least level, from what a short disturbance costs and how long it can go on; 0 if nothing."""
    pushed = direct = 0.0
    for part in regulator:
        stage = part.stage if isinstance(part, Piece) else part.step.stage
        v = slice(stage.states + stage.controls, None)
        if isinstance(part, Piece):
            X = part.start + part.changes
            assert stage.F is not None
            pushed += part.length * np.abs(stage.F[..., v].swapaxes(-1, -2) @ X @ stage.F[..., v]).max(initial=0)
            direct = max(direct, np.abs(stage.form(X)[..., v, v]).max(initial=0))
        else:
            pushed += norm(stage.form(X)[v, v])
        X = part.X
    return math.sqrt(pushed + direct)


@contextmanager
def _undecided(known: str = "") -> Iterator[None]:
    """Turn any breakdown but an escape into an error for users, with what is `known`."""
    try:
        yield
    except EscapeError:
        raise
    except BreakdownError as breakdown:
        raise ConvergenceError(
            f"the Riccati equation could not be followed over the horizon: {breakdown}.{known} Raise R or gamma, or "
            "shorten the horizon; over a long one the gain is that of the design without a horizon."
        ) from None


def _no_minimum(horizon: Horizon, escape: EscapeError) -> Exception:
    """Say why the regulator has no value. Under a weight that is positive, only round-off can be the cause."""
    plant, time = horizon.plant, max(horizon.length - escape.to_go, 0.0)
    if horizon.table is None and is_clearly_positive(plant.R):
        return ConvergenceError(
            f"the Riccati equation is lost in round-off at t = {time:.6g}. Raise R, or lower the terminal weight."
        )
    price = "the price of a held command" if horizon.timing else "R + B1'PB1 + ΣD'PD" if plant.dt else "R + ΣD'PD"
    way = f"Raise R or the terminal weight, or shorten the horizon to below {escape.to_go:.6g}."
    if escape.to_go <= horizon.step:
        entered = plant.D.any(axis=(0, 2)) | (plant.B1.any(axis=1) & bool(horizon.step))
        states = listing([plant.names.states[i] for i in np.flatnonzero(entered)])
        way = (
            "That is at the very end, so raise R" + f", or the terminal weight on {states}" * bool(entered.any()) + "."
        )
    return ValueError(
        f"{price} is not positive definite at t = {time:.6g}, going back from the end, so some control costs nothing "
        f"or less, and the cost has no single minimum. {way}"
    )


def _too_near(gamma: float, least: float) -> ConvergenceError:
    return ConvergenceError(
        f"gamma = {gamma:.7g} was not proved over this horizon, though the least attainable level is computed as "
        f"{least:.7g}. Choose a larger gamma. If it is far above that already, round-off leaves no margin: shorten the "
        "horizon, raise R, or leave gamma out."
    )
