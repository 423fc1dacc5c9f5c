"""Algorithm 1 of Sun and Jia: the nested policy iteration on a model. `policy_iteration.iterate` runs its two loops.

    Start from a stabilising Lu, and Lv = 0.                        `start.starting_gain`
    Outer loop:
        Inner loop, with Lv fixed:
            Evaluate: solve [I; Lu; Lv]' M(P) [I; Lu; Lv] = 0.      `iterate`
            Improve the control: Lu = -Muu⁻¹ Mux.                   `improve_control`
            Repeat until P no longer changes.                       `inner_done`
        Improve the disturbance: Lv = -Mvv⁻¹ Mvx.                   `improve_disturbance`
        Repeat until P solves the Riccati equation.                 `Rules.outer_done`

Where the noise or the cost couples u and v, the improvements also have the terms in Muv.
One step is added to theirs. A new Lv can leave the last Lu unstable, and `answer` then finds a stabilising one.
"""

from __future__ import annotations

from .._common.types import Array
from ..games.game import Candidate, Game
from ..linalg.basics import BreakdownError
from ..linalg.lyapunov import FULL_ACCURACY, Lyapunov
from .policy_iteration import Convergence, Rules
from .start import stabilize

_INNER_LOOPS = 20  # All inner loops together may take this many times max_iter steps, so that no run seems to hang.


class Algorithm1(Rules):
    """P falls within each inner loop and rises from one to the next; a new Lv that destabilises is answered anew."""

    def __init__(self, tol: float, max_iter: int) -> None:
        super().__init__(tol, FULL_ACCURACY)
        self._inner = Convergence(tol)
        self.steps_left = _INNER_LOOPS * max_iter
        self._checked: tuple[Array, Array, Lyapunov] | None = None

    def checked_operator(self, game: Game, Lu: Array, Lv: Array) -> Lyapunov:
        """Return the operator of the policies, and keep it: once tested for stability, it is factorised."""
        if self._checked is None or self._checked[0] is not Lu or self._checked[1] is not Lv:
            self._checked = Lu, Lv, game.operator(Lu, Lv)
        return self._checked[2]

    def operator(self, game: Game, Lu: Array, Lv: Array) -> Lyapunov:
        self.steps_left -= 1
        if self.steps_left < 0:
            raise BreakdownError(f"the inner loops together took more than {_INNER_LOOPS} max_iter steps")
        return self.checked_operator(game, Lu, Lv)

    def improve_control(self, game: Game, value: Candidate, Lu: Array, Lv: Array, outer: int, inner: int) -> Array:
        return value.M.best_control(Lv)

    def inner_done(self, value: Candidate, Lv: Array) -> bool:
        return self._inner.reached(value, *value.measure(value.M.defect(value.M.best_control(Lv), Lv)))

    def restart(self) -> None:
        """Begin a new inner loop."""
        self._inner = Convergence(self.tol)

    def improve_disturbance(self, game: Game, value: Candidate, Lu: Array, Lv: Array) -> tuple[Array, Array]:
        self.restart()
        if not value.M.is_concave():
            raise BreakdownError("Mvv lost its sign")
        return self.answer(game, value.Lu, value.Lv), value.Lv

    def answer(self, game: Game, Lu: Array, Lv: Array) -> Array:
        """Return Lu, or a gain found from it if the loop is unstable under Lv."""
        try:
            return Lu if self.checked_operator(game, Lu, Lv).is_stable() else stabilize(game, Lu, Lv)
        except BreakdownError:
            raise BreakdownError("no control stabilises the plant against the disturbance policy") from None
