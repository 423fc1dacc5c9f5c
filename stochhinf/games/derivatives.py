"""How the solution P(θ) changes with θ = 1/γ², from the Riccati equation differentiated twice."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._common.validation import Array
from ..linalg.basics import BreakdownError, cholesky, inverse, solve_positive, symmetric
from ..linalg.precision import rounded
from .model_game import ModelGame
from .root import Root
from .sampled.game import SampledGame
from .sampled.sensitivity import sampled_derivatives

_ACCURACY = 1e-4  # Of the solves; a prediction needs no more.


class Wall(NamedTuple):
    """Mvv becomes singular about `distance` further on in θ, with this `null_vector`; P is still finite there.

    A change X of P brings that nearer by tr(`gauge` X). A sampled loop has only the distance, to where its value
    between the samples becomes unbounded.
    """

    distance: float = math.inf
    null_vector: Array | None = None
    gauge: Array | None = None


class Derivatives(NamedTuple):
    """P', P''/2, and the wall ahead."""

    slope: Array
    curvature: Array
    wall: Wall = Wall()


def derivatives(root: Root, theta: float) -> Derivatives:
    """Differentiate at a root."""
    game, value = root.game, root.value
    if isinstance(game, SampledGame):
        slope, curvature, distance = sampled_derivatives(game, root)
        return Derivatives(slope, curvature, Wall(distance))
    if isinstance(game, ModelGame) and game.coupling is not None:
        return _coupled(game, root, theta)
    worst = game.B2.T @ value.P if isinstance(game, ModelGame) else game.dynamics(value.P).vx
    slope = root.operator.solve(worst.T @ worst, _ACCURACY)
    change = game.dynamics(slope)
    control = change.ux + change.uu @ value.Lu
    source = change.vx.T @ (2 * worst + theta * change.vx) - control.T @ solve_positive(value.M.uu, control)
    return Derivatives(slope, root.operator.solve(symmetric(source), _ACCURACY))


def _coupled(game: ModelGame, root: Root, theta: float) -> Derivatives:
    """The same where Mvu and Mvv depend on P. In the user's units the worst disturbance is θ `worst` x."""
    value, M = root.value, game.at(1.0).hamiltonian(root.value.P)
    assert M.vu is not None and M.vv is not None
    Lu, penalty = value.Lu, value.M.penalty
    worst = value.Lv / game.inverse_gamma if theta else M.vx + M.vu @ Lu
    slope = root.operator.solve(worst.T @ worst, _ACCURACY)
    change = game.dynamics(slope)
    assert change.vu is not None and change.vv is not None
    # The second derivative has a direct part, and the gain of each player from answering the first.
    direct = change.vx + change.vu @ Lu + theta * change.vv @ worst
    push = M.vv @ worst + direct
    answer = solve_positive(penalty, push)
    control = change.ux + change.uu @ Lu + theta * change.vu.T @ worst + M.vu.T @ (worst + theta * answer)
    price = value.M.uu + theta * M.vu.T @ solve_positive(penalty, M.vu)
    source = worst.T @ (push + direct) + theta * push.T @ answer - control.T @ solve_positive(price, control)
    wall = _wall(game, theta, penalty, M.vv + theta * change.vv)
    return Derivatives(slope, root.operator.solve(symmetric(source), _ACCURACY), wall)


def _wall(game: ModelGame, theta: float, penalty: Array, fall: Array) -> Wall:
    """Extrapolate -Mvv, which falls by `fall` for each unit of θ, in a straight line."""
    factor = cholesky(penalty)
    if factor is None:
        raise BreakdownError("Mvv lost its sign")
    whiten = inverse(factor)
    rates, vectors = np.linalg.eigh(rounded(symmetric(whiten @ fall @ whiten.T)))
    if not rates[-1] > 0:
        return Wall()
    v = whiten.T @ vectors[:, -1]
    pushes = game.full_coupling().E @ v
    return Wall(1 / float(rates[-1]), v / math.sqrt(v @ v), theta / rates[-1] * (pushes.T @ pushes))
