"""The errors and the warning of the package."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

_OWN_FRAMES = ("stochhinf", "numpy", "contextlib")  # The last two wrap functions of this package.


class StochHinfError(Exception):
    """Base of every refusal that is not a wrong shape or value.

    Attributes
    ----------
    data : TrajectoryData or None
        After an experiment on a `Rig`, or a failure of a simulator, what had been logged.

    Examples
    --------
    >>> issubclass(sh.InfeasibleGammaError, sh.StochHinfError)
    True
    """

    data: Any = None


class NotStabilizableError(StochHinfError):
    """No state feedback makes the plant mean-square stable, or its sensors miss a mode that does not decay.

    Examples
    --------
    >>> plant = sh.StochasticLinearSystem(1, 1, C=0, D=1)
    >>> sh.ModelBasedPI().solve(plant, sh.GameCost(1, 1))
    Traceback (most recent call last):
    stochhinf.errors.NotStabilizableError: no state feedback makes the plant mean-square stable...
    """


class InfeasibleGammaError(StochHinfError):
    """No controller attains the requested level.

    Parameters
    ----------
    message : str
        The cause and the way out.
    gamma_min : float
        The least attainable level, γ*; for a plant with sensors, the least that was found. Kept as an attribute.
    gamma_min_stderr : float, optional
        Its standard error, where it is estimated from data. Kept as an attribute.

    Examples
    --------
    >>> try:
    ...     sh.ModelBasedPI().solve(sh.StochasticLinearSystem(1, 1, 1), sh.GameCost(1, 1, 0.9))
    ... except sh.InfeasibleGammaError as refusal:
    ...     print(round(refusal.gamma_min, 5))
    1.0
    """

    # The defaults let pickle rebuild the error from its message when it crosses a process boundary.
    def __init__(self, message: str, gamma_min: float = math.inf, gamma_min_stderr: float | None = None) -> None:
        super().__init__(message)
        self.gamma_min = gamma_min
        self.gamma_min_stderr = gamma_min_stderr


class InsufficientDataError(StochHinfError):
    """The trajectories do not determine a design that can be trusted.

    Examples
    --------
    >>> data = sh.StochasticLinearSystem(-1, 1, C=0.1).simulate(np.linspace(0, 1, 50), 1, paths=20, seed=0)
    >>> sh.ModelFreePI().solve(data, sh.GameCost(1, 1))
    Traceback (most recent call last):
    stochhinf.errors.InsufficientDataError: ...'u[0]' is not excited...
    """


class ConvergenceError(StochHinfError):
    """An iteration ended without a certified result.

    Parameters
    ----------
    message : str
        The cause and the way out.
    history : sequence, optional
        The evaluations made so far, as in `Solution.history`. Kept as an attribute.

    Examples
    --------
    >>> solver = sh.ModelBasedPI(method="nested", max_iter=1)
    >>> try:
    ...     solver.solve(sh.StochasticLinearSystem(1, 1, 1, C=0.3), sh.GameCost(1, 1, 2))
    ... except sh.ConvergenceError as failure:
    ...     print(len(failure.history))
    1
    """

    def __init__(self, message: str, history: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.history = tuple(history)


class UnmetSpecsError(StochHinfError):
    """No controller was found that meets all the `Specs`. The search is local, so one may still exist.

    Parameters
    ----------
    message : str
        Which were missed, by how much, and which to relax.
    design : Solution, optional
        The best that was found. It is proved stabilising, for γ = inf, and its report shows what it misses. Kept as an
        attribute, as the others are.
    reached : dict, optional
        Each specification's name, and the worst figure of that design.
    relax : dict, optional
        Each specification whose relaxation alone is enough, with a limit that can be met; the least change first.

    Examples
    --------
    >>> tank = sh.StochasticLinearSystem(-1, 1, 1, states=["level"]).with_integrators(["level"])
    >>> try:
    ...     sh.ModelBasedPI(specs=sh.Specs(settling_time=1, max_input=0.5)).solve(tank, sh.GameCost(1, 1))
    ... except sh.UnmetSpecsError as refusal:
    ...     print(list(refusal.relax), refusal.design.check_stabilizability())
    ['max_input'] Stability report: FAILED: meets max_input...
    """

    def __init__(
        self,
        message: str,
        design: Any = None,
        reached: Mapping[str, float] | None = None,
        relax: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(message)
        self.design, self.reached, self.relax = design, dict(reached or {}), dict(relax or {})


class DivergenceError(StochHinfError):
    """A simulation left the range of floating-point numbers.

    Examples
    --------
    >>> sh.StochasticLinearSystem(10, 1).simulate(np.arange(100), 1)
    Traceback (most recent call last):
    stochhinf.errors.DivergenceError: the simulation diverged...
    """


class RigError(StochHinfError):
    """The plant failed during an experiment: it raised, returned NaN, or could not be kept within its limits.

    The message says where, and `data` is the log up to there.

    Examples
    --------
    >>> rig = sh.Rig(lambda x, u, v, dt, rng: x * np.nan, nstates=1, ncontrols=1)
    >>> sh.ModelFreePI().solve(rig, sh.GameCost(1, 1))
    Traceback (most recent call last):
    stochhinf.errors.RigError: the plant returned [nan] at 0 s of the experiment, in run 1, from x = [0]...
    """


class StochHinfWarning(UserWarning):
    """A result is returned, but something about it needs the user's attention.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sh.StochHinfWarning)  # make every doubt fatal
    """


def warn(message: str) -> None:
    """Issue a `StochHinfWarning` that points at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_FRAMES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, StochHinfWarning, stacklevel=level)
