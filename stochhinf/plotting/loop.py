"""The loop gain L at one signal: its Bode and Nyquist diagrams with the margins marked, and S and T."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import control
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from matplotlib.ticker import MultipleLocator

from .._common.display import plot_text
from .._common.types import TINY, Array
from ..analysis.margins import Margins
from ..linalg.frequency import Response
from ..model.plant import Plant
from ..synthesis.requirements.figures import COLUMNS
from ..synthesis.requirements.loop import Probed
from ..synthesis.requirements.specs import places, quantity
from .canvas import Canvas

_POINTS = 400  # Enough for a smooth curve. Those that resolve the resonances are added.
_BEYOND = 30  # The frequencies reach this factor beyond those of the margins.
_OTHERS = 16  # So many more members or resamples are drawn faintly, beside those with the worst margins.
_DEEPEST = 80  # In dB. No axis of magnitudes goes further from 0.
_NYQUIST = (-3.0, 1.5, -2.25, 2.25)  # The part of the plane that shows how the curve passes -1,
_LARGEST_REAL = 10  # unless the gain margin is at a point further left, up to this.
_DEGREES = (5, 15, 30, 45, 90)  # Between the ticks of the phase, unless it takes whole half turns.
_BOLD: dict[str, Any] = {"linewidth": 1.8}
_FAINT: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.35}
_GUIDE: dict[str, Any] = {"color": "0.4", "linewidth": 0.8, "linestyle": ":"}


class Curve(NamedTuple):
    """T at one signal of a loop. A discrete one takes this `step`."""

    response: Response
    step: float

    @classmethod
    def of(cls, plant: Plant, margins: Margins, place: int) -> Curve:
        """Return that for one plant."""
        probed = Probed.of(plant, margins.controller)
        return cls(probed.response([place]), probed.time * probed.loop.discrete)

    @property
    def grid(self) -> Array:
        """The frequencies that resolve it."""
        return np.asarray(2 * np.arctan(self.response.grid) / self.step if self.step else self.response.grid)

    def L(self, omega: Array) -> Array:
        """Return the loop gain."""
        T = self.response.diagonal(np.tan(omega * self.step / 2) if self.step else omega)[0]
        return np.asarray(T / (1 - T + TINY))


@np.errstate(all="ignore")
def draw(margins: Margins, place: int, omega: Array | None, ax: Any, label: str | None) -> control.ControlPlot:
    """Draw the plant's curves, and faintly those of the others that it stands for. Each mark is on its own plant's."""
    scope, plants, worst = margins.scope, margins.survey.plants, margins.worst[place]
    figures, frequencies = margins.figures[:, place]
    spread = np.linspace(0, len(plants) - 1, _OTHERS).round().astype(int)
    curves = {i: Curve.of(plants[i], margins, place) for i in dict.fromkeys([0, *worst, *spread])}
    omega = _frequencies(curves, frequencies) if omega is None else np.sort(omega)
    canvas = Canvas(_new_axes() if ax is None else ax, label, 4)
    if len(canvas.axes) != 4:
        raise ValueError("ax must be four matplotlib Axes, as (2, 2): magnitude and Nyquist, above phase and S and T.")
    (magnitude, nyquist, phase, closed), color = canvas.axes, f"C{canvas.layer}"
    anchor = next((w for w in frequencies[[1, 0, 3]] if 0 < w < math.inf), omega[len(omega) // 2])
    angles, stable = {}, figures[3] > 0
    for i, curve in curves.items():
        style: dict[str, Any] = (_FAINT if i else _BOLD) | {"color": color}
        L = curve.L(omega)
        angles[i] = np.degrees(np.unwrap(np.angle(L)))
        angles[i] -= 360 * math.ceil(np.interp(anchor, omega, angles[i]) / 360)
        magnitude.plot(
            omega,
            _decibels(L),
            label=None if i else canvas.name("L" + ", UNSTABLE when closed" * (not stable)),
            **style,
        )
        phase.plot(omega, angles[i], **style)
        # At a pole on the axis the curve goes round by infinity, and not straight across.
        path = np.insert(
            L, 1 + np.flatnonzero(((L[1:] * L[:-1].conj()).real < 0) & (np.abs(L[1:]) > 1)), complex(np.nan, np.nan)
        )
        nyquist.plot(path.real, path.imag, **style)
        closed.plot(omega, _decibels(1 / (1 + L)), label=None if i else canvas.name("S"), **style)
        closed.plot(omega, _decibels(L / (1 + L)), "--", label=None if i else canvas.name("T"), **style)

    def named(column: int, words: str) -> str:
        at = f" at {frequencies[column]:.3g} {_unit(scope.plant)}" * bool(frequencies[column] < math.inf)
        return canvas.name(f"{words} {quantity(COLUMNS[column], figures[column], scope.plant)}{at}")

    points = [curves[i].L(np.minimum([w], 1 / TINY))[0] for i, w in zip(worst, frequencies, strict=True)]
    shown = frequencies.clip(omega[0], omega[-1])  # A margin at the frequency 0 is marked at the edge.
    if stable:
        angle = float(np.interp(shown[1], omega, angles[worst[1]]))
        edge = 360 * math.floor(angle / 360) + 180
        ends = (0, float(_decibels(points[0]))), (edge, angle)
        for column, (panel, words, marker) in enumerate(
            [(magnitude, "gain margin", "s"), (phase, "phase margin", "o")]
        ):
            exists = int(figures[column] < math.inf)
            mark: dict[str, Any] = {"color": "k", "marker": marker, "markerfacecolor": color, "markevery": [1] * exists}
            panel.plot([shown[column]] * 2 * exists, ends[column] * exists, **mark, label=named(column, words))
            nyquist.plot([points[column].real] * exists, [points[column].imag] * exists, marker, color=color, mec="k")
        closed.plot(shown[4], _decibels(figures[4]), "^", color=color, mec="k", label=named(4, "peak of S"))
        _draw_disk(nyquist, figures[3], color, named(3, "disk margin"))
    _frame(canvas, angles[0], points[0] if stable and figures[0] < math.inf else 0j)
    xlabel = f"frequency [{_unit(scope.plant)}]"
    plot = canvas.finish("Bode", xlabel, ["magnitude [dB]", "imaginary part", "phase [deg]", "magnitude [dB]"])
    phase.set_xlabel(xlabel)
    nyquist.set(title="Nyquist, for positive frequencies", xlabel="real part")
    closed.set_title("Sensitivity S and its complement T")
    if ax is None:
        others = "; faint: other plants, whose worst margins are marked" if scope.family else "; faint: resamples"
        title = f"The loop broken at {places(scope.plant)[place]}" + others * (len(curves) > 1)
        plot.figure.suptitle(plot_text(title + "\nthe closed loop is UNSTABLE" * (not stable)))
    return control.ControlPlot(plot.lines.reshape(2, 2), plot.axes.reshape(2, 2), plot.figure)


def _new_axes() -> Any:
    axes = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")[1]
    axes[1, 0].sharex(axes[0, 0])
    return axes


def _unit(plant: Plant) -> str:
    return "rad/step" if plant.dt is True else "rad/s"


def _decibels(values: Any) -> Array:
    return np.asarray(20 * np.log10(np.abs(values) + TINY))


def _frequencies(curves: dict[int, Curve], marked: Array) -> Array:
    """Return frequencies around those of the margins, or else around the poles; up to Nyquist's for a discrete loop."""
    response, step = curves[0]
    poles = np.abs(np.log(response.poles + complex(TINY)) / step if step else response.poles)
    crossings = marked[:2][(marked[:2] > 0) & (marked[:2] < math.inf)]
    centres = crossings if crossings.size else poles[poles > 0] if poles.any() else np.ones(1)
    high = min(_BEYOND * centres.max(), math.pi / step if step else math.inf)
    low = min(centres.min(), high) / _BEYOND
    omega = np.concatenate([np.geomspace(low, high, _POINTS), marked, *(curve.grid for curve in curves.values())])
    return np.unique(omega[(low <= omega) & (omega <= high)])


def _draw_disk(panel: Axes, margin: float, color: str, label: str) -> None:
    """Shade the values of L that a change within the disk margin would take to -1. From 2 on they are no disk."""
    if margin >= 2:
        panel.plot([], [], " ", label=label)
        return
    factor = (2 + margin) / (2 - margin)
    centre, radius = -(factor + 1 / factor) / 2, (factor - 1 / factor) / 2
    panel.add_artist(Circle((centre, 0), radius, color=color, alpha=0.15, linewidth=0))
    panel.fill([], [], color=color, alpha=0.15, label=label)


def _frame(canvas: Canvas, angles: Array, crossing: complex) -> None:
    """Draw the critical lines and the critical point, and choose what is in view."""
    magnitude, nyquist, phase, closed = canvas.axes
    for panel in magnitude, phase, closed:
        panel.set_xscale("log")
    for panel in magnitude, closed:
        panel.axhline(0, **_GUIDE)
        panel.set_ylim(np.clip(np.add(panel.dataLim.intervaly, (-3, 3)), -_DEEPEST, _DEEPEST))
    for edge in range(360 * math.floor((angles.min() + 90) / 360) + 180, math.ceil(angles.max() + 90), 360):
        phase.axhline(edge, **_GUIDE)
    eighth = np.ptp(phase.dataLim.intervaly) / 8
    phase.yaxis.set_major_locator(MultipleLocator(next((n for n in _DEGREES if n > eighth), 180 * (1 + eighth // 180))))
    turn = np.exp(1j * np.linspace(0, 2 * math.pi, 200))
    nyquist.plot(turn.real, turn.imag, **_GUIDE)
    nyquist.plot(-1, 0, "r+", markersize=10)
    wider = max(1, 1.1 * crossing.real / _NYQUIST[0]) if -crossing.real < _LARGEST_REAL else 1
    nyquist.axis(wider * np.array(_NYQUIST))
    nyquist.set_aspect("equal")
