"""What all solvers share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import ArrayLike

from .._common.parallel import Progress
from .._common.validation import Array, as_array, as_count, as_matrix, as_positive
from ..cost import GameCost
from ..iteration.game import Game
from ..iteration.routes import MAX_ITER, TOL, Design, Run
from ..solution import Solution
from ..system import StochasticLinearSystem

_LOOSEST_TOL = 1e-4


class Solver(ABC):
    """The base of the solvers. A solver holds only settings, so one can serve many problems.

    Parameters
    ----------
    tol : float, optional
        The relative residual at which to stop; above 1e-4 it counts as 1e-4. Where round-off prevents it, a residual
        of 1e-8 is accepted.
    max_iter : int, optional
        The most steps of each loop.
    K0 : (m, n) array_like, optional
        A starting gain, u = -K0 x, which must be mean-square stabilising. By default one is found.
    progress : bool, optional
        Whether to show a progress bar; by default only on long work.

    Examples
    --------
    >>> isinstance(sh.ModelBasedPI(tol=1e-9), sh.Solver)
    True
    """

    def __init__(
        self, *, tol: float = TOL, max_iter: int = MAX_ITER, K0: ArrayLike | None = None, progress: bool | None = None
    ) -> None:
        self.tol = min(as_positive("tol", tol), _LOOSEST_TOL)
        self.max_iter = as_count("max_iter", max_iter)
        self.K0 = None if K0 is None else as_array("K0", K0)
        self.progress = progress

    @abstractmethod
    def solve(self, plant: Any, cost: GameCost) -> Solution:
        """Return a checked design, or raise a `StochHinfError` that names the cause.

        Parameters
        ----------
        plant : object
            The plant, in a form that the solver takes.
        cost : GameCost
            The weights and the level.

        Returns
        -------
        Solution
            The design.

        Examples
        --------
        >>> sh.ModelBasedPI().solve(sh.StochasticLinearSystem(1, 1), sh.GameCost(1, 1)).converged
        True
        """

    def _gain(self, m: int, n: int) -> Array | None:
        return None if self.K0 is None else as_matrix("K0", self.K0, m, n, "controls by states")

    def _run(self, game: Game, bar: Progress) -> Run:
        return Run(game, tol=self.tol, max_iter=self.max_iter, K0=self._gain(*game.N.T.shape), tick=bar.tick)

    def _solution(self, design: Design, plant: StochasticLinearSystem, cost: GameCost, **more: Any) -> Solution:
        fields = {"converged": True, **vars(design), **more}
        return Solution(plant=plant, cost=cost, solver=type(self).__name__, **fields)
