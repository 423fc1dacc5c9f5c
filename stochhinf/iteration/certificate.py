"""What must hold before a P is called the solution."""

from __future__ import annotations

import numpy as np

from .._common.validation import EPS, Array
from ..linalg.basics import BreakdownError, identity, is_positive, norm, solve_positive
from ..linalg.lyapunov import Lyapunov
from .game import Game
from .loop import ROUND_OFF_RESIDUAL, Point


class MarginalError(BreakdownError):
    """The iterates approach a solution whose closed loop is on the edge of stability."""


def is_semidefinite(P: Array) -> bool:
    """Tell whether P ⪰ 0, up to the error of computing it."""
    return is_positive(P + (1e-9 * norm(P) + 1e-300) * identity(len(P)))


def certify(game: Game, point: Point, tol: float) -> Lyapunov:
    """Raise `BreakdownError` unless the point is the stabilising solution; return its worst-case closed loop.

    R + Σ D'PD ≻ 0 holds for every `Point`, since its control comes from a Cholesky factorisation.
    """
    if point.residual > max(tol, ROUND_OFF_RESIDUAL):
        raise BreakdownError(f"the residual is {point.residual:.1e}")
    if not is_semidefinite(point.P):
        raise BreakdownError("it reached a root that is not positive semidefinite")
    worst = game.loop(point.Lu, point.Lv)
    if not worst.is_stable(point.P):
        raise BreakdownError("it reached a root whose loop is unstable under the worst disturbance")
    if game.reach and not game.loop(point.Lu, 0 * point.Lv).is_stable(point.P):
        raise BreakdownError("it reached a root whose gain does not stabilise the plant")
    if not sees_every_state(game) and not _is_isolated(game, point, worst):
        raise MarginalError("the closed loop drifts towards the edge of stability")
    return worst


def sees_every_state(game: Game) -> bool:
    """Tell whether every state costs something, whatever the control does."""
    seen = game.Q - game.N @ solve_positive(game.R, game.N.T)
    return is_positive(seen - np.diag(1e-10 * game.Q.diagonal() + 1e-14 * norm(game.Q)))


def _is_isolated(game: Game, point: Point, worst: Lyapunov) -> bool:
    """Tell whether the stability margin would survive the next Newton step, and round-off in the weights.

    Where the cost ignores a marginal mode, every iterate is stable and the residual tends to zero, but each step
    halves the margin: the limit is not stabilising.
    """
    X = worst.witness
    if X is None:
        return False
    after = Point.at(game, point.P + worst.solve(point.left, 1e-3) - 4 * EPS * point.scale * X)
    change = game.loop(after.Lu, after.Lv).apply(X) - worst.apply(X)
    return is_positive(-0.25 * worst.apply(X) - change)
