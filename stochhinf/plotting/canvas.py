"""Axes to draw on, new or given, and the `ControlPlot` that comes back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._common.display import plot_text

MOST_NAMED = 6  # More colours cannot be told apart.
_LONG_LEGEND = 6  # Entries. One that has so many would hide the curves.
_MARK = "stochhinf"
_STYLES = ("-", "--", ":", "-.")


class Canvas:
    """One drawing on `rows` axes, or on a single given one. `layer` counts the drawings that were there before."""

    def __init__(self, ax: Any, label: str | None, rows: int = 1) -> None:
        if ax is None:
            _, ax = plt.subplots(rows, 1, sharex=True, figsize=(7.5, 2.8 + 1.5 * rows), layout="constrained")
        self.axes: list[Axes] = list(np.ravel(np.asarray(ax, dtype=object)))
        if len(self.axes) not in (1, rows) or not all(isinstance(panel, Axes) for panel in self.axes):
            several = f", or {rows} of them" if rows > 1 else ""
            raise ValueError(f"ax must be one matplotlib Axes{several}; it is {ax!r:.80}.")
        # A long legend goes beside the axes, but only where a layout engine will make room for it.
        self._roomy = getattr(self.axes[0].figure, "get_layout_engine", lambda: None)() is not None
        self._before = [len(panel.lines) for panel in self.axes]
        self.layer = max(sum(str(line.get_gid()).startswith(_MARK) for line in own.lines) for own in self.axes)
        self.style = _STYLES[self.layer % len(_STYLES)]
        self._label = label if label is not None or not self.layer else f"design {self.layer + 1}"

    def name(self, what: str = "") -> str:
        """Return a legend entry, led by this drawing's label."""
        return plot_text(": ".join(str(part) for part in (self._label, what) if part))

    def finish(self, title: str, xlabel: str, ylabels: Sequence[str | None]) -> control.ControlPlot:
        """Label the axes, and return what was drawn. A label of None stays as it is."""
        lines = np.empty((len(self.axes), 1), dtype=object)
        for row, (panel, before, ylabel) in enumerate(zip(self.axes, self._before, ylabels, strict=False)):
            lines[row, 0] = list(panel.lines)[before:]
            if lines[row, 0]:
                lines[row, 0][0].set_gid(f"{_MARK}{self.layer}")
            if ylabel is not None:
                panel.set_ylabel(ylabel)
            panel.grid(True, alpha=0.3)
            handles, names = panel.get_legend_handles_labels()
            if handles:
                order = sorted(range(len(names)), key=lambda k: names[k].endswith(" others"))
                beside = len(names) >= _LONG_LEGEND and self._roomy
                place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if beside else {}
                panel.legend([handles[k] for k in order], [names[k] for k in order], fontsize="small", **place)
        self.axes[0].set_title(title)
        self.axes[-1].set_xlabel(xlabel)
        return control.ControlPlot(lines, np.array(self.axes, dtype=object)[:, None], self.axes[0].figure)


def draw_curves(canvas: Canvas, panel: Axes, x: Any, curves: Any, names: Sequence[str], **style: Any) -> dict[int, str]:
    """Draw the largest curves in colour and the others in grey; return the colours."""
    offset = len(panel.get_legend_handles_labels()[1]) if not canvas.layer else 0
    largest = np.argsort(-np.abs(curves).sum(axis=1), kind="stable")[:MOST_NAMED].tolist()
    colors = {i: f"C{k + offset}" for k, i in enumerate(sorted(largest))}
    rest = [i for i in range(len(curves)) if i not in colors]
    for i, curve in enumerate(curves):
        if i in colors:
            panel.plot(x, curve, canvas.style, color=colors[i], label=canvas.name(names[i]), zorder=3, **style)
        else:
            label = canvas.name(f"{len(rest)} others") if i == rest[-1] else None
            panel.plot(x, curve, canvas.style, color="0.65", linewidth=0.6, label=label)
    return colors
