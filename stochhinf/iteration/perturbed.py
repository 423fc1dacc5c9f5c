"""The nested iteration with an error in every improvement: Sun and Jia's Algorithm 3."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common.validation import Array, as_matrix
from ..linalg.basics import BreakdownError, is_positive, norm, symmetric
from .certificate import certify
from .game import Game
from .loop import Point, iterate
from .nested import Nested
from .routes import Design, Run

StepError = Callable[[int, int, Array], Array]
PolicyError = Callable[[int, Array], Array]

# Settling is judged only at fixed counts, so that runs with one seed and errors of different sizes mostly end on the
# same random draw, and can be compared.
_OUTER_COUNT, _SETTLED_OUTER = 16, 5
_INNER_COUNT, _SETTLED_INNER = 5, 2


class _Settling:
    """Tells when nothing has improved for a while: not the misfit, nor the error that is added, nor the value."""

    def __init__(self, direction: int, every: int, patience: int) -> None:
        self._steps, self._waited = 0, 0
        self._direction, self._every, self._patience = direction, every, patience
        self._misfit = self._error = self._value = math.inf

    def reached(self, misfit: float, error: float, P: Array) -> bool:
        value = -self._direction * P.trace()
        news = misfit < 0.5 * self._misfit, 0 < error < 0.9 * self._error, value < self._value - 0.01 * abs(value)
        self._misfit = misfit if news[0] else self._misfit
        self._error = error if news[1] else self._error
        self._value = value if news[2] else self._value
        self._steps, self._waited = self._steps + 1, 0 if any(news) else self._waited + 1
        return self._waited >= self._patience and self._steps % self._every == 0


class Perturbed(Nested):
    """Improves from M(P) + ΔM, given in the user's coordinates; with no error these are the rules of `Nested`."""

    def __init__(self, run: Run, step_error: StepError, policy_error: PolicyError | None, guard: bool) -> None:
        super().__init__(run.tol, run.max_iter)
        self._d, self._max_iter, self._guard = run.d, run.max_iter, guard
        self._step_error, self._policy_error = step_error, policy_error
        self._rising = _Settling(+1, _OUTER_COUNT, _SETTLED_OUTER)
        self.restart()
        self._next_Lv: Array | None = None
        self._round, self._off, self._added = 0, 0.0, 0.0
        self.rejected, self.converged = 0, False

    def restart(self) -> None:
        super().restart()
        self._falling = _Settling(-1, _INNER_COUNT, _SETTLED_INNER)

    def _reject(self, why: str) -> None:
        if not self._guard:
            raise BreakdownError(f"in outer step {self._round} {why}")
        self.rejected += 1

    def _holds(self, game: Game, point: Point, Lu: Array, Lv: Array) -> bool:
        """Tell whether Lu is stable with and without Lv, and has a value from which it can be improved."""
        if (Lv.any() and not game.loop(Lu, 0 * Lv).is_stable(point.P)) or not self.is_stable(game, Lu, Lv):
            return False
        try:
            value = point.P + self._operator(game, Lu, Lv).solve(point.M.under(Lu, Lv), 1e-6)
        except BreakdownError:
            return False
        return is_positive(game.hamiltonian(value).uu)

    def _users_matrix(self, game: Game, point: Point) -> Array:
        """Return M(P) in the user's units; at γ = inf it has no v blocks."""
        M, d, n = point.M, self._d, len(self._d)
        k = n + len(M.uu)
        full = np.zeros((k + len(M.vx) * bool(game.reach),) * 2)
        full[:n, :n], full[n:k, :n], full[n:k, n:k] = symmetric(M.xx) / d / d[:, None], M.ux / d, symmetric(M.uu)
        if game.reach:
            full[k:, :n], full[k:, k:] = M.vx / game.reach / d, -np.eye(len(M.vx)) / game.reach**2
        full[:n, n:] = full[n:, :n].T
        return full

    def improve_control(self, game: Game, point: Point, Lu: Array, Lv: Array, outer: int, inner: int) -> Array:
        M, d, (m, n) = self._users_matrix(game, point), self._d, Lu.shape
        given = self._step_error(outer, inner, M.copy())
        error = symmetric(as_matrix("the disturbance", given, len(M), len(M), "as M has"))
        self.error, self._round, self._next_Lv, self._off = norm(error), outer, point.Lv, 0.0
        if not self.error:
            return point.Lu
        M, u, v = M + error, slice(n, n + m), slice(n + m, None)
        better, self._next_Lv = Lu, None
        if not (is_positive(M[u, u]) and (not M[v, v].size or is_positive(-M[v, v]))):
            self._reject("the error turned the sign of Muu or Mvv")
        else:
            trial = -np.linalg.solve(M[u, u], M[u, :n]) * d
            self._next_Lv = -np.linalg.solve(M[v, v], M[v, :n]) * d / game.reach if M[v, v].size else point.Lv
            if self._holds(game, point, trial, Lv):
                better = trial
            else:
                self._reject("the error made the loop mean-square unstable, or Muu indefinite")
        self._off = max(
            _distance(better, point.Lu), _distance(Lv if self._next_Lv is None else self._next_Lv, point.Lv)
        )
        return better

    def inner_done(self, point: Point, Lv: Array) -> bool:
        # P is flat in the gain at the optimum, so it can meet the tolerance while the gain is still off.
        done = super().inner_done(point, Lv)
        if not self.error:
            return done
        misfit = max(norm(point.M.under(point.Lu, Lv)) / point.scale, self._off)
        settled = self._falling.reached(misfit, self.error, point.P)
        return (done and self._off <= 100 * self.tol) or settled

    def improve_disturbance(self, game: Game, point: Point, Lu: Array, Lv: Array) -> tuple[Array, Array]:
        trial, self._added = self._next_Lv, self.error
        if trial is not None and self._policy_error is not None and game.reach and Lv.size:
            given = self._policy_error(self._round, trial * game.reach / self._d)
            error = as_matrix("the error of Lv", given, len(Lv), len(self._d), "as Lv has")
            trial, self._added = trial + error * self._d / game.reach, self.error + norm(error)
        if not self._added:
            return super().improve_disturbance(game, point, Lu, Lv)
        self.restart()
        if trial is not None:
            try:
                # Where the exact Lv destabilises too, the error is not to blame, and the control answers as usual.
                answer = Lu if game.loop(Lu, point.Lv).is_stable(point.P) else self.answer(game, Lu, trial)
                if not self._holds(game, point, answer, trial):
                    raise BreakdownError
                Lu, Lv = answer, trial
            except BreakdownError:
                self._reject("the error in Lv made the loop mean-square unstable, or Muu indefinite")
        self._off = max(self._off, _distance(Lv, point.Lv))
        return Lu, Lv

    def outer_done(self, point: Point) -> bool:
        self.converged = super().outer_done(point) and self._off <= 100 * self.tol
        if self.converged or not self._added:
            return self.converged
        settled = self._rising.reached(max(point.misfit, self._off), self._added, point.P)
        spent = self._round + 1 == self._max_iter or self._budget < self._max_iter
        return settled or spent


def _distance(found: Array, exact: Array) -> float:
    return norm(found - exact) / (norm(exact) or 1.0)


@dataclass(frozen=True)
class Outcome:
    """Where an iteration under errors ended."""

    design: Design
    converged: bool
    rejected: int
    band: float


@np.errstate(all="ignore")
def endure(run: Run, exact: Array, step_error: StepError, policy_error: PolicyError | None, guard: bool) -> Outcome:
    """Iterate until P converges or settles near the `exact` one; the gain that comes back is proved stabilising."""
    rules = Perturbed(run, step_error, policy_error, guard)
    try:
        point, Lu, Lv = iterate(run.game, *run.start(rebase=False), rules, run.max_iter, run.record)
        if rules.converged:
            certify(run.game, point, run.tol)
        if not run.game.loop(Lu, 0 * Lv).is_stable(point.P):
            raise BreakdownError("its last gain does not stabilise the plant")
    except BreakdownError as breakdown:
        way = "Use a smaller error" + (
            ", or guard=True, which rejects such steps." if not guard else ", or a larger gamma."
        )
        raise run.failure(f"the iteration under errors failed: {breakdown}. {way}") from None
    design = run.design(point, Lu, Lv)
    last = design.history[-1]
    settled = (
        [last] if rules.converged else [step for step in design.history if step.outer > last.outer - _SETTLED_OUTER]
    )
    return Outcome(design, rules.converged, rules.rejected, max(norm(step.P - exact) for step in settled))
