"""The rules of the nested iteration: the control answers each disturbance policy in full."""

from __future__ import annotations

from .._common.validation import Array
from ..errors import StochHinfError
from ..linalg.basics import BreakdownError, norm
from ..linalg.lyapunov import Lyapunov
from .game import Game
from .loop import Convergence, Point, Rules
from .start import LostAccuracyError, stabilize


class Nested(Rules):
    """P falls within each inner loop and rises from one to the next; a new Lv that destabilises is answered anew."""

    def __init__(self, tol: float, max_iter: int) -> None:
        super().__init__(tol, looseness=1e-12)
        self._inner = Convergence(tol)
        self._budget = 20 * max_iter
        self._checked: tuple[Array, Array, Lyapunov] | None = None

    def is_stable(self, game: Game, Lu: Array, Lv: Array) -> bool:
        """Tell whether the policies can be evaluated; their factorised operator is kept for that."""
        self._checked = Lu, Lv, self._operator(game, Lu, Lv)
        return self._checked[2].is_stable()

    def _operator(self, game: Game, Lu: Array, Lv: Array) -> Lyapunov:
        if self._checked is not None and self._checked[0] is Lu and self._checked[1] is Lv:
            return self._checked[2]
        return game.loop(Lu, Lv)

    def loop(self, game: Game, Lu: Array, Lv: Array) -> Lyapunov:
        self._budget -= 1
        if self._budget < 0:
            raise BreakdownError("the inner loops together took more than 20 max_iter steps")
        return self._operator(game, Lu, Lv)

    def inner_done(self, point: Point, Lv: Array) -> bool:
        left = point.M.under(point.Lu, Lv)
        residual = norm(left) / point.scale
        return self._inner.reached(residual, max(residual, norm(left * point.weights)))

    def restart(self) -> None:
        """Begin a new inner loop."""
        self._inner = Convergence(self.tol)

    def improve_disturbance(self, game: Game, point: Point, Lu: Array, Lv: Array) -> tuple[Array, Array]:
        self.restart()
        return self.answer(game, Lu, point.Lv), point.Lv

    def answer(self, game: Game, Lu: Array, Lv: Array) -> Array:
        """Return Lu, or a gain found from it if the loop is unstable under Lv."""
        try:
            return Lu if self.is_stable(game, Lu, Lv) else stabilize(game, Lu, Lv)
        except (StochHinfError, LostAccuracyError):
            raise BreakdownError("no control stabilises the plant against the disturbance policy") from None
