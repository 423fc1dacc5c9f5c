"""Problems that have no best controller, and the regular ones that stand in for them.

A free control or an exact sensor calls for an infinite gain. A mode on the edge of stability that the cost does not
see, or that no disturbance excites, calls for a vanishing one. Weights and disturbances are then added, so a controller
for the changed problem is at least as good on the given one. Each is a small share of what the plant has itself, and
so does not depend on its units.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common.types import Array
from ...games.model_game import ModelGame
from ...linalg.basics import diagonal_blocks, fastest_pole, identity, is_positive, norm_bound, solve
from ...model.plant import Plant
from ..refusals import UnseenModeError, check_modes_are_seen
from .model import Observed

SHARES = 10.0 ** -np.arange(2, 15)  # Of squares. Each makes the fastest poles up to three times as fast as the last.
_DEFINITE = 1e-10  # A weight that is not definite by this share of its diagonal leaves the Riccati equation no digits.
_BEYOND = 2  # Gains are measured at a real point that is this factor beyond the poles,
_BEYOND_STEP = 1.05  # or this one in discrete time.
_CHAIN = 0.1  # Poles below this share of the drift's norm say little of how fast the plant can be moved.


def _halves(problem: Observed) -> tuple[tuple[Array, Array, Array], tuple[Array, Array, Array]]:
    """Return [A B], the weight on (x, u) and the other side's map, for the regulator and the transposed observer."""
    (n, k, m), F = problem.sizes, problem.F
    driven = np.vstack([F[:k, n + m :], problem.Dy])
    observer = np.vstack([F[:k, :k], problem.Cy[:, :k]]).T, driven @ driven.T, F[:k, n : n + m].T
    return (F[:, : n + m], problem.W[: n + m, : n + m], np.vstack([problem.Cy, identity(n)[k:]])), observer


def singular_halves(problem: Observed) -> tuple[bool, bool]:
    """Tell whether the regulator is singular, and whether the observer is."""
    regulator, observer = (_is_singular(F, W, problem.discrete) for F, W, _ in _halves(problem))
    return regulator, observer


def _is_singular(F: Array, W: Array, discrete: bool) -> bool:
    n, m = len(F), len(W) - len(F)
    if not is_positive(W[n:, n:] - _DEFINITE * np.diag(W.diagonal()[n:])):
        return True
    try:
        check_modes_are_seen(ModelGame.of(Plant(F, np.zeros((0, n, n + m)), W, m, discrete)), (), ())
    except UnseenModeError:
        return True
    return False


def regularised(problem: Observed, share: float, halves: tuple[bool, bool]) -> Observed:
    """Return the problem with this share added to the weights of the regulator, the observer, or both."""
    weight, fictitious_noise = (
        _addition(*half, share, problem.discrete) if chosen else 0 * half[1]
        for half, chosen in zip(_halves(problem), halves, strict=True)
    )
    plant = problem.plant._replace(W=problem.W + np.pad(weight, (0, problem.Dy.shape[1])))
    return replace(problem, plant=plant, fictitious_noise=fictitious_noise)


def _addition(F: Array, W: Array, sensors: Array, share: float, discrete: bool) -> Array:
    """Weight the sensors, which see every mode that matters, and the controls by their effect on the cost."""
    n = len(F)
    point = _BEYOND_STEP * max(fastest_pole(F[:, :n]), 1.0) if discrete else _BEYOND * pace(F[:, :n])
    response = np.vstack([solve(point * identity(n) - F[:, :n], F[:, n:]), identity(len(W) - n)])
    cost = _positive(np.einsum("ij,ik,kj->j", response, W, response))
    reading = _positive(((sensors @ response[:n]) ** 2 / cost).sum(axis=1))
    return share * diagonal_blocks(sensors.T / reading @ sensors, np.diag(cost))


def pace(A: Array) -> float:
    """Return how fast a continuous plant is. A chain of integrators takes that from its balanced states."""
    return max(fastest_pole(A), _CHAIN * norm_bound(A)) or 1.0


def _positive(sizes: Array) -> Array:
    """A signal without any effect has no scale of its own."""
    return np.where(sizes > 0, sizes, 1.0)
