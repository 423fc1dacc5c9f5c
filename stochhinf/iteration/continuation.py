"""Follow the solution P(θ), θ = 1/γ², from the regulator at θ = 0 to a given θ or to where it ends.

The branch ends at θ* = 1/γ*² like (θ* - θ)^a: with a = -1 where P grows without bound, and a = 1/2 where the
worst-case loop reaches the edge of stability. Either way P'/P'' = (θ* - θ) / (1 - a) is linear in θ, so its secant
locates the end long before round-off would stop a bisection, and the same law predicts P for Newton's method.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._common.validation import Array
from ..errors import ConvergenceError
from ..linalg.basics import BreakdownError, identity, norm, solve_positive, symmetric
from ..linalg.lyapunov import Lyapunov
from .certificate import is_semidefinite
from .game import Game
from .loop import Observer, Point, Rules, ignore, newton
from .rebase import congruent, is_lopsided, rebased

_MAX_STEPS = 200
_RESOLUTION = 2e-7


@dataclass
class _Node:
    """A solved θ, with P' and P''/2 there, and the distance to the end and its exponent as they look from there."""

    theta: float
    point: Point
    slope: Array
    curvature: Array
    ratio: float
    distance: float
    before: tuple[float, float] | None  # θ and the ratio at the node before.
    exponent: float = -1.0

    def predict(self, theta: float) -> Array:
        step, a = theta - self.theta, self.exponent
        share = step / self.distance
        bend = step**2
        if 1e-3 < share < 1:
            bend = 2 * self.distance**2 * ((1 - share) ** a - 1 + a * share) / (a * (a - 1))
        return self.point.P + step * self.slope + bend * self.curvature


def _expand(game: Game, theta: float, point: Point, loop: Lyapunov, last: tuple[float, float] | None) -> _Node:
    """Differentiate the Riccati equation twice in θ."""
    push = game.dynamics(point.P).vx
    slope = loop.solve(push.T @ push, 1e-5)
    change = game.dynamics(slope)
    control = change.ux + change.uu @ point.Lu
    source = change.vx.T @ (2 * push + theta * change.vx) - control.T @ solve_positive(point.M.uu, control)
    curvature = loop.solve(symmetric(source), 1e-5)
    size, bend = norm(slope), 2 * norm(curvature)
    ratio = size / bend if bend else math.inf
    node = _Node(theta, point, slope, curvature, ratio, ratio, last)
    if last is not None and last[1] > ratio and np.vdot(slope, curvature) > 0:
        order = min(max((theta - last[0]) / (last[1] - ratio), 0.5), 4.0)
        node.distance, node.exponent = order * ratio, 1 - order if abs(order - 1) > 1e-3 else -1e-3
    return node


def _correct(game: Game, node: _Node, theta: float, observe: Observer) -> _Node:
    """Solve at θ from the prediction, and make sure that the root lies on the branch."""
    there = game.at(math.sqrt(theta))
    # Just past the end the residual is as small as the overshoot, so the tolerance must shrink with the steps.
    # It is tight from the start, since a slow mode can be past its end while the residual hardly shows it.
    tol = min(1e-10, 1e-4 * (1 - node.theta / theta))
    point = newton(there, node.predict(theta), Rules(tol, looseness=1e-3, patience=3), 14, observe)
    loop = there.loop(point.Lu, point.Lv)
    if not (
        is_semidefinite(point.P) and loop.is_stable(point.P) and there.loop(point.Lu, 0 * point.Lv).is_stable(point.P)
    ):
        raise BreakdownError("the root is not the stabilising one")
    return _expand(game, theta, point, loop, (node.theta, node.ratio))


def _rebase(game: Game, node: _Node) -> tuple[Game, _Node, Array]:
    """Return the game in states that suit the node, the node in them, and the map S to those states."""
    game, S, T = rebased(game, node.point.P)
    there = game.at(math.sqrt(node.theta))
    point = newton(there, congruent(node.point.P, T), Rules(1e-11, patience=3), 14, ignore)
    return game, _expand(game, node.theta, point, there.loop(point.Lu, point.Lv), node.before), S


def follow(game: Game, start: Point, loop: Lyapunov, target: float, observe: Observer) -> tuple[float, Array | None]:
    """Return (target, P there), or (θ*, None) if the branch ends first. `start` and `loop` solve θ = 0."""
    try:
        node = _expand(game, 0.0, start, loop, None)
    except BreakdownError:
        raise _lost(0.0) from None
    if norm(game.dynamics(start.P).vx) <= 1e-14 * norm(start.P) * norm(game.dynamics(np.eye(len(start.P))).vx):
        return target, start.P  # The disturbance never reaches the cost.
    end, caution, S, suited = math.inf, 1.0, identity(len(start.P)), 0.0
    for _ in range(_MAX_STEPS):
        last_end, end = end, node.theta + node.distance
        doubt = abs(end - last_end)
        located = doubt < _RESOLUTION * end and node.distance < 100 * _RESOLUTION * node.theta
        if target > end and (located or node.distance < _RESOLUTION * node.theta):
            break
        # Stop short of the end by about the doubt in it; after a failure, take ever smaller parts of that step.
        step = node.distance - min(max(doubt, 0.01 * node.distance, 50 * _RESOLUTION * node.theta), 0.3 * node.distance)
        if not math.isfinite(step):
            step = norm(node.point.P) / norm(node.slope)
        theta = min(node.theta + caution * step, target)
        try:
            node = _correct(game, node, theta, observe)
        except BreakdownError:
            if norm(congruent(node.point.P, S)) > 3 * suited and is_lopsided(node.point.P):
                suited = norm(congruent(node.point.P, S))
                with suppress(BreakdownError):
                    game, node, further = _rebase(game, node)
                    S, end = further @ S, last_end
                    continue
            tried = theta - node.theta
            if tried < _RESOLUTION * node.theta or (
                caution < 0.2 and target > end and doubt < 1e-2 * node.distance < 1e-6 * end
            ):
                break
            caution, end = 0.4 * tried / step, last_end
            continue
        if theta == target:
            return target, congruent(node.point.P, S)
        caution = min(1.0, 2 * caution)
    else:
        raise _lost(node.theta)
    if node.distance > 1e-3 * node.theta or node.theta + node.distance > target:
        raise _lost(node.theta)
    return node.theta + node.distance, None


def _lost(theta: float) -> ConvergenceError:
    known = f"gamma = {1 / math.sqrt(theta):.7g} is attainable, but below it" if theta else "at every finite gamma"
    return ConvergenceError(
        f"{known} the Riccati equation is too ill-conditioned for double precision. Use a larger gamma, or weights "
        "of less extreme ratio."
    )
