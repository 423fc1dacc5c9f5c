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
from ..linalg.balance import balance, rescale
from ..linalg.basics import BreakdownError, identity, norm, pack_map, solve_positive, symmetric, transform_map
from ..linalg.lyapunov import DIRECT_STATES, DirectLyapunov, Lyapunov, lyapunov
from ..linalg.noisefree import Doubling, riccati_guess

G = TypeVar("G", bound="Game")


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

    def under(self, Lu: Array, Lv: Array) -> Array:
        """Return [I; Lu; Lv]' M [I; Lu; Lv], which is zero when P is the value of these policies."""
        half = Lu.T @ (self.ux + 0.5 * (self.uu @ Lu)) + Lv.T @ (self.vx - 0.5 * Lv)
        return self.xx + half + half.T

    def riccati(self, Lu: Array) -> tuple[Array, Array]:
        """Return the left side of the Riccati equation and each state's size of terms, given the best control."""
        control, disturbance = self.ux.T @ Lu, self.vx.T @ self.vx
        return symmetric(self.xx + control + disturbance), self.size - control.diagonal() + disturbance.diagonal()


@dataclass
class Game(ABC):
    """The weights of the cost and `reach` = 1/γ; subclasses add the dynamics."""

    Q: Array
    N: Array
    R: Array
    reach: float

    @property
    @abstractmethod
    def rate(self) -> float:
        """A bound on how fast the second moments of the uncontrolled plant change."""

    @abstractmethod
    def dynamics(self, P: Array) -> Hamiltonian:
        """Return the part of M(P) that is linear in P, for γ = 1."""

    @abstractmethod
    def loop(self, Lu: Array, Lv: Array) -> Lyapunov:
        """Return the Lyapunov operator of the plant under both policies."""

    @abstractmethod
    def absorb(self, Lv: Array, shift: float) -> Game:
        """Return the game with v = Lv x as part of its drift, and its second moments decaying faster by `shift`."""

    @abstractmethod
    def scales(self) -> Array:
        """Return d such that the states x / d are well scaled."""

    @abstractmethod
    def scaled(self, d: Array) -> Game:
        """Return the game in the states x / d."""

    @abstractmethod
    def rotated(self, U: Array) -> Game:
        """Return the game in the states U'x, for an orthogonal U."""

    @abstractmethod
    def idle(self) -> tuple[Array, Array]:
        """Return the policies Lu = 0 and Lv = 0."""

    def balanced(self) -> tuple[Game, Array]:
        """Return the game in well-scaled states x / d, and d."""
        d = self.scales()
        return self if (d == 1).all() else self.scaled(d), d

    def guess(self) -> Array:
        """Return a cheap approximation of P, or raise `BreakdownError`."""
        raise BreakdownError("this game has no first guess")

    def hamiltonian(self, P: Array) -> Hamiltonian:
        """Return M(P)."""
        M = self.dynamics(P)
        size = M.size + self.Q.diagonal()
        return Hamiltonian(M.xx + self.Q, M.ux + self.N.T, M.uu + self.R, M.vx * self.reach, size)

    def at(self: G, reach: float) -> G:
        """Return the same game with γ = 1 / reach."""
        return replace(self, reach=reach)


@dataclass
class ModelGame(Game):
    """M(P) from matrices; C and D are stacked, one layer for each noise."""

    A: Array
    B1: Array
    B2: Array
    C: Array
    D: Array

    @property
    def rate(self) -> float:
        return 2 * _norm_bound(self.A) + sum(_norm_bound(C) ** 2 for C in self.C)

    def dynamics(self, P: Array) -> Hamiltonian:
        PA = P @ self.A
        xx, ux, uu = PA + PA.T, self.B1.T @ P, np.zeros(self.R.shape)
        size = 2 * np.abs(P * self.A).sum(axis=0)
        for C, D in zip(self.C, self.D, strict=True):
            PC = P @ C
            CPC = C.T @ PC
            xx += CPC
            ux += D.T @ PC
            uu += D.T @ P @ D
            size += np.abs(CPC.diagonal())
        return Hamiltonian(xx, ux, uu, self.B2.T @ P, size)

    def loop(self, Lu: Array, Lv: Array) -> Lyapunov:
        return lyapunov(self.A + self.B1 @ Lu + self.B2 @ (self.reach * Lv), self.C + self.D @ Lu)

    def absorb(self, Lv: Array, shift: float) -> Game:
        return replace(self, reach=0.0, A=self.A + self.reach * self.B2 @ Lv - shift / 2 * identity(len(self.A)))

    def scales(self) -> Array:
        return balance(self.A, self.C, self.B1 @ solve_positive(self.R, self.B1.T), self.Q)

    def scaled(self, d: Array) -> ModelGame:
        rows = d[:, None]
        dynamics = rescale(self.A, d), self.B1 / rows, self.B2 / rows, rescale(self.C, d), self.D / rows
        return ModelGame(self.Q * rows * d, self.N * rows, self.R, self.reach, *dynamics)

    def rotated(self, U: Array) -> ModelGame:
        dynamics = U.T @ self.A @ U, U.T @ self.B1, U.T @ self.B2, U.T @ self.C @ U, U.T @ self.D
        return ModelGame(symmetric(U.T @ self.Q @ U), U.T @ self.N, self.R, self.reach, *dynamics)

    def idle(self) -> tuple[Array, Array]:
        return np.zeros(self.B1.T.shape), np.zeros(self.B2.T.shape)

    def guess(self) -> Array:
        """Solve the game without its noise, and correct that where the noise is strong."""
        RB, RN = solve_positive(self.R, self.B1.T), solve_positive(self.R, self.N.T)
        push = self.reach * self.B2
        P = riccati_guess(self.A - self.B1 @ RN, self.B1 @ RB - push @ push.T, self.Q - self.N @ RN)
        if len(P) > DIRECT_STATES and sum(np.vdot(C, P @ C) for C in self.C) > 0.4 * (
            self.Q.trace() + abs(np.vdot(P, self.A.T))
        ):
            return self._with_noise(P)
        return P

    def _with_noise(self, P: Array) -> Array:
        """Raise P towards the solution by steps that hold the noise's term fixed, and so never overshoot.

        Under strong noise the noise-free gain is barely stabilising, if at all, and Newton's first step is wild.
        """
        for _ in range(10):
            M = self.hamiltonian(P)
            Lu = M.best_control()
            drift = self.A + self.B1 @ Lu + self.B2 @ (self.reach * M.worst_disturbance())
            step = Doubling(drift, 0.03)(-M.riccati(Lu)[0])
            P = P + step
            if not norm(step) > 0.08 * norm(P):
                break
        return P

    def under_gain(self, Lu: Array) -> ModelGame:
        """Return the game that is left to the disturbance once the control is fixed."""
        cross = self.N @ Lu
        Q = symmetric(self.Q + 2 * cross + Lu.T @ self.R @ Lu)
        dynamics = self.A + self.B1 @ Lu, self.B1[:, :0], self.B2, self.C + self.D @ Lu, self.D[:, :, :0]
        return ModelGame(Q, self.N[:, :0], self.R[:0, :0], self.reach, *dynamics)


@dataclass
class TabulatedGame(Game):
    """M(P) from a table with no model behind it: the linear part of M[i, j] is Σ table[a, b, i, j] P[a, b]."""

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
        policy = np.vstack([identity(len(self.Q)), Lu, self.reach * Lv])
        return policy.T @ self.table @ policy

    def loop(self, Lu: Array, Lv: Array) -> Lyapunov:
        return DirectLyapunov(pack_map(self._closed(Lu, Lv).transpose(2, 3, 0, 1)), len(self.Q))

    def absorb(self, Lv: Array, shift: float) -> Game:
        n, table = len(self.Q), self.table.copy()
        same = np.eye(n * n).reshape(n, n, n, n)
        table[:, :, :n, :n] = self._closed(self.idle()[0], Lv) - shift / 2 * (same + same.swapaxes(2, 3))
        return replace(self, reach=0.0, table=table)

    def scales(self) -> Array:
        return np.exp2(np.rint(np.log2(self.spread)))

    def scaled(self, d: Array) -> Game:
        both, z = np.outer(d, d), np.append(d, np.ones(self.table.shape[2] - len(d)))
        table = self.table / both[:, :, None, None] * np.outer(z, z)
        return TabulatedGame(self.Q * both, self.N * d[:, None], self.R, self.reach, table, self.spread / d)

    def rotated(self, U: Array) -> Game:
        whole = np.eye(self.table.shape[2])
        whole[: len(U), : len(U)] = U
        table = transform_map(self.table, U.T, whole)
        return TabulatedGame(symmetric(U.T @ self.Q @ U), U.T @ self.N, self.R, self.reach, table, np.ones(len(U)))

    def idle(self) -> tuple[Array, Array]:
        n, m = self.N.shape
        return np.zeros((m, n)), np.zeros((self.table.shape[2] - n - m, n))


def _norm_bound(X: Array) -> float:
    """Bound the spectral norm from above."""
    magnitude = np.abs(X)
    return math.sqrt(magnitude.sum(axis=0).max() * magnitude.sum(axis=1).max())
