"""How much of each signal is its own: what no constant and no linear function of the other signals explains."""

from __future__ import annotations

import math

import numpy as np

from .._common.types import TINY, Array
from ..linalg.basics import triangular_factor
from .samples import Samples

# Below these shares a signal has no part of its own. An input's is far larger, because under feedback the rounding
# and the noise of the logged states would pass for exploration.
NOT_EXCITED = 5e-3
REDUNDANT = 1e-7
_BLOCK = 200_000  # Samples that are copied at a time, so that a long log needs little more memory.
_HUGE = 100  # Beyond this many times the typical size, a sample is scaled down: a run that diverges drowns the others.
_CONSTANT = 1e-13  # A signal that varies by less, relative to its mean, varies by round-off.
_COLLINEAR = 1e-10  # The regressions ignore singular values below this share of the largest.
_CHOSEN_LEVELS = 20  # A signal with no more levels was chosen so, not rounded.
# An input is made of steps if it changes in less than this share of the samples, and its own part then jumps by this
# many times its usual change. No feedback of noisy or rounded states looks like that.
_RARELY, _JUMP = 0.5, 2
# Sensor noise must show by this many standard errors, and then explains an own part of up to this multiple of it.
_SIGNIFICANT, _NOISE_MULTIPLE = 3.5, 3
_CLEARLY_EXCITED = 0.5  # With this share of its own, an input is more than feedback of noise.


def own_shares(samples: Samples) -> tuple[Array, int]:
    """Return the share of each signal's spread that is its own, and the rank of the centred signals."""
    z, n = samples.z, samples.n
    few, early = z[:, :: 1 + z.shape[1] // _BLOCK], samples.window(0, min(z.shape[1], _BLOCK))
    center = np.median(few, axis=1, keepdims=True)
    typical = np.median(np.abs(few[:n] - center[:n]), axis=1, keepdims=True)
    triangle = np.zeros((0, 1 + len(z)))
    for start in range(0, z.shape[1], _BLOCK):
        block = z[:, start : start + _BLOCK] - center
        excess = (np.abs(block[:n]) / np.where(typical > 0, _HUGE * typical, np.inf)).max(axis=0).clip(1)
        triangle = triangular_factor(np.vstack([triangle, (np.vstack([np.ones(len(excess)), block]) / excess).T]))
    size = np.linalg.norm(triangle[1:, 1:], axis=0)
    size = np.where(size > _CONSTANT * np.abs(center[:, 0] * triangle[0, 0]), size, np.inf)
    unit = triangle[1:, 1:] / size
    rounding = np.array([_rounding_step(row) for row in few]) * abs(triangle[0, 0]) / (math.sqrt(12) * size)
    shares = np.empty(len(z))
    for i in range(len(z)):
        mix = np.insert(-np.linalg.lstsq(np.delete(unit, i, axis=1), unit[:, i], rcond=_COLLINEAR)[0], i, 1)
        own, by_rounding = float(np.sum((unit @ mix) ** 2)), 2 * (rounding * mix) ** 2
        if i >= n and _is_made_of_steps(early, i, mix / size):
            own -= by_rounding[n:].sum()
        elif i >= n:
            own -= by_rounding.sum()
            if 0 < own < _CLEARLY_EXCITED**2 and _is_sensor_noise(early, i):
                own = 0
        shares[i] = math.sqrt(max(0, own))
    return shares, int((np.linalg.svd(unit, compute_uv=False) > NOT_EXCITED).sum())


def _is_made_of_steps(samples: Samples, i: int, mix: Array) -> bool:
    """Tell whether input i mostly stands still, and then jumps on its own; `mix` @ z is its own part."""
    starts = samples.step_starts
    changes, squares = np.diff(samples.z[i])[starts] != 0, np.diff(mix @ samples.z)[starts] ** 2
    if not 0 < changes.sum() < _RARELY * len(starts):
        return False
    return bool(squares[changes].mean() > _JUMP**2 * squares[~changes].mean())


def _is_sensor_noise(samples: Samples, i: int) -> bool:
    """Tell whether input i's own part is little more than the noise of the logged states, passed through its feedback.

    That noise shows as a negative correlation between successive errors in predicting the feedback.
    """
    n, index = samples.n, samples.step_starts
    z = samples.z - samples.z.mean(axis=1, keepdims=True)
    z /= np.abs(z).max(axis=1, keepdims=True) + TINY
    others = np.delete(z, i, axis=0)
    mix = np.linalg.lstsq(others.T, z[i], rcond=_COLLINEAR)[0]
    feedback, before = mix[:n] @ z[:n, index + 1], np.vstack([others[:, index], np.ones(len(index))])
    miss = feedback - np.linalg.lstsq(before.T, feedback, rcond=_COLLINEAR)[0] @ before
    # The plant's own noise grows with the state, so samples near the middle tell the most.
    size = ((z[:n, index] - np.median(z[:n], axis=1, keepdims=True)) ** 2).sum(axis=0)
    weight = (np.diff(index) == 1) / (size[:-1] + np.median(size) + TINY)
    noise, own = -miss[1:] * miss[:-1] * weight, (z[i] - mix @ others)[index[1:]] ** 2 * weight
    return bool(noise.sum() > _SIGNIFICANT * np.linalg.norm(noise) and _NOISE_MULTIPLE * noise.sum() > own.sum())


def _rounding_step(signal: Array) -> float:
    """Return the step to which a signal was rounded, or 0."""
    levels = np.unique(signal)
    return float(np.diff(levels).min()) if len(levels) > _CHOSEN_LEVELS else 0.0
