"""A whole experiment: its settings, from the user or the probe, and its batches."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._common.types import TINY, Array
from ..._common.validation import as_vector, check_size
from ...data.samples import Samples
from ...data.trajectory import TrajectoryData, samples_of
from ...system import StochasticLinearSystem
from ..batches import BATCH_SAMPLES, GROUPS, PILOT_SAMPLES, Batch, Batches, batches_of
from .bursts import Experiment
from .probe import Fixed, probe

_DEFAULT_SAMPLES = 500_000  # A small plant is then learned to about a percent, in a second or two.
_FIRST_SAMPLE_TIME = 0.01  # Where the probe starts, in seconds.
_STEPS_PER_HORIZON = 20  # The fewest, where the user gives the horizon and the probe the sample time.
_TIME_CONSTANTS = 2  # A path lasts for so many of the slowest mode,
_PATH_STEPS = (100, 400)  # within this range. Algorithm 2 gains most from fresh initial states, and takes the shortest.
_FEWEST_STEPS = 10  # An unstable mode cuts a path short, but not below this.
_SINE_TURN = 0.1  # Sun and Jia's exploration has a sine that turns by so many radians in a sample,
_SINE_SIZE = 0.22  # and has this size beside that of the noise.
_QUIETER = 0.4  # The integral estimator suffers from the noise that loud controls stir up.


@dataclass(frozen=True)
class ExperimentOptions:
    """What the user has set; None is left to the probe. With `common`, the paths of a burst share their inputs."""

    exploration: Any = None
    horizon: float | None = None
    dt: float | None = None
    paths: int | None = None
    x0: Any = None
    integral: bool = False
    common: bool = False
    discrete: bool = False


def conduct(
    plant: Any, settings: ExperimentOptions, K: Array, Q: Array, R: Array, entropy: int
) -> tuple[Batches, TrajectoryData]:
    """Plan the experiment and run its first bursts; return all of it, and the first burst for its labels."""
    experiment = _plan(plant, settings, K, Q, R, entropy)
    steps = len(experiment.t) - 1
    paths = settings.paths or max(2 * GROUPS, _DEFAULT_SAMPLES // steps)
    bursts = min(paths, GROUPS * math.ceil(paths * steps / (GROUPS * BATCH_SAMPLES)))

    def size(number: int) -> int:
        return paths // bursts + (number < paths % bursts)

    # The pilot sample needs enough initial states to span the state space.
    early = max(plant.nstates + 2, math.ceil(PILOT_SAMPLES / (size(0) * steps)))
    early = bursts if bursts < GROUPS else min(bursts, early)
    kept = [experiment.run(number, size(number)) for number in range(early)]
    experiment.check_linearity(kept)
    log = batches_of(Samples.join([samples_of(data) for data in kept]))
    if early == bursts:
        return log, kept[0]

    def loaders() -> Iterator[Callable[[], Batch]]:
        yield from (partial(_as_batch, samples_of(data), number) for number, data in enumerate(kept))
        yield from (partial(_run_batch, experiment, number, size(number)) for number in range(early, bursts))

    return Batches(log.pilot_sample, loaders(), bursts, GROUPS, simulated=bursts - early), kept[0]


def _plan(plant: Any, settings: ExperimentOptions, K: Array, Q: Array, R: Array, entropy: int) -> Experiment:
    (m, n), inputs = K.shape, plant.ncontrols + plant.ndisturbances
    x0 = None if settings.x0 is None else np.array(as_vector("x0", settings.x0, n))
    signal = settings.exploration if callable(settings.exploration) else None
    sized = settings.exploration is not None and signal is None
    amplitude = np.abs(as_vector("exploration", settings.exploration, inputs)) if sized else np.ones(inputs)
    spread = np.full(n, 1.0 if x0 is None else np.abs(x0).max() or 1.0)
    dt, horizon = settings.dt, settings.horizon
    doubted = not isinstance(plant, StochasticLinearSystem) and signal is None and not (sized and x0 is not None)
    trial = Experiment(
        plant, K, entropy + 1, np.array([0, dt or _FIRST_SAMPLE_TIME]), spread, amplitude, doubted=doubted
    )
    if dt is None or horizon is None or settings.exploration is None:
        trial, rates = probe(trial, Q, R, Fixed(dt is not None, x0 is not None, sized))
        if settings.discrete:
            rates = np.log(np.abs(1 + rates * trial.t[1]) + TINY) / trial.t[1]
        dt = dt or min(trial.t[1], (horizon or math.inf) / _STEPS_PER_HORIZON)
        horizon = horizon or _horizon(rates, dt, _PATH_STEPS[0] if settings.integral else _PATH_STEPS[1])
    steps = max(1, round(horizon / dt))
    check_size("one path of the experiment", steps * (n + inputs))
    amplitude = trial.amplitude * _QUIETER if settings.integral and not sized else trial.amplitude
    if settings.common and signal is None:
        signal = partial(_sine_and_noise, amplitude, m)
    return replace(trial, entropy=entropy, t=dt * np.arange(steps + 1), amplitude=amplitude, x0=x0, signal=signal)


def _horizon(rates: Array, dt: float, most_steps: int) -> float:
    """Return a time in which the slow modes show, and the unstable ones grow only a few times."""
    wanted = np.clip(_TIME_CONSTANTS / max(np.abs(rates).min(), TINY), _PATH_STEPS[0] * dt, most_steps * dt)
    return max(min(wanted, _TIME_CONSTANTS / max(rates.real.max(), TINY)), _FEWEST_STEPS * dt)


def _sine_and_noise(amplitude: Array, m: int, t: Array, rng: np.random.Generator) -> Array:
    """Return Sun and Jia's signal: a sine on u and a cosine on v, and noise."""
    phase = _SINE_TURN * np.arange(len(t)) + np.where(np.arange(len(amplitude)) < m, 0, np.pi / 2)[:, None]
    return amplitude[:, None] * (_SINE_SIZE * np.sin(phase) + rng.standard_normal(phase.shape))


def _run_batch(experiment: Experiment, number: int, paths: int) -> Batch:
    return _as_batch(samples_of(experiment.run(number, paths)), number)


def _as_batch(samples: Samples, number: int) -> Batch:
    return Batch(samples, np.full(len(samples.t), number % GROUPS))
