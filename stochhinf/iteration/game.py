"""The game as policy iteration sees it: a source of M(P), and of the closed loop of a pair of policies.

Inside this package the disturbance is measured in units of 1/γ. Then Mvv = -I for every γ, and γ = inf needs no case
of its own: the disturbance just has no effect.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._common.validation import Array
from ..linalg.basics import BreakdownError, identity, norm, pack_map, solve_positive, symmetric, transform_map
from ..linalg.coordinates import Coordinates, balancing
from ..linalg.digits import is_wide, rounded, widen
from ..linalg.lyapunov import DIRECT_STATES, DirectLyapunov, Lyapunov, lyapunov
from ..linalg.noisefree import Doubling, riccati_guess

G = TypeVar("G", bound="Game")

# The first guess is corrected if the noise's term is above this share of the others. The steps of that correction are
# rough and cheap, and end when one changes P by less than the last share.
_STRONG_NOISE, _MAX_CORRECTIONS, _CORRECTION_ACCURACY, _CORRECTED = 0.4, 10, 0.03, 0.08


@dataclass(slots=True)
class Hamiltonian:
    """The blocks of M(P); `size` is, for each state, that of the terms which cancel in the xx block."""

    xx: Array
    ux: Array
    uu: Array
    vx: Array
    size: Array

    def best_control(self) -> Array:
        """Return -Muu⁻¹ Mux."""
        return -solve_positive(self.uu, self.ux)

    def worst_disturbance(self) -> Array:
        """Return -Mvv⁻¹ Mvx."""
        return self.vx

    def defect(self, Lu: Array, Lv: Array) -> Array:
        """Return [I; Lu; Lv]' M [I; Lu; Lv], which is zero when P is the value of these policies."""
        half = Lu.T @ (self.ux + 0.5 * (self.uu @ Lu)) + Lv.T @ (self.vx - 0.5 * Lv)
        return self.xx + half + half.T

    def riccati(self, Lu: Array) -> tuple[Array, Array]:
        """Return the defect of the Riccati equation and each state's size of terms, given the best control."""
        control, disturbance = self.ux.T @ Lu, self.vx.T @ self.vx
        size = rounded(self.size - control.diagonal() + disturbance.diagonal())
        return symmetric(self.xx + control + disturbance), size


@dataclass
class Game(ABC):
    """The weights of the cost and 1/γ; subclasses add the dynamics."""

    Q: Array
    N: Array
    R: Array
    inverse_gamma: float

    @property
    @abstractmethod
    def rate(self) -> float:
        """A bound on how fast the second moments of the uncontrolled plant change."""

    @abstractmethod
    def dynamics(self, P: Array) -> Hamiltonian:
        """Return the part of M(P) that is linear in P, for γ = 1."""

    @abstractmethod
    def operator(self, Lu: Array, Lv: Array, stable_only: bool = True) -> Lyapunov:
        """Return the Lyapunov operator of the plant under both policies; see `lyapunov` for `stable_only`."""

    @abstractmethod
    def shifted(self, shift: float, Lv: Array | None = None) -> Game:
        """Return the regulator problem whose second moments decay faster by `shift`, with v = Lv x in its drift."""

    @abstractmethod
    def balancing(self) -> Coordinates:
        """Return a scaling of the states that suits the game."""

    @abstractmethod
    def transformed(self: G, change: Coordinates) -> G:
        """Return the game in other states."""

    @abstractmethod
    def zero_policies(self) -> tuple[Array, Array]:
        """Return Lu = 0 and Lv = 0."""

    def guess(self) -> Array:
        """Return a cheap approximation of P, or raise `BreakdownError`."""
        raise BreakdownError("this game has no first guess")

    def disturbance_effect(self, P: Array) -> Array:
        """Return B2'P."""
        return self.dynamics(P).vx

    def hamiltonian(self, P: Array) -> Hamiltonian:
        """Return M(P)."""
        M = self.dynamics(P)
        size = M.size + self.Q.diagonal()
        return Hamiltonian(M.xx + self.Q, M.ux + self.N.T, M.uu + self.R, M.vx * self.inverse_gamma, size)

    def at(self: G, inverse_gamma: float) -> G:
        """Return the same game at another level."""
        return replace(self, inverse_gamma=inverse_gamma)

    def _weights_in(self, change: Coordinates) -> tuple[Array, Array, Array, float]:
        return change.form(self.Q), change.outputs(self.N.T).T, self.R, self.inverse_gamma


@dataclass
class ModelGame(Game):
    """M(P) from matrices; C and D are stacked, one layer for each noise."""

    A: Array
    B1: Array
    B2: Array
    C: Array
    D: Array

    @classmethod
    def without_cost(cls, A: Array, B1: Array, C: Array, D: Array) -> ModelGame:
        """Return a plant of which only the stability matters."""
        n, m = B1.shape
        return cls(np.zeros((n, n)), np.zeros((n, m)), np.zeros((m, m)), 0.0, A, B1, A[:, :0], C, D)

    @property
    def rate(self) -> float:
        return 2 * _norm_bound(self.A) + sum(_norm_bound(C) ** 2 for C in self.C)

    def dynamics(self, P: Array) -> Hamiltonian:
        PA = P @ self.A
        xx, ux, uu = PA + PA.T, self.B1.T @ P, 0 * self.R
        size = 2 * np.abs(P * self.A).sum(axis=0)
        for C, D in zip(self.C, self.D, strict=True):
            PC = P @ C
            CPC = C.T @ PC
            xx += CPC
            ux += D.T @ PC
            uu += D.T @ P @ D
            size += np.abs(CPC.diagonal())
        return Hamiltonian(xx, ux, uu, self.B2.T @ P, size)

    def disturbance_effect(self, P: Array) -> Array:
        return self.B2.T @ P

    def operator(self, Lu: Array, Lv: Array, stable_only: bool = True) -> Lyapunov:
        drift = self.A + self.B1 @ Lu + self.B2 @ (self.inverse_gamma * Lv)
        return lyapunov(drift, self.C + self.D @ Lu, stable_only)

    def shifted(self, shift: float, Lv: Array | None = None) -> ModelGame:
        drift = self.A if Lv is None else self.A + self.inverse_gamma * self.B2 @ Lv
        return replace(self, inverse_gamma=0.0, A=drift - shift / 2 * identity(len(drift)))

    def balancing(self) -> Coordinates:
        return balancing(self.A, self.C, self.B1 @ solve_positive(self.R, self.B1.T), self.Q)

    def transformed(self, change: Coordinates) -> ModelGame:
        A, C = change.dynamics(self.A), change.dynamics(self.C)
        B1, B2, D = map(change.inputs, (self.B1, self.B2, self.D))
        return ModelGame(*self._weights_in(change), A, B1, B2, C, D)

    def stage(self, states: Array) -> ModelGame:
        """Return the plant of these states alone."""
        A, C = self.A[states][:, states], self.C[:, states][:, :, states]
        return ModelGame.without_cost(A, self.B1[states], C, self.D[:, states])

    def widened(self) -> ModelGame:
        """Return the same game in more digits."""
        Q, N, R, *dynamics = map(widen, (self.Q, self.N, self.R, self.A, self.B1, self.B2, self.C, self.D))
        return ModelGame(Q, N, R, self.inverse_gamma, *dynamics)

    def zero_policies(self) -> tuple[Array, Array]:
        return 0 * self.B1.T, 0 * self.B2.T

    def guess(self) -> Array:
        """Solve the game without its noise, and correct that where the noise is strong."""
        RB, RN = solve_positive(self.R, self.B1.T), solve_positive(self.R, self.N.T)
        B2 = self.inverse_gamma * self.B2
        P = riccati_guess(self.A - self.B1 @ RN, self.B1 @ RB - B2 @ B2.T, self.Q - self.N @ RN)
        if len(P) <= DIRECT_STATES or is_wide(P):
            return P
        noise, others = sum(np.vdot(C, P @ C) for C in self.C), self.Q.trace() + abs(np.vdot(P, self.A.T))
        return self._with_noise(P) if noise > _STRONG_NOISE * others else P

    def _with_noise(self, P: Array) -> Array:
        """Raise P towards the solution by steps that hold the noise's term fixed, and so never overshoot.

        Under strong noise the noise-free gain is barely stabilising, if at all, and Newton's first step far too long.
        """
        for _ in range(_MAX_CORRECTIONS):
            M = self.hamiltonian(P)
            Lu = M.best_control()
            drift = self.A + self.B1 @ Lu + self.B2 @ (self.inverse_gamma * M.worst_disturbance())
            step = Doubling(drift, _CORRECTION_ACCURACY)(-M.riccati(Lu)[0])
            P = P + step
            if not norm(step) > _CORRECTED * norm(P):
                break
        return P

    def under_gain(self, Lu: Array) -> ModelGame:
        """Return the game that is left to the disturbance once the control is fixed."""
        Q = symmetric(self.Q + 2 * (self.N @ Lu) + Lu.T @ self.R @ Lu)
        dynamics = self.A + self.B1 @ Lu, self.B1[:, :0], self.B2, self.C + self.D @ Lu, self.D[:, :, :0]
        return ModelGame(Q, self.N[:, :0], self.R[:0, :0], self.inverse_gamma, *dynamics)


@dataclass
class TabulatedGame(Game):
    """M(P) from a table with no model behind it: the linear part of M[i, j] is Σ table[a, b, i, j] P[a, b].

    The table is an estimate, so nothing is proved about it.
    """

    table: Array
    spread: Array  # The typical size of each state.

    @property
    def rate(self) -> float:
        n = len(self.Q)
        return _norm_bound(self.table[:, :, :n, :n].reshape(n * n, n * n))

    def dynamics(self, P: Array) -> Hamiltonian:
        n, k = len(P), len(P) + len(self.R)
        M = np.tensordot(P, self.table)
        size = np.tensordot(np.abs(P), np.abs(self.table.diagonal(axis1=2, axis2=3)[..., :n]))
        return Hamiltonian(M[:n, :n], M[n:k, :n], M[n:k, n:k], M[k:, :n], size)

    def _closed(self, Lu: Array, Lv: Array) -> Array:
        policy = np.vstack([identity(len(self.Q)), Lu, self.inverse_gamma * Lv])
        return policy.T @ self.table @ policy

    def operator(self, Lu: Array, Lv: Array, stable_only: bool = True) -> Lyapunov:
        return DirectLyapunov(pack_map(self._closed(Lu, Lv).transpose(2, 3, 0, 1)), len(self.Q))

    def shifted(self, shift: float, Lv: Array | None = None) -> TabulatedGame:
        n, table, (no_control, no_disturbance) = len(self.Q), self.table.copy(), self.zero_policies()
        same, closed = np.eye(n * n).reshape(n, n, n, n), self._closed(no_control, no_disturbance if Lv is None else Lv)
        table[:, :, :n, :n] = closed - shift / 2 * (same + same.swapaxes(2, 3))
        return replace(self, inverse_gamma=0.0, table=table)

    def balancing(self) -> Coordinates:
        return Coordinates.scaling(np.exp2(np.rint(np.log2(self.spread))))

    def transformed(self, change: Coordinates) -> TabulatedGame:
        (T, S), n, whole = change.matrices(), len(self.Q), np.eye(self.table.shape[2])
        whole[:n, :n] = T
        spread = np.linalg.norm(S * self.spread, axis=1)
        return TabulatedGame(*self._weights_in(change), transform_map(self.table, S, whole), spread)

    def zero_policies(self) -> tuple[Array, Array]:
        n, m = self.N.shape
        return np.zeros((m, n)), np.zeros((self.table.shape[2] - n - m, n))


def _norm_bound(X: Array) -> float:
    """Bound the spectral norm from above."""
    magnitude = np.abs(rounded(X))
    return math.sqrt(magnitude.sum(axis=0).max() * magnitude.sum(axis=1).max())
