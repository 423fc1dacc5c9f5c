"""The proof that a gain attains a level over a finite horizon.

Let X be the terminal weight at the end. Suppose that under the gain, and for every v, E x'Xx falls by more than the
mean of z'z - γ² v'v along each span and over each step. Then the whole cost is below x'Xx at the start. From rest that
is 0, so the gain from v to z and to the final state is below γ. Nothing needs X to be positive.

X is the gain's own value for slightly larger weights. The inequalities are those of `between_samples` and `each_step`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby, product

import numpy as np

from .._common.types import Array
from ..games.horizon.sweep import Move, Piece, floored
from ..linalg.basics import BreakdownError, identity, symmetric
from ..linalg.collocation import CONVERGED, NODES
from ..linalg.enclosure import Enclosure
from ..linalg.piecewise import interpolating
from .between_samples import Polynomial, smooth_weights
from .each_step import decrease

# Shares of the terms by which the weights are raised. Near the least level, or in a stiff plant, only small ones work.
_RAISES = (1e-5, 1e-7, 1e-8, 1e-9, 1e-10, 1e-12)
# Of the largest weight. A state that has all but no value needs the second, to cover the error that the others cause.
_FLOORS = (0.0, 1e-3)


def gain_of(piece: Piece) -> Array:
    """Return the coefficients of the polynomial that is a piece's Lu, as it is proved and returned."""
    return interpolating(2 * NODES - 1, piece.L[:, : piece.span.stage(0.0).controls])


def prove_over_horizon(parts: Sequence[Piece | Move], last: Array, inverse_gamma: float) -> bool:
    """Tell whether the gains of a sweep are proved to attain its level. The matrices of each span must be constant."""
    weights = list(_weights(parts))
    for share, floor in product(_RAISES, _FLOORS):
        with suppress(BreakdownError):
            X = last
            for part, weight in zip(parts, weights, strict=True):
                arguments = X, share, weight + floor * weight.max(), inverse_gamma
                X = _over_step(part, *arguments) if isinstance(part, Move) else _over_piece(part, *arguments)
            return True
    return False


def _weights(parts: Sequence[Piece | Move]) -> Iterator[Array]:
    """Yield the size of each state's terms: for a step, or at the nodes of a piece."""
    for _, group in groupby(parts, lambda part: id(part.span) if isinstance(part, Piece) else None):
        own = list(group)
        if pieces := [part for part in own if isinstance(part, Piece)]:
            yield from smooth_weights(np.array([pieces[0].sizes[0], *(piece.sizes[1] for piece in pieces)]))
        yield from (part.size for part in own if isinstance(part, Move))


def _over_step(move: Move, X: Array, share: float, weight: Array, unit: float) -> Array:
    """Return a value before the step that is proved to fall over it, or break down."""
    _, G, W, _, m = move.step.stage
    stage = move.step.stage.under_gain(move.L[:m]).at_level(unit)
    Lv = stage.policies(stage.form(X))
    earlier = symmetric(stage.played(Lv).form(X)) + np.diag(share * floored(np.maximum(weight, stage.size(X, Lv))))
    if not decrease(G, W, move.L[:m], unit, Enclosure(X), -Enclosure(earlier)).is_positive():
        raise BreakdownError("the inequality that would prove the level over a step is not strict")
    return earlier


def _over_piece(piece: Piece, X: Array, share: float, weight: Array, unit: float) -> Array:
    """Likewise for a piece. Its polynomial ends in an enclosure, whose upper bound goes on, so that no radius grows."""
    given = piece.stage
    # A state that is unstable and has no weight of its own has terms only through what was added.
    weight = weight + (given.size(X, 0 * piece.L[0]) - weight[0]).clip(0)
    source = share * weight[:, None] * identity(len(X))
    stage = given.under_gain(piece.L[:, : given.controls]).at_level(unit)
    changes = piece.stepper(lambda value: stage.slope(value) + source, X, CONVERGED, piece.changes)
    worst = stage.policies(stage.form(X + changes))
    polynomial = Polynomial(given[:3], piece.length, changes, worst, Enclosure(X), unit, gain_of(piece))
    if not polynomial.holds(0.0, 1.0):
        raise BreakdownError("the inequality that would prove the level along a piece is not strict")
    return polynomial.end.upper_bound()
