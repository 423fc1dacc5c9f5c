"""The level of a loop against each parameter that has a range, or against the plants of a list."""

from __future__ import annotations

import math
from typing import Any

import control
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._common.display import plot_text
from .._common.types import Array
from ..synthesis.tolerances.worst_case import WorstCase
from .canvas import Canvas

_POINTS = 41  # Of each curve, beside the worst and the nominal one.
_COLUMNS = 3  # The panels in a row.
_LOGARITHMIC = 20  # An axis that spans a larger ratio is logarithmic.


def levels(worst: WorstCase, gamma: float, ax: Any, label: str | None) -> control.ControlPlot:
    """Draw a panel for each parameter, with the others at the worst case and at their nominal values."""
    family, ranges = worst.family, worst.family.ranges
    names = ("plant of the list",) if ranges is None else ranges.names
    axes = _new_axes(len(names)) if ax is None else np.ravel(np.asarray(ax, dtype=object))
    if len(axes) != len(names):
        raise ValueError(f"ax must have one matplotlib Axes for each of {list(names)}; it has {len(axes)}.")
    lines, found = np.empty((len(names), 1), dtype=object), []
    for i, name in enumerate(names):
        canvas = Canvas(axes[i], label)
        (panel,), color = canvas.axes, f"C{canvas.layer}"
        for what, points, style in _curves(worst, i, canvas.style):
            found.append(values := np.array([worst.level_at(point) for point in points]))
            shown = np.where(np.isfinite(values), values, np.nan)
            panel.plot(points[:, i], shown, **style, color=color, label=canvas.name(what) if not i else None)
            _mark_unstable(panel, points[np.isinf(values), i], color, canvas.name("unstable") if not i else None)
        if math.isfinite(worst.level):
            name_it = canvas.name(f"worst: {worst.level:.4g}") if not i else None
            panel.plot(worst.point[i], worst.level, "D", color=color, label=name_it)
        if math.isfinite(gamma):
            panel.axhline(gamma, color=color, linestyle=":", label=canvas.name(f"γ = {gamma:.4g}") if not i else None)
        if ranges is None:
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        elif ranges.high[i] > _LOGARITHMIC * ranges.low[i] > 0:
            panel.set_xscale("log")
        lines[i, 0] = canvas.finish("", plot_text(name), [None if i % _COLUMNS else "H∞ norm"]).lines[0, 0]
    finite = np.concatenate(found)[np.isfinite(np.concatenate(found))]
    for panel in axes if finite.size and finite.max() > _LOGARITHMIC * finite.min() > 0 else ():
        panel.set_yscale("log")
    if ax is None:
        axes[0].figure.suptitle("The level of each plant" if family.ranges is None else "The level over the ranges")
    return control.ControlPlot(lines, axes[:, None], axes[0].figure)


def _new_axes(count: int) -> Any:
    rows, columns = math.ceil(count / _COLUMNS), min(count, _COLUMNS)
    size = 4.5 + 2.5 * columns, 1.5 + 2.8 * rows
    axes = plt.subplots(rows, columns, sharey=True, squeeze=False, figsize=size, layout="constrained")[1].ravel()
    for unused in axes[count:]:
        unused.remove()
    return axes[:count]


def _curves(worst: WorstCase, i: int, style: str) -> list[tuple[str, Array, dict[str, Any]]]:
    """Return the name, the points and the style of each curve for one parameter."""
    family, ranges = worst.family, worst.family.ranges
    if ranges is None or family.is_finite:
        return [("each plant", family.samples(), {"marker": "o", "markersize": 4, "linestyle": "none"})]
    values = np.union1d(
        ranges.at_shares(np.linspace(0, 1, _POINTS)[:, None])[:, i], [worst.point[i], ranges.nominal[i]]
    )
    through = [np.where(np.arange(len(own)) == i, values[:, None], own) for own in (worst.point, ranges.nominal)]
    if len(ranges.names) == 1:
        return [("norm", through[0], {"linestyle": style})]
    faint = {"linestyle": style, "linewidth": 1, "alpha": 0.5}
    return [
        ("the others at the worst case", through[0], {"linestyle": style}),
        ("the others nominal", through[1], faint),
    ]


def _mark_unstable(panel: Axes, values: Array, color: str, label: str | None) -> None:
    """They have no level, so they are crosses along the top."""
    if values.size:
        label = None if label in panel.get_legend_handles_labels()[1] else label
        panel.plot(values, 0 * values + 0.97, "x", color=color, transform=panel.get_xaxis_transform(), label=label)
