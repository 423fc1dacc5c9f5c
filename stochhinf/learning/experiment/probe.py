"""The pace of an unknown plant and the sizes of its signals, from rounds of single steps."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common.types import TINY, Array
from ...errors import DivergenceError, InsufficientDataError
from ...linalg.basics import fastest_pole, norm
from ...linalg.coordinates import balancing
from .bursts import Experiment

_MOTION = 0.05  # How far the fastest mode is to move in one sample, relative to its size.
_AT_REST = 1e-4  # Below this motion a plant does not move by itself.
_TOO_FAR = 0.5  # Above this one the estimate of its pace means nothing.
_STEPS_TO_EXPLORE = 100  # In this many steps, exploration alone is to move the state by its own size.
_SHAKING = 2  # Noise in B2 may move it this many times as far; more would drown the effect of the controls.
_ROUNDS = 12  # An input that still has no effect after half of them has none, and is not raised further.
_SAMPLE_TIME_CHANGE = (0.02, 100)  # A rough estimate must not throw a setting far, so a round keeps to these factors,
_AMPLITUDE_CHANGE = (1e-4, 30)  # and to these.
_AFTER_DIVERGENCE = 1e-3  # The factor on the sample time.
_SETTLED = 0.8  # The probe ends once the logarithm of every change is below this.
_PATHS = 100  # In each burst, which gives its mean step to a tenth of the noise.
_SPARE_BURSTS = 6  # A round has two bursts for each state, and these few more.
_STREAMS_PER_ROUND = 1000  # More than a round has bursts.
_NOTABLE_NOISE = 0.1  # Noise counts as a mode from this share of the drift on.


class Fixed(NamedTuple):
    """Which settings the user has given, and the probe must keep."""

    sample_time: bool
    state: bool
    amplitude: bool


def probe(trial: Experiment, Q: Array, R: Array, fixed: Fixed) -> tuple[Experiment, Array]:
    """Adjust the sample time and the sizes of states and inputs.

    Return the last trial, and the rates of the modes: the poles, and half the growth that the noise adds.
    """
    (m, n), rates = trial.K.shape, None
    for turn in range(_ROUNDS):
        dt = trial.t[1]
        try:
            drift, noise, shaken = _single_steps(trial, turn)
        except DivergenceError:
            if fixed.sample_time:
                raise
            trial = replace(trial, t=trial.t * _AFTER_DIVERGENCE)
            continue
        A, B = drift[:, :n], drift[:, n:]
        rates = np.linalg.eigvals(A)
        if noise > _NOTABLE_NOISE * np.abs(A).max():
            rates = np.append(rates, noise / 2)
        B1 = B[:, :m] / trial.amplitude[:m].clip(TINY)
        G, weight = B1 @ np.linalg.solve(R, B1.T), Q * np.outer(trial.spread, trial.spread)
        d = np.ones(n) if fixed.state else _relative_sizes(A, G, weight)
        longer = 1.0 if fixed.sample_time else _sample_time_change(A, G, weight, max(np.abs(rates).max(), noise), dt)
        louder = np.ones(B.shape[1])
        if not fixed.amplitude:
            effect = math.sqrt(_STEPS_TO_EXPLORE / n) * dt * longer * np.linalg.norm(B / d[:, None], axis=0)
            shaking = np.sqrt(_STEPS_TO_EXPLORE / n * longer * (shaken[m:] @ d**-2).clip(0))
            effect[m:] = np.maximum(effect[m:], shaking / _SHAKING)
            most = _AMPLITUDE_CHANGE[1] if turn < _ROUNDS // 2 else 1
            louder = (1 / effect.clip(TINY)).clip(_AMPLITUDE_CHANGE[0], most)
        trial = replace(trial, t=trial.t * longer, spread=trial.spread * d, amplitude=trial.amplitude * louder)
        if np.abs(np.log([longer, *louder, *d])).max() < _SETTLED:
            break
    if rates is None:
        raise InsufficientDataError("the plant diverged within one step at every sample time tried; give dt= and K0=.")
    return trial, rates


def _relative_sizes(A: Array, G: Array, Q: Array) -> Array:
    """Return the states' sizes relative to each other; their common size must not tip the balance."""
    tilt = math.sqrt(norm(Q) / norm(G)) if norm(Q) and norm(G) else 1.0
    d = balancing(A, np.zeros((0, *A.shape)), G * tilt, Q / tilt).T
    return d / np.exp(np.log(d).mean())


def _sample_time_change(A: Array, G: Array, Q: Array, pace: float, dt: float) -> float:
    if pace * dt < _AT_REST:  # An integrator takes its pace from the cost.
        pace = max(pace, fastest_pole(np.block([[A, -G], [-Q, -A.T]])))
    if pace * dt > _TOO_FAR:
        return _SAMPLE_TIME_CHANGE[0]
    return float(np.clip(_MOTION / max(pace * dt, TINY), *_SAMPLE_TIME_CHANGE))


def _single_steps(trial: Experiment, turn: int) -> tuple[Array, float, Array]:
    """Return the drift under K, the noise's intensity, and the variance (input, state) that inputs add in a step.

    All are rough, and in the units of the trial's sizes.
    """
    n, dt = len(trial.spread), trial.t[1]
    runs = [trial.run(_STREAMS_PER_ROUND * turn + i, _PATHS) for i in range(2 * n + _SPARE_BURSTS)]
    trial.check_linearity(runs)
    x, u, v = (np.concatenate([getattr(run, name) for run in runs], axis=1) for name in "xuv")
    inputs = np.vstack([u[..., 0] + trial.K @ x[..., 0], v[..., 0]])
    z = np.vstack(
        [x[..., 0] / trial.spread[:, None], inputs / trial.amplitude[:, None].clip(TINY), np.ones(x.shape[1])]
    )
    change = (x[..., 1] - x[..., 0]) / trial.spread[:, None]
    found = np.linalg.lstsq(z.T, change.T, rcond=None)[0].T
    # Only the part of the noise that grows with the state makes it unstable.
    squares = np.linalg.lstsq(np.vstack([z[:-1] ** 2, z[-1]]).T, ((change - found @ z) ** 2).T, rcond=None)[0]
    return found[:, :-1] / dt, max(0.0, float(np.linalg.eigvals(squares[:n]).real.max())) / dt, squares[n:-1]
