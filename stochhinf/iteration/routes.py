"""From a game to its certified solution or its least γ, with the cause named when there is none."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._common.validation import Array, frozen
from ..errors import ConvergenceError, InfeasibleGammaError, StochHinfError
from ..linalg.basics import BreakdownError, norm
from ..linalg.lyapunov import Lyapunov
from ..linalg.stability import unskewing
from .certificate import MarginalError, certify, sees_every_state
from .continuation import follow
from .game import Game, ModelGame
from .loop import Iterate, Point, Rules, ignore, iterate, newton
from .nested import Nested
from .rebase import congruent, is_lopsided, least_value, rebased
from .start import LostAccuracyError, starting_gain

METHODS = ("auto", "nested", "simultaneous")
TOL = 1e-11
MAX_ITER = 300
_SPECULATIVE_STEPS = 25


@dataclass(frozen=True)
class Design:
    """A solution in the user's coordinates."""

    P: Array
    Lu: Array
    Lv: Array
    residual: float
    history: tuple[Iterate, ...]


class Run:
    """One solve: the game in balanced states, the settings, and the record of evaluations."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        game: Game,
        *,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
        K0: Array | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self.game, self.d = game.balanced()
        self.tol, self.max_iter, self._tick = tol, max_iter, tick
        self._history: list[Iterate] = []
        self._basis: Array | None = None  # A further change of states, made only as a last resort.
        self._given = K0 is not None
        self._start = None if K0 is None else -K0 * self.d
        idle, self._quiet = self.game.idle()
        if self._start is not None and not self.game.loop(self._start, self._quiet).is_stable():
            raise ValueError(
                "K0 does not stabilise the plant in mean square under u = -K0 x. Check its sign, or leave it out: a "
                "starting gain is then found automatically."
            )
        if not game.Q.any() and self.game.loop(idle, self._quiet).is_stable():
            self._given, self._start = True, idle  # P = 0, which has no relative residual to converge in.

    @np.errstate(all="ignore")
    def start(self, *, rebase: bool = True) -> tuple[Array, Array]:
        """Return a stabilising pair of policies; with `rebase`, the search may move `game` to other states."""
        tries = 4 if rebase else 1
        while self._start is None:
            try:
                self._start = starting_gain(self.game)
            except LostAccuracyError as lost:
                tries -= 1
                if not tries or lost.P is None:
                    raise ConvergenceError(
                        "the search for a stabilising gain lost its accuracy: the plant is barely stabilisable, if at "
                        "all. Give a stabilising K0, add an actuator, or reduce the model."
                    ) from None
                self._rebase(lost.P)
        return self._start, self._quiet

    def record(self, step: Iterate) -> None:
        """Add an evaluation to the history, in the user's coordinates."""
        self._history.append(
            Iterate(step.outer, step.inner, *self._restore(step.P, step.Lu, step.Lv), step.residual, step.disturbance)
        )
        self._tick()

    def _restore(self, P: Array, Lu: Array, Lv: Array) -> tuple[Array, Array, Array]:
        if self._basis is not None:
            P, Lu, Lv = congruent(P, self._basis), Lu @ self._basis, Lv @ self._basis
        return frozen(P / self.d / self.d[:, None]), frozen(Lu / self.d), frozen(Lv * self.game.reach / self.d)

    def design(self, point: Point, Lu: Array, Lv: Array) -> Design:
        """Return a result with the history so far."""
        return Design(*self._restore(point.P, Lu, Lv), point.residual, tuple(self._history))

    def failure(self, message: str) -> ConvergenceError:
        """Return the error to raise, with the history so far."""
        return ConvergenceError(message, self._history)

    @np.errstate(all="ignore")
    def solve(self, method: str = "auto") -> Design:
        """Return the certified solution."""
        try:
            point = self._nested() if method == "nested" else self._newton(method == "simultaneous")
        except BreakdownError as breakdown:
            if method != "auto":
                raise self._explain(method, breakdown) from None
            point = self._continue()
        return self.design(point, point.Lu, point.Lv)

    def _certified(self, point: Point) -> Point:
        certify(self.game, point, self.tol)
        return point

    def _nested(self) -> Point:
        rules, (Lu, Lv) = Nested(self.tol, self.max_iter), self.start()
        return self._certified(iterate(self.game, Lu, Lv, rules, self.max_iter, self.record)[0])

    def _newton(self, insist: bool) -> Point:
        """Run Newton's method from the noise-free solution or the user's gain; with `insist`, also from a found one."""
        if not self._given:
            try:
                rules = Rules(self.tol, 1e-9 if insist else 0.03, patience=3)
                steps = min(self.max_iter, _SPECULATIVE_STEPS)
                return self._certified(newton(self.game, self.game.guess(), rules, steps, self.record))
            except BreakdownError:
                if not insist:
                    raise
        self._history.clear()
        rules, (Lu, Lv) = Rules(self.tol, patience=20), self.start()
        return self._certified(iterate(self.game, Lu, Lv, rules, self.max_iter, self.record)[0])

    def _regulator(self) -> tuple[Point, Lyapunov]:
        """Solve γ = inf, where Newton's method converges from every stabilising gain."""
        (Lu, Lv), game = self.start(), self.game.at(0.0)
        self._history.clear()
        try:
            point = iterate(game, Lu, Lv, Rules(min(self.tol, TOL), 1e-4), self.max_iter, self.record)[0]
            with suppress(BreakdownError):
                return point, certify(game, point, self.tol)
            P = point.P
            if is_lopsided(P) and norm(P) > 1e6 * least_value(game):
                P = self._rebase(P)
                game = self.game.at(0.0)
            # A mode that the cost barely sees converges late, and looks marginal until it has.
            point = newton(game, P, Rules(1e-30), self.max_iter, self.record)
            return point, certify(game, point, self.tol)
        except BreakdownError as breakdown:
            if isinstance(breakdown, MarginalError) or self._creeps():
                raise self.failure(
                    "the Riccati equation has no stabilising solution: the cost does not see a mode that lies on the "
                    "edge of stability, so ever weaker gains cost ever less, and their limit does not stabilise. Give "
                    "that mode a weight in Q, however small."
                ) from None
            raise self.failure(
                f"no certified solution was found, even for gamma = inf: {breakdown}. Raise max_iter if it is small; "
                "otherwise the problem is too ill-conditioned for double precision, and needs a smaller model or "
                "weights of less extreme ratio."
            ) from None

    def _creeps(self) -> bool:
        """Tell whether the gain's changes have kept halving, as Newton's method does only at a marginal root."""
        changes = [np.abs(b.Lu - a.Lu).max() for a, b in pairwise(self._history)]
        slow = [0.45 * a < b < 0.95 * a for a, b in pairwise(changes)]
        return sum(slow) >= 15 and not sees_every_state(self.game)

    def _continue(self) -> Point:
        """Reach γ along the branch of solutions that starts at the regulator."""
        point, loop = self._regulator()
        if not self.game.reach:
            return point
        theta, P = follow(self.game, point, loop, self.game.reach**2, lambda _: self._tick())
        if P is None:
            gamma, least = 1 / self.game.reach, 1 / math.sqrt(theta)
            raise InfeasibleGammaError(
                f"no controller attains gamma = {gamma:.7g}; the least attainable level is {least:.7g}. Choose a gamma "
                "above it, or lower the weights.",
                least,
            )
        with suppress(BreakdownError):
            return self._polish(P, patience=6)
        try:
            return self._polish(self._rebase(P), patience=20)
        except BreakdownError as breakdown:
            raise self.failure(
                f"the solution could not be certified: {breakdown}. Gamma is probably within round-off of its least "
                "value; choose a larger one."
            ) from None

    def _rebase(self, P: Array) -> Array:
        """Move the game to states that suit P, and return P in them."""
        self.game, S, T = rebased(self.game, P)
        self._basis = S if self._basis is None else S @ self._basis
        self._start = None if self._start is None else self._start @ T
        return congruent(P, T)

    def _polish(self, P: Array, patience: int) -> Point:
        self._history.clear()
        return self._certified(newton(self.game, P, Rules(self.tol, 1e-4, patience), self.max_iter, self.record))

    def _explain(self, method: str, breakdown: BreakdownError) -> StochHinfError:
        """Tell a problem without a solution from a method that did not find it."""
        failure = self.failure(
            f"method={method!r} failed, although the problem has a solution: {breakdown}. Use method='auto', or raise "
            "max_iter."
        )
        self.max_iter = max(self.max_iter, MAX_ITER)
        try:
            self._continue()
        except StochHinfError as cause:
            return cause
        return failure

    @np.errstate(all="ignore")
    def least_gamma(self) -> float:
        """Return γ*."""
        point, loop = self._regulator()
        theta, _ = follow(self.game, point, loop, math.inf, ignore)
        return 1 / math.sqrt(theta)


def _left_to_disturbance(game: ModelGame, Lu: Array) -> Game:
    """Return the game under a fixed gain, in states that suit it."""
    closed = game.under_gain(Lu)
    d = closed.scales()
    closed = closed.scaled(d)
    axes = unskewing(closed.A, closed.C)
    if axes is None:
        return closed
    # The gain's weight is huge in one direction, so it is formed after the rotation, not rotated.
    U, e = axes
    return game.scaled(d).rotated(U).scaled(e).under_gain((Lu * d) @ U * e)


@np.errstate(all="ignore")
def attained_gamma(game: ModelGame, Lu: Array) -> float:
    """Return the gain from v to z under u = Lu x: the least γ of the game that is left to the disturbance."""
    closed = _left_to_disturbance(game, Lu).at(0.0)
    loop = closed.loop(*closed.idle())
    if not loop.is_stable():
        return math.inf
    try:
        point = iterate(closed, *closed.idle(), Rules(TOL), 10, ignore)[0]
    except BreakdownError:
        raise ConvergenceError("the loop is so near the edge of stability that its gain cannot be computed.") from None
    return 1 / math.sqrt(follow(closed, point, loop, math.inf, ignore)[0])


@np.errstate(all="ignore")
def attains(game: ModelGame, Lu: Array) -> bool:
    """Tell whether a stabilising gain attains the game's γ; from Lv = 0, Newton's method converges exactly then."""
    closed = _left_to_disturbance(game, Lu)
    try:
        point = iterate(closed, *closed.idle(), Rules(1e-8, patience=4), 40, ignore)[0]
    except BreakdownError:
        return False
    return closed.loop(point.Lu, point.Lv).is_stable()
