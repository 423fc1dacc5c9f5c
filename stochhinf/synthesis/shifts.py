"""Shift continuation: any gain is stable once enough is subtracted from the drift, and improving it wins that back."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.validation import Array
from ..games.game import Game
from ..linalg.basics import BreakdownError, cholesky, identity, inverse, is_positive, norm, symmetric
from ..linalg.lyapunov import Lyapunov
from ..linalg.precision import epsilon, rounded
from .policy_iteration import Candidate, Rules, iterate

_MAX_SHIFTS, _MAX_STEPS = 400, 60  # A shift falls by a factor of five at best, and often by far less.
_SETTLED = 0.25  # Once P changes by less than this share, the gain has won most of the margin that it can.
_SOLVE_ACCURACY = 1e-5  # Of all solves here; a margin is needed only roughly.
_SPENT = 0.8  # The share of each margin that is taken off the shift; the rest keeps the next loop safely stable.
_LEAST_MARGIN = 1e4  # Spacings of the plant's rate; a smaller margin is round-off.
# The first shift is sought from this share of the plant's rate, in steps of this factor, and raised for safety.
_FIRST_SHARE, _FIRST_FACTOR, _FIRST_SAFETY = 1 / 64, 4, 1.5
# A bolder step spends several margins. Their number grows while such steps work, and falls when one fails.
_FIRST_STRIDE, _LONGER, _SHORTER = 1.0, 1.5, 6
_POWER_STEPS, _POWER_FLOOR = 2, 1e-6  # Inverse iteration keeps its matrix definite by this share of its diagonal.


class Shifted(NamedTuple):
    """A gain Lu with the value P under the `shift`. Without the shift, E|x|² grows at less than `shift - margin`."""

    shift: float
    margin: float
    P: Array
    Lu: Array


class _UntilSettled(Rules):
    def __init__(self) -> None:
        super().__init__(0.0, _SOLVE_ACCURACY)
        self._last: Array | None = None

    def outer_done(self, value: Candidate) -> bool:
        if not is_positive(value.P):
            raise BreakdownError("the gain is not stabilising")
        last, self._last = self._last, value.P
        return last is not None and norm(last - value.P) < _SETTLED * norm(value.P)


def with_full_weight(game: Game) -> Game:
    """Return the game with a cost that sees every state, so that no mode is left on the edge of stability."""
    weight = game.rate or norm(game.Q) or 1.0
    return replace(game, Q=0 * game.Q + weight * identity(len(game.Q)), N=0 * game.N)


def lower_shifts(regulator: Game, Lu: Array) -> Iterator[Shifted]:
    """Yield ever better gains of a game `with_full_weight`, and break down once the margins are negligible."""
    rate = regulator.rate or float(regulator.Q[0, 0])
    found: list[Shifted] = []
    stride = _FIRST_STRIDE
    with suppress(BreakdownError):
        found.append(_improve(regulator, _first_shift(regulator, Lu, rate), Lu))
        for _ in range(_MAX_SHIFTS):
            last = found[-1]
            yield last
            if last.margin < _LEAST_MARGIN * epsilon(last.P) * rate or not last.shift:
                break
            bold = None
            if len(found) > 1 and stride > 1 and last.margin < last.shift:
                bold = _extrapolated(regulator, found[-2], last, max(last.shift - stride * last.margin, 0.0))
                stride = _LONGER * stride if bold else stride / _SHORTER
            else:
                stride *= _LONGER
            found = [last, bold or _improve(regulator, max(last.shift - _SPENT * last.margin, 0.0), last.Lu)]
    raise BreakdownError("the search for a stabilising gain stalled", found[-1].P if found else None)


def _improve(regulator: Game, shift: float, Lu: Array) -> Shifted:
    """Improve a gain that is stable under the shift."""
    shifted, no_disturbance = regulator.shifted(shift), regulator.zero_policies()[1]
    value, Lu, _ = iterate(shifted, Lu, no_disturbance, _UntilSettled(), _MAX_STEPS)
    return Shifted(shift, _decay_bound(shifted.operator(Lu, no_disturbance), value.P), value.P, Lu)


def _extrapolated(regulator: Game, before: Shifted, last: Shifted, shift: float) -> Shifted | None:
    """Try a shift beyond the margin, with the gain that the last two values predict.

    Lightly damped modes leave only thin margins, however easily the gain could follow them.
    """
    P = last.P + (last.P - before.P) * ((last.shift - shift) / (before.shift - last.shift))
    with suppress(BreakdownError):
        return _improve(regulator, shift, regulator.hamiltonian(P).best_control())
    return None


def _first_shift(game: Game, Lu: Array, rate: float) -> float:
    shift, no_disturbance = _FIRST_SHARE * rate, game.zero_policies()[1]
    for _ in range(_MAX_STEPS):
        if game.shifted(shift).operator(Lu, no_disturbance).is_stable():
            return _FIRST_SAFETY * shift
        shift *= _FIRST_FACTOR
    raise BreakdownError("no shift of the drift is stable, so the plant's entries must be near overflow")


def _decay_bound(operator: Lyapunov, X: Array) -> float:
    """Bound the decay rate from below: L(Y) = -X with X ⪰ rY ≻ 0 shows the rate r. Inverse iteration tightens it."""
    bound = 0.0
    for _ in range(_POWER_STEPS):
        X = X / norm(X)
        X = X + _POWER_FLOOR * np.diag(X.diagonal())
        Y, factor = operator.solve(X, _SOLVE_ACCURACY), cholesky(X)
        if factor is None:
            raise BreakdownError("the gain is not stabilising")
        whiten = inverse(factor)
        ratios = np.linalg.eigvalsh(rounded(symmetric(whiten @ Y @ whiten.T)))
        bound, X = max(bound, 1 / ratios[-1]), Y
    return bound
