"""The margins and the step response of one loop, and how they compare with the specifications."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._common.types import TINY, Array
from ...linalg import margins
from ...linalg.basics import BreakdownError
from ...linalg.multiloop import multiloop_disk_margin
from ...model.controller import Controller
from ...model.plant import Plant
from ...model.timing import SAME_TIME
from ..evaluation import Evaluation
from .loop import Probed
from .specs import AT_LEAST, BAND, MARGINS, NO_OVERSHOOT, Specs, has_step, places, positions

COLUMNS = (*margins.NAMES, "multiloop_disk_margin")
WORSE = np.array([-1, -1, -1, -1, 1, -1])  # The direction in which each of them is worse.
_FINER = 8  # Than a step response needs to be resolved. Its peaks are then right to 0.01% of their amplitude.
_MOST_POINTS = 2**15  # Up to any time of it. That resolves damping ratios down to 0.001.


def stable_loop(plant: Plant, controller: Controller, tracking: bool = False) -> Probed | None:
    """Return the mean loop, or None if it is unstable or has no solution."""
    with suppress(BreakdownError, np.linalg.LinAlgError):
        if (probed := Probed.of(plant, controller, tracking)).is_stable:
            return probed
    return None


def is_one_loop(plant: Plant) -> bool:
    """Tell whether there are just a control and a sensor. They then have the same margins."""
    return plant.controls == len(plant.names.sensors) == 1


@np.errstate(all="ignore")
def margins_of(plant: Plant, controller: Controller, rough: bool = False) -> Array:
    """Return the `COLUMNS` at each control and sensor as (place, column), above their frequencies.

    `rough` ones are only for finding the worst of many plants, and have the disk margin in the last column too.
    """
    m, count = plant.controls, len(places(plant))
    if (probed := stable_loop(plant, controller)) is None:
        return np.stack([np.tile((*margins.UNSTABLE, 0.0), (count, 1)), np.zeros((count, len(COLUMNS)))])
    response = probed.response(range(1 if is_one_loop(plant) else count))
    found = margins.loop_margins(response, probed.time, rough)
    found = np.broadcast_to(found, (2, count, found.shape[2]))[..., [0, 1, 2, 3, 4, 3]]
    for group in slice(0, m), slice(m, count):
        if group.stop - group.start > 1 and not rough:
            found[:, group, -1] = np.array(multiloop_disk_margin(response, group, probed.time))[:, None]
    return found


class StepFigures(NamedTuple):
    """For a unit step in each reference: the `settling` time, the `overshoot` and its time, and each largest command.

    `late` is the largest error from some given time on.
    """

    settling: Array
    overshoot: Array
    peak_time: Array
    commands: Array
    late: Array


def read_steps(
    t: Array, errors: Array, outputs: Array, commands: Array, step: float, after: float = 0.0
) -> StepFigures:
    """Read them off the sizes of the `errors`, the `outputs` and the `commands`, each as (time, reference, any).

    A loop with a `step` settles at a sample.
    """
    errors, highest = errors.max(axis=2), outputs.max(axis=2) - 1
    settling = np.zeros(errors.shape[1])
    for j, error in enumerate(errors.T):
        if (outside := np.flatnonzero(~(error <= BAND))).size:
            i = outside[-1]
            settling[j] = math.inf if i == len(t) - 1 else np.interp(BAND, error[[i + 1, i]], t[[i + 1, i]])
    settling = step * np.ceil(settling / step - SAME_TIME) if step else settling
    overshoot = np.where(highest.max(axis=0) < NO_OVERSHOOT, 0.0, highest.max(axis=0))
    late = errors[min(int(t.searchsorted(after)), len(t) - 1) :].max(axis=0)
    return StepFigures(settling, overshoot, t[highest.argmax(axis=0)], np.abs(commands).max(axis=0), late)


def own_outputs(responses: Array, probes: int) -> Array:
    """Return the output that follows each reference as (time, reference, instant), from all outputs of the loop."""
    count, references, _ = responses.shape
    return responses[..., probes:].reshape(count, references, -1, references).diagonal(0, 1, 3).swapaxes(1, 2)


def tracking_errors(responses: Array, probes: int, sizes: Array) -> tuple[Array, Array]:
    """Return those of all tracked outputs as (time, reference, output at each instant), and the factor on each.

    The references step by their `sizes`, and each error counts as a share of its own output's size.
    """
    instants = (responses.shape[2] - probes) // len(sizes)
    factors, wanted = (np.tile(X, instants) for X in (np.abs(sizes[:, None] / sizes), np.eye(len(sizes))))
    return (responses[..., probes:] - wanted) * factors, factors


def step_figures(probed: Probed, controls: int, sizes: Array | None = None, after: float = 0.0) -> StepFigures:
    """Return those of a stable loop. Given the `sizes` of the steps, all tracked outputs must settle after each."""
    t, responses = probed.steps().whole(probed.loop.poles, _FINER, _MOST_POINTS)
    outputs, step = own_outputs(responses, probed.probes), probed.time * probed.loop.discrete
    errors = outputs - 1 if sizes is None else tracking_errors(responses, probed.probes, sizes)[0]
    return read_steps(t * probed.time, np.abs(errors), outputs, responses[..., :controls], step, after)


class Row(NamedTuple):
    """One specification at one `signal`: its `name`, and the `limit` there."""

    name: str
    signal: str
    limit: float


def rows_of(specs: Specs, plant: Plant) -> list[Row]:
    """List them, in the order of `reached`."""
    margin = [places(plant)[i] for i in positions(plant, specs.at)]
    signals = dict.fromkeys(MARGINS, margin) | {"decay_rate": [""], "max_input": list(plant.names.controls)}
    return [
        Row(name, signal, float(limit))
        for name, limits in specs.stated.items()
        for own in [signals.get(name, plant.names.references)]
        for signal, limit in zip(own, np.broadcast_to(limits, len(own)), strict=True)
    ]


@np.errstate(all="ignore")
def reached(specs: Specs, plant: Plant, controller: Controller) -> Array:
    """Return the figure for each row. After those comes the largest error from the settling time on, or else 0.

    Unlike the settling time, that has a slope which a search can follow.
    """
    if (probed := stable_loop(plant, controller, has_step(specs))) is None:
        return np.array([*(0.0 if row.name in AT_LEAST else math.inf for row in rows_of(specs, plant)), math.inf])
    found, late, stated = dict[str, Array](), 0.0, specs.stated
    if specs.gain_margin or specs.phase_margin:
        at = positions(plant, specs.at)
        response = probed.response(at[:1] if is_one_loop(plant) else at)
        own = margins.loop_margins(response, probed.time)[0]
        found |= zip(MARGINS, np.broadcast_to(own, (len(at), own.shape[1])).T, strict=False)
    if specs.decay_rate:
        found["decay_rate"] = np.array([_decay_rate(probed, plant, controller)])
    if has_step(specs):
        sizes = np.resize(specs.step, plant.references)
        step = step_figures(probed, plant.controls, sizes, specs.settling_time or 0.0)
        commands = (np.abs(sizes[:, None]) * step.commands).max(axis=0)
        found |= {"settling_time": step.settling, "overshoot": step.overshoot, "max_input": commands}
        late = step.late.max() if specs.settling_time else 0.0
    return np.concatenate([*(found[name] for name in stated), [late]])


def _decay_rate(probed: Probed, plant: Plant, controller: Controller) -> float:
    if plant.G.any():
        return max(Evaluation(plant, controller).decay_rate(), 0.0)
    poles = probed.loop.poles
    return float(-2 * (np.log(np.abs(poles) + TINY) if probed.loop.discrete else poles.real).max() / probed.time)


@np.errstate(all="ignore")
def excess(rows: Sequence[Row], figures: Array) -> Array:
    """Return about the logarithm of the factor by which each figure misses its limit; it is met up to 0."""
    limits, sign = np.array([row.limit for row in rows]), np.array([-1 if row.name in AT_LEAST else 1 for row in rows])
    offsets = BAND * np.array([row.name == "overshoot" for row in rows])
    whole = SAME_TIME * np.array([row.name == "settling_time" for row in rows])  # 3 samples of 0.1 s meet 0.3 s.
    return np.asarray(sign * np.log((figures[..., : len(rows)] + offsets) / (limits + offsets)) - whole)
