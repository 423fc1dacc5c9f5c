"""A controller with fewer states: cut down on its closed loop, and then tuned there.

The objective is the value that a white disturbance runs up beside the worst one. For γ = inf that is the LQG cost, and
its slope grows without bound as γ nears the loop's norm, so each minimum leaves room for a lower γ.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._common.validation import TINY, Array
from ...games.model_game import DiscreteGame, ModelGame
from ...linalg.basics import BreakdownError, identity, norm, square_root, symmetric, transposed
from ...linalg.lyapunov import lyapunov
from ..policy_iteration import Rules, newton
from .problem import Observed

_TOL, _ACCURACY, _PATIENCE, _MAX_NEWTON_STEPS = 1e-10, 1e-6, 3, 40  # Of each evaluation.
_EVERY_STATE = 1e-8  # So much weight and disturbance on each state keep every mode away from the edge of stability.
_NEGLIGIBLE = 1e-14  # A state with a smaller share of the largest Hankel value is round-off.
# Quasi-Newton steps in a round; they end once so many in a row have together gained less than this share.
_MAX_STEPS, _WINDOW, _GAIN = 150, 10, 1e-4
_MAX_HALVINGS, _SUFFICIENT = 30, 1e-4  # Armijo's rule.
# Each round uses this share of the room that the last has won, which is found by so many bisections.
_MAX_ROUNDS, _USED, _BISECTIONS = 40, 0.9, 7
_STALLED = 2e-3  # The rounds end with one that wins less than this share.


class Point(NamedTuple):
    """The logarithm of the objective for some `gains`, its slope, the loop's value and its second moment."""

    gains: Array
    objective: float
    slope: Array
    P: Array
    S: Array


@dataclass(frozen=True)
class Tuning:
    """A problem whose states include a controller's, so that [D C; B A] is a static gain on the sensors and them.

    F, G and W are on (states, controls and slopes, d). The controller's integrators are among the problem's states, and
    are read exactly. `shift` is taken off the rate at which second moments grow.
    """

    F: Array
    G: Array
    W: Array
    read: Array
    discrete: bool
    theta: float = 0.0
    shift: float = 0.0

    @classmethod
    def of(cls, problem: Observed, integrators: int, order: int) -> Tuning:
        """Add so many states."""
        (n, k, m), p = problem.sizes, problem.Dy.shape[1]
        size = n + order
        old = np.eye(size + m + order + p)[np.r_[:n, size : size + m, size + m + order : size + m + order + p]]
        F = np.vstack([problem.F @ old, np.eye(order, old.shape[1], size + m)])
        G = np.pad(problem.G @ old, [(0, 0), (0, order), (0, 0)])
        sensors = np.hstack([problem.Cy, np.zeros((len(problem.Cy), order)), problem.Dy])
        read = np.vstack([sensors, np.eye(size + p)[np.r_[k : k + integrators, n:size]]])
        return cls(F, G, old.T @ problem.W @ old, read, problem.discrete)

    def closed(self, gains: Array) -> tuple[Array, Array, Array, Array]:
        """Return all signals as a function of the states and d, and the drift, the noises and the weight on those."""
        size, whole = len(self.F), identity(self.read.shape[1])
        signals = np.vstack([whole[:size], gains @ self.read, whole[size:]])
        return signals, self.F @ signals, self.G @ signals, symmetric(signals.T @ self.W @ signals)

    def at(self, gains: Array, near: Point | None = None) -> Point | None:
        """Evaluate gains; None if they do not attain the level."""
        for P in ([] if near is None else [near.P]) + [np.zeros((len(self.F), len(self.F)))]:
            with suppress(BreakdownError):
                return self._evaluate(gains, P)
        return None

    def _evaluate(self, gains: Array, P: Array) -> Point:
        (signals, F, G, W), n = self.closed(gains), len(self.F)
        W[:n, :n] += _EVERY_STATE * self.W.trace() * identity(n)
        given = ModelGame.from_stacked(F, G, W, 0, math.sqrt(self.theta))
        game = DiscreteGame.of(given) if self.discrete else given
        game = replace(game, A=game.A - self.shift / 2 * identity(n))
        if not game.operator(*game.zero_policies()).is_stable(P):
            raise BreakdownError("the loop is unstable")
        value = newton(game, P, Rules(_TOL, _ACCURACY, _PATIENCE), _MAX_NEWTON_STEPS)
        P, (A, C) = value.P, game.closed(value.Lu, value.Lv)
        if not (value.M.is_concave() and lyapunov(A, C).is_stable(P)):
            raise BreakdownError("the loop is unstable under the worst disturbance")
        entries = np.concatenate([F[None], G])[:, :, n:]
        source = (entries @ transposed(entries)).sum(axis=0)
        source += _EVERY_STATE * (self.F[:, len(self.W) - len(W) + n :] ** 2).sum() * identity(n)
        S = lyapunov(A.T, transposed(C)).solve(source, _ACCURACY)
        objective = float(np.vdot(P, source) + W[n:, n:].trace()) + TINY
        worst, white = np.vstack([identity(n), game.inverse_gamma * value.Lv]), np.diag(np.arange(len(W)) >= n)
        moment, a = worst @ S @ worst.T, slice(n, n + len(gains))
        slope = (self.W[a] @ signals + (transposed(self.G[:, :, a]) @ P @ G).sum(axis=0)) @ (moment + white)
        slope += self.F[:, a].T @ P @ (F @ (moment + white) if self.discrete else moment[:n] + F @ white)
        return Point(gains, math.log(objective), 2 * slope @ self.read.T / objective, P, S)


def _minimum(tuning: Tuning, point: Point, free: Array, tick: Callable[[], None]) -> Point:
    """Descend by the BFGS method. scipy's line searches give up where the objective ends, as this one does."""
    # Each gain is first scaled by its own effect, as policy iteration would.
    a, n = slice(len(tuning.F), len(tuning.F) + len(point.gains)), len(tuning.F)
    curvature = tuning.W.diagonal()[a] + np.einsum("ij,ik,kj->j", tuning.F[:, a], point.P, tuning.F[:, a])
    signal = np.einsum("ij,jk,ik->i", tuning.read[:, :n], point.S, tuning.read[:, :n]) + (tuning.read[:, n:] ** 2).sum(
        1
    )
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


def _furthest(tuning_at: Callable[[float], Tuning], point: Point, good: float, wanted: float) -> tuple[float, Point]:
    """Return the `wanted` value of a parameter if the gains stand it, and else one well on the way there."""
    found, start = tuning_at(wanted).at(point.gains, point), good
    if found is not None:
        return wanted, found
    for i in range(_MAX_HALVINGS):
        middle = (good + wanted) / 2
        good, wanted = (good, middle) if tuning_at(middle).at(point.gains, point) is None else (middle, wanted)
        if i >= _BISECTIONS and abs(wanted - good) < (1 - _USED) * abs(good - start):
            break
    value = start + _USED * (good - start)
    found = tuning_at(value).at(point.gains, point)
    return (start, point) if found is None else (value, found)


def tuned(tuning: Tuning, gains: Array, free: Array, theta: float, tick: Callable[[], None]) -> tuple[Array, float]:
    """Return gains for θ, or for as near to it as they get, and that θ. It is a breakdown if none stabilises."""
    shift, point = 0.0, tuning.at(gains)
    while point is None and shift < 1 / _NEGLIGIBLE:
        shift = 2 * shift or _STALLED * (1.0 if tuning.discrete else norm(tuning.F[:, : len(tuning.F)]) + TINY)
        point = replace(tuning, shift=shift).at(gains)
    for _ in range(_MAX_ROUNDS):
        if not shift or point is None:
            break
        point, last = _minimum(replace(tuning, shift=shift), point, free, tick), shift
        shift, point = _furthest(lambda value: replace(tuning, shift=value), point, shift, 0.0)
        if shift > (1 - _STALLED) * last:
            break
    if shift or point is None:
        raise BreakdownError("no stabilising controller was found")
    reached, point = 0.0, _minimum(tuning, point, free, tick)
    for _ in range(_MAX_ROUNDS if theta else 0):
        last, (reached, point) = reached, _furthest(lambda value: replace(tuning, theta=value), point, reached, theta)
        point = _minimum(replace(tuning, theta=reached), point, free, tick)
        if reached == theta or reached < (1 + _STALLED) * last:
            break
    return point.gains, reached


def truncations(tuning: Tuning, gains: Array, own: int, orders: Iterable[int]) -> Iterator[list[Array]]:
    """Yield two gains for each order: the rest of the controller's `own` last states left out, and taken as settled.

    The states that are kept are those that move most on the closed loop, and matter most to its value.
    """
    point = tuning.at(gains) or replace(tuning, theta=0.0).at(gains)
    if point is None:
        raise BreakdownError("the given controller does not stabilise the plant")
    P, S = square_root(point.P[-own:, -own:]), square_root(point.S[-own:, -own:])
    left, values, right = np.linalg.svd(P @ S)
    scale = values.clip(_NEGLIGIBLE * values[0] + TINY) ** -0.5
    into, back = scale[:, None] * left.T @ P, S @ right.T * scale
    gains = np.vstack([gains[:-own], into @ gains[-own:]])
    gains = np.hstack([gains[:, :-own], gains[:, -own:] @ back])
    for order in orders:
        rows, columns = len(gains) - own + order, gains.shape[1] - own + order
        kept = gains[:rows, :columns]
        rest = gains[rows:, columns:] - tuning.discrete * identity(own - order)
        yield [kept, kept - gains[:rows, columns:] @ np.linalg.lstsq(rest, gains[rows:, :columns], rcond=None)[0]]
