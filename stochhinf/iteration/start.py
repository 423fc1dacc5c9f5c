"""A stabilising gain from nothing, or the finding that there is none."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._common.validation import Array
from ..errors import ConvergenceError, NotStabilizableError
from ..linalg.basics import BreakdownError, identity, norm, symmetric
from ..linalg.lyapunov import Lyapunov
from .game import Game
from .loop import Point, Rules, ignore, iterate

_MAX_SHIFTS = 400


class LostAccuracyError(Exception):
    """The search broke down while it still made progress; `P`, its last value, shows which states would suit it."""

    def __init__(self, P: Array | None) -> None:
        self.P = P


class _Roughly(Rules):
    """Stop as soon as the value changes little: the gain has then won most of the margin that it can."""

    def __init__(self) -> None:
        super().__init__(0.0, looseness=1e-6)
        self._last: Array | None = None

    def outer_done(self, point: Point) -> bool:
        last, self._last = self._last, point.P
        return last is not None and norm(last - point.P) < 0.25 * norm(point.P)


def starting_gain(game: Game) -> Array:
    """Return Lu that stabilises the plant in mean square: the noise-free regulator if it does, else by `stabilize`."""
    Lu, Lv = game.idle()
    quiet = game.at(0.0)
    for regulator in (quiet, _with_full_weight(quiet)):
        try:
            guess = Point.at(regulator, regulator.guess())
        except BreakdownError:
            continue
        if game.loop(guess.Lu, Lv).is_stable(guess.P):
            return guess.Lu
    return stabilize(game, Lu, Lv)


def stabilize(game: Game, Lu: Array, Lv: Array) -> Array:
    """Return a gain that stabilises the plant under v = Lv x, by shift continuation from Lu.

    Any gain is stable once enough is subtracted from the drift. Improving it there wins a margin, most of which is
    then taken off the shift. If the margins dry up before the shift is gone, no gain can do it.
    """
    if game.loop(Lu, Lv).is_stable():
        return Lu
    regulator, no_push = _with_full_weight(game.absorb(Lv, 0.0)), 0 * Lv
    rate = regulator.rate or float(regulator.Q[0, 0])
    shift = _stable_shift(regulator, Lu, no_push, rate)
    margin, P = shift, None
    for _ in range(_MAX_SHIFTS):
        shifted = regulator.absorb(no_push, shift)
        try:
            point, Lu, _ = iterate(shifted, Lu, no_push, _Roughly(), 60, ignore)
            margin, P = _decay_bound(shifted.loop(Lu, no_push), point.P), point.P
        except BreakdownError:
            break
        if margin > 1.05 * shift and regulator.loop(Lu, no_push).is_stable():
            return Lu
        if margin < 1e-12 * rate:
            break
        shift = max(shift - 0.8 * margin, 0.0)
    if margin > 1e-3 * shift and margin > 1e-9 * rate:
        raise LostAccuracyError(P)
    best = f"grows at the rate {shift:.4g} or faster" if shift > 1e-8 * rate else "has a mode that does not decay"
    raise NotStabilizableError(
        f"no state feedback makes the plant mean-square stable: under any gain E|x|² {best}. Either the controls do "
        "not reach that mode, or the noise (C, and D through the control itself) undoes what they achieve. Add or "
        "move an actuator, or lower the noise."
    )


def _with_full_weight(game: Game) -> Game:
    """Return the game with a cost that sees every state, so that no mode is left on the edge of stability."""
    weight = game.rate or norm(game.Q) or 1.0
    return replace(game, Q=weight * identity(len(game.Q)), N=0 * game.N)


def _stable_shift(game: Game, Lu: Array, Lv: Array, rate: float) -> float:
    """Return a shift, within a small factor of the least, under which Lu is stable."""
    shift = rate / 64
    for _ in range(60):
        if game.absorb(Lv, shift).loop(Lu, Lv).is_stable():
            return 1.5 * shift
        shift *= 4
    raise ConvergenceError("no shift of the drift is stable, so the plant's entries must be near overflow; rescale it.")


def _decay_bound(loop: Lyapunov, X: Array) -> float:
    """Bound the decay rate from below: L(Y) = -X with X ⪰ rY ≻ 0 proves the rate r. Inverse iteration tightens it."""
    bound = 0.0
    for _ in range(3):
        X = X / norm(X)
        X.flat[:: len(X) + 1] += 1e-7
        Y = loop.solve(X, 1e-9)
        try:
            whiten = np.linalg.inv(np.linalg.cholesky(X))
            ratios = np.linalg.eigvalsh(symmetric(whiten @ Y @ whiten.T))
        except np.linalg.LinAlgError:
            raise BreakdownError("the gain is not stabilising") from None
        if not ratios[0] > -1e-6 * ratios[-1]:
            raise BreakdownError("the gain is not stabilising")
        bound, X = max(bound, 1 / ratios[-1]), Y
    return bound
