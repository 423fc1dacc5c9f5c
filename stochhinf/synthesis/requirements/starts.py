"""Plants whose H∞ controllers are good starts, whatever the user's weights are.

Each has weights, disturbances and sensor errors under which the loop crosses over near one frequency. Its controller is
then much like that of loop shaping (McFarlane and Glover, IEEE Trans. Autom. Control 37, 1992), and has good margins.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...linalg.basics import BreakdownError, positive
from ...model.plant import Plant
from ...model.units import Units
from ..output_feedback.model import Model
from ..problem import Problem
from ..tuning.loop import OpenLoop
from .specs import Specs

_FOR_SETTLING = (2.0, 4.0, 8.0, 16.0)  # Crossovers, times the settling time. A first-order loop needs 3.
_FOR_DECAY = (0.5, 1.0, 2.0, 4.0)  # And over the decay rate.
_FOR_ANY = 4  # Without either there are so many, over the band in which the loop is likely to cross over.
_INTEGRAL = 0.4  # The corner of the integral action over the crossover. It costs about 20° there.
_WEAK_INTEGRAL = 0.04  # And one that costs next to nothing.
_UNTRACKED = 0.1  # The size with which outputs count that follow no reference, where others do.


def shaped(plant: Plant, specs: Specs, loop: OpenLoop, weak: bool = False) -> Iterator[Plant]:
    """Yield one for each crossover that may suit the specifications, the slowest first. The `loop` is the plant's.

    With `weak` integral action, the gains on the reference do the following, which can spare an overshoot.
    """
    crossovers = np.geomspace(*loop.band, _FOR_ANY)
    if specs.settling_time:
        crossovers = np.array(_FOR_SETTLING) / specs.settling_time
    elif specs.decay_rate:
        crossovers = np.array(_FOR_DECAY) * specs.decay_rate
    for frequency in np.unique(np.minimum(crossovers, loop.band[1] if loop.base.discrete else np.inf)):
        with suppress(np.linalg.LinAlgError):
            yield _shaped(plant, loop, frequency, _WEAK_INTEGRAL if weak else _INTEGRAL)


def units_for(problem: Problem) -> Units | None:
    """Return those that suit the specifications, if these say how fast the loop is. Rough weights may be far off."""
    specs = problem.specs
    with suppress(BreakdownError):
        if specs and (specs.settling_time or specs.decay_rate):
            plants = list(shaped(problem.plant, specs, OpenLoop.of(Model(problem), 0)))[:2]
            return Model(problem._replace(plant=plants[-1])).units if plants else None
    return None


def _shaped(plant: Plant, loop: OpenLoop, frequency: float, corner: float) -> Plant:
    (n, m), q, r, k = plant.B1.shape, len(plant.Cy), len(plant.reading), plant.u.stop
    gains = np.abs(loop.response(frequency)[: q + r])
    controls = 1 / positive(np.linalg.norm(gains / positive(gains.max(axis=1))[:, None], axis=0))
    sensors, integrals = np.split(positive(np.linalg.norm(gains * controls, axis=1)), [q])
    counts = np.where(plant.reading.any(axis=0), 1, _UNTRACKED) if r else np.ones(q)
    errors = np.diag(sensors)[:, : len(plant.names.sensors)]
    eye, Y = np.eye(k + m + errors.shape[1]), np.hstack([plant.measurement[:, :k], np.zeros((q, m)), errors])
    F = np.hstack([plant.F[:, :k], plant.B1 * controls, np.zeros((n, errors.shape[1]))])
    F[n - r :, k + m :] = (plant.step or 1) * plant.reading @ errors if r else 0
    outputs = plant.Cy @ eye[:n] * (counts / sensors)[:, None]
    Z = np.vstack([outputs, eye[n - r : n] * (corner / integrals)[:, None], eye[n:k] / controls[:, None]])
    names = plant.names._replace(disturbances=plant.names.controls, errors=plant.names.sensors, references=())
    return plant._replace(F=F, G=np.zeros((0, *F.shape)), W=Z.T @ Z, Y=None if plant.Y is None else Y, names=names)
