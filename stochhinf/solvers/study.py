"""A sweep of the error's size over many seeds."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import control
import numpy as np

from .._common.display import Displayed, Items
from .._common.parallel import Progress, ordered_map
from .._common.types import Array, frozen
from ..errors import ConvergenceError
from ..games.game import Game
from ..linalg.basics import norm
from ..plotting import robustness
from ..plotting.canvas import Canvas
from ..synthesis.algorithm_3 import iterate_under_errors
from ..synthesis.levels import attains
from ..synthesis.perturbations import RandomError, RandomPolicyError
from ..synthesis.problem import Design, Settings


@dataclass(frozen=True, eq=False, repr=False)
class RobustnessStudy(Displayed):
    """What `RobustPI.study` found. A run fails if a step loses stability, or the sign of Muu or Mvv.

    Attributes
    ----------
    error : str
        What the error was added to, "M" or "Lv".
    sizes : (s,) ndarray
        The Frobenius norms of the error, in increasing order.
    P_deviation, K_deviation : (s, seeds) ndarray
        Each run's Frobenius distance from the exact design; inf where it failed.
    gamma_share : (s,) ndarray
        The share of runs whose gain still attains γ.

    Examples
    --------
    >>> plant, cost = sh.StochasticLinearSystem(1, 1, 1, C=0.3), sh.GameCost(1, 1, 2)
    >>> study = sh.RobustPI(seed=0).study(plant, cost, [1e-3, 1e2], seeds=4)
    >>> study.failure_share, study.largest_tolerated
    (array([0., 1.]), 0.001)
    """

    error: str
    sizes: Array
    P_deviation: Array
    K_deviation: Array
    gamma_share: Array

    @property
    def failure_share(self) -> Array:
        """The share of runs that failed, for each size."""
        return np.isinf(self.P_deviation).mean(axis=1)

    @property
    def largest_tolerated(self) -> float:
        """The largest size up to which no run failed, or 0 if one failed at the smallest."""
        return float(self.sizes[np.cumsum(self.failure_share) == 0].max(initial=0))

    def plot(self, *, ax: Any = None, label: str | None = None) -> control.ControlPlot:
        """Draw the median deviations and their range against the size, log-log, and below them the failures.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, or two of them, optional
            Where to draw; a single one gets the deviations alone.
        label : str, optional
            The study's name in the legend.

        Returns
        -------
        control.ControlPlot
            The lines, axes and figure.

        Examples
        --------
        >>> plant, cost = sh.StochasticLinearSystem(1, 1, 1), sh.GameCost(1, 1, 2)
        >>> plot = sh.RobustPI(seed=0).study(plant, cost, [1e-4, 1e-2], seeds=3).plot()
        """
        deviations = {"K": self.K_deviation, "P": self.P_deviation}
        shares = {"failed": self.failure_share, "still attain γ": self.gamma_share}
        return robustness.study(
            Canvas(ax, label, 2), self.error, self.sizes, deviations, shares, self.largest_tolerated
        )

    def __repr__(self) -> str:
        count, seeds = self.P_deviation.shape
        return f"<RobustnessStudy: {count} sizes, {seeds} seeds; tolerates {self.largest_tolerated:.3g}>"

    def _describe(self) -> tuple[str, Items]:
        medians = np.median(self.K_deviation, axis=1), np.median(self.P_deviation, axis=1)
        columns = zip(self.sizes, *medians, self.failure_share, self.gamma_share, strict=True)
        rows = [
            (
                f"{size:.2e}",
                f"median deviation of K {K:<8.2e}, of P {P:<8.2e}; {failed:4.0%} fail, {met:4.0%} attain gamma",
            )
            for size, K, P, failed, met in columns
        ]
        return f"Errors in {self.error}: the largest size tolerated is {self.largest_tolerated:.3g}", rows


def _trial(
    game: Game, settings: Settings, exact: Design, error: str, job: tuple[float, int]
) -> tuple[float, float, bool]:
    size, entropy = job
    errors = (
        (RandomError(size, entropy), None) if error == "M" else (RandomError(0, 0), RandomPolicyError(size, entropy))
    )
    try:
        design = iterate_under_errors(game, settings, exact, errors[0], errors[1], guard=False)
    except ConvergenceError:
        return math.inf, math.inf, False
    return norm(design.P - exact.P), norm(design.Lu - exact.Lu), attains(game, design.Lu)


def sweep(
    game: Game,
    settings: Settings,
    exact: Design,
    error: str,
    sizes: Array,
    entropies: range,
    executor: Executor | None,
    progress: bool | None,
) -> RobustnessStudy:
    """Run the unguarded iteration for each size and seed; a seed gives the same directions at every size."""
    jobs, results = [(float(size), entropy) for size in sizes for entropy in entropies], []
    with Progress(progress, "robustness study", len(jobs)) as bar:
        for result in ordered_map(partial(_trial, game, settings, exact, error), jobs, executor):
            results.append(result)
            bar.tick()
    P, K, met = frozen(np.array(results, float).T.reshape(3, len(sizes), -1))
    return RobustnessStudy(error, frozen(sizes), P, K, frozen(met.mean(axis=1)))
