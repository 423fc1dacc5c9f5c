"""The errors of Algorithm 3: ready-made ones, the M(P) to which they are added, and when a run has settled."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._common.types import Array
from ..games.game import Game
from ..games.hamiltonian import Hamiltonian
from ..linalg.basics import norm, symmetric

StepError = Callable[[int, int, Array], Array]
PolicyError = Callable[[int, Array], Array]

_RESIDUAL_FALLS = 0.5  # A run still makes progress if its residual falls to this share,
_ERROR_FALLS = 0.9  # or the added error falls to this one,
_VALUE_MOVES = 0.01  # or its value moves on by this one.


@dataclass(frozen=True)
class RandomError:
    """A symmetric ΔM of norm size · rate^(outer + inner), in a new direction each step unless it is `fixed`."""

    size: float
    entropy: int
    rate: float = 1.0
    fixed: bool = False

    def __call__(self, outer: int, inner: int, M: Array) -> Array:
        key = [self.entropy] if self.fixed else [self.entropy, outer, inner]
        direction = symmetric(np.random.default_rng(key).standard_normal(M.shape))
        return direction * (self.size * self.rate ** (outer + inner) / norm(direction))


@dataclass(frozen=True)
class GivenError:
    """The same ΔM in every step."""

    matrix: Array

    def __call__(self, outer: int, inner: int, M: Array) -> Array:
        return self.matrix


@dataclass(frozen=True)
class RandomPolicyError:
    """An error of Lv with the norm `size`, in a new direction each outer step."""

    size: float
    entropy: int

    def __call__(self, outer: int, Lv: Array) -> Array:
        direction = np.random.default_rng([self.entropy + 1, outer]).standard_normal(Lv.shape)
        return direction * (self.size / norm(direction))


def users_matrix(game: Game, M: Hamiltonian, d: Array) -> Array:
    """Return M(P) in the user's units, for states that were divided by d; at γ = inf it has no v blocks."""
    n, k = len(d), len(d) + len(M.uu)
    full = np.zeros((k + len(M.vx), k + len(M.vx)) if game.inverse_gamma else (k, k))
    full[:n, :n], full[n:k, :n], full[n:k, n:k] = symmetric(M.xx) / d / d[:, None], M.ux / d, symmetric(M.uu)
    if game.inverse_gamma:
        full[k:, :n], full[k:, k:] = M.vx / game.inverse_gamma / d, -symmetric(M.penalty) / game.inverse_gamma**2
        if M.vu is not None:
            full[k:, n:k] = M.vu / game.inverse_gamma
    full[:n, n:], full[n:k, k:] = full[n:, :n].T, full[k:, n:k].T
    return full


def from_users_matrix(game: Game, exact: Hamiltonian, d: Array, M: Array) -> Hamiltonian:
    """Undo `users_matrix`. A game with Mvu = 0 is improved as Sun and Jia do, without that block of the error."""
    unit, n = game.inverse_gamma, len(d)
    u, v = slice(n, n + len(exact.uu)), slice(n + len(exact.uu), None)
    found = replace(exact, ux=M[u, :n] * d, uu=M[u, u])
    if M[v].size:
        found.vx, found.vv = M[v, :n] * d * unit, M[v, v] * unit**2 + np.eye(len(exact.vx))
        found.vu = M[v, u] * (0.0 if exact.vu is None else unit)
    return found


class Settling:
    """Tells when nothing has improved for a while: not the residual, nor the error that is added, nor the value."""

    def __init__(self, direction: int, every: int, patience: int) -> None:
        self._steps, self._waited = 0, 0
        self._direction, self._every, self._patience = direction, every, patience
        self._residual = self._error = self._value = math.inf

    def reached(self, residual: float, error: float, P: Array) -> bool:
        value = -self._direction * P.trace()
        self._steps, self._waited = self._steps + 1, self._waited + 1
        if residual < _RESIDUAL_FALLS * self._residual:
            self._residual, self._waited = residual, 0
        if 0 < error < _ERROR_FALLS * self._error:
            self._error, self._waited = error, 0
        if value < self._value - _VALUE_MOVES * abs(value):
            self._value, self._waited = value, 0
        return self._waited >= self._patience and self._steps % self._every == 0
