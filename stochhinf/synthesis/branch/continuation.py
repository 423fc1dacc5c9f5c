"""Follow the solution P(θ), θ = 1/γ², from the regulator at θ = 0 to a given θ, or to just before it ends.

The branch ends where P grows without bound (a blow-up), or where the worst-case loop reaches the edge of stability (a
fold). For one state, y = 1/P solves a quadratic equation, so y = y0 (1 - t P'/P) with θ = θ0 + t - t² / (4 fold).
That law is fitted to P, P' and P'' in the direction in which P grows fastest. It locates either end, and predicts P.
Where Mvv depends on P the branch has a third kind of end, a wall: P stays smooth, but Mvv loses its sign.
This is predictor-corrector continuation (Allgower and Georg, Numerical Continuation Methods, 1990).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._common.types import EPS, TINY, Array
from ...games.frame import Frame
from ...games.game import Wall
from ...games.root import Root
from ...linalg.basics import BreakdownError, identity, inverse, is_positive, norm, solve_positive, symmetric
from ...linalg.precision import epsilon
from ..policy_iteration import Ascent, newton

_MAX_POINTS = 200  # About ten are usual.
_MAX_STEPS = 14  # A Newton solve that needs more started from a bad prediction,
_PATIENCE = 2  # and so did one with more steps without progress.
# A step stops short of the end by about the error of its estimate, within these shares of the distance.
_SHORT = (0.003, 0.2)
_ERROR_POWER = 1.5  # That error falls as this power of the distance, the first that the law leaves out.
_AFTER_FAILURE = 0.4  # The next step, as a share of one that failed.
_POINT_ERROR = 1e-3  # A point's error may move the end by this share of the distance to it.
_LOOSEST_TOL = 1e-5  # But its residual is at most this,
_TIGHTEST_TOL = 1e-14  # and need not be below round-off.
_EXTENDED_FACTOR = 1e-9  # In extended precision it must be far smaller.
_STEP_ACCURACY = 1e-2  # Of the solves; a prediction needs no more.
_SQUARINGS = 5  # The 32nd power of P⁻¹P' singles out the direction in which P grows fastest.
_OWN_FLOOR = 0.25  # Each diagonal entry of P is raised by this power of the machine epsilon of itself,
_COMMON_FLOOR = 0.5  # by this power of it times the norm of P,
_ERROR_FLOOR = 100  # and P by this multiple of its round-off.
_WHITEN_AT = 300  # The continuation moves to whitened states whenever P has grown by this factor.


@dataclass(frozen=True)
class ContinuationPoint:
    """A solved θ, with P' and P''/2 there, and the law's constants; tr(`direction` P) is the quantity that it fits."""

    frame: Frame
    theta: float
    root: Root
    slope: Array
    curvature: Array
    metric: Array
    direction: Array
    relative_slope: float
    fold: float
    wall: Wall

    @classmethod
    def at(cls, frame: Frame, theta: float, root: Root) -> ContinuationPoint:
        """Fit the law at a root."""
        (slope, curvature, wall), metric = root.game.derivatives(root.value, root.operator, theta), _metric(root)
        direction = _fastest_direction(metric, slope)
        size, first, second = (float(np.vdot(direction, X)) for X in (metric, slope, curvature))
        relative_slope, fold = 0.0, math.inf
        if size > 0 and first > 0:
            relative_slope, bending = first / size, 4 * (second / first - first / size)
            fold = 1 / bending if bending > 0 else math.inf
        elif math.isinf(wall.distance):
            raise BreakdownError("P does not change with gamma")
        return cls(frame, theta, root, slope, curvature, metric, direction, relative_slope, fold, wall)

    @property
    def distance(self) -> float:
        """How far the end of the branch seems to be."""
        if not self.relative_slope:
            return self.wall.distance
        t = min(2 * self.fold, 1 / self.relative_slope)
        return min(t * (1 - t / (4 * self.fold)), self.wall.distance)

    @property
    def ends_at_wall(self) -> bool:
        """Whether the wall is the nearest end."""
        return self.wall.distance <= self.distance

    def along(self, X: Array) -> float:
        """Return by how much θ must change to move P as X does, in the direction that matters."""
        if self.ends_at_wall and self.wall.gauge is not None:
            return float(np.vdot(self.wall.gauge, X))
        return float(np.vdot(self.direction, X) / (np.vdot(self.direction, self.slope) + TINY))

    def predict(self, step: float) -> Array:
        """Return P at θ + step, from P⁻¹ to second order in t. Raise `BreakdownError` if that is past a blow-up."""
        t = 2 * step / (1 + math.sqrt(max(0.0, 1 - step / self.fold)))
        change = step * self.slope + t * t * (self.curvature - self.slope @ solve_positive(self.metric, self.slope))
        return self.root.value.P + symmetric(change + change @ solve_positive(self.metric - change, change))


def _metric(root: Root) -> Array:
    """Return P, raised above its own error and that of its derivatives; raise unless that is positive definite."""
    P = root.value.P
    # Even in extended precision the weights were given in double precision, and may be indefinite by its round-off.
    for eps in epsilon(P), EPS:
        metric = P + eps**_OWN_FLOOR * np.diag(np.abs(P.diagonal())) + _ERROR_FLOOR * eps * root.Y
        metric = metric + eps**_COMMON_FLOOR * norm(P) * identity(len(P))
        if is_positive(metric):
            return metric
    raise BreakdownError("it reached a root that is not positive semidefinite")


def _fastest_direction(metric: Array, slope: Array) -> Array:
    inverted = inverse(metric)
    power = inverted @ slope
    for _ in range(_SQUARINGS):
        power = power / (norm(power) + TINY)
        power = power @ power
    direction = symmetric(power @ inverted)
    return direction / (norm(direction) + TINY)


class Continuation:
    """It has reached `point`, and has `solved` each θ on the way for this P, in the user's states."""

    def __init__(self, point: ContinuationPoint) -> None:
        self.point, self.solved = point, {point.theta: point.frame.restore_form(point.root.value.P)}
        self._last: ContinuationPoint | None = None
        self._caution, self._size = 1.0, norm(point.root.value.P)

    def advance(self, target: float, closeness: float) -> ContinuationPoint:
        """Return the point at `target`, or else one that is about `closeness` (relative) short of the end."""
        for _ in range(_MAX_POINTS):
            point = self.point
            near = closeness * point.theta
            if point.theta >= target or (point.distance <= near and point.theta + point.distance < target):
                return point
            short = max(self._distance_error(), min(near / 2, point.distance / 2))
            step = min(self._caution * (point.distance - short), target - point.theta)
            theta = target if step == target - point.theta else point.theta + step
            try:
                self._advance(theta, point.distance - step)
            except BreakdownError:
                if step <= near / 2:
                    return point
                self._caution = _AFTER_FAILURE * step / (point.distance - short)
            else:
                self._caution = min(1.0, 2 * self._caution)
        raise BreakdownError("the search for the least gamma did not end")

    def _distance_error(self) -> float:
        """Return the likely error in the point's distance: twice that of the point before, scaled down."""
        point, last = self.point, self._last
        error = math.inf
        if last is not None:
            moved = abs(point.theta + point.distance - last.theta - last.distance)
            error = 2 * moved * (point.distance / last.distance) ** _ERROR_POWER
        return float(np.clip(error, _SHORT[0] * point.distance, _SHORT[1] * point.distance))

    def _advance(self, theta: float, closeness: float) -> None:
        """Solve at θ, well enough for an end that is `closeness` further on."""
        point, frame, size = self.point, self.point.frame, self._size
        P, share = point.predict(theta - point.theta), closeness / (abs(point.along(point.root.Y)) + TINY)
        if frame.can_whiten and norm(P) > _WHITEN_AT * size:
            # Only the part of P that has grown is scaled down.
            frame, change = frame.whitened(P, size)
            P, size = change.form(P), 1.0
        tol = min(_POINT_ERROR * share, _LOOSEST_TOL)
        tol = _EXTENDED_FACTOR * tol if frame.is_extended else max(tol, _TIGHTEST_TOL)
        game = frame.game.at(math.sqrt(theta))
        root = Root.at(game, newton(game, P, Ascent(tol, _STEP_ACCURACY, _PATIENCE), _MAX_STEPS))
        self.point, self._last, self._size = ContinuationPoint.at(frame, theta, root), point, size
        self.solved[theta] = frame.restore_form(root.value.P)
