"""How the solution of a sampled game changes with θ = 1/γ²: the flow and the jump, each differentiated twice."""

from __future__ import annotations

import math

import numpy as np

from ..._common.types import TINY, Array
from ...linalg.basics import identity, inverse, solve, solve_positive, symmetric, transposed
from ...linalg.lyapunov import Lyapunov
from ..game import DERIVATIVE_ACCURACY, Candidate, Derivatives, Wall
from .flow import Flow, Piece
from .interval import Interval

_FLOW_ACCURACY = 1e-8  # Of the flows within each solve; a prediction needs no more.
_NO_EFFECT = 1e-14  # The share of the value below which the disturbance reaches it only through round-off.


def sampled_derivatives(interval: Interval, flow: Flow, value: Candidate, operator: Lyapunov) -> Derivatives:
    """Return P', P''/2, and how much further on in θ the value between the samples seems to become unbounded."""
    n, enter, h = len(value.P), interval.entry(value.Lu), interval.timing.sample_time

    def solved(sources: list[Array], at_sample: Array | float, accuracy: float) -> tuple[Array, list[Array]]:
        """Return the change of P that these sources cause, and to this `accuracy` that of X at the nodes."""
        forced = enter.T @ flow.linear_change(0 * flow.pieces[0].start, sources, _FLOW_ACCURACY) @ enter / h
        P = operator.solve(symmetric(forced + at_sample), DERIVATIVE_ACCURACY)
        return P, [start + changes for start, changes in flow.linearised(interval.at_end(P), sources, accuracy)]

    slope, firsts = solved([transposed(piece.worst) @ piece.worst for piece in flow.pieces], 0.0, _FLOW_ACCURACY)
    control = interval.enter[:, n:].T @ firsts[-1][-1] @ enter / h
    sources = [_second_source(piece, first) for piece, first in zip(flow.pieces, firsts, strict=True)]
    curvature, seconds = solved(sources, -control.T @ solve_positive(value.M.uu, control), DERIVATIVE_ACCURACY)
    walls = [_to_singular_penalty(piece, first) for piece, first in zip(flow.pieces, firsts, strict=True)]
    pole = _to_pole(flow.pieces[-1].values[-1], firsts[-1][-1], seconds[-1][-1])
    return slope, curvature, Wall(min(*walls, pole))


def _second_source(piece: Piece, first: Array) -> Array:
    """Return what drives X''/2, given X'."""
    phase, theta, worst = piece.phase, piece.theta, piece.worst
    direct, change = phase.effect(first, weighted=False)
    push = answer = direct
    if change is not None:
        direct = direct + theta * change @ worst
        push = phase.effect(piece.values)[1] @ worst + direct
        answer = solve(phase.penalty(piece.values, theta), push)
    source = transposed(worst) @ (push + direct) + theta * transposed(push) @ answer
    return (source + transposed(source)) / 2


def _to_pole(X: Array, first: Array, second: Array) -> float:
    """Near a pole, X' over X''/2 is the distance to it. P need not show it: the control can steer clear of it."""
    size = np.abs(X.diagonal())
    i = np.argmax(second.diagonal() / (size + math.sqrt(_NO_EFFECT) * size.max() + TINY))
    return float(first[i, i] / second[i, i]) if min(first[i, i], second[i, i]) > 0 else math.inf


def _to_singular_penalty(piece: Piece, first: Array) -> float:
    """Extrapolate I - θS in a straight line."""
    phase, theta = piece.phase, piece.theta
    S, change = phase.effect(piece.values)[1], phase.effect(first, weighted=False)[1]
    if S is None or change is None:
        return math.inf
    whiten = inverse(np.linalg.cholesky(identity(S.shape[-1]) - theta * S))
    fall = np.linalg.eigvalsh(whiten @ (S + theta * change) @ transposed(whiten)).max()
    return 1 / float(fall) if fall > 0 else math.inf


def has_no_effect(flow: Flow) -> bool:
    """Tell whether, along the regulator's flow, the disturbance reaches the cost only through round-off."""
    for piece in flow.pieces:
        plant, X = piece.phase.game, piece.values
        B = plant.entries
        effect = np.abs(B.T @ X @ B).max(initial=0)
        if plant.Wvv.any() or effect > _NO_EFFECT * np.abs(X).max() * np.abs(B).max(initial=0) ** 2:
            return False
    return True
