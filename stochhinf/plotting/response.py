"""The closed-loop response: sample paths around the exact mean and band."""

from __future__ import annotations

import math

import control
import numpy as np
from matplotlib.collections import LineCollection

from .._common.validation import Array, Seed
from ..system import StochasticLinearSystem, closed_loop
from .canvas import Canvas, draw_curves

_TIME_CONSTANTS = 10  # Of E|x|², after which x has fallen below a hundredth.
_PER_RADIAN, _POINTS = 3, (300, 2000)  # Enough for a smooth curve, within what a figure resolves.


def default_times(plant: StochasticLinearSystem, K: Array) -> Array:
    """Return times over which E|x|² changes by e¹⁰ at most, fine enough for the oscillations."""
    poles = np.linalg.eigvals(closed_loop(plant, K)[0])
    rate = max(abs(plant.decay_rate(K)), -0.5 * poles.real.max()) or 1.0
    horizon = _TIME_CONSTANTS / rate
    return np.linspace(0, horizon, np.clip(math.ceil(_PER_RADIAN * horizon * np.abs(poles.imag).max()), *_POINTS) + 1)


def response(
    canvas: Canvas,
    plant: StochasticLinearSystem,
    K: Array,
    t: Array,
    x0: Array,
    paths: int,
    seed: Seed,
    shown: list[int],
) -> control.ControlPlot:
    """Draw the states `shown` and the controls."""
    mean, covariance = plant.moments(t, x0, K=K)
    x = plant.simulate(t, x0, K=K, paths=paths, seed=seed, hold=False).x if paths else np.zeros((len(x0), 0, len(t)))
    views = (np.eye(len(x0))[shown], [plant.state_labels[i] for i in shown]), (-K, plant.control_labels)
    for panel, (view, names) in zip((canvas.axes[0], canvas.axes[-1]), views, strict=True):
        middle, samples = view @ mean, np.tensordot(view, x, 1)
        band = 2 * np.sqrt(np.einsum("ai,ijt,aj->at", view, covariance, view, optimize=True).clip(0))
        for i, color in draw_curves(canvas, panel, t, middle, names, linewidth=1.8).items():
            panel.fill_between(t, middle[i] - band[i], middle[i] + band[i], color=color, alpha=0.13, linewidth=0)
            curves = [np.column_stack([t, path]) for path in samples[i]]
            panel.add_collection(LineCollection(curves, colors=color, linewidths=0.5, alpha=0.35))
        panel.autoscale_view()
    ylabels = ["states", "controls"] if len(canvas.axes) > 1 else ["states and controls"]
    title = "Closed loop: mean, ±2σ band and sample paths" if paths else "Closed loop: mean, ±2σ band"
    return canvas.finish(title, "time [s]", ylabels)
