"""Algorithm 3 of Sun and Jia: Algorithm 1, with each improvement taken from M(P) + ΔM.

    Evaluate the policies exactly, as in Algorithm 1.
    Take the next Lu from M(P) + ΔM, and keep the Lv that it gives. `improve_control`
    After the inner loop, take the last such Lv.                    `improve_disturbance`

Their theorems need a small ΔM. For any other, a step that loses stability is rejected, and a loop ends when it settles.
"""

from __future__ import annotations

import numpy as np

from .._common.types import Array
from .._common.validation import as_matrix
from ..certificates.arithmetic import DOUBLE
from ..errors import ConvergenceError
from ..games.frame import Frame
from ..games.game import Candidate, Game
from ..games.root import Root
from ..linalg.basics import BreakdownError, is_positive, norm, symmetric
from .algorithm_1 import Algorithm1
from .levels import is_stable
from .perturbations import PolicyError, Settling, StepError, from_users_matrix, users_matrix
from .policy_iteration import iterate
from .problem import Design, History, Settings
from .start import starting_gain
from .state_feedback import check_start

_OUTER_COUNT = 16  # Settling is judged only every so many steps, so that runs with one seed end on the same draw.
_SETTLED_OUTER = 5  # The outer loop has settled after so many steps without progress.
_INNER_COUNT = 5  # An inner loop converges faster, and is judged more often.
_SETTLED_INNER = 2  # It has settled after so many steps without progress.
_GAIN_TOLERANCE = 100  # In tolerances. P is flat in the gain at the optimum, so the gain is judged on its own.
_TRIAL_ACCURACY = 1e-6  # Of a value from which only the sign of Muu is taken.


class Algorithm3(Algorithm1):
    """Improves from M(P) + ΔM, given in the user's coordinates; with no error these are the rules of `Algorithm1`."""

    def __init__(
        self, frame: Frame, settings: Settings, step_error: StepError, policy_error: PolicyError | None, guard: bool
    ) -> None:
        super().__init__(settings.tol, settings.max_iter)
        self._units, self._max_iter, self._guard = frame.scaling.T, settings.max_iter, guard
        self._step_error, self._policy_error = step_error, policy_error
        self._rising = Settling(+1, _OUTER_COUNT, _SETTLED_OUTER)
        self.restart()
        self._next_Lv: Array | None = None
        self._outer_step = 0
        self._gain_error = 0.0  # How far the errors have moved the policies from the exact improvements.
        self._added_error = 0.0  # The norm of the errors in the last outer step.
        self.rejected, self.converged = 0, False

    def restart(self) -> None:
        super().restart()
        self._falling = Settling(-1, _INNER_COUNT, _SETTLED_INNER)

    def _reject(self, why: str) -> None:
        if not self._guard:
            raise BreakdownError(f"in outer step {self._outer_step} {why}")
        self.rejected += 1

    def _is_admissible(self, game: Game, value: Candidate, Lu: Array, Lv: Array) -> bool:
        """Tell whether Lu is stable with and without Lv, and has a value from which it can be improved."""
        operator = self.checked_operator(game, Lu, Lv)
        if (Lv.any() and not game.operator(Lu, 0 * Lv).is_stable(value.P)) or not operator.is_stable():
            return False
        try:
            P = value.P + operator.solve(value.M.defect(Lu, Lv), _TRIAL_ACCURACY)
        except BreakdownError:
            return False
        return is_positive(game.hamiltonian(P).uu)

    def improve_control(self, game: Game, value: Candidate, Lu: Array, Lv: Array, outer: int, inner: int) -> Array:
        M, exact = users_matrix(game, value.M, self._units), value.M.best_control(Lv)
        given = self._step_error(outer, inner, M.copy())
        error = symmetric(as_matrix("the disturbance", given, len(M), len(M), "as M has"))
        self.error, self._outer_step, self._next_Lv, self._gain_error = norm(error), outer, value.Lv, 0.0
        if not self.error:
            return exact
        disturbed, better, self._next_Lv = from_users_matrix(game, value.M, self._units, M + error), Lu, None
        # While the control is still poor, even the exact Mvv may have the wrong sign. Then Lv waits.
        if not is_positive(disturbed.uu) or (value.M.is_concave() and not disturbed.is_concave()):
            self._reject("the error turned the sign of Muu or Mvv")
        else:
            trial = disturbed.best_control(Lv)
            self._next_Lv = disturbed.policies()[1] if disturbed.is_concave() else None
            if self._is_admissible(game, value, trial, Lv):
                better = trial
            else:
                self._reject("the error made the loop mean-square unstable, or Muu indefinite")
        next_Lv = Lv if self._next_Lv is None else self._next_Lv
        self._gain_error = max(_distance(better, exact), _distance(next_Lv, value.Lv))
        return better

    def inner_done(self, value: Candidate, Lv: Array) -> bool:
        done = super().inner_done(value, Lv)
        if not self.error:
            return done
        residual = max(norm(value.M.defect(value.M.best_control(Lv), Lv)) / value.scale, self._gain_error)
        settled = self._falling.reached(residual, self.error, value.P)
        return (done and self._gain_error <= _GAIN_TOLERANCE * self.tol) or settled

    def improve_disturbance(self, game: Game, value: Candidate, Lu: Array, Lv: Array) -> tuple[Array, Array]:
        trial, self._added_error = self._next_Lv, self.error
        if trial is not None and self._policy_error is not None and game.inverse_gamma and Lv.size:
            given = self._policy_error(self._outer_step, trial * game.inverse_gamma / self._units)
            error = as_matrix("the error of Lv", given, len(Lv), len(self._units), "as Lv has")
            trial, self._added_error = trial + error * self._units / game.inverse_gamma, self.error + norm(error)
        if not self._added_error:
            return super().improve_disturbance(game, value, Lu, Lv)
        self.restart()
        if trial is not None:
            try:
                # Where the exact Lv destabilises too, the error is not to blame, and the control answers as usual.
                answer = Lu if game.operator(Lu, value.Lv).is_stable(value.P) else self.answer(game, Lu, trial)
                if not self._is_admissible(game, value, answer, trial):
                    raise BreakdownError("the step is rejected")
                Lu, Lv = answer, trial
            except BreakdownError:
                self._reject("the error in Lv made the loop mean-square unstable, or Muu indefinite")
        self._gain_error = max(self._gain_error, _distance(Lv, value.Lv))
        return Lu, Lv

    def outer_done(self, value: Candidate) -> bool:
        self.converged = super().outer_done(value) and self._gain_error <= _GAIN_TOLERANCE * self.tol
        if self.converged or not self._added_error:
            return self.converged
        settled = self._rising.reached(max(value.state_residual, self._gain_error), self._added_error, value.P)
        spent = self._outer_step + 1 == self._max_iter or self.steps_left < self._max_iter
        return settled or spent


def _distance(found: Array, exact: Array) -> float:
    return norm(found - exact) / (norm(exact) or 1.0)


@np.errstate(all="ignore")
def iterate_under_errors(
    game: Game, settings: Settings, exact: Design, on_M: StepError, on_Lv: PolicyError | None, guard: bool
) -> Design:
    """Iterate until P converges or settles near the `exact` one; the gain that comes back is proved stabilising."""
    check_start(game, settings)
    # The errors need blocks for v to act on, which a sampled loop has only if v is held.
    frame, history = Frame.of(game.held(exact.P)), History(settings.tick)
    rules = Algorithm3(frame, settings, on_M, on_Lv, guard)
    try:
        Lu, Lv = starting_gain(frame, settings), frame.game.zero_policies()[1]
        value, Lu, Lv = iterate(frame.game, Lu, Lv, rules, settings.max_iter, history.start(frame))
        if rules.converged:
            Root.at(frame.game, value)
        design = Design(*frame.restore(value.P, Lu, Lv), value.residual, tuple(history.steps), "robust", DOUBLE.name)
        if not is_stable(game, design.Lu):
            raise BreakdownError("its last gain is not proved to stabilise the plant")
    except BreakdownError as breakdown:
        other = "a larger gamma" if guard else "guard=True, which rejects such steps"
        raise ConvergenceError(
            f"the iteration under errors failed: {breakdown}. Use a smaller error, or {other}.", history.steps
        ) from None
    settled = [step for step in design.history if step.outer > design.history[-1].outer - _SETTLED_OUTER]
    band = max(norm(step.P - exact.P) for step in (settled[-1:] if rules.converged else settled))
    return design._replace(converged=rules.converged, rejected=rules.rejected, band=band)
