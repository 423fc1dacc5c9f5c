"""The singular values of a loop's mean dynamics, under the levels of the noisy loop."""

from __future__ import annotations

import math
from typing import Any

import control
import numpy as np

from .._common.types import TINY, Array
from .._common.validation import as_array
from .canvas import Canvas

_POINTS = 400  # Enough for a smooth curve.
_MARGIN = 10  # The frequencies reach this factor beyond the slowest and the fastest pole,
_WIDEST = 1e7  # but span no more than this one.
_DEEPEST = 1e-4  # The least share of the peak that is shown.
_MOST_VALUES = 4  # Of each frequency; the smaller ones say nothing of the level.


def frequencies(system: control.StateSpace) -> Array:
    """Return frequencies around the poles, with each resonance among them; for a discrete loop, up to Nyquist's."""
    poles, step = np.linalg.eigvals(system.A).astype(complex), float(system.dt or 0)
    if step:
        poles = np.log(poles + TINY) / step
    sizes = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
    high = min(_MARGIN * sizes.max(), math.pi / step) if step else _MARGIN * sizes.max()
    low = max(min(sizes.min(), high / _MARGIN) / _MARGIN, high / _WIDEST)
    resonances = poles.imag[(low < poles.imag) & (poles.imag < high)]
    return np.union1d(np.geomspace(low, high, _POINTS), resonances)


def as_omega(omega: Any) -> Array:
    """Return the frequencies that a user has given."""
    grid = as_array("omega", omega).ravel()
    if not (grid.size and grid.min() > 0):
        raise ValueError(f"omega must hold positive frequencies; it is {omega!r:.60}.")
    return grid


def singular_values(
    canvas: Canvas, system: control.StateSpace, omega: Array, gamma: float, norm: float | None
) -> control.ControlPlot:
    """Draw them, with lines at γ and at the stochastic `norm` where those are finite; None is not found."""
    (panel,), color, step = canvas.axes, f"C{canvas.layer}", float(system.dt or 0)
    gains = system(np.exp(1j * omega * step) if step else 1j * omega, squeeze=False, warn_infinite=False)
    values = np.linalg.svd(np.nan_to_num(gains.transpose(2, 0, 1)), compute_uv=False).T[:_MOST_VALUES]
    panel.plot(omega, values[0], color=color, label=canvas.name(f"without noise: peak {values[0].max():.4g}"))
    for smaller in values[1:]:
        panel.plot(omega, smaller, color=color, linewidth=0.7, alpha=0.6)
    if norm is None:
        panel.plot([], [], " ", label=canvas.name("with noise: norm not found"))
    elif math.isfinite(norm):
        panel.axhline(
            norm, color=color, linestyle="--", linewidth=1.2, label=canvas.name(f"with noise: norm {norm:.4g}")
        )
    else:
        panel.plot([], [], " ", label=canvas.name("with noise: norm infinite"))
    if math.isfinite(gamma):
        panel.axhline(gamma, color="0.1", linestyle=":", linewidth=1.5, label=canvas.name(f"γ = {gamma:.4g}"))
    panel.set_xscale("log")
    if values.any():
        shown = [values[0].max(), *(level for level in (norm, gamma) if level and level < math.inf)]
        bottom, top = max(values.min() / 2, _DEEPEST * shown[0]), 2 * max(shown)
        earlier = panel.get_ylim() if canvas.layer else (bottom, top)
        panel.set(yscale="log", ylim=(min(bottom, earlier[0]), max(top, earlier[1])))
    unit = "rad/step" if system.dt is True else "rad/s"
    return canvas.finish("Singular values from the disturbances to z", f"frequency [{unit}]", ["gain"])
