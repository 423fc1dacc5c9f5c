"""The one policy iteration, `iterate`, and the plainest `Rules` for it: Newton's method.

Sun and Jia's Algorithms 1 and 3 are other rules, in `algorithm_1` and `algorithm_3`; their Algorithm 2 is Algorithm 1
on a `TabulatedGame`. Their paper is "Robust policy iteration for continuous-time stochastic H∞ control problem with
unknown dynamics". For γ = inf, Newton's method is Kleinman's iteration (IEEE Trans. Autom. Control 13, 1968).
With noise it is that of Damm and Hinrichsen (Linear Algebra Appl. 332, 2001).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common.types import TINY, Array
from ..games.game import Candidate, Game
from ..linalg.basics import BreakdownError
from ..linalg.lyapunov import FULL_ACCURACY, Lyapunov
from ..linalg.precision import is_extended, rounded

ROUND_OFF_RESIDUAL = 1e-8  # Where round-off keeps an iteration from its tolerance, it may end with this residual,
ROUND_OFF_STATE_RESIDUAL = 1e-6  # and with this one in each state.
_EXTENDED_STATE_RESIDUAL = 1e-36  # That in each state in extended precision: about half of the digits.
_PROGRESS = 0.8  # A step makes progress if it lowers the residual to this share.
_STALLED_STEPS = 3  # Round-off is to blame after so many steps without,
_NEARLY_ZERO = 1e-10  # or after one where the residual is below this.
_ENOUGH = 0.2  # No solve need leave less than this share of the tolerance.
_TAKEN_BACK = 0.5  # The error of a solve takes back far less of a step than this share,
_CLEAR_FALL = 1e-4  # and round-off far less than this share of P.
NEWTON_ACCURACY = 1e-9  # Of the solves, where the history must show exact policy evaluations.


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


class Convergence:
    """Decides when an iteration has converged: to `tol`, or as far as round-off allows."""

    def __init__(self, tol: float) -> None:
        self.tol = tol
        self.waited = 0
        self._least = math.inf

    def reached(self, candidate: Candidate, residual: float, state_residual: float) -> bool:
        """Take the measures of the next iterate, and tell whether it is the last."""
        if state_residual < _PROGRESS * self._least:
            self.waited, self._least = 0, state_residual
        else:
            self.waited += 1
        if state_residual <= self.tol:
            return True
        if is_extended(candidate.P):
            return self.waited > 0 and state_residual < _EXTENDED_STATE_RESIDUAL
        small = residual <= ROUND_OFF_RESIDUAL and state_residual < ROUND_OFF_STATE_RESIDUAL
        return small and self.waited >= (1 if state_residual < _NEARLY_ZERO else _STALLED_STEPS)


class Rules:
    """How the loop evaluates, improves and stops. These rules update both policies at once: Newton's method.

    `accuracy` is the largest relative error allowed in a step's Lyapunov solve, and `patience` the number of steps
    without progress after which the iteration is given up. `error` is the norm of what was added to the last M(P).
    """

    def __init__(self, tol: float, accuracy: float = NEWTON_ACCURACY, patience: float = math.inf) -> None:
        self.tol, self._accuracy, self._patience = tol, accuracy, patience
        self._outer = Convergence(tol)
        self.error = 0.0

    def step_accuracy(self, last: Candidate | None) -> float:
        """Return the tolerance of the next solve: an error far below the next residual would be wasted."""
        if last is None:
            return min(self._accuracy, FULL_ACCURACY)
        # A solve's error is spread over all states, and so is largest for those with the smallest terms.
        share = last.residual / (last.state_residual + TINY)
        wanted = share * max(last.state_residual, _ENOUGH * self.tol / (last.state_residual + TINY))
        return min(self._accuracy, max(wanted, FULL_ACCURACY))

    def operator(self, game: Game, Lu: Array, Lv: Array) -> Lyapunov:
        """Return the operator with which the policies are evaluated."""
        return game.operator(Lu, Lv)

    def improve_control(self, game: Game, value: Candidate, Lu: Array, Lv: Array, outer: int, inner: int) -> Array:
        """Return the next Lu."""
        return value.Lu

    def inner_done(self, value: Candidate, Lv: Array) -> bool:
        """Tell whether the control has answered this Lv well enough."""
        return True

    def improve_disturbance(self, game: Game, value: Candidate, Lu: Array, Lv: Array) -> tuple[Array, Array]:
        """Return the pair of policies that the next inner loop starts from."""
        return Lu, value.Lv

    def outer_done(self, value: Candidate) -> bool:
        """Tell whether the iteration has ended."""
        if self._outer.reached(value, value.residual, value.state_residual):
            return True
        if self._outer.waited > self._patience:
            raise BreakdownError("the residual stopped falling", value.P)
        return False


class Descent(Rules):
    """Newton's method for γ = inf, where P only falls. From far above it halves, with no change in the residual."""

    _lowest: Array | float = math.inf

    def outer_done(self, value: Candidate) -> bool:
        diagonal = np.abs(rounded(value.P.diagonal()))
        if (diagonal < _PROGRESS * self._lowest).any() and value.state_residual > ROUND_OFF_STATE_RESIDUAL:
            self._outer = Convergence(self.tol)
        self._lowest = np.minimum(self._lowest, diagonal)
        return super().outer_done(value)


class Ascent(Rules):
    """Newton's method for a fixed gain. If that attains γ, P only rises from the second step on.

    So a step that makes no progress, and takes back much of the one before, shows that it does not. Near the end of its
    branch, the same goes for the best gain.
    """

    _last: float | None = None
    _rise = math.inf

    def outer_done(self, value: Candidate) -> bool:
        if super().outer_done(value):
            return True
        trace = float(value.P.trace())
        if self._last is not None:
            stalled = self._outer.waited and value.state_residual > ROUND_OFF_STATE_RESIDUAL
            if stalled and self._last - trace > _TAKEN_BACK * self._rise > _CLEAR_FALL * abs(trace):
                raise BreakdownError("the loop under the worst disturbance is unstable", value.P)
            self._rise = abs(trace - self._last)
        self._last = trace
        return False


Recorder = Callable[[int, int, Array, Array, Array, float, float], None]  # It takes the fields of an `Iterate`.


def ignore(*_: object) -> None:
    """Record nothing."""


def iterate(
    game: Game,
    Lu: Array,
    Lv: Array,
    rules: Rules,
    max_iter: int,
    record: Recorder = ignore,
    last: Candidate | None = None,
) -> tuple[Candidate, Array, Array]:
    """Run policy iteration from (Lu, Lv); return the last value and the policies improved from it.

    Each value is found as a correction to the `last`, so inexact solves do not limit the accuracy.
    """
    operator = None
    for outer in range(max_iter):
        for inner in range(max_iter):
            value, operator = _evaluate(game, Lu, Lv, rules, last, operator)
            last = value
            evaluated, Lu = Lu, rules.improve_control(game, value, Lu, Lv, outer, inner)
            record(outer, inner, value.P, evaluated, Lv, value.residual, rules.error)
            if rules.inner_done(value, Lv):
                break
        Lu, Lv = rules.improve_disturbance(game, value, Lu, Lv)
        if rules.outer_done(value):
            return value, Lu, Lv
    raise BreakdownError(f"the residual was still {value.residual:.1e} after max_iter = {max_iter} steps")


def _evaluate(
    game: Game, Lu: Array, Lv: Array, rules: Rules, last: Candidate | None, earlier: Lyapunov | None
) -> tuple[Candidate, Lyapunov]:
    """Solve [I; Lu; Lv]' M(P) [I; Lu; Lv] = 0 for P, with what the `earlier` operator can lend; return this one too."""
    if last is None:
        P = 0 * game.Q
        M = game.hamiltonian(P)
    else:
        P, M = last.P, last.M
    defect = last.defect if last is not None and Lu is last.Lu and Lv is last.Lv else M.defect(Lu, Lv)
    try:
        game = game.near(M)
        operator = rules.operator(game, Lu, Lv)
        operator.borrow_from(earlier)
        return Candidate.at(game, P + operator.solve(defect, rules.step_accuracy(last))), operator
    except BreakdownError as breakdown:
        raise BreakdownError(str(breakdown), None if last is None else P) from None


def newton(game: Game, P: Array, rules: Rules, max_iter: int, record: Recorder = ignore) -> Candidate:
    """Run the loop from the policies that P suggests."""
    start = Candidate.at(game, P)
    return iterate(game, start.Lu, start.Lv, rules, max_iter, record, start)[0]
