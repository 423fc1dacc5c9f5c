"""The figure of a robustness study."""

from __future__ import annotations

import control
import numpy as np

from .._common.types import Array
from .canvas import Canvas


def study(
    canvas: Canvas, error: str, sizes: Array, deviations: dict[str, Array], shares: dict[str, Array], tolerated: float
) -> control.ControlPlot:
    """Draw the median and range of the runs that ended, and on a second axes the shares."""
    top = canvas.axes[0]
    for k, (name, runs) in enumerate(deviations.items()):
        ended = [row[np.isfinite(row)] for row in runs]
        low, median, high = np.array([np.quantile(row, [0, 0.5, 1]) if row.size else [np.nan] * 3 for row in ended]).T
        color = f"C{2 * canvas.layer + k}"
        top.plot(sizes, median, "o" + canvas.style, color=color, markersize=4, label=canvas.name(name))
        top.fill_between(sizes, low, high, color=color, alpha=0.15, linewidth=0)
    top.set(xscale="log", yscale="log" if any(np.isfinite(runs).any() for runs in deviations.values()) else "linear")
    if tolerated:
        top.axvline(tolerated, color="0.3", linestyle=":", label=canvas.name(f"tolerated: {tolerated:.2g}"))
    for bottom in canvas.axes[1:]:
        for color, (name, share) in zip(("C3", "C2"), shares.items(), strict=True):
            bottom.semilogx(sizes, share, "o" + canvas.style, color=color, markersize=4, label=canvas.name(name))
        bottom.set_ylim(-0.05, 1.05)
    ylabels = ["deviation: median and range", "share of runs"]
    return canvas.finish("Policy iteration under errors", f"Frobenius norm of the error in {error}", ylabels)
