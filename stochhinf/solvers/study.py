"""The result of a sweep of the error's size over many seeds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import control
import numpy as np

from .._common.display import Displayed, Items
from .._common.types import Array
from ..plotting.canvas import Canvas
from ..plotting.design import robustness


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
        return robustness(Canvas(ax, label, 2), self.error, self.sizes, deviations, shares, self.largest_tolerated)

    def __repr__(self) -> str:
        count, seeds = self.P_deviation.shape
        return f"<RobustnessStudy: {count} sizes, {seeds} seeds; tolerates {self.largest_tolerated:.3g}>"

    def _describe(self) -> tuple[str, Items]:
        medians = np.median(self.K_deviation, axis=1), np.median(self.P_deviation, axis=1)
        columns = zip(self.sizes, *medians, self.failure_share, self.gamma_share, strict=True)
        row = "median deviation of K {:<8.2e}, of P {:<8.2e}; {:4.0%} fail, {:4.0%} attain gamma"
        rows = [(f"{size:.2e}", row.format(*figures)) for size, *figures in columns]
        return f"Errors in {self.error}: the largest size tolerated is {self.largest_tolerated:.3g}", rows
