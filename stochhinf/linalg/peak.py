"""The H∞ norm of a stable system without noise, and its slope in the system's matrices. Nothing here is proved.

The peak is found by the level-set method of Bruinsma and Steinbuch (Syst. Control Lett. 14, 1990).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from .._common.types import EPS, Array
from .basics import BreakdownError, identity, inverse, norm, solve

_ABOVE = 1 + 1e-6  # Each level lies this factor above the best gain so far, which may be that of D.
_SETTLED = 1 + 3e-4  # The method converges quadratically, so a step that gains less leaves about the square.
_ON_AXIS = 1e-4  # An eigenvalue with a lower damping ratio may mark a crossing. One too many only costs time.
_WIDE = 1.5  # Where crossings are this factor apart, the gain is also taken so far from each.
_MAX_LEVELS = 30  # Two or three are usual.


def peak(system: Array, n: int, discrete: bool, guesses: Sequence[float], ceiling: float) -> tuple[float, float]:
    """Return the largest gain of [A B; C D] with n states, and its frequency; or the first gain above the `ceiling`.

    For a discrete system all frequencies are those of its Cayley transform, z = (1 + jω)/(1 - jω).
    """
    system = _cayley(system, n) if discrete else system
    A, B, C, D = system[:n, :n], system[:n, n:], system[n:, :n], system[n:, n:]

    def largest(frequencies: Array) -> tuple[float, float]:
        response = C @ np.linalg.solve(1j * frequencies[:, None, None] * identity(n) - A, B[None]) + D
        gains = np.linalg.svd(response, compute_uv=False)[:, 0]
        return float(gains[i := gains.argmax()]), float(frequencies[i])

    best = largest(np.array([0.0, *filter(math.isfinite, guesses)]))
    if best[0] < norm(D):
        best = max(best, (float(np.linalg.svd(D, compute_uv=False)[0]), math.inf))
    for _ in range(_MAX_LEVELS):
        if not 0 < best[0] < ceiling or not len(crossings := _crossings(A, B, C, D, _ABOVE * best[0])):
            break
        # A level just above the gain at 0 or at infinity has a crossing there too, which round-off can hide.
        low, high = crossings[:-1], crossings[1:]
        wide = (high > _WIDE * low).any() or len(crossings) % 2
        between = np.concatenate([(low + high) / 2, *([crossings / _WIDE, crossings * _WIDE] if wide else [])])
        last, best = best[0], max(best, largest(between))
        if best[0] == last or (best[0] < _SETTLED * last and not wide):
            break
    return best


def _cayley(system: Array, n: int) -> Array:
    """Return the continuous system with the same gains."""
    root = math.sqrt(2)
    resolvent = inverse(system[:n, :n] + identity(n))
    left, right = np.vstack([root * identity(n), -system[n:, :n]]), np.hstack([root * identity(n), -system[:n, n:]])
    continuous = -left @ resolvent @ right
    continuous[:n, :n] += identity(n)
    continuous[n:, n:] += system[n:, n:]
    return np.asarray(continuous)


def _crossings(A: Array, B: Array, C: Array, D: Array, level: float) -> Array:
    """Return the frequencies at which a singular value equals the level: the Hamiltonian's imaginary eigenvalues."""
    n, C, D = len(A), C / level, D / level
    inputs, H = np.concatenate([C.T @ D, B]), np.empty((2 * len(A), 2 * len(A)))
    both = inputs @ solve(identity(B.shape[1]) - D.T @ D, inputs.T)
    H[:n, :n], H[:n, n:], H[n:, :n] = A + both[n:, :n], both[n:, n:], -C.T @ C - both[:n, :n]
    H[n:, n:] = -H[:n, :n].T
    if not math.isfinite(size := norm(H)):
        raise BreakdownError("the loop's gain overflowed")
    real, imaginary = lapack.dgeev(H, compute_vl=0, compute_vr=0)[:2]
    return np.sort(imaginary[(imaginary > 0) & (np.abs(real) < _ON_AXIS * imaginary + len(H) * EPS * size)])


def peak_slope(system: Array, n: int, discrete: bool, frequency: float) -> Array:
    """Return the slope of the largest singular value at one frequency, in each entry of [A B; C D]."""
    A, B, C, D = system[:n, :n], system[:n, n:], system[n:, :n], system[n:, n:]
    resolvent = np.zeros((n, n))
    if discrete or math.isfinite(frequency):
        point = np.exp(2j * math.atan(frequency)) if discrete else 1j * frequency
        resolvent = np.linalg.inv(point * identity(n) - A)
    states = resolvent @ B
    left, _, right = np.linalg.svd(C @ states + D, full_matrices=False)
    u, v = left[:, 0].conj(), right[0].conj()
    return np.outer(np.concatenate([u @ C @ resolvent, u]), np.concatenate([states @ v, v])).real
