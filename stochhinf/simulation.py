"""Sample paths and exact moments of a plant, on arrays."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from control.exception import ControlDimension

from ._common.parallel import Progress, ordered_map
from ._common.validation import Array, as_array, as_vector
from .errors import DivergenceError, warn
from .linalg.basics import symmetric
from .linalg.discretization import SampleStep, euler, exact

_CHUNK_PATHS, _BLOCK_STEPS = 1024, 16  # So many fit the processor's cache.
_OVERFLOW = 1e100  # Products of larger states would overflow.
_EQUAL_STEPS = 1e9  # Steps that agree to one part in this many share their map.
# A step is cut up until its noise has the variance 1/20, and so is nearly Gaussian, but into no more pieces than this.
_PIECES_PER_VARIANCE, _MAX_PIECES = 20, 32
# A run diverges if it ends this many times above its first tenth, and this many above its first half.
_GROWTH, _LATE_GROWTH, _EARLY_PART = 1e6, 100, 10
_MOMENT_ACCURACY = 1e-11  # `moments` is called exact, and its errors add up over the steps.


def as_signal(name: str, value: Any, rows: int, paths: int, t: Array) -> Array:
    """Return an input as (signal, path, time), from a constant, an array, or a function of time."""
    if callable(value):
        value = np.array([as_vector(f"{name}(t)", value(now), rows) for now in t]).T
    signal = as_array(name, 0.0 if value is None else value, copy=False)
    if signal.shape == (len(t),) and rows == 1:
        signal = signal[None, None]
    elif signal.shape in ((), (rows,)):
        signal = signal.reshape(-1, 1, 1)
    elif signal.shape == (rows, len(t)):
        signal = signal[:, None]
    elif signal.shape not in ((rows, paths, len(t)), (rows, 1, len(t))):
        raise ControlDimension(
            f"{name} must have shape ({rows},), ({rows}, {len(t)}) or ({rows}, {paths}, {len(t)}), as (signal, path, "
            f"time); it has shape {signal.shape}."
        )
    return np.broadcast_to(signal, (rows, paths, len(t)))


def _for_each_step(t: Array, make: Callable[[float], SampleStep]) -> list[SampleStep]:
    """Return the map of each step, made once for all steps that are equal but for round-off."""
    steps = np.diff(t)
    _, first, kind = np.unique(np.rint(np.log(steps / steps[0]) * _EQUAL_STEPS), return_index=True, return_inverse=True)
    made = [make(float(steps[k])) for k in first]
    return [made[k] for k in kind]


@dataclass(frozen=True)
class Dynamics:
    """dX = F z dt + Σ G z dW with z = (x, u, v); the inputs are `feedback` x plus given signals."""

    F: Array
    G: Array
    feedback: Array
    hold: bool

    def steps(self, t: Array, scheme: str, substeps: int | None) -> list[SampleStep]:
        """Return the steps of z, in which the held inputs are states that do not move."""
        n, q = self.F.shape
        F, G = np.zeros((q, q)), np.zeros((len(self.G), q, q))
        F[:n], G[:, :n] = self.F, self.G
        if not self.hold:
            F[:n, :n] += self.F[:, n:] @ self.feedback
            G[:, :n, :n] += self.G[:, :, n:] @ self.feedback
        if scheme == "euler":
            return _for_each_step(t, lambda step: euler(F, G, step, substeps or 1))
        # A step is Gaussian, so where the noise is strong it is cut up to keep the tails of the distribution too.
        strength = sum(np.abs(np.linalg.eigvals(noise[:n, :n])).max() ** 2 for noise in G)
        return _for_each_step(
            t,
            lambda step: exact(
                F, G, step, substeps or min(1 + int(_PIECES_PER_VARIANCE * strength * step), _MAX_PIECES)
            ),
        )


@np.errstate(all="ignore")
def _advance(dynamics: Dynamics, steps: list[SampleStep], job: tuple[Array, Array, Array, list[int]]) -> Array:
    """Simulate one chunk of paths; return z as (signal, path, time)."""
    x, u, v, key = job
    n, times, rng = len(x), len(steps) + 1, np.random.Generator(np.random.SFC64(key))
    z = np.empty((dynamics.F.shape[1], x.shape[1], times))
    # Paths must be adjacent while stepping and times in the result; a block that fits the cache is turned over at once.
    buffer = np.empty((_BLOCK_STEPS, *z.shape[:2]))
    held, last, stacked = dynamics.hold and dynamics.feedback.any(), None, dynamics.F
    for start in range(0, times, _BLOCK_STEPS):
        block, span = buffer[: times - start], slice(start, start + _BLOCK_STEPS)
        block[:, n : n + len(u)], block[:, n + len(u) :] = (
            u[..., span].transpose(2, 0, 1),
            v[..., span].transpose(2, 0, 1),
        )
        for now, step in zip_longest(block, steps[span]):
            now[:n] = x
            if held:
                now[n:] += dynamics.feedback @ x
            if step is not None and step is not last:
                last, stacked = step, np.concatenate([step.mean[None], step.factors])[:, :n].reshape(-1, len(now))
            for repeat in range(0 if step is None else step.repeats):
                terms = (stacked @ (np.concatenate([x, now[n:]]) if repeat else now)).reshape(-1, *x.shape)
                terms[1:] *= rng.standard_normal((len(terms) - 1, 1, x.shape[1]))
                x = terms.sum(axis=0)
        if not dynamics.hold:
            block[:, n:] += dynamics.feedback @ block[:, :n]
        z[..., span] = block.transpose(1, 2, 0)
    return z


def sample_paths(
    dynamics: Dynamics,
    t: Array,
    signals: tuple[Array, Array, Array],
    *,
    scheme: str,
    substeps: int | None,
    entropy: int,
    executor: Executor | None,
    progress: bool | None,
) -> Array:
    """Return z as (signal, path, time). Each fixed chunk of paths has its own random stream."""
    x0, u, v = signals
    n, paths = x0.shape
    with np.errstate(all="ignore"):
        steps = dynamics.steps(t, scheme, substeps)
    parts = [slice(start, start + _CHUNK_PATHS) for start in range(0, paths, _CHUNK_PATHS)]
    jobs = ((x0[:, part], u[:, part], v[:, part], [entropy, i]) for i, part in enumerate(parts))
    z = np.empty((dynamics.F.shape[1], paths, len(t)))
    peaks = np.zeros(len(t))
    with Progress(progress, "simulating", len(parts)) as bar:
        for part, chunk in zip(parts, ordered_map(partial(_advance, dynamics, steps), jobs, executor), strict=True):
            if len(parts) == 1:
                z = chunk
            else:
                z[:, part] = chunk
            peaks = np.maximum(peaks, np.maximum(chunk[:n].max(axis=(0, 1)), -chunk[:n].min(axis=(0, 1))))
            bar.tick()
    _report_growth(t, peaks)
    return z


def _report_growth(t: Array, peaks: Array) -> None:
    advice = "Give a stabilising K, shorten the horizon or, if the loop is stable in continuous time, the sample time."
    lost = np.flatnonzero(~(peaks < _OVERFLOW))
    if lost.size:
        raise DivergenceError(
            f"the simulation diverged: the state passed {_OVERFLOW:.0e} at t = {t[lost[0]]:.4g}. {advice}"
        )
    moving = peaks[peaks > 0]
    if len(moving) > 2:
        first, half = moving[: 1 + len(moving) // _EARLY_PART].max(), moving[: len(moving) // 2].max()
        if moving[-1] > _GROWTH * first and moving[-1] > _LATE_GROWTH * half:
            warn(f"the simulation is diverging: the state grew from {first:.3g} to {moving[-1]:.3g}. {advice}")


@np.errstate(all="ignore")
def moments(A: Array, C: Array, t: Array, x0: Array) -> tuple[Array, Array]:
    """Return the mean (n, time) and covariance (n, n, time) of dX = AX dt + Σ C X dW."""
    means, covariances = [x0], [np.zeros(A.shape)]
    for step in _for_each_step(t, lambda h: exact(A, C, h, accuracy=_MOMENT_ACCURACY)):
        mean, covariance = means[-1], covariances[-1]
        for _ in range(step.repeats):
            spread = step.factors @ (covariance + np.outer(mean, mean)) @ step.factors.transpose(0, 2, 1)
            mean, covariance = step.mean @ mean, symmetric(step.mean @ covariance @ step.mean.T + spread.sum(axis=0))
        if not math.isfinite(covariance.trace() + mean @ mean):
            raise DivergenceError(
                f"the moments diverged at t = {t[len(means)]:.4g}. Give a stabilising K, or shorten the horizon."
            )
        means.append(mean)
        covariances.append(covariance)
    return np.stack(means, axis=-1), np.stack(covariances, axis=-1)
