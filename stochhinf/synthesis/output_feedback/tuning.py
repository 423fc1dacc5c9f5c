"""A controller with fewer states: cut down on its closed loop, and then tuned there.

The objective is the value that a white disturbance runs up beside the worst one. For γ = inf that is the LQG cost, and
its slope grows without bound as γ nears the loop's norm, so each minimum leaves room for a lower γ.
The slope from the loop's value and second moment is that of Levine and Athans (IEEE Trans. Autom. Control 15, 1970).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._common.types import TINY, Array
from ...games.model_game import ModelGame
from ...linalg import stability
from ...linalg.basics import BreakdownError, identity, norm, transposed, with_zeros
from ...linalg.coordinates import balanced_truncation
from ...linalg.lyapunov import lyapunov
from ...model.plant import Plant
from ..policy_iteration import Rules, newton
from ..shifts import Shifted, lower_shifts
from .model import Observed

_TOL = 1e-10  # The residual of each evaluation, far below what a step gains.
_ACCURACY = 1e-6  # Of its Lyapunov solves.
_PATIENCE = 3  # Newton steps without progress, after which the level counts as not attained.
_MAX_NEWTON_STEPS = 40  # An evaluation starts from the last one, and mostly needs a few.
_EVERY_STATE = 1e-8  # So much weight and disturbance on each state keep every mode away from the edge of stability.
_MAX_STEPS = 150  # Quasi-Newton steps in a round.
_WINDOW = 10  # They end once so many in a row
_GAIN = 1e-4  # have together gained less than this share.
_MAX_HALVINGS = 30  # Of a step, or of an interval in θ.
_SUFFICIENT = 1e-4  # The usual constant of Armijo's rule.
_MAX_ROUNDS = 40  # Each raises θ, or lowers the shift.
_USED = 0.9  # A round uses this share of the slack that the last has won,
_BISECTIONS = 7  # which is found by at least so many bisections.
_STALLED = 2e-3  # The rounds end with one that wins less than this share.
_SLOW_MODES = 0.1  # Of the plant's rate. A truncated controller leaves only slow modes unstable, so shifts start small.


class Point(NamedTuple):
    """The logarithm of the objective for some `gains`, its slope, the loop's value and its second moment."""

    gains: Array
    objective: float
    slope: Array
    P: Array
    S: Array


@dataclass(frozen=True)
class Tuning:
    """A `plant` with a controller's states, on which its [D C; B A] is a static gain.

    The controls are u and the change of those states. The sensors are y, the integrators and those states, and `read`
    gives them from (x, w). `shift` is taken off the rate at which second moments grow.
    """

    plant: Plant
    read: Array
    theta: float = 0.0
    shift: float = 0.0

    @classmethod
    def of(cls, problem: Observed, integrators: int, order: int) -> Tuning:
        """Add so many states."""
        (n, k, m), plant = problem.sizes, problem.plant.with_states([""] * order)
        plant = plant.mapped(lambda X: with_zeros(X, n + order + m, order), controls=m + order)
        plant.B1[n:, m:] = np.eye(order)
        read = np.vstack([plant.measurement, np.eye(len(plant.W))[np.r_[k : k + integrators, n : n + order]]])
        return cls(plant._replace(Y=None), np.delete(read, plant.u, axis=1))

    def closed(self, gains: Array) -> Plant:
        """Return the loop, with a little weight on every state."""
        loop = self.plant.under_gain(gains @ self.read)
        loop.Q[:] += _EVERY_STATE * self.plant.W.trace() * identity(len(loop.F))
        return loop

    def at(self, gains: Array, near: Point | None = None) -> Point | None:
        """Evaluate gains; None if they do not attain the level."""
        for P in ([] if near is None else [near.P]) + [np.zeros(self.plant.A.shape)]:
            with suppress(BreakdownError):
                return self._evaluate(gains, P)
        return None

    def _evaluate(self, gains: Array, P: Array) -> Point:
        plant, loop, n = self.plant, self.closed(gains), len(P)
        (F, G, W), game = loop[:3], ModelGame.of(loop, math.sqrt(self.theta))
        game = game.shifted(self.shift) if self.shift else game  # There is a shift only at θ = 0.
        if not game.operator(*game.zero_policies()).is_stable(P):
            raise BreakdownError("the loop is unstable")
        value = newton(game, P, Rules(_TOL, _ACCURACY, _PATIENCE), _MAX_NEWTON_STEPS)
        P, (A, C) = value.P, game.closed(value.Lu, value.Lv)
        if not (value.M.is_concave() and lyapunov(A, C).is_stable(P)):
            raise BreakdownError("the loop is unstable under the worst disturbance")
        entries = np.concatenate([F[None], G])[:, :, n:]
        source = (entries @ transposed(entries)).sum(axis=0) + _EVERY_STATE * norm(plant.B2) ** 2 * identity(n)
        S = lyapunov(A.T, transposed(C)).solve(source, _ACCURACY)
        # In continuous time a direct path has no cost that could be added to this one, whose unit is another.
        objective = float(np.vdot(P, source) + bool(plant.dt) * W[n:, n:].trace()) + TINY
        worst, white = np.vstack([identity(n), game.inverse_gamma * value.Lv]), np.diag(np.arange(len(W)) >= n)
        moment = worst @ S @ worst.T
        cost = np.hstack([plant.N.T, plant.W[plant.u, plant.w]]) + plant.R @ gains @ self.read
        slope = cost @ (moment + bool(plant.dt) * white) + (transposed(plant.D) @ P @ G).sum(axis=0) @ (moment + white)
        slope += plant.B1.T @ P @ (F @ (moment + white) if plant.dt else moment[:n] + F @ white)
        return Point(gains, math.log(objective), 2 * slope @ self.read.T / objective, P, S)


def _minimum(tuning: Tuning, point: Point, free: Array, tick: Callable[[], None]) -> Point:
    """Descend by the BFGS method. scipy's line searches give up where the objective ends, as this one does."""
    # Each gain is first scaled by its own effect, as policy iteration would.
    plant, (on_x, on_w) = tuning.plant, np.hsplit(tuning.read, [len(point.P)])
    curvature = plant.R.diagonal() + (point.P @ plant.B1 * plant.B1).sum(axis=0)
    signal = (on_x @ point.S * on_x).sum(axis=1) + (on_w**2).sum(axis=1)
    sizes = np.outer(curvature + _EVERY_STATE * curvature.max(), signal + _EVERY_STATE * signal.max())[free]
    inverse, objectives = np.diag(math.exp(point.objective) / (2 * sizes + TINY)), [point.objective]
    for _ in range(_MAX_STEPS):
        tick()
        direction, length = -inverse @ point.slope[free], 1.0
        fall = float(direction @ point.slope[free])
        for _ in range(_MAX_HALVINGS):
            gains = point.gains.copy()
            gains[free] += length * direction
            trial = tuning.at(gains, point)
            if trial is not None and trial.objective <= point.objective + _SUFFICIENT * length * fall:
                break
            length /= 2
        else:
            return point
        step, change, point = length * direction, (trial.slope - point.slope)[free], trial
        if step @ change > 0:
            moved, bend = inverse @ change, step @ change
            half = np.outer(step, (1 + change @ moved / bend) / 2 * step - moved) / bend
            inverse += half + half.T
        objectives.append(point.objective)
        if len(objectives) > _WINDOW and objectives[-_WINDOW] - objectives[-1] < _GAIN:
            break
    return point


def _furthest(tuning: Tuning, point: Point, wanted: float) -> tuple[float, Point]:
    """Return the `wanted` θ if the gains stand it, and else one well on the way there from the tuning's."""
    good = start = tuning.theta
    if (found := replace(tuning, theta=wanted).at(point.gains, point)) is not None:
        return wanted, found
    for i in range(_MAX_HALVINGS):
        middle = (good + wanted) / 2
        good, wanted = (middle, wanted) if replace(tuning, theta=middle).at(point.gains, point) else (good, middle)
        if i >= _BISECTIONS and wanted - good < (1 - _USED) * (good - start):
            break
    theta = start + _USED * (good - start)
    found = replace(tuning, theta=theta).at(point.gains, point)
    return (start, point) if found is None else (theta, found)


def _stabilised(tuning: Tuning, gains: Array, free: Array, tick: Callable[[], None]) -> Point:
    """Make the loop stable by shift continuation."""

    def improve(shift: float, gains: Array) -> Shifted:
        shifted = replace(tuning, shift=shift)
        if (point := shifted.at(gains)) is None:
            raise BreakdownError("the loop is unstable")
        point = _minimum(shifted, point, free, tick)
        game = ModelGame.of(tuning.closed(point.gains))
        return Shifted(shift, shift + stability.decay_rate(game.A, game.C, game.discrete), point.P, point.gains)

    rate = _SLOW_MODES * (1.0 if tuning.plant.dt else norm(tuning.plant.A) + TINY)
    steps = lower_shifts(improve, lambda shift: replace(tuning, shift=shift).at(gains) is not None, gains, rate)
    for step in islice(steps, _MAX_ROUNDS):
        if step.margin > step.shift and (point := tuning.at(step.gain)) is not None:
            return point
        if step.margin < _STALLED * step.shift:
            break
    raise BreakdownError("no stabilising controller was found")


def tuned(tuning: Tuning, gains: Array, free: Array, theta: float, tick: Callable[[], None]) -> tuple[Array, float]:
    """Return gains for θ, or for as near to it as they get, and that θ. It is a breakdown if none stabilises."""
    point = _minimum(tuning, tuning.at(gains) or _stabilised(tuning, gains, free, tick), free, tick)
    for _ in range(_MAX_ROUNDS if theta else 0):
        last, (reached, point) = tuning.theta, _furthest(tuning, point, theta)
        tuning = replace(tuning, theta=reached)
        point = _minimum(tuning, point, free, tick)
        if reached == theta or reached < (1 + _STALLED) * last:
            break
    return point.gains, tuning.theta


def truncations(tuning: Tuning, gains: Array, own: int, orders: Iterable[int]) -> Iterator[list[Array]]:
    """Yield two gains for each order: the rest of the controller's `own` last states left out, and taken as settled.

    The states that are kept are those that move most on the closed loop, and matter most to its value.
    """
    point = tuning.at(gains) or replace(tuning, theta=0.0).at(gains)
    if point is None:
        raise BreakdownError("the given controller does not stabilise the plant")
    back, into = balanced_truncation(point.S[-own:, -own:], point.P[-own:, -own:])[0]
    gains = np.vstack([gains[:-own], into @ gains[-own:]])
    gains = np.hstack([gains[:, :-own], gains[:, -own:] @ back])
    for order in orders:
        rows, columns = len(gains) - own + order, gains.shape[1] - own + order
        kept = gains[:rows, :columns]
        rest = gains[rows:, columns:] - bool(tuning.plant.dt) * identity(own - order)
        yield [kept, kept - gains[:rows, columns:] @ np.linalg.lstsq(rest, gains[rows:, :columns], rcond=None)[0]]
