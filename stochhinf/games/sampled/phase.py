"""The value y'Xy between two samples, where y holds the state and the commands, and only the disturbance acts.

With s for the time that is left until the next sample, and θ = 1/γ²,

    dX/ds = F'X + XF + Σ G'XG + W + θ g'(I - θS)⁻¹ g,    g = B'X + Σ E'XG + Wvy,    S = Σ E'XE + Wvv.

The worst disturbance is v = θ (I - θS)⁻¹ g y.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from ..._common.types import TINY, Array
from ...linalg.basics import fastest_pole, identity, is_finite, least_eigenpair, norm_bound, solve, transposed
from ...linalg.collocation import StiffPart, collocate
from ...linalg.coordinates import balancing
from ...linalg.discretization import SampleStep
from ..model_game import ModelGame

_LEAST_SIZE = 1e-7  # Each state's terms count as at least this share of the largest, leaving fast modes aside.
PLAIN_STEP = 4  # Over the rate. Up to here a piece needs no `StiffPart`, and the first piece is no longer.
_TURN = 1.25  # A piece spans at most this many radians of each mode,
_DECAYED = 25  # until that has decayed by this power of e.
_ESCAPE = 8  # A value is taken to grow without bound if so many times its time to the pole is left of the phase.

Stepper = Callable[..., Array]  # It is `collocate`, for one piece.


@dataclass(frozen=True)
class Phase:
    """A part of the sample in which the same command acts: a game on y without controls, for this `length`.

    It keeps the discrete `steps` that were made of it, since every question about a loop starts with one.
    """

    game: ModelGame
    length: float
    steps: dict[tuple[bool, float], tuple[SampleStep, Array]] = field(default_factory=dict)

    @cached_property
    def rate(self) -> float:
        """A bound on how fast second moments change. The commands, which do not move, add nothing to it."""
        moving = np.flatnonzero(self.game.A.any(axis=1) | self.game.C.any(axis=(0, 2)))
        A, C = self.game.A[moving][:, moving], self.game.C[:, moving][:, :, moving]
        if not moving.size:
            return 0.0
        change = balancing(A, C)
        return 2 * norm_bound(change.dynamics(A)) + sum(norm_bound(G) ** 2 for G in change.dynamics(C))

    @cached_property
    def rate_of_poles(self) -> float:
        """The same from the poles of the drift and of each noise. That is no bound, but far less for many states."""
        return 2 * float(np.abs(self._poles).max()) + sum(fastest_pole(G) ** 2 for G in self.game.C)

    @cached_property
    def _poles(self) -> Array:
        return np.linalg.eigvals(self.game.A)

    def longest_piece(self, elapsed: float) -> float:
        """Return the longest piece that follows every oscillation which is still alive."""
        alive = self._poles[self._poles.real * elapsed > -_DECAYED]
        return _TURN / (np.abs(alive.imag).max(initial=0) + TINY)

    def stepper(self, X: Array, theta: float, length: float) -> Stepper:
        """Return what gives the changes at the nodes of a piece that starts near X, from its slope and its start."""
        motion, stiff = length * self.rate, None
        if motion > PLAIN_STEP:
            stiff = StiffPart(*self.closed(theta * self.worst(X, theta)), length)
        return partial(collocate, step=length, pace=min(1.0, motion), stiff=stiff)

    def closed(self, Lv: Array) -> tuple[Array, Array]:
        """Return the drift and each noise under v = Lv y, where Lv may be a stack."""
        game = self.game
        if not game.coupled:
            return game.A + game.B2 @ Lv, game.C
        noises = [G + E @ Lv for G, E in zip(game.C, game.E, strict=True)]
        return game.A + game.B2 @ Lv, np.array(noises) if noises else game.C

    def effect(self, X: Array, weighted: bool = True) -> tuple[Array, Array | None]:
        """Return g and S, or unless `weighted` their parts that are linear in X. An S that is always zero is None."""
        game, g = self.game, self.game.B2.T @ X
        if not game.coupled:
            return g, None
        S = np.zeros((*X.shape[:-2], *game.Wvv.shape))
        for G, E in zip(game.C, game.E, strict=True):
            EX = E.T @ X
            g, S = g + EX @ G, S + EX @ E
        return (g + game.Wvx, S + game.Wvv) if weighted else (g, S)

    def worst(self, X: Array, theta: float) -> Array:
        """Return (I - θS)⁻¹ g."""
        g, S = self.effect(X)
        return g if S is None or not theta else solve(identity(S.shape[-1]) - theta * S, g)

    def penalty(self, X: Array, theta: float) -> Array:
        """Return I - θS, which must stay positive definite."""
        S, eye = self.effect(X)[1], identity(self.game.B2.shape[1])
        return eye if S is None else eye - theta * S

    def slope(self, theta: float, X: Array, source: Array | None = None) -> Array:
        """Return dX/ds, with the `source` added to W."""
        game, half = self.game, _half_slope(self.game.A, self.game.C, X)
        if theta:
            g = self.effect(X)[0]
            half += transposed(g) @ (theta / 2 * (self.worst(X, theta) if game.coupled else g))
        slope = half + transposed(half)
        slope += game.Q if source is None else game.Q + source
        return slope

    def escapes(self, X: Array, theta: float, time: float) -> bool:
        """Tell whether X is about to grow without bound: where v acts most, its square already rules its slope."""
        B = self.game.B2
        if not (theta and B.size and is_finite(X)):
            return False
        least, v = least_eigenpair(-B.T @ X @ B)
        rate, b = -theta * least, B @ v
        return rate * time > _ESCAPE and 2 * b @ self.slope(theta, X) @ b > -least * rate

    def size(self, X: Array, theta: float) -> Array:
        """Return, for each state, the size of the terms that cancel in the slope at X."""
        game, worst = self.game, self.worst(X, theta)
        size = 2 * np.abs(X * game.A).sum(axis=0) + np.abs(game.Q.diagonal()) + theta * (worst * worst).sum(axis=0)
        for G in game.C:
            size += np.abs((G * (X @ G)).sum(axis=0))
        slow = np.abs(X.diagonal()) * min(self.rate, 1 / self.length)
        largest = min(size.max(), (np.abs(X.diagonal()) / self.length + game.Q.diagonal()).max())
        return size + slow + _LEAST_SIZE * largest + TINY


def linear_slope(A: Array, noises: Array, source: Array | None, X: Array) -> Array:
    """Return A'X + XA + Σ G'XG, plus any `source`. Each may be a stack, over the nodes of a piece."""
    half = _half_slope(A, noises, X)
    return half + transposed(half) if source is None else half + transposed(half) + source


def _half_slope(A: Array, noises: Array, X: Array) -> Array:
    """Return what gives A'X + XA + Σ G'XG, once its transpose is added."""
    half = X @ A
    for i in range(len(noises)):
        G = noises[i]
        half += (0.5 * transposed(G)) @ X @ G
    return half
