"""Policy iteration on trajectories."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common.parallel import Progress
from .._common.validation import (
    Array,
    Seed,
    as_array,
    as_choice,
    as_count,
    as_entropy,
    as_matrix,
    as_positive,
    as_vector,
    check_function,
    check_type,
    conversion_hint,
)
from ..cost import GameCost, check_controls_cost, full_weights
from ..data.trajectory import TrajectoryData, samples_of
from ..feedback import check_timing
from ..iteration.design import solve
from ..iteration.settings import MAX_ITER, METHODS, TOL
from ..learning.batches import batches_of
from ..learning.diagnostics.excitation import check_signal_count
from ..learning.estimation.operating_point import GivenPoint
from ..learning.experiment.bursts import INTERFACE
from ..learning.experiment.plan import ExperimentOptions, conduct
from ..learning.pipeline import ESTIMATORS, Options, learn
from ..learning.uncertainty.evidence import evidence
from ..learning.uncertainty.refusals import judged_by_resamples, naming_the_misfit
from ..solution import Solution
from ..system import StochasticLinearSystem
from .base import Solver, given_gain, refuse_sensors, settings_of, solution_of, timing_of

_FEWEST_RESAMPLES = 10  # With fewer, a share of 90% cannot be told from the whole.


class ModelFreePI(Solver):
    """Design from trajectories alone, with error bars.

    The data is reduced once, so iterations cost nothing in its amount. No stabilising gain is needed.

    Parameters
    ----------
    estimator : {"auto", "integral"}, optional
        "auto" weights the first and second moments of single steps by their noise. It is exact in the sample time,
        and not biased by sensor noise, additive noise or offsets. "integral" is Sun and Jia's Algorithm 2.
    method : {"auto", "nested", "simultaneous"}, optional
        As for `ModelBasedPI`; by default "nested" for the integral estimator and otherwise "auto".
    operating_point : tuple or 0, optional
        An equilibrium (x0, u0) or (x0, u0, v0) of the logged signals; 0 is the origin. By default it is the
        one with v = 0 that is nearest to the data; (None, None, v0) finds that for another steady disturbance.
    B2 : "controls" or (n, p) array_like, optional
        Where disturbances enter that were not logged: as the controls do, or through this matrix. They follow the
        logged ones. Without either, a finite γ means nothing.
    discrete : bool, optional
        Learn a discrete plant, one step for each sample, with the cost as a sum. By default only where the data is
        known to come from one: from a discrete `StochasticLinearSystem`, or from its `simulate`.
    interval : float, optional
        Makes the integral estimator use intervals of this length, in seconds, as Sun and Jia do. By default it uses
        single steps, which need far less data.
    resamples : int, optional
        The number of resamples behind the error bars.
    exploration : float, array_like or callable, optional
        For an experiment: the standard deviation of the random signal on every input or on each, or a function
        ``(t, rng)`` that returns the signals as (input, time). By default large enough to move the state by its own
        size.
    horizon, dt : float, optional
        For an experiment: the length of a path and the sample time. By default they follow from a short probe.
    paths : int, optional
        For an experiment: the number of paths; by default those of half a million samples.
    x0 : (n,) array_like, optional
        For an experiment: the initial state; by default random ones of about unit size.
    seed : int or numpy.random.Generator, optional
        Makes an experiment repeatable. A design from a log is repeatable without it.
    executor : concurrent.futures.Executor, optional
        Shares out the simulation and the reduction. The result does not depend on it.
    sample_time, delay, tol, max_iter, K0, progress : optional
        As for `Solver`. An experiment runs under K0, if it is given. The sample time need not be the log's. With a
        delay, the log may hold the commands, which act that late, or the controls as they arrived: the fit tells which.

    Examples
    --------
    >>> plant = sh.StochasticLinearSystem(1, 1, 1, C=0.3)  # unstable
    >>> sol = sh.ModelFreePI(paths=500, seed=0).solve(plant, sh.GameCost(1, 1, 5))
    >>> bool(sol.check_stabilizability(plant)), sol.K.round(1)
    (True, array([[2.6]]))
    """

    def __init__(
        self,
        *,
        estimator: str = "auto",
        method: str | None = None,
        operating_point: Any = None,
        B2: ArrayLike | str | None = None,
        discrete: bool | None = None,
        interval: float | None = None,
        resamples: int = 200,
        exploration: Any = None,
        horizon: float | None = None,
        dt: float | None = None,
        paths: int | None = None,
        x0: ArrayLike | None = None,
        seed: Seed = None,
        executor: Executor | None = None,
        sample_time: float | None = None,
        delay: float | None = None,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
        K0: ArrayLike | None = None,
        progress: bool | None = None,
    ) -> None:
        super().__init__(sample_time=sample_time, delay=delay, tol=tol, max_iter=max_iter, K0=K0, progress=progress)
        self.estimator = as_choice("estimator", estimator, ESTIMATORS)
        self.method = as_choice("method", method or ("nested" if estimator == "integral" else "auto"), METHODS)
        self.operating_point, self.seed, self.executor = operating_point, seed, executor
        self.B2: Array | str | None = None
        if B2 is not None:
            self.B2 = as_choice("B2", B2, ("controls",)) if isinstance(B2, str) else as_array("B2", B2)
        self.discrete = None if discrete is None else bool(discrete)
        self.resamples = as_count("resamples", resamples, _FEWEST_RESAMPLES)
        times = ("interval", interval), ("horizon", horizon), ("dt", dt)
        self.interval, horizon, dt = (None if value is None else as_positive(name, value) for name, value in times)
        paths = None if paths is None else as_count("paths", paths)
        check_function("exploration", exploration, ("t", "rng"))
        self._settings = ExperimentOptions(exploration, horizon, dt, paths, x0)

    def solve(self, plant: Any, cost: GameCost) -> Solution:
        """Return the design that the data supports.

        Parameters
        ----------
        plant : TrajectoryData or object
            A log, or anything to experiment on. That needs the attributes ``nstates``, ``ncontrols`` and
            ``ndisturbances``, and a method ``simulate(timepts, x0, K=, u=, v=, paths=, seed=)`` that applies
            -K x + u and v, given as (signal, path, time), and returns `TrajectoryData`.
        cost : GameCost
            The weights and the level.

        Returns
        -------
        Solution
            Certified for the estimated game, with `P_stderr`, `K_stderr`, `stable_share`, `gamma_share` and
            `gamma_bound`. Whatever speaks against it is a warning, and is kept in `doubts`.

        Raises
        ------
        InsufficientDataError
            If a signal is not excited, or the gain stabilises in fewer than 90% of the resamples.
        InfeasibleGammaError
            If γ is below the estimated γ*, which it gives with its standard error.
        NotStabilizableError
            If no resample can be stabilised.

        Examples
        --------
        >>> u = np.random.default_rng(0).standard_normal((1, 50, 200))
        >>> data = sh.StochasticLinearSystem(-1, 1, C=0.2).simulate(np.linspace(0, 4, 200), 1, u=u, seed=0)
        >>> sh.ModelFreePI().solve(data, sh.GameCost(3, 1)).K.round(1)
        array([[1.]])
        """
        check_type("cost", cost, GameCost)
        check_controls_cost(cost)
        refuse_sensors(self, plant)
        if not isinstance(plant, TrajectoryData):
            missing = [name for name in INTERFACE if not hasattr(plant, name)]
            if missing:
                found = f"it is a {type(plant).__name__}.{conversion_hint(plant)}"
                raise TypeError(f"plant must be TrajectoryData, or have {missing}; {found}")
        n, m, p = plant.nstates, plant.ncontrols, plant.ndisturbances
        check_signal_count(n + m + p)
        (Q, _, R), K0 = full_weights(cost, n, m), given_gain(self, plant)
        B2 = (
            self.B2
            if self.B2 is None or isinstance(self.B2, str)
            else as_matrix("B2", self.B2, n, why="one for each state")
        )
        point = _as_point(self.operating_point, n, m, p)
        step, timing = getattr(plant, "dt", 0), timing_of(self)
        # A rig may well have a dt that is only the step of its simulation.
        step = step if self.discrete or isinstance(plant, StochasticLinearSystem) else 0
        check_timing(timing, step, m)
        options = Options(
            self.estimator,
            self.interval,
            point,
            B2,
            self.resamples,
            self.executor,
            self.progress,
            timing,
            self.discrete,
        )
        if isinstance(plant, TrajectoryData):
            batches, signals = batches_of(samples_of(plant)), plant
        else:
            integral = self.estimator == "integral"
            settings = replace(self._settings, integral=integral, common=integral and self.interval is not None)
            if step or self.discrete:
                settings = replace(settings, dt=settings.dt or float(step or 1), discrete=True)
            K = np.zeros((m, n)) if K0 is None else K0[:, :n]
            batches, signals = conduct(plant, settings, K, Q, R, as_entropy(self.seed))
        learned = learn(batches, signals, cost, options)
        with naming_the_misfit(learned.doubts):
            with Progress(self.progress, "policy iteration") as bar, judged_by_resamples(learned):
                design = solve(learned.game, settings_of(self, learned.plant, bar.tick), self.method)
            return solution_of(self, design, learned.plant, cost, **evidence(learned, design, design.Lu))


def _as_point(value: Any, n: int, m: int, p: int) -> GivenPoint | None:
    if value is None:
        return None
    parts = (0, 0, 0) if np.isscalar(value) and value == 0 else value
    if not isinstance(parts, (tuple, list)) or len(parts) not in (2, 3) or (parts[0] is None) != (parts[1] is None):
        raise ValueError(
            f"operating_point must be (x0, u0), (x0, u0, v0), (None, None, v0), 0 or None; it is {value!r:.60}."
        )
    v = as_vector("operating_point's v0", parts[2] if len(parts) == 3 else 0, p)
    if parts[0] is None:
        return GivenPoint(v)
    x, u = as_vector("operating_point's x0", parts[0], n), as_vector("operating_point's u0", parts[1], m)
    return GivenPoint(v, np.append(x, u))
