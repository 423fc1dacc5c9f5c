"""The closed-loop response: sample paths around the mean and its band."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import control
import numpy as np
from matplotlib.collections import LineCollection

from .._common.validation import TINY, Array, Seed
from ..loops import Loop
from .canvas import Canvas, draw_curves

_TIME_CONSTANTS = 10  # Of E|x|², after which x has fallen below a hundredth.
_PER_RADIAN, _POINTS = 3, (300, 2000)  # Enough for a smooth curve, within what a figure resolves.
_GIVEN_POINTS = 500  # Of a response whose last time is given.
_FEWEST_STEPS = 10  # Of a loop that comes to rest at once, beyond one for each state.
_PATHS = 1000  # Where the moments are not exact. Their mean is then good to a sixtieth of the band.


class Curves(NamedTuple):
    """The mean and the standard deviation (signal, time) of some signals, and their paths (signal, path, time)."""

    mean: Array
    deviation: Array
    paths: Array


def times(loop: Loop, horizon: float | None) -> Array:
    """Return times up to the horizon, by default that over which E|x|² changes by e¹⁰; they fit the loop's steps."""
    points, step = _GIVEN_POINTS, loop.step
    if horizon is None:
        poles = np.linalg.eigvals(loop.mean()[0]).astype(complex)
        if step:
            poles = np.log(poles + TINY) / step
        rate = max(abs(loop.decay_rate()), -0.5 * poles.real.max()) or 1.0
        horizon = max(_TIME_CONSTANTS / rate, step * (_FEWEST_STEPS + len(poles)))
        points = int(np.clip(math.ceil(_PER_RADIAN * horizon * np.abs(poles.imag).max()), *_POINTS))
    if not step:
        return np.linspace(0, horizon, points + 1)
    spacing = step
    if not loop.plant.dt:
        samples = horizon / step
        spacing = step * round(samples / points) if samples > points else step / round(points / samples)
    return spacing * np.arange(max(1, round(horizon / spacing)) + 1)


def curves(
    design: Any, loop: Loop, t: Array, x0: Array, paths: int, seed: Seed, given: dict[str, Any]
) -> tuple[Curves, Curves, str]:
    """Return the states, the controls, and what their mean is; `given` are the signals and limits, if there are any."""
    plant, n = loop.plant, len(x0)
    if given or loop.feedback.timing or len(loop.feedback.memory) or loop.feedback.sensing:
        count = max(paths, _PATHS if plant.nnoises else 1)
        data = plant.simulate(t, x0, K=design, paths=count, seed=seed, hold="limits" in given, **given)
        states, controls = (Curves(z.mean(axis=1), z.std(axis=1), z[:, :paths]) for z in (data.x, data.u))
        return states, controls, f"mean of {count} paths" if count > 1 else "mean"
    mean, covariance = plant.moments(t, x0, K=design)
    x = plant.simulate(t, x0, K=design, paths=paths, seed=seed, hold=False).x if paths else np.zeros((n, 0, len(t)))

    def seen(view: Array) -> Curves:
        variance = np.einsum("ai,ijt,aj->at", view, covariance, view, optimize=True)
        return Curves(view @ mean, np.sqrt(variance.clip(0)), np.tensordot(view, x, 1))

    return seen(np.eye(n)), seen(loop.Lu), "mean"


def response(
    canvas: Canvas, loop: Loop, t: Array, found: tuple[Curves, Curves, str], shown: list[int]
) -> control.ControlPlot:
    """Draw the states `shown` and the controls, which are staircases if they are held."""
    plant, (x, u, average) = loop.plant, found
    panels = (
        (canvas.axes[0], Curves(*(part[shown] for part in x)), [plant.state_labels[i] for i in shown], bool(plant.dt)),
        (canvas.axes[-1], u, plant.control_labels, bool(loop.step)),
    )
    for panel, (mean, deviation, paths), names, held in panels:
        where = t
        if held:
            where = np.repeat(t, 2)[1:]
            mean, deviation, paths = (np.repeat(X, 2, axis=-1)[..., :-1] for X in (mean, deviation, paths))
        for i, color in draw_curves(canvas, panel, where, mean, names, linewidth=1.8).items():
            band = mean[i] - 2 * deviation[i], mean[i] + 2 * deviation[i]
            panel.fill_between(where, *band, color=color, alpha=0.13, linewidth=0)
            lines = [np.column_stack([where, path]) for path in paths[i]]
            panel.add_collection(LineCollection(lines, colors=color, linewidths=0.5, alpha=0.35))
        panel.autoscale_view()
    ylabels = ["states", "controls"] if len(canvas.axes) > 1 else ["states and controls"]
    title = f"Closed loop: {average}, ±2σ band" + (" and sample paths" if x.paths.size else "")
    return canvas.finish(title, "step" if plant.dt is True else "time [s]", ylabels)
