"""The closed-loop response: sample paths around the mean and its band."""

from __future__ import annotations

import math
import numbers
import textwrap
from typing import Any, NamedTuple

import control
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba

from .._common.display import plot_text
from .._common.types import TINY, Array, Seed
from .._common.validation import as_count, as_indices, as_positive, as_vector, check_length
from ..gain_schedule import Scheduled
from ..limited import LimitedController
from ..model.jumps import has_modes
from ..model.plant import Plant
from ..simulation.request import as_start, as_timepts
from ..synthesis.evaluation import Evaluation
from ..synthesis.tolerances.worst_case import WorstCase
from ..system import StochasticLinearSystem, member_of
from . import panels
from .canvas import Canvas, draw_curves
from .marks import Marks
from .panels import Signal

_TIME_CONSTANTS = 10  # Of E|x|², after which x has fallen below a hundredth.
_FAR_SOONER = 5  # A response that settles so many times sooner would be squeezed to the left of its panel.
_PER_RADIAN = 3  # Enough points for a smooth curve,
_POINTS = (300, 2000)  # within what a figure resolves.
_GIVEN_POINTS = 500  # Of a response whose last time is given.
_FEWEST_STEPS = 10  # Of a loop that comes to rest at once, beyond one for each state.
_PATHS = 1000  # Where the moments are not exact. Their mean is then good to a sixtieth of the band.
_MEMBERS = 49  # Of a family, for its band. That is the whole grid of a search over two ranges.
_MOST_INPUTS = 4  # The columns that fit a figure.
_LABEL_WIDTH = 14  # The letters that fit beside a panel.


class Drawn(NamedTuple):
    """A user's plant under their controller K, that `loop`, and the signals `shown`, as rows on (x, u, v).

    Where the plant stands for many, the `members` are some stable ones without their noise, and `unstable` counts the
    others. The `slowest` of all the stable loops sets the time.
    """

    plant: StochasticLinearSystem
    K: Any
    loop: Evaluation
    shown: dict[str, Array]
    slowest: Evaluation
    members: tuple[StochasticLinearSystem, ...] = ()
    unstable: int = 0


class Response(NamedTuple):
    """The mean and the standard deviation (signal, time) of the `signals`, and their paths (signal, path, time).

    `average` says what that mean is, if there is any noise. For a family the `envelope` has the lowest and the highest
    mean of its members, and `family` says how many those are, or in which mode the paths start. That to a reference has
    `marks`.
    """

    t: Array
    signals: list[Signal]
    mean: Array
    deviation: Array
    paths: Array
    average: str
    envelope: Array | None = None
    family: str = ""
    marks: Marks | None = None


def with_members(drawn: Drawn, worst: WorstCase) -> Drawn:
    """Add members that are spread over a family, and its worst."""
    points = np.unique([*worst.family.spread(_MEMBERS), worst.point], axis=0)
    loops = [worst.member(point) for point in points]
    rates = np.array([loop.decay_rate() for loop in loops])
    members = tuple(member_of(drawn.plant, point, noisy=False) for point in points[rates > 0])
    slowest = loops[np.where(rates > 0, rates, np.inf).argmin()] if members else drawn.loop
    return drawn._replace(slowest=slowest, members=members, unstable=len(points) - len(members))


def as_times(loop: Evaluation, timepts: Any, settled: float = math.inf) -> Array:
    """Return the times that a user means: all of them, or up to the last, by default until E|x|² has changed by e¹⁰.

    They end sooner if all that is shown has `settled` far sooner. Those that are chosen here fit the loop's steps.
    """
    if timepts is not None and np.ndim(timepts):
        return as_timepts(loop.plant.dt, timepts)
    points, step = _GIVEN_POINTS, loop.step
    if timepts is not None:
        horizon = as_positive("timepts", timepts)
    else:
        poles = np.linalg.eigvals(loop.mean()[0]).astype(complex)
        if step:
            poles = np.log(poles + TINY) / step
        rate = max(abs(loop.decay_rate()), 0 if loop.plant.jumps else -0.5 * poles.real.max()) or 1.0
        horizon = settled if settled * _FAR_SOONER < _TIME_CONSTANTS / rate else _TIME_CONSTANTS / rate
        horizon = max(horizon, step * (_FEWEST_STEPS + len(poles)))
        points = int(np.clip(math.ceil(_PER_RADIAN * horizon * np.abs(poles.imag).max()), *_POINTS))
    if not step:
        return np.linspace(0, horizon, points + 1)
    spacing = step
    if not loop.plant.dt:
        samples = horizon / step
        spacing = step * round(samples / points) if samples > points else step / round(points / samples)
    return spacing * np.arange(max(1, round(horizon / spacing)) + 1)


def as_shown(plant: Plant, chosen: Any, outputs: dict[str, Array]) -> dict[str, Array]:
    """Return the states, sensors or `outputs` that a user has chosen; a number is that of a state.

    Sensors are shown without their errors.
    """
    states, eye = list(plant.names.states), np.eye(plant.u.stop + len(plant.names.disturbances))
    rows = dict(zip(states, eye, strict=False))
    for others in dict(zip(plant.names.sensors, plant.measurement[:, : len(eye)], strict=False)), outputs:
        rows |= {name: row for name, row in others.items() if name not in rows}
    check_length("states", chosen)
    choices = states if chosen is None else [chosen] if isinstance(chosen, (str, numbers.Integral)) else chosen
    names = [own if isinstance(own, str) else states[as_indices("states", [own], states)[0]] for own in choices]
    as_indices("states", names, list(rows))
    return {name: rows[name] for name in names}


def simulated(drawn: Drawn, t: Array, x0: Any, paths: int, seed: Seed, given: dict[str, Any]) -> Response:
    """Return the signals `shown` and the controls; `given` are the inputs and the limits, or None."""
    own = _of_one_plant(drawn, t, x0, paths, seed, given)
    if has_modes(drawn.loop.plant):
        start = "each mode by its long-run share" if given["mode"] is None else f"mode {given['mode']}"
        return own._replace(family=f"starting in {start}")
    if not (drawn.members or drawn.unstable):
        return own
    means = [_of_one_plant(drawn._replace(plant=member), t, x0, 0, seed, given).mean for member in drawn.members]
    family = f"shaded: {len(means)} plants" + f"; {drawn.unstable} more are UNSTABLE" * bool(drawn.unstable)
    return own._replace(envelope=np.array([np.min(means, 0), np.max(means, 0)]) if means else None, family=family)


def _of_one_plant(drawn: Drawn, t: Array, x0: Any, paths: int, seed: Seed, given: dict[str, Any]) -> Response:
    (plant, design, loop, shown), x0, paths = drawn[:4], as_start(drawn.loop.plant, x0), as_count("paths", paths, 0)
    n, given = len(x0), {key: X for key, X in given.items() if X is not None}
    view = np.vstack([*shown.values(), np.eye(plant.ncontrols, n + plant.ncontrols + plant.ndisturbances, n)])
    signals = [Signal("states", name) for name in shown] + [Signal("controls", name) for name in plant.control_labels]
    limited = "limits" in given or isinstance(design, LimitedController)
    if limited or given or loop.timing or not loop.is_state_feedback or isinstance(design, Scheduled):
        random = plant.nnoises or loop.plant.jumps
        count = max(paths, _PATHS if random else 1)
        data = plant.simulate(t, x0, K=design, paths=count, seed=seed, hold=limited, **given)
        z = np.tensordot(view, np.concatenate([data.x, data.u, data.v]), 1)
        average = f"mean of {count} paths" if random else ""
        return Response(t, signals, z.mean(axis=1), z.std(axis=1), z[:, :paths], average)
    mean, covariance = plant.moments(t, x0, K=design)
    x = plant.simulate(t, x0, K=design, paths=paths, seed=seed, hold=False).x if paths else np.zeros((n, 0, len(t)))
    view = view[:, :n] + view[:, n : n + plant.ncontrols] @ loop.Lu
    deviation = np.sqrt(np.einsum("ai,ijt,aj->at", view, covariance, view, optimize=True).clip(0))
    return Response(t, signals, view @ mean, deviation, np.tensordot(view, x, 1), "mean" if plant.nnoises else "")


def free_response(loop: Evaluation, response: Response, ax: Any, label: str | None) -> control.ControlPlot:
    """Draw it on new panels, or on the given axes."""
    axes = panels.new_axes(response.signals) if ax is None else ax
    return _draw(loop, response, axes, label, _title(response))


def step_responses(
    loop: Evaluation, responses: dict[tuple[str, float], Response], ax: Any, label: str | None
) -> control.ControlPlot:
    """Draw a column for each input, given by its name and the size of its step."""
    first = next(iter(responses.values()))
    grid = panels.new_axes(first.signals, len(responses)) if ax is None else panels.as_grid(ax, len(responses))
    plots = [
        _draw(loop, response, axes, label, plot_text(f"{name} steps to {size:g}") + _unmarked(response.marks))
        for axes, ((name, size), response) in zip(grid.T, responses.items(), strict=True)
    ]
    for panel in grid[:, 1:].flat:
        panel.set_ylabel("")
    if ax is None and len(plots) > 1:
        plots[0].figure.suptitle(_title(first))
    elif ax is None:
        grid[0, 0].set_title(f"{_title(first)}\n{grid[0, 0].get_title()}")
    return control.ControlPlot(np.hstack([plot.lines for plot in plots]), grid, plots[0].figure)


def _unmarked(marks: Marks | None) -> str:
    """Return the figures of an output that has no panel, for the title."""
    return "\n" + ", ".join(marks.text()) if marks and marks.output is None and marks.figures else ""


def _title(response: Response) -> str:
    noise = f": {response.average}, ±2σ band" + " and sample paths" * bool(response.paths.size)
    return "Closed loop" + noise * bool(response.average) + f"\n{response.family}" * bool(response.family)


def _draw(loop: Evaluation, response: Response, ax: Any, label: str | None, title: str) -> control.ControlPlot:
    axes, signals = np.ravel(np.asarray(ax, dtype=object)), response.signals
    places, canvas = np.array(panels.places(list(axes), signals)), Canvas(axes, label, len(axes))
    ylabels: list[str | None] = []
    means: dict[str, list[Any]] = {"states": [], "controls": []}
    for row, panel in enumerate(canvas.axes):
        own = [signals[i] for i in np.flatnonzero(places == row)]
        # Axes that the user made are headed by their signal only if there is one for each.
        name = own[0].name if len(axes) == len(signals) > 2 and not panel.get_gid() else panels.heading(panel, own)
        kinds = list(dict.fromkeys(signal.kind for signal in own))
        for kind in kinds:
            chosen = [i for i in np.flatnonzero(places == row) if signals[i].kind == kind]
            held = bool(loop.plant.dt if kind == "states" else loop.step)
            before = len(panel.lines)
            _draw_signals(canvas, panel, response, chosen, held, alone=name is not None)
            means[kind] += panel.lines[before:]
        if response.marks:
            response.marks.draw(canvas, panel, own, response.t)
        marked = name is None and (not own or str(panel.get_gid()).count(":") > 1) and panel.get_ylabel()
        ylabels.append(None if marked else plot_text(textwrap.fill(name or " and ".join(kinds), _LABEL_WIDTH)))
    canvas.finish(title, "step" if loop.plant.dt is True else "time [s]", ylabels)
    lines = np.empty((min(len(axes), 2), 1), dtype=object)
    lines[-1, 0] = means["controls"]
    lines[0, 0] = means["states"] + (means["controls"] if len(axes) == 1 else [])
    return control.ControlPlot(lines, axes[:, None], canvas.axes[0].figure)


def _draw_signals(canvas: Canvas, panel: Axes, response: Response, chosen: list[Any], held: bool, alone: bool) -> None:
    """Draw some signals on one panel, as staircases if they are `held`. One that is `alone` needs no legend."""
    t, mean, deviation, paths = response.t, response.mean[chosen], response.deviation[chosen], response.paths[chosen]
    envelope = mean[:0] if response.envelope is None else response.envelope[:, chosen]
    if held:
        t = np.repeat(t, 2)[1:]
        mean, deviation, paths, envelope = (
            np.repeat(X, 2, axis=-1)[..., :-1] for X in (mean, deviation, paths, envelope)
        )
    if alone:
        colors, first = {0: f"C{canvas.layer}"}, panel is canvas.axes[0]
        panel.plot(t, mean[0], canvas.style, color=colors[0], linewidth=1.8, label=canvas.name() if first else None)
    else:
        colors = draw_curves(canvas, panel, t, mean, [response.signals[i].name for i in chosen], linewidth=1.8)
    for i, color in colors.items():
        panel.fill_between(t, mean[i] - 2 * deviation[i], mean[i] + 2 * deviation[i], color=color, alpha=0.13, lw=0)
        if len(envelope):
            panel.fill_between(
                t, *envelope[:, i], facecolor=to_rgba(color, 0.25), edgecolor=color, linewidth=0.5, gid="family"
            )
        lines = [np.column_stack([t, path]) for path in paths[i]]
        panel.add_collection(LineCollection(lines, colors=color, linewidths=0.5, alpha=0.35))
    panel.autoscale_view()


def as_steps(
    loop: Evaluation, inputs: Any, size: Any, errors: int, specified: Any
) -> dict[tuple[str, float], dict[str, Array]]:
    """Return, for each input that is to step and its size, that step as `simulate` takes it.

    The last disturbances, `errors` in number, are left out by default. Without a `size`, the references step by
    the one that is `specified`, and the disturbances by 1.
    """
    names = loop.loop.plant.names
    references, labels = names.references, [*names.references, *names.disturbances]
    if not labels:
        raise ValueError(
            "the loop has no input to step. Give the plant a disturbance, B2, or a reference, by with_integrators; "
            "plot_response starts from a state instead."
        )
    usual = range(min(len(labels) - errors or errors, _MOST_INPUTS))
    chosen = as_indices("inputs", usual if inputs is None else inputs, labels)
    if not chosen:
        raise ValueError(f"inputs must name at least one of {labels}.")
    steps, usual_sizes = {}, np.append(np.resize(specified, len(references)), np.ones(len(names.disturbances)))
    size = usual_sizes[chosen] if size is None else size
    for i, height in zip(chosen, as_vector("size", size, len(chosen)).tolist(), strict=True):
        r, v = np.split(height * np.eye(len(labels))[i], [len(references)])
        steps[labels[i], height] = {"r": r} if i < len(references) else {"v": v}
    return steps
