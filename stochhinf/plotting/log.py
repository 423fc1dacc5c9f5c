"""The signals of a log."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control
import matplotlib.pyplot as plt
import numpy as np

from .._common.display import plot_text
from .._common.types import Array


def draw(runs: Sequence[tuple[Array, Array]], labels: Sequence[str], n: int, title: str, ax: Any) -> Any:
    """Draw runs (t, z) with one axes for each signal, of which the first n are states."""
    names, new = [plot_text(label) for label in labels], ax is None
    if new:  # Left to itself, python-control would draw into any open figure of this shape.
        _, ax = plt.subplots(len(names), sharex=True, figsize=(8, 1 + 1.3 * len(names)))
    axes = np.reshape(np.asarray(ax, dtype=object), (-1, 1))
    if len(axes) != len(names):
        raise ValueError(f"ax must hold {len(names)} axes, one for each signal; it holds {len(axes)}.")
    lines = np.empty((len(names), 1), dtype=object)
    for row in range(len(names)):
        lines[row, 0] = []
    for i, (t, z) in enumerate(runs):
        response = control.TimeResponseData(t, z, issiso=False, output_labels=names, sysname=f"run {i}")
        plot = response.plot(ax=axes, title=plot_text(title), legend_loc=False, color=f"C{i}", linewidth=0.8)
        for row in range(len(names)):
            plot.lines[row, 0][-1].set_drawstyle("default" if row < n else "steps-post")
            lines[row, 0].append(plot.lines[row, 0][-1])
    if new:
        plot.figure.suptitle(plot_text(title))
        for panel in axes.flat:
            panel.yaxis.label.set(rotation=0, horizontalalignment="right", verticalalignment="center")
        plot.figure.tight_layout()
    return control.ControlPlot(lines, axes, plot.figure)
