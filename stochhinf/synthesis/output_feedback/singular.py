"""Problems that have no best controller, and the regular ones that stand in for them.

A free control or an exact sensor calls for an infinite gain, and is given a weight or an error. A mode on the edge of
stability that the cost does not see, or that no disturbance excites, calls for a vanishing gain, and is given a weight
or a disturbance. So a controller for the changed problem is at least as good on the given one. Nothing is added that is
not needed: a weight with a large gain at low frequencies would magnify even the least error of a sensor.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...games.model_game import ModelGame
from ...linalg.basics import BreakdownError, diagonal_blocks, identity, positive
from ...linalg.coordinates import equilibration
from ...linalg.response import response_beyond_poles
from ...model.plant import Plant
from ..refusals import UnseenModeError, check_modes_are_seen
from .model import Observed
from .saddle import Equation

SHARES = 10.0 ** -np.arange(2, 31)  # Of squares. Each makes the fastest poles up to three times as fast as the last.
_DEFINITE = 1e-10  # A weight that is not definite by this share of its diagonal leaves the Riccati equation no digits.


class Addition(NamedTuple):
    """Whether the modes of a regulator get a further weight, and how much of one each of its controls gets."""

    modes: bool
    controls: tuple[float, ...]

    def __bool__(self) -> bool:
        return self.modes or any(self.controls)


Additions = tuple[Addition, Addition]  # For the regulator, and for the observer as its transpose.


def _halves(problem: Observed) -> tuple[tuple[Array, Array, Array], tuple[Array, Array, Array]]:
    """Return [A B], the weight on (x, u) and the other side's map, for the regulator and the transposed observer."""
    (n, k, m), F = problem.sizes, problem.F
    driven = np.vstack([F[:k, n + m :], problem.Dy])
    observer = np.vstack([F[:k, :k], problem.Cy[:, :k]]).T, driven @ driven.T, F[:k, n : n + m].T
    return (F[:, : n + m], problem.W[: n + m, : n + m], np.vstack([problem.Cy, identity(n)[k:]])), observer


def needed(problem: Observed) -> Additions:
    """Return what makes the problem regular; nothing, if it is."""
    regulator, observer = (_needed(F, W, problem.discrete) for F, W, _ in _halves(problem))
    return regulator, observer


def everything(problem: Observed) -> Additions:
    """Return the additions to every weight and every disturbance."""
    return Addition(True, (1.0,) * problem.sizes[2]), Addition(True, (1.0,) * len(problem.Cy))


def _needed(F: Array, W: Array, discrete: bool) -> Addition:
    n, m = len(F), len(W) - len(F)
    A, Q, free, costless = F[:, :n], W[:n, :n], _free(W[n:, n:]), W.diagonal()[n:] == 0
    with suppress(BreakdownError):
        terms, _, outer = Equation.of(F, W, m, 0.0, discrete)
        # In discrete time a control needs no weight if the cost sees its effect in the next step.
        B = F[:, n:][:, costless]
        if outer is not None and not (free[~costless].any() or _free(B.T @ outer.Q @ B).any()):
            free = 0 * free
        if not free.any():
            A, _, Q = terms
    try:
        if Q.size:
            check_modes_are_seen(ModelGame.of(Plant(A, np.zeros((0, *A.shape)), Q, 0, discrete)), (), ())
    except UnseenModeError:
        return Addition(True, tuple(free))
    return Addition(False, tuple(free))


def _free(R: Array) -> Array:
    """Return each control's share in the combinations that cost nothing."""
    values, vectors = np.linalg.eigh(equilibration(R).form(R))
    shares = (vectors[:, values < _DEFINITE] ** 2).sum(axis=1)
    return np.where(shares > _DEFINITE, shares, 0.0)


def regularised(problem: Observed, share: float, additions: Additions) -> Observed:
    """Return the problem with this share of the additions."""
    weight, fictitious_noise = (
        share * _weights(*half, addition, problem.discrete)
        for half, addition in zip(_halves(problem), additions, strict=True)
    )
    plant = problem.plant._replace(W=problem.W + np.pad(weight, (0, problem.Dy.shape[1])))
    return replace(problem, plant=plant, fictitious_noise=fictitious_noise)


def _weights(F: Array, W: Array, sensors: Array, addition: Addition, discrete: bool) -> Array:
    """Weight the sensors, which see every mode that matters, and the controls by their effect on the cost."""
    n, response = len(F), response_beyond_poles(F, discrete)
    cost = positive(np.einsum("ij,ik,kj->j", response, W, response))
    reading = positive(((sensors @ response[:n]) ** 2 / cost).sum(axis=1))
    return diagonal_blocks(addition.modes * sensors.T / reading @ sensors, np.diag(cost * addition.controls))
