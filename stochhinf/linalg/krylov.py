"""Flexible GMRES on matrices: the preconditioner may round.

scipy's GMRES preconditions from the left, so it minimises a residual other than the one that the certificate needs,
and it calls into scipy's BLAS pool between numpy's products.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._common.validation import Array
from .basics import norm

Map = Callable[[Array], Array]

# The basis may hold this many numbers, 100 MB, and has a length in this range: a longer one costs more than it saves.
_BASIS_VALUES, _BASIS_LENGTHS = 12_000_000, (12, 150)
_SLOW = 20  # Steps. A stable equation mostly needs fewer.
_CYCLE_GAIN = 1e-13  # One cycle cannot lower the residual by more, whatever its own estimate says.
_STAGNATION = 0.9  # A cycle that leaves more of the residual is the last.


def gmres(
    apply: Map, precondition: Map, B: Array, rtol: float, when_slow: Callable[[], object], most: int
) -> tuple[Array, float]:
    """Solve apply(X) = B to `rtol`, or until restarts stop helping; return X and the norm of its residual.

    `when_slow` is called if a cycle takes long, and may raise. No cycle starts after `most` applications.
    """
    length = min(most, int(np.clip(_BASIS_VALUES // B.size, *_BASIS_LENGTHS)))
    X, residual = np.zeros_like(B), B
    size = norm(B)
    target, used = rtol * size, 0
    while size > target and used < most:
        step, count = _cycle(apply, precondition, residual, max(target, _CYCLE_GAIN * size), length, when_slow)
        used += count
        trial = X + step
        residual = B - apply(trial)
        last, size = size, norm(residual)
        if not size < last:
            return X, last
        X = trial
        if size > _STAGNATION * last:
            break
    return X, size


def _cycle(
    apply: Map, precondition: Map, B: Array, target: float, length: int, when_slow: Callable[[], object]
) -> tuple[Array, int]:
    """Run one cycle of Arnoldi steps; return the correction and the number of steps."""
    size = norm(B)
    basis = np.empty((length + 1, B.size))
    basis[0] = B.ravel() / size
    hessenberg = np.zeros((length + 1, length))
    # The left null vector of the Hessenberg matrix gives the least residual without solving at each step.
    null = np.ones(length + 1)
    kept: list[Array] = []
    for k in range(1, length + 1):
        if k == min(_SLOW, length):
            when_slow()
        direction = precondition(basis[k - 1].reshape(B.shape))
        kept.append(direction)
        w = apply(direction).ravel()
        for _ in range(2):
            overlap = basis[:k] @ w
            w -= overlap @ basis[:k]
            hessenberg[:k, k - 1] += overlap
        hessenberg[k, k - 1] = height = norm(w)
        if not math.isfinite(height):
            return np.zeros_like(B), k
        if height == 0:
            break
        null[k] = -(null[:k] @ hessenberg[:k, k - 1]) / height
        if not size / norm(null[: k + 1]) > target:
            break
        basis[k] = w / height
    weights = np.linalg.lstsq(hessenberg[: k + 1, :k], size * np.eye(k + 1)[0], rcond=None)[0]
    return sum((weight * X for weight, X in zip(weights, kept, strict=True)), np.zeros_like(B)), k
