"""Experiments on anything that can `simulate`: short bursts from varied states, which need no stabilising gain."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from control.exception import ControlDimension

from ..._common.validation import Array, as_array, as_vector, check_size
from ...data.samples import Samples
from ...data.trajectory import TrajectoryData, samples_of
from ...errors import DivergenceError, InsufficientDataError
from ...linalg.balance import balance
from ...linalg.basics import norm
from ..batches import BATCH_SAMPLES, GROUPS, PILOT_SAMPLES, Batch, Source, from_log

INTERFACE = ("nstates", "ncontrols", "ndisturbances", "simulate")
_DEFAULT_SAMPLES = 500_000
_TURN = 0.05  # How far the fastest mode moves in one sample.
_PROBES = 12


@dataclass(frozen=True)
class Settings:
    """What the user has set; None is left to the probe."""

    exploration: Any = None
    horizon: float | None = None
    dt: float | None = None
    paths: int | None = None
    x0: Any = None


@dataclass(frozen=True)
class Experiment:
    """Bursts under the gain K. Each starts from `x0`, or from a random state of the size `spread`.

    The exploration is random with the size `amplitude` and independent on each path, unless `signal` gives one that is
    common to all paths of a burst.
    """

    plant: Any
    K: Array
    entropy: int
    t: Array
    spread: Array
    amplitude: Array
    x0: Array | None = None
    signal: Callable[[Array, np.random.Generator], Any] | None = None

    def run(self, number: int, paths: int) -> TrajectoryData:
        """Run the burst with this number, which has its own random stream."""
        rng, (m, n) = np.random.default_rng([self.entropy, number]), self.K.shape
        x0 = self.spread * rng.standard_normal(n) if self.x0 is None else self.x0.copy()
        shape = len(self.amplitude), paths, len(self.t)
        if self.signal is None:
            inputs = self.amplitude[:, None, None] * rng.standard_normal(shape)
        else:
            common = np.atleast_2d(as_array("exploration(t, rng)", self.signal(self.t.copy(), rng)))
            if common.shape != shape[::2]:
                raise ControlDimension(
                    f"exploration(t, rng) must have shape {shape[::2]}; it has shape {common.shape}."
                )
            inputs = np.repeat(common[:, None], paths, axis=1)
        given = {"u": inputs[:m], "v": inputs[m:]} if len(inputs) > m else {"u": inputs}
        data = self.plant.simulate(
            self.t.copy(), x0, K=self.K.copy(), paths=paths, seed=int(rng.integers(2**32)), **given
        )
        if not isinstance(data, TrajectoryData):
            raise TypeError(f"the plant's simulate must return TrajectoryData; it returned a {type(data).__name__}.")
        sizes = data.nstates, data.ncontrols, data.ndisturbances
        if sizes != (n, m, len(inputs) - m):
            raise ControlDimension(
                f"simulate must log {n, m, len(inputs) - m} states, controls and disturbances, not {sizes}."
            )
        return data

    def batch(self, number: int, paths: int) -> Batch:
        """Run a burst for the estimators."""
        return _grouped(samples_of(self.run(number, paths)), number)


def _grouped(samples: Samples, number: int) -> Batch:
    return Batch(samples, np.full(len(samples.t), number % GROUPS))


def _sine_and_noise(amplitude: Array, m: int, t: Array, rng: np.random.Generator) -> Array:
    """Return Sun and Jia's signal, on their scale of time: 0.1 sin 10t on u and 0.1 cos 10t on v, and noise."""
    phase = 0.1 * np.arange(len(t)) + np.pi / 2 * (np.arange(len(amplitude)) >= m)[:, None]
    return amplitude[:, None] * (0.22 * np.sin(phase) + rng.standard_normal(phase.shape))


def conduct(
    plant: Any, settings: Settings, K: Array, weights: tuple[Array, Array], entropy: int, common: bool
) -> tuple[Source, TrajectoryData]:
    """Plan the experiment and run its first bursts; return all of it, and the first burst for its labels."""
    (m, n), inputs = K.shape, plant.ncontrols + plant.ndisturbances
    x0 = None if settings.x0 is None else np.array(as_vector("x0", settings.x0, n))
    given = settings.exploration is not None and not callable(settings.exploration)
    amplitude = np.abs(as_vector("exploration", settings.exploration, inputs)) if given else np.ones(inputs)
    spread = np.full(n, 1.0 if x0 is None else np.abs(x0).max() or 1.0)
    trial = Experiment(plant, K, entropy + 1, np.array([0, settings.dt or 0.01]), spread, amplitude)
    dt, horizon = settings.dt, settings.horizon
    if dt is None or horizon is None or settings.exploration is None:
        trial, rates = _probe(trial, weights, keep=(dt is not None, x0 is not None, given))
        dt = min(trial.t[1], math.inf if horizon is None else horizon / 20) if dt is None else dt
        horizon = horizon or _horizon(rates, dt, 100 if common else 400)
    steps = max(1, round(horizon / dt))
    check_size("one path of the experiment", steps * (n + inputs))
    signal = settings.exploration if callable(settings.exploration) else None
    if common and signal is None:
        # The integral estimator is biased by the noise that loud controls stir up.
        signal = partial(_sine_and_noise, trial.amplitude * (1 if given else 0.4), m)
    experiment = replace(trial, entropy=entropy, t=dt * np.arange(steps + 1), x0=x0, signal=signal)

    paths = settings.paths or max(2 * GROUPS, _DEFAULT_SAMPLES // steps)
    bursts = min(paths, GROUPS * math.ceil(paths * steps / (GROUPS * BATCH_SAMPLES)))
    sizes = partial(_burst_size, paths, bursts)
    early = bursts if bursts < GROUPS else min(bursts, max(n + 2, math.ceil(PILOT_SAMPLES / (sizes(0) * steps))))
    kept = [experiment.run(number, sizes(number)) for number in range(early)]
    log = from_log(Samples.join([samples_of(data) for data in kept]))
    if early == bursts:
        return log, kept[0]

    def loaders() -> Iterator[Callable[[], Batch]]:
        yield from (partial(_grouped, samples_of(data), number) for number, data in enumerate(kept))
        yield from (partial(experiment.batch, number, sizes(number)) for number in range(early, bursts))

    return Source(log.pilot, loaders(), bursts, GROUPS), kept[0]


def _burst_size(paths: int, bursts: int, number: int) -> int:
    return paths // bursts + (number < paths % bursts)


def _horizon(rates: Array, dt: float, most: int) -> float:
    """Return a time in which the slow modes show, and the unstable ones grow only a few times."""
    wanted = np.clip(2 / max(np.abs(rates).min(), 1e-300), 100 * dt, most * dt)
    return max(min(wanted, 2 / max(rates.real.max(), 1e-300)), 10 * dt)


def _probe(trial: Experiment, weights: tuple[Array, Array], keep: tuple[bool, bool, bool]) -> tuple[Experiment, Array]:
    """Adjust the sample time and the sizes of states and inputs, but for those to `keep`, over rounds of single steps.

    Return the last trial, and the rates of the modes: the poles, and half the growth that the noise adds.
    """
    (m, n), rates = trial.K.shape, None
    for turn in range(_PROBES):
        dt = trial.t[1]
        try:
            drift, noise = _single_steps(trial, turn)
        except DivergenceError:
            if keep[0]:
                raise
            trial = replace(trial, t=trial.t / 1e3)
            continue
        A, B = drift[:, :n], drift[:, n:]
        rates = np.append(np.linalg.eigvals(A), noise / 2)[: n + (noise > 0.1 * np.abs(A).max())]
        reach = B[:, :m] * trial.spread[:, None] / trial.amplitude[:m].clip(1e-300)
        G = reach @ np.linalg.solve(weights[1], reach.T) / np.outer(trial.spread, trial.spread)
        Q = weights[0] * np.outer(trial.spread, trial.spread)
        # A plant that does not move by itself, an integrator, takes its pace from the cost.
        pace = max(np.abs(rates).max(), noise)
        if pace * dt < 1e-4:
            pace = max(pace, np.abs(np.linalg.eigvals(np.block([[A, -G], [-Q, -A.T]]))).max())
        if not keep[1]:
            # Only the states' sizes relative to each other are wanted, so their common size must not tip the balance.
            tilt = math.sqrt(norm(Q) / norm(G)) if norm(Q) and norm(G) else 1.0
            d = balance(A, np.zeros((0, n, n)), G * tilt, Q / tilt)
            d = d / np.exp(np.log(d).mean())
        else:
            d = np.ones(n)
        longer = 1.0 if keep[0] else np.clip(_TURN / max(pace * dt, 1e-300), 0.02, 100)
        if not keep[0] and pace * dt > 0.5:
            longer = 0.02
        # Exploration alone should move the state by about its own size in a hundred steps.
        effect = 10 * dt * longer * np.linalg.norm(B / d[:, None], axis=0) / math.sqrt(n)
        louder = np.ones(len(effect)) if keep[2] else (1 / effect.clip(1e-300)).clip(1e-4, 30 if turn < 6 else 1)
        trial = replace(trial, t=trial.t * longer, spread=trial.spread * d, amplitude=trial.amplitude * louder)
        if np.abs(np.log([longer, *louder, *d])).max() < 0.8:
            break
    if rates is None:
        raise InsufficientDataError("the plant diverged within one step at every sample time tried; give dt= and K0=.")
    return trial, rates


def _single_steps(trial: Experiment, turn: int) -> tuple[Array, float]:
    """Return the drift under K and the intensity of the noise, roughly, in the units of the trial's sizes."""
    n, dt = len(trial.spread), trial.t[1]
    runs = [trial.run(1000 * turn + i, 100) for i in range(2 * n + 6)]
    x, u, v = (np.concatenate([getattr(run, name) for run in runs], axis=1) for name in "xuv")
    inputs = np.vstack([u[..., 0] + trial.K @ x[..., 0], v[..., 0]])
    z = np.vstack(
        [x[..., 0] / trial.spread[:, None], inputs / trial.amplitude[:, None].clip(1e-300), np.ones(x.shape[1])]
    )
    change = (x[..., 1] - x[..., 0]) / trial.spread[:, None]
    found = np.linalg.lstsq(z.T, change.T, rcond=None)[0].T
    # Only the part of the noise that grows with the state makes it unstable.
    squares = np.linalg.lstsq(np.vstack([z[:-1] ** 2, z[-1]]).T, ((change - found @ z) ** 2).T, rcond=None)[0]
    return found[:, :-1] / dt, max(0.0, float(np.linalg.eigvals(squares[:n]).real.max())) / dt
