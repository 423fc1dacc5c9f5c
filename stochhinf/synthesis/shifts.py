"""Shift continuation: any gain is stable once enough is subtracted from the drift, and improving it wins that back.

Feng and Lavaei call this damping (arXiv:1905.09915, 2019).
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._common.types import Array
from ..games.game import Candidate, Game
from ..linalg.basics import (
    BreakdownError,
    identity,
    inverse,
    is_clearly_positive,
    is_positive,
    norm,
    positive_factor,
    symmetric,
)
from ..linalg.lyapunov import Lyapunov
from ..linalg.precision import epsilon, rounded
from .policy_iteration import Rules, iterate

_MAX_SHIFTS = 400  # A shift falls by a factor of five at best, and often by far less.
_MAX_STEPS = 60  # Of policy iteration at one shift, and of the search for the first.
_SETTLED = 0.25  # Once P changes by less than this share, the gain has won most of the margin that it can.
_SOLVE_ACCURACY = 1e-5  # Of all solves here; a margin is needed only roughly.
_SPENT = 0.8  # The share of each margin that is taken off the shift; the rest keeps the next loop safely stable.
_LEAST_MARGIN = 1e4  # Machine epsilons of the plant's rate; a smaller margin is round-off.
_FIRST_SHARE = 1 / 64  # The first shift is sought from this share of the plant's rate,
_FIRST_FACTOR = 4  # in steps of this factor,
_FIRST_SAFETY = 1.5  # and then raised by this one.
_FIRST_STRIDE = 1.0  # A bolder step spends several margins; at first so many.
_LONGER = 1.5  # Their number grows by this factor while such steps work,
_SHORTER = 6  # and falls by this one when a step fails.
_POWER_STEPS = 2  # Of the inverse iteration that tightens a margin.
_POWER_FLOOR = 1e-6  # It keeps its matrix definite by this share of the diagonal.


class Shifted(NamedTuple):
    """A gain with the value P under the `shift`. Without the shift, E|x|² grows at less than `shift - margin`."""

    shift: float
    margin: float
    P: Array
    gain: Array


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
    R = game.R
    if not is_clearly_positive(R):  # A free control is priced by how far it moves the states in a step.
        R = R + weight * identity(len(R)) * (game.mean().B1.T @ game.mean().B1)
    return game.reweighted(0 * game.Q + weight * identity(len(game.Q)), 0 * game.N, R)


def shifted_regulators(regulator: Game, gain: Array) -> Iterator[Shifted]:
    """Yield ever better gains for a game `with_full_weight`, and break down once their margins are negligible.

    Lightly damped modes leave only thin margins, so longer steps are tried with the gain that a predicted P suggests.
    """
    Lv, rate = regulator.zero_policies()[1], regulator.rate or float(regulator.Q[0, 0])

    def improve(shift: float, Lu: Array) -> Shifted:
        shifted = regulator.shifted(shift)
        value, Lu, _ = iterate(shifted, Lu, Lv, _UntilSettled(), _MAX_STEPS)
        return Shifted(shift, _decay_bound(shifted.operator(Lu, Lv), value.P), value.P, Lu)

    def is_stable(shift: float) -> bool:
        return regulator.shifted(shift).operator(gain, Lv).is_stable()

    found: list[Shifted] = []
    stride, shifts = _FIRST_STRIDE, (_FIRST_SHARE * rate * _FIRST_FACTOR**k for k in range(_MAX_STEPS))
    with suppress(BreakdownError, StopIteration):
        found.append(improve(_FIRST_SAFETY * next(filter(is_stable, shifts)), gain))
        for _ in range(_MAX_SHIFTS):
            last, bold = found[-1], None
            yield last
            if last.margin < _LEAST_MARGIN * epsilon(last.P) * rate or not last.shift:
                break
            if len(found) > 1 and stride > 1 and last.margin < last.shift:
                before, shift = found[-2], max(last.shift - stride * last.margin, 0.0)
                P = last.P + (last.P - before.P) * ((last.shift - shift) / (before.shift - last.shift))
                with suppress(BreakdownError):
                    bold = improve(shift, regulator.hamiltonian(P).best_control())
                stride = _LONGER * stride if bold else stride / _SHORTER
            else:
                stride *= _LONGER
            found = [last, bold or improve(max(last.shift - _SPENT * last.margin, 0.0), last.gain)]
    raise BreakdownError("the search for a stabilising gain stalled", found[-1].P if found else None)


def _decay_bound(operator: Lyapunov, X: Array) -> float:
    """Bound the decay rate from below: L(Y) = -X with X ⪰ rY ≻ 0 shows the rate r. Inverse iteration tightens it."""
    bound = 0.0
    for _ in range(_POWER_STEPS):
        X = X / norm(X)
        X = X + _POWER_FLOOR * np.diag(X.diagonal())
        Y, whiten = operator.solve(X, _SOLVE_ACCURACY), inverse(positive_factor(X, "the gain is not stabilising"))
        ratios = np.linalg.eigvalsh(rounded(symmetric(whiten @ Y @ whiten.T)))
        bound, X = max(bound, 1 / ratios[-1]), Y
    return bound
