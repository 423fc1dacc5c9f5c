"""The H∞ norm of a stable system without noise, and its slope in the system's matrices. Nothing here is proved.

The peak is found by the level-set method of Bruinsma and Steinbuch (Syst. Control Lett. 14, 1990).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from .._common.types import EPS, Array
from .basics import BreakdownError, identity, inverse, norm, solve, transposed

_ABOVE = 1 + 1e-10  # Each level lies this factor above the best gain so far. A descent along a kink needs the digits.
_SETTLED = 1 + 1e-5  # The method converges quadratically, so a step that gains less leaves about the square.
_ON_AXIS = 1e-2  # An eigenvalue with a lower damping ratio may mark a crossing. One too many only costs time.
_NEAR_DIRECT = 1.02  # Within this factor of the gain of D, a level makes the Hamiltonian matrix ill-conditioned.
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
        response = response if len(C) > B.shape[1] else transposed(response)
        squares = np.linalg.eigvalsh(transposed(response).conj() @ response)[:, -1]
        return math.sqrt(squares[i := squares.argmax()]), float(frequencies[i])

    best = largest(np.array([0.0, *filter(math.isfinite, guesses)]))
    direct = float(np.linalg.svd(D, compute_uv=False)[0]) if best[0] < _NEAR_DIRECT * norm(D) else 0.0
    best = max(best, (direct, math.inf))
    for _ in range(_MAX_LEVELS):
        if not 0 < best[0] < ceiling:
            break
        level = _ABOVE * best[0]
        if not len(crossings := _crossings(A, B, C / level, D / level, level < _NEAR_DIRECT * direct)):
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


def _crossings(A: Array, B: Array, C: Array, D: Array, near: bool) -> Array:
    """Return the frequencies at which a singular value is 1: the imaginary eigenvalues of the Hamiltonian matrix.

    That matrix holds the inverse of I - D'D. Where that is `near` to singular, it is left in a pencil.
    """
    n, p = B.shape
    inputs, H = np.concatenate([B, -C.T @ D]), np.zeros((2 * n + p, 2 * n + p))
    H[:n, :n], H[n:-p, :n], H[n:-p, n:-p], H[:-p, -p:] = A, -C.T @ C, -A.T, inputs
    H[-p:, :n], H[-p:, n:-p], H[-p:, -p:] = -inputs[n:].T, B.T, D.T @ D - identity(p)
    H = H if near else H[:-p, :-p] - inputs @ solve(H[-p:, -p:], H[-p:, :-p])
    if not math.isfinite(size := norm(H)):
        raise BreakdownError("the loop's gain overflowed")
    if near:
        pencil = lapack.dgebal(H, scale=1, permute=0)[0], np.diag(np.arange(len(H)) < 2 * n).astype(float)
        real, imaginary, weight = lapack.dggev(*pencil, compute_vl=0, compute_vr=0)[:3]
        real, imaginary = (part[weight != 0] / weight[weight != 0] for part in (real, imaginary))
    else:
        real, imaginary = lapack.dgeev(H, compute_vl=0, compute_vr=0)[:2]
    return np.sort(imaginary[(imaginary > 0) & (np.abs(real) < _ON_AXIS * imaginary + len(H) * EPS * size)])


def peak_slope(system: Array, n: int, discrete: bool, frequency: float) -> Array:
    """Return the slope of the largest singular value at one frequency, in each entry of [A B; C D]."""
    A, B, C, D = system[:n, :n], system[:n, n:], system[n:, :n], system[n:, n:]
    resolvent: Array = np.zeros((n, n))
    if discrete or math.isfinite(frequency):
        point = np.exp(2j * math.atan(frequency)) if discrete else 1j * frequency
        resolvent = np.linalg.inv(point * identity(n) - A)
    states = resolvent @ B
    left, _, right = np.linalg.svd(C @ states + D, full_matrices=False)
    u, v = left[:, 0].conj(), right[0].conj()
    return np.outer(np.concatenate([u @ C @ resolvent, u]), np.concatenate([states @ v, v])).real
