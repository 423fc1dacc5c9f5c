"""How far inputs move the states: at given frequencies, in time, and where no pole makes that large."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .._common.types import Array
from .basics import fastest_pole, identity, norm_bound, solve

_BEYOND = 2  # It is measured at a real point that is this factor beyond the poles,
_BEYOND_STEP = 1.05  # or this one in discrete time.
_CHAIN = 0.1  # Poles below this share of the drift's norm say little of how fast the plant can be moved.


def pace(A: Array) -> float:
    """Return how fast a continuous plant is. A chain of integrators takes that from its balanced states."""
    return max(fastest_pole(A), _CHAIN * norm_bound(A)) or 1.0


def response_beyond_poles(F: Array, discrete: bool) -> Array:
    """Return the transfer matrix from u to (x, u) there, for the drift F = [A B]."""
    (n, size), A = F.shape, F[:, : len(F)]
    point = _BEYOND_STEP * max(fastest_pole(A), 1.0) if discrete else _BEYOND * pace(A)
    return np.vstack([solve(point * identity(n) - A, F[:, n:]), identity(size - n)])


def frequency_response(A: Array, B: Array, C: Array, z: Array) -> Array:
    """Return C (zI - A)⁻¹ B as (point, output, input), by back substitution in the Schur form."""
    T, U = scipy.linalg.schur(A, "complex")
    return triangular_response(T, U.conj().T @ B, C @ U, z)


def triangular_response(T: Array, B: Array, C: Array, z: Array) -> Array:
    """Return the same for an upper triangular T."""
    x, gaps = np.tile(B, len(z)), np.repeat(z - T.diagonal()[:, None], B.shape[1], axis=1)
    for i in reversed(range(len(T))):
        x[i] = (x[i] + T[i, i + 1 :] @ x[i + 1 :]) / gaps[i]
    return np.asarray(C @ x).reshape(len(C), len(z), B.shape[1]).swapaxes(0, 1)


def free_response(A: Array, C: Array, steps: int) -> Array:
    """Return C Aᵏ for k from 0, as (step, output, state)."""
    rows = C[None]
    while len(rows) < steps:
        rows, A = np.concatenate([rows, rows[: steps - len(rows)] @ A]), A @ A
    return rows
