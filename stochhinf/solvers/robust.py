"""Policy iteration under errors."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common.parallel import Progress, ordered_map
from .._common.types import Seed, frozen
from .._common.validation import as_array, as_choice, as_count, as_entropy, as_positive, as_symmetric, check_function
from ..cost import GameCost
from ..data.trajectory import TrajectoryData
from ..errors import ConvergenceError, warn
from ..games.game import Game
from ..identified import estimate_of
from ..learning.design.evidence import Solved, evidence
from ..learning.design.refusals import judged_by_resamples
from ..learning.design.trials import Trials
from ..learning.doubts import announce, naming_the_misfit
from ..learning.estimate import NO_EVIDENCE
from ..learning.operating_point import GivenPoint
from ..learning.options import Options
from ..linalg.basics import norm
from ..solution import Solution
from ..synthesis.algorithm_3 import iterate_under_errors
from ..synthesis.levels import attains, gain_bracket
from ..synthesis.perturbations import GivenError, PolicyError, RandomError, RandomPolicyError, StepError
from ..synthesis.problem import MAX_ITER, TOL, Design, Settings
from ..synthesis.state_feedback import solve_game
from ..system import StochasticLinearSystem, problem_of
from .base import Solver, learning_cost, require_one_state_feedback, settings_of, solution_of, timing_of, trials_of
from .identification import learned
from .study import RobustnessStudy

_EXACT = 1e-14  # Deviations are measured from this solution, so it is taken as far as round-off allows.
_DEFAULT_SIZES = np.logspace(-6, 1, 15)  # Relative; from errors that are never felt to those that always spoil a run.


class RobustPI(Solver):
    """Run the nested iteration with each improvement taken from M(P) + ΔM: Sun and Jia's Algorithm 3.

    Under a lasting error the iterates settle in a band around the exact solution, and the iteration stops there.

    Parameters
    ----------
    disturbance : float or callable, optional
        The Frobenius norm of a random symmetric ΔM, or a function ``(outer, inner, M) -> ΔM`` such as `decaying` and
        `constant` return. M has the blocks (x, u, v), and none for v at γ = inf. The symmetric part of ΔM is used.
        For a digital design M is that of one whole sample, with v held over it.
    Lv_error : float or callable, optional
        An error added to Lv between outer steps: its norm, or a function ``(outer, Lv) -> ΔLv``.
    guard : bool, optional
        By default a step that loses stability, or the sign of Muu or Mvv, is rejected and counted. With False it
        raises `ConvergenceError`.
    seed : int or numpy.random.Generator, optional
        Makes the random errors repeatable.
    sample_time, delay, tol, max_iter, K0, progress : optional
        As for `Solver`.

    Examples
    --------
    >>> plant, cost = sh.StochasticLinearSystem(1, 1, 1, C=0.3), sh.GameCost(1, 1, 2)
    >>> sol = sh.RobustPI(disturbance=1e-3, seed=0).solve(plant, cost)
    >>> sol.converged, sol.band < 1e-4, bool(sol.check_stabilizability())
    (False, True, True)
    """

    def __init__(
        self,
        *,
        disturbance: float | StepError = 0.0,
        Lv_error: float | PolicyError = 0.0,
        guard: bool = True,
        seed: Seed = None,
        sample_time: float | None = None,
        delay: float | None = None,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
        K0: ArrayLike | None = None,
        progress: bool | None = None,
    ) -> None:
        super().__init__(sample_time=sample_time, delay=delay, tol=tol, max_iter=max_iter, K0=K0, progress=progress)
        check_function("disturbance", disturbance, ("outer", "inner", "M"))
        check_function("Lv_error", Lv_error, ("outer", "Lv"))
        self.disturbance = disturbance if callable(disturbance) else as_positive("disturbance", disturbance, zero=True)
        self.Lv_error = Lv_error if callable(Lv_error) else as_positive("Lv_error", Lv_error, zero=True)
        self.guard, self.seed = bool(guard), seed

    @staticmethod
    def decaying(size: float, rate: float = 0.5, *, seed: Seed = None) -> StepError:
        """Return a random disturbance of norm size · rate^(outer + inner), under which the iteration converges.

        Parameters
        ----------
        size : float
            The norm in the first step.
        rate : float, optional
            The factor from one step to the next, below 1.
        seed : int or numpy.random.Generator, optional
            Makes it repeatable.

        Returns
        -------
        callable
            A value for `disturbance`.

        Examples
        --------
        >>> solver = sh.RobustPI(disturbance=sh.RobustPI.decaying(0.1, seed=0))
        >>> solver.solve(sh.StochasticLinearSystem(1, 1, 1), sh.GameCost(1, 1, 2)).converged
        True
        """
        if not as_positive("rate", rate) < 1:
            raise ValueError(f"rate must be below 1, or the disturbance does not decay; it is {rate}.")
        return RandomError(as_positive("size", size, zero=True), as_entropy(seed), float(rate))

    @staticmethod
    def constant(error: ArrayLike, *, seed: Seed = None) -> StepError:
        """Return a disturbance that is the same in every step, as a bias is.

        Parameters
        ----------
        error : float or array_like
            The norm of a ΔM in one random direction, or the symmetric ΔM itself.
        seed : int or numpy.random.Generator, optional
            Makes the direction repeatable.

        Returns
        -------
        callable
            A value for `disturbance`.

        Examples
        --------
        >>> solver = sh.RobustPI(disturbance=sh.RobustPI.constant([[0, 0], [0, 0.01]]))  # as if R were larger
        >>> solver.solve(sh.StochasticLinearSystem(0, 1), sh.GameCost(1, 1)).K.round(2)
        array([[0.99]])
        """
        if np.ndim(error):
            return GivenError(as_symmetric("error", error))
        return RandomError(as_positive("error", error, zero=True), as_entropy(seed), fixed=True)

    def _exact(self, plant: Any, cost: GameCost, slack: float | None = None) -> tuple[Any, Game, Design, Trials | None]:
        """Solve without errors first, so that a problem with no solution is refused as such. A log gives its plant."""
        require_one_state_feedback(self, plant)
        if isinstance(plant, TrajectoryData):
            cost, options = (
                learning_cost(cost, plant),
                Options(GivenPoint(np.zeros(plant.ndisturbances)), delay=self.delay),
            )
            plant, trials = trials_of(self, learned(plant, options, self.progress), cost, slack)
        else:
            problem = problem_of(plant, cost, timing_of(self))
            if (estimate := estimate_of(plant)) is None:
                return plant, (game := problem.game()), solve_game(game, Settings(_EXACT, labels=problem.labels)), None
            announce(estimate.doubts)
            trials = Trials(estimate, problem)
        with naming_the_misfit(plant.doubts), judged_by_resamples(trials):
            game = trials.problem.game()
            return plant, game, solve_game(game, Settings(_EXACT, labels=trials.problem.labels)), trials

    def solve(self, plant: StochasticLinearSystem | TrajectoryData, cost: GameCost) -> Solution:
        """Return the design at which the iteration converged or settled.

        Parameters
        ----------
        plant : StochasticLinearSystem or TrajectoryData
            A model, or a log to take M(P) from.
        cost : GameCost
            The weights and the level.

        Returns
        -------
        Solution
            With `band` and `rejected`. The gain is proved mean-square stabilising; if it does not attain γ, a warning
            gives the level that it does attain.

        Raises
        ------
        ConvergenceError
            If the errors leave no stabilising gain, or, without the guard, spoil any step.

        Examples
        --------
        >>> sh.RobustPI(Lv_error=1e-3, seed=0).solve(sh.StochasticLinearSystem(1, 1, 1), sh.GameCost(1, 1, 2)).rejected
        0
        """
        return self._solve(plant, cost, None)

    def _minimize(self, plant: Any, cost: GameCost, slack: float) -> Solution:
        require_one_state_feedback(self, plant)
        return (self._solve if isinstance(plant, TrajectoryData) else super()._minimize)(plant, cost, slack)

    def _solve(self, plant: Any, cost: GameCost, slack: float | None) -> Solution:
        plant, game, exact, trials = self._exact(plant, cost, slack)
        entropy, on_M, on_Lv = as_entropy(self.seed), self.disturbance, self.Lv_error
        step_error = on_M if callable(on_M) else RandomError(on_M, entropy)
        policy_error: PolicyError | None = None
        if on_Lv:
            policy_error = on_Lv if callable(on_Lv) else RandomPolicyError(on_Lv, entropy)
        cost, found = cost if trials is None else cost.with_gamma(trials.problem.gamma), NO_EVIDENCE
        with Progress(self.progress, "policy iteration") as bar:
            settings = settings_of(self, plant, bar.tick)
            design = iterate_under_errors(game, settings, exact, step_error, policy_error, self.guard)
        if trials is not None:
            with naming_the_misfit(plant.doubts):
                found = evidence(trials, design, Solved.of(trials, exact), cost.gamma)
        if not attains(game, design.Lu):
            warn(
                f"the gain stabilises the plant, but the errors have left it at the level "
                f"{gain_bracket(game, design.Lu, settings).estimate:.7g}, above gamma = {cost.gamma:.7g}; "
                f"{design.rejected} steps rejected."
            )
        return solution_of(self, plant, cost, design, found)

    def study(
        self,
        plant: StochasticLinearSystem | TrajectoryData,
        cost: GameCost,
        sizes: ArrayLike | None = None,
        *,
        seeds: int = 20,
        error: str = "M",
        executor: Executor | None = None,
    ) -> RobustnessStudy:
        """Sweep the size of a random error over many seeds, to find how much of it the design can take.

        The runs are unguarded, and the swept error replaces the solver's own.

        Parameters
        ----------
        plant : StochasticLinearSystem or TrajectoryData
            A model, or a log.
        cost : GameCost
            The weights and the level.
        sizes : array_like, optional
            The error's norms; by default fifteen, from 1e-6 to 10 times the norm of R (for "Lv", of the exact Lv).
        seeds : int, optional
            The number of runs at each size.
        error : {"M", "Lv"}, optional
            Where the error enters.
        executor : concurrent.futures.Executor, optional
            Shares out the runs. The result does not depend on it.

        Returns
        -------
        RobustnessStudy
            The deviations of P and K, the share of failures and the largest size tolerated.

        Examples
        --------
        >>> sh.RobustPI(seed=0).study(sh.StochasticLinearSystem(1, 1, 1), sh.GameCost(1, 1, 2), [1e-4, 1e-2], seeds=3)
        <RobustnessStudy: 2 sizes, 3 seeds; tolerates 0.01>
        """
        error, seeds, first = as_choice("error", error, ("M", "Lv")), as_count("seeds", seeds), as_entropy(self.seed)
        levels = None if sizes is None else np.unique(as_array("sizes", sizes))
        if levels is not None and not (levels.size and levels[0] > 0):
            raise ValueError(f"sizes must be positive numbers; it is {sizes!r:.60}.")
        model, game, exact, _ = self._exact(plant, cost)
        if error == "Lv" and not exact.Lv.any():
            raise ValueError("error='Lv' needs a disturbance that matters: a plant with B2, and a finite gamma.")
        if levels is None:
            levels = _DEFAULT_SIZES * np.linalg.norm(game.R if error == "M" else exact.Lv)
        entropies = range(first, first + 2 * seeds, 2)  # The error of Lv takes the odd ones.
        trial = partial(_trial, game, settings_of(self, model), exact, error)
        # A seed gives the same directions at every size.
        jobs, results = [(float(size), entropy) for size in levels for entropy in entropies], []
        with Progress(self.progress, "robustness study", len(jobs)) as bar:
            for result in ordered_map(trial, jobs, executor):
                results.append(result)
                bar.tick()
        P, K, met = frozen(np.array(results, float).T.reshape(3, len(levels), -1))
        return RobustnessStudy(error, frozen(levels), P, K, frozen(met.mean(axis=1)))


def _trial(game: Game, settings: Settings, exact: Design, error: str, job: tuple[float, int]) -> tuple[float, ...]:
    """Run the unguarded iteration for a size and a seed; return the deviations of P and K, and whether γ holds."""
    on_M, on_Lv = (RandomError(*job), None) if error == "M" else (RandomError(0, 0), RandomPolicyError(*job))
    try:
        design = iterate_under_errors(game, settings, exact, on_M, on_Lv, guard=False)
    except ConvergenceError:
        return math.inf, math.inf, False
    return norm(design.P - exact.P), norm(design.Lu - exact.Lu), attains(game, design.Lu)
