"""How much of each signal is its own: what no constant and no linear function of the other signals explains."""

from __future__ import annotations

import math

import numpy as np

from .._common.validation import Array
from ..linalg.basics import triangular_factor
from .samples import Samples

_BLOCK = 200_000
# Below these shares a signal has no part of its own. An input's is far larger, because under feedback the rounding
# and the noise of the logged states would pass for exploration.
NOT_EXCITED = 5e-3
REDUNDANT = 1e-7


def own_shares(samples: Samples) -> tuple[Array, int]:
    """Return the share of each signal's spread that is its own, and the rank of the centred signals."""
    z, n = samples.z, samples.n
    few = z[:, :: 1 + z.shape[1] // _BLOCK]
    center = np.median(few, axis=1, keepdims=True)
    typical = np.median(np.abs(few[:n] - center[:n]), axis=1, keepdims=True)
    triangle = np.zeros((0, 1 + len(z)))
    for start in range(0, z.shape[1], _BLOCK):
        block = z[:, start : start + _BLOCK] - center
        # A run that diverges must not drown the others, so huge samples are scaled down.
        excess = (np.abs(block[:n]) / np.where(typical > 0, 100 * typical, np.inf)).max(axis=0).clip(1)
        triangle = triangular_factor(np.vstack([triangle, (np.vstack([np.ones(len(excess)), block]) / excess).T]))
    size = np.linalg.norm(triangle[1:, 1:], axis=0)
    unit = triangle[1:, 1:] / np.where(size > 1e-13 * np.abs(center[:, 0] * triangle[0, 0]), size, np.inf)
    rounding = np.array([_resolution(row) for row in few]) * abs(triangle[0, 0]) / (math.sqrt(12) * size + 1e-300)
    shares = np.empty(len(z))
    for i in range(len(z)):
        others = np.delete(unit, i, axis=1)
        mix = np.insert(-np.linalg.lstsq(others, unit[:, i], rcond=1e-10)[0], i, 1)
        shares[i] = math.sqrt(max(0, np.sum((unit @ mix) ** 2) - 2 * np.sum((rounding * mix) ** 2) * (i >= n)))
    early = samples.window(0, min(z.shape[1], _BLOCK))
    shares[[i for i in range(n, len(z)) if 0 < shares[i] < 0.5 and _is_sensor_noise(early, i)]] = 0
    return shares, int((np.linalg.svd(unit, compute_uv=False) > NOT_EXCITED).sum())


def _is_sensor_noise(samples: Samples, i: int) -> bool:
    """Tell whether input i's own part is little more than the noise of the logged states, passed through its feedback.

    That noise shows as a negative correlation between successive errors in predicting the feedback.
    """
    n, index = samples.n, samples.step_starts
    z = samples.z - samples.z.mean(axis=1, keepdims=True)
    z /= np.abs(z).max(axis=1, keepdims=True) + 1e-300
    others = np.delete(z, i, axis=0)
    mix = np.linalg.lstsq(others.T, z[i], rcond=1e-10)[0]
    feedback, before = mix[:n] @ z[:n, index + 1], np.vstack([others[:, index], np.ones(len(index))])
    miss = feedback - np.linalg.lstsq(before.T, feedback, rcond=1e-10)[0] @ before
    # The plant's own noise grows with the state, so samples near the middle tell the most.
    size = ((z[:n, index] - np.median(z[:n], axis=1, keepdims=True)) ** 2).sum(axis=0)
    weight = (np.diff(index) == 1) / (size[:-1] + np.median(size) + 1e-300)
    echo, own = -miss[1:] * miss[:-1] * weight, (z[i] - mix @ others)[index[1:]] ** 2 * weight
    return bool(echo.sum() > 3.5 * np.linalg.norm(echo) and 3 * echo.sum() > own.sum())


def _resolution(signal: Array) -> float:
    """Return the step to which a signal was rounded; one with a few levels was chosen so, not rounded."""
    levels = np.unique(signal)
    return float(np.diff(levels).min()) if len(levels) > 20 else 0.0
