"""The policy iteration loop, and the plainest rules for it: Newton's method."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common.validation import Array
from ..linalg.basics import BreakdownError, norm
from ..linalg.lyapunov import Lyapunov
from .game import Game, Hamiltonian

ROUND_OFF_RESIDUAL = 1e-8


@dataclass(frozen=True, slots=True, eq=False)
class Iterate:
    """One policy evaluation: P is the value of the policies u = Lu x and v = Lv x.

    `outer` and `inner` count from 0, `residual` is the relative Riccati residual of P, and `disturbance` is the norm
    of the error ΔM that was added to M(P).
    """

    outer: int
    inner: int
    P: Array
    Lu: Array
    Lv: Array
    residual: float
    disturbance: float = 0.0


@dataclass(slots=True)
class Point:
    """A P with what follows from it: M(P), the best control, and the left side of the Riccati equation.

    `residual` measures that left side against the size of all its terms, `scale`. A slow or small state can hide in
    it, so convergence is judged by `misfit`, in which `weights` measure each state against its own terms.
    """

    P: Array
    M: Hamiltonian
    Lu: Array
    left: Array
    scale: float
    weights: Array
    residual: float
    misfit: float

    @classmethod
    def at(cls, game: Game, P: Array) -> Point:
        """Compute all that follows from P."""
        M = game.hamiltonian(P)
        Lu = M.best_control()
        left, size = M.riccati(Lu)
        scale = norm(size) + 1e-280
        residual = norm(left) / scale
        if not math.isfinite(residual + scale):
            raise BreakdownError("the iterates overflowed")
        root = (size + 1e-9 * scale) ** -0.5
        weights = root[:, None] * (root / math.sqrt(len(P)))
        return cls(P, M, Lu, left, scale, weights, residual, max(residual, norm(left * weights)))

    @property
    def Lv(self) -> Array:
        """The worst disturbance."""
        return self.M.worst_disturbance()


class Convergence:
    """Decides when an iteration has converged: to `tol`, or as far as round-off allows."""

    def __init__(self, tol: float) -> None:
        self.tol = tol
        self.waited = 0
        self._least = math.inf

    def reached(self, residual: float, misfit: float) -> bool:
        """Take the measures of the next iterate, and tell whether it is the last."""
        self.waited = 0 if misfit < 0.8 * self._least else self.waited + 1
        self._least = misfit if not self.waited else self._least
        stalled = self.waited >= (1 if misfit < 1e-10 else 3) and residual <= ROUND_OFF_RESIDUAL and misfit < 1e-6
        return misfit <= self.tol or stalled


class Rules:
    """How the loop evaluates, improves and stops. These rules update both policies at once: Newton's method.

    `looseness` is the largest relative error allowed in a step's Lyapunov solve, and `patience` the number of steps
    without progress after which the iteration is given up.
    """

    def __init__(self, tol: float, looseness: float = 1e-9, patience: float = math.inf) -> None:
        self.tol, self._looseness, self._patience = tol, looseness, patience
        self._outer = Convergence(tol)
        self.error = 0.0

    def step_accuracy(self, near: Point | None) -> float:
        """Return the tolerance of the next solve: an error far below the next residual would be wasted."""
        if near is None:
            return min(self._looseness, 1e-12)
        return min(self._looseness, max(near.residual, 0.03 * self.tol / (near.misfit + 1e-300), 1e-12))

    def loop(self, game: Game, Lu: Array, Lv: Array) -> Lyapunov:
        """Return the operator with which the policies are evaluated."""
        return game.loop(Lu, Lv)

    def improve_control(self, game: Game, point: Point, Lu: Array, Lv: Array, outer: int, inner: int) -> Array:
        """Return the next Lu."""
        return point.Lu

    def inner_done(self, point: Point, Lv: Array) -> bool:
        """Tell whether the control has answered this Lv well enough."""
        return True

    def improve_disturbance(self, game: Game, point: Point, Lu: Array, Lv: Array) -> tuple[Array, Array]:
        """Return the pair of policies that the next inner loop starts from."""
        return Lu, point.Lv

    def outer_done(self, point: Point) -> bool:
        """Tell whether the iteration has ended."""
        if self._outer.reached(point.residual, point.misfit):
            return True
        if self._outer.waited > self._patience:
            raise BreakdownError("the residual stopped falling")
        return False


Observer = Callable[[Iterate], None]


def iterate(
    game: Game, Lu: Array, Lv: Array, rules: Rules, max_iter: int, observe: Observer, near: Point | None = None
) -> tuple[Point, Array, Array]:
    """Run policy iteration from (Lu, Lv); return the last value and the policies improved from it.

    Each value is found as a correction to the one before, or to `near`, so inexact solves do not limit the accuracy.
    """
    for outer in range(max_iter):
        for inner in range(max_iter):
            near = point = _evaluate(game, Lu, Lv, rules, near)
            evaluated, Lu = Lu, rules.improve_control(game, point, Lu, Lv, outer, inner)
            observe(Iterate(outer, inner, point.P, evaluated, Lv, point.residual, rules.error))
            if rules.inner_done(point, Lv):
                break
        Lu, Lv = rules.improve_disturbance(game, point, Lu, Lv)
        if rules.outer_done(point):
            return point, Lu, Lv
    raise BreakdownError(f"the residual was still {point.residual:.1e} after max_iter = {max_iter} steps")


def _evaluate(game: Game, Lu: Array, Lv: Array, rules: Rules, near: Point | None) -> Point:
    """Solve [I; Lu; Lv]' M(P) [I; Lu; Lv] = 0 for P."""
    if near is None:
        P = np.zeros(game.Q.shape)
        left = game.hamiltonian(P).under(Lu, Lv)
    else:
        P, left = near.P, near.left if Lu is near.Lu and Lv is near.Lv else near.M.under(Lu, Lv)
    return Point.at(game, P + rules.loop(game, Lu, Lv).solve(left, rules.step_accuracy(near)))


def newton(game: Game, P: Array, rules: Rules, max_iter: int, observe: Observer) -> Point:
    """Run the loop from the policies that P suggests."""
    near = Point.at(game, P)
    return iterate(game, near.Lu, near.Lv, rules, max_iter, observe, near)[0]


def ignore(_: Iterate) -> None:
    """Observe nothing."""
