"""How the solution P(θ) changes with θ = 1/γ², where Mvu and Mvv depend on P."""

from __future__ import annotations

import math

import numpy as np

from .._common.types import Array
from ..linalg.basics import BreakdownError, cholesky, inverse, solve_positive, symmetric
from ..linalg.lyapunov import Lyapunov
from ..linalg.precision import rounded
from .game import DERIVATIVE_ACCURACY, Candidate, Derivatives, Game, Wall


def coupled_derivatives(game: Game, E: Array, value: Candidate, operator: Lyapunov, theta: float) -> Derivatives:
    """Differentiate twice; E is the noise in B2. In the user's units the worst disturbance is θ `worst` x."""
    M = game.at(1.0).hamiltonian(value.P)
    assert M.vu is not None and M.vv is not None
    Lu, penalty = value.Lu, value.M.penalty
    worst = value.Lv / game.inverse_gamma if theta else M.vx + M.vu @ Lu
    slope = operator.solve(worst.T @ worst, DERIVATIVE_ACCURACY)
    change = game.dynamics(slope)
    assert change.vu is not None and change.vv is not None
    # The second derivative has a direct part, and the gain of each player from answering the first.
    direct = change.vx + change.vu @ Lu + theta * change.vv @ worst
    push = M.vv @ worst + direct
    answer = solve_positive(penalty, push)
    control = change.ux + change.uu @ Lu + theta * change.vu.T @ worst + M.vu.T @ (worst + theta * answer)
    price = value.M.uu + theta * M.vu.T @ solve_positive(penalty, M.vu)
    source = worst.T @ (push + direct) + theta * push.T @ answer - control.T @ solve_positive(price, control)
    wall = _wall(E, theta, penalty, M.vv + theta * change.vv)
    return Derivatives(slope, operator.solve(symmetric(source), DERIVATIVE_ACCURACY), wall)


def _wall(E: Array, theta: float, penalty: Array, fall: Array) -> Wall:
    """Extrapolate -Mvv, which falls by `fall` for each unit of θ, in a straight line."""
    factor = cholesky(penalty)
    if factor is None:
        raise BreakdownError("Mvv lost its sign")
    whiten = inverse(factor)
    rates, vectors = np.linalg.eigh(rounded(symmetric(whiten @ fall @ whiten.T)))
    if not rates[-1] > 0:
        return Wall()
    v = whiten.T @ vectors[:, -1]
    pushes = E @ v
    return Wall(1 / float(rates[-1]), v / math.sqrt(v @ v), theta / rates[-1] * (pushes.T @ pushes))
