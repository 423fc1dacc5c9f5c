"""The disk margin of several loops at once: each may change in gain and phase within its own disk.

It is 1 over the peak of the structured singular value μ of T - I/2. The least norm of D (T - I/2) D⁻¹ over diagonal D
bounds μ from above, and equals it for up to three loops (Doyle, IEE Proc. D 129, 1982).
So the margin errs to the safe side.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._common.types import Array
from .basics import identity
from .bfgs import Descent, Stop, descend
from .frequency import INFINITE, Response, closer, summits

_SWEEPS = 5  # Of Osborne's balancing, which is the best D for two loops and near it for more.
_COUPLING = 1e-24  # Of the squares that go round. It keeps D finite where one loop does not act on another.
_PEAKS = 2  # So many local maxima are looked at closely.
_MOST_POLISHED = 12  # At so many frequencies at most, the highest first, D is improved by a descent.
_POLISH = Stop(60, 1e-6)  # That gains a few percent, nearly all of it in the first ten steps.
_FLAT = 1e-3  # It ends at a slope below this, where about the square of that is left to gain.
_FIRST_FALL = 0.01  # Its first step aims to gain this share.
_SAME = 1 + 1e-4  # Bounds within this factor of one that was polished are left as they are.


def multiloop_disk_margin(response: Response, rows: slice, step: float) -> tuple[float, float]:
    """Return that of these rows of T, and its frequency. A discrete system takes this `step`."""
    omega = response.grid
    M, bounds = _balanced(response, omega, rows)
    _polish(M, bounds)
    peaks = summits(bounds, _PEAKS)
    if (more := closer(omega, np.append(peaks - 1, peaks))).size:
        M, bounds = map(np.concatenate, zip((M, bounds), _balanced(response, more, rows), strict=True))
        omega = np.append(omega, more)
        _polish(M, bounds)
    at = float(omega[bounds.argmax()])
    return 1 / bounds.max(), 2 * math.atan(at) / step if response.discrete else at if at < INFINITE else math.inf


def _balanced(response: Response, omega: Array, rows: slice) -> tuple[Array, Array]:
    """Return D (T - I/2) D⁻¹ for each frequency, with the D that makes its Frobenius norm least, and its norm."""
    M = response.block(omega, rows)
    M = M - (eye := identity(M.shape[1])) / 2
    squares, d = np.abs(M) ** 2 * (1 - eye), np.ones(M.shape[:2])
    for _ in range(_SWEEPS if len(eye) > 2 else 1):
        for i in range(len(eye)):
            row, column = (squares[:, i] / d).sum(axis=1) * d[:, i], (squares[..., i] * d).sum(axis=1) / d[:, i]
            # One of the two may vanish, and then the other is brought down to this floor.
            floor = _COUPLING * (row + column).clip(_COUPLING) ** -1.0 * (row * column < _COUPLING)
            d[:, i] *= np.sqrt((column + floor) / (row + floor))
    M = _scaled(M, np.log(d) / 2)
    return M, _norms(M)


def _scaled(M: Array, logarithms: Array) -> Array:
    return np.asarray(M * np.exp(logarithms[..., :, None] - logarithms[..., None, :]))


def _norms(M: Array) -> Array:
    return np.asarray(np.sqrt(np.linalg.eigvalsh(M.conj().swapaxes(1, 2) @ M)[:, -1]))


def _polish(M: Array, bounds: Array) -> None:
    """Lower the highest bounds in place. The change of D at one frequency is tried at all others that are higher."""
    polished = 0.0
    for _ in range(_MOST_POLISHED if M.shape[1] > 2 else 0):
        if bounds[top := bounds.argmax()] <= _SAME * polished:
            break

        def function(x: Array, _: float, one: Array = M[top]) -> tuple[float, Callable[[], Array]]:
            if not np.isfinite(scaled := _scaled(one, x)).all():
                return math.inf, lambda: x
            left, sizes, right = np.linalg.svd(scaled)
            slope = np.abs(left[:, 0]) ** 2 - np.abs(right[0]) ** 2
            return math.log(sizes[0]), lambda: slope * (np.abs(slope).max() > _FLAT)

        found = descend(function, lambda x: np.eye(len(x)), Descent(np.zeros(M.shape[1])), _POLISH, _FIRST_FALL)
        polished = max(polished, math.exp(found.value))
        higher = np.flatnonzero(bounds > polished)
        norms = _norms(tried := _scaled(M[higher], found.x))
        better = norms < bounds[higher]
        M[higher[better]], bounds[higher[better]] = tried[better], norms[better]
