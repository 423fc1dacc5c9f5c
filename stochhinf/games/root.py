"""Which root of the Riccati equation has been reached, and how well. These tests guide; `certificates` decide."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._common.types import TINY, Array
from ..linalg.basics import BreakdownError, identity, is_positive, norm
from ..linalg.lyapunov import Lyapunov
from ..linalg.precision import epsilon, rounded
from .game import Candidate, Game

_SEMIDEFINITE = 1e-9  # A computed P ⪰ 0 may have negative eigenvalues of this relative size.
_SEEN_OWN = 1e-10  # A state counts as seen if its weight is this share of its own diagonal entry of Q,
_SEEN_WHOLE = 1e-14  # plus this share of the whole Q.
_KRYLOV_RANGE = 1e-7  # GMRES solves for all states at once, so it needs weights within this ratio of each other.
_CLEAR = 1e-3  # Of each state's terms. Its square is then the margin of the proof, still far above round-off.
_UNSEEN = 1e-18  # A state with terms below this share of all has P = 0, and no relative error to speak of.
_STEP_ACCURACY = 1e-3  # A stability margin is real if the next Newton step, solved to this accuracy,
_KEPT_MARGIN = 0.75  # keeps this share of it.


@dataclass(frozen=True)
class Root:
    """A solution whose worst-case loop is stable.

    Y ≻ 0 solves L(Y) = -diag(weights), where the weights are about the size of each state's terms. So it is the change
    of P if every term changes by its own size: both a Lyapunov function and a measure of sensitivity.
    """

    game: Game
    value: Candidate
    Y: Array
    weights: Array
    factorised: Lyapunov | None = None

    @classmethod
    def at(cls, game: Game, value: Candidate) -> Root:
        """Return the root, or raise `BreakdownError` if it is not the stabilising one."""
        if not value.M.is_concave():
            raise BreakdownError("it reached a root at which Mvv has lost its sign", value.P)
        game = game.near(value.M)
        operator, weights = game.operator(value.Lu, value.Lv), value.size
        if operator.is_iterative:
            weights = weights + _KRYLOV_RANGE * value.scale
        try:
            Y, weights = operator.solve_strictly(weights)
        except BreakdownError as breakdown:
            raise BreakdownError(str(breakdown), value.P) from None
        if not is_positive(Y):
            raise BreakdownError("it reached a root whose loop is unstable under the worst disturbance", value.P)
        return cls(game, value, Y, weights, operator)

    @classmethod
    def if_clear(cls, game: Game, value: Candidate) -> Root | None:
        """Return the root without any solve, if P itself clearly falls along the worst-case loop; Y is then a bound."""
        fall = game.running_cost(value.Lu, value.Lv)
        if fall is None or not value.M.is_concave():
            return None
        fall = fall - value.defect - identity(len(fall)) * (_CLEAR * value.size)
        return cls(game, value, value.P / _CLEAR, value.size) if is_positive(fall) and is_positive(value.P) else None

    @property
    def operator(self) -> Lyapunov:
        """The operator of the worst-case loop."""
        return self.factorised or self.game.operator(self.value.Lu, self.value.Lv)

    def error(self) -> float:
        """Bound, to first order, the relative error of P in each state that the cost sees."""
        value = self.value
        seen, defect = value.size > _UNSEEN * value.scale, value.state_residual + epsilon(value.P)
        sensitivity = rounded(self.Y.diagonal()) / (abs(rounded(value.P.diagonal())) + TINY)
        return defect * math.sqrt(len(seen)) * max(sensitivity[seen].tolist(), default=0.0)

    def is_isolated(self) -> bool:
        """Tell whether the stability margin would survive the next Newton step, and round-off in the weights.

        Where the cost ignores a marginal mode, every iterate is stable and the residual tends to zero, but each step
        halves the margin: the limit is not stabilising.
        """
        if sees_every_state(self.game.unsampled()):
            return True
        value, operator = self.value, self.operator
        after = Candidate.at(self.game, value.P + operator.solve(value.defect, _STEP_ACCURACY))
        lowered = Candidate.at(self.game, after.P - epsilon(value.P) * self.Y)
        there = self.game.near(lowered.M).operator(lowered.Lu, lowered.Lv)
        return is_positive(_KEPT_MARGIN * operator.apply(self.Y) - there.apply(self.Y))


def is_semidefinite(P: Array) -> bool:
    """Tell whether P ⪰ 0, up to the error of computing it."""
    return is_positive(P + (_SEMIDEFINITE * norm(P) + TINY) * identity(len(P)))


def sees_every_state(game: Game) -> bool:
    """Tell whether every state costs something, whatever the control does."""
    return is_positive(least_weight(game) - identity(len(game.Q)) * (_SEEN_OWN * game.Q + _SEEN_WHOLE * norm(game.Q)))


def has_semidefinite_weights(game: Game) -> bool:
    """Tell whether the cost is a square, up to the rounding of double precision."""
    return is_positive(least_weight(game) + identity(len(game.Q)) * (_SEEN_WHOLE * game.Q + TINY))


def least_weight(game: Game) -> Array:
    """Return the weight on the state that is left by the control that costs least."""
    return game.Q + game.N @ game.cheapest_gain() if np.count_nonzero(game.N) else game.Q
