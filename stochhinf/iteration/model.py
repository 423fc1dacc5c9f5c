"""The game of a plant whose matrices are known, in continuous and in discrete time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from .._common.validation import Array
from ..linalg.basics import BreakdownError, identity, norm, norm_bound, solve, solve_positive, symmetric
from ..linalg.coordinates import Coordinates, balancing
from ..linalg.digits import epsilon, is_wide, rounded, widen
from ..linalg.lyapunov import DIRECT_STATES, Lyapunov, as_generator, lyapunov
from ..linalg.noisefree import NoiseFree, discrete_riccati_guess, riccati_guess
from .game import Game
from .hamiltonian import Hamiltonian

M = TypeVar("M", bound="ModelGame")

# The first guess is corrected if the noise's term is above this share of the others. The steps of that correction are
# rough and cheap, and end when one changes P by less than the last share.
_STRONG_NOISE, _MAX_CORRECTIONS, _CORRECTION_ACCURACY, _CORRECTED = 0.4, 10, 0.03, 0.08
# A speed that is not weighted, damped or fed back has a value, but its own equation says only that one entry of P is 0.
# Terms below this power of the spacing, relative to what its value allows, count as the second share of that.
_VANISHED_POWER, _VANISHED_SIZE = 0.7, 1e-3


class Coupling(NamedTuple):
    """What fills Mvu and Mvv: the stacked noises E in B2, and the weights between v and each of x, u and v."""

    E: Array
    vx: Array
    vu: Array
    vv: Array

    @classmethod
    def of_noise(cls, E: Array, m: int) -> Coupling:
        """Return that of a cost with no weight on v, for m controls."""
        n, p = E.shape[1:]
        return cls(E, np.zeros((p, n)), np.zeros((p, m)), np.zeros((p, p)))


@dataclass
class ModelGame(Game):
    """M(P) from matrices; C and D are stacked, one layer for each noise."""

    A: Array
    B1: Array
    B2: Array
    C: Array
    D: Array
    coupling: Coupling | None = None
    discrete: ClassVar[bool] = False

    @classmethod
    def without_cost(cls: type[M], A: Array, B1: Array, C: Array, D: Array) -> M:
        """Return a plant of which only the stability matters."""
        n, m = B1.shape
        return cls(np.zeros((n, n)), np.zeros((n, m)), np.zeros((m, m)), 0.0, A, B1, A[:, :0], C, D)

    @classmethod
    def from_stacked(cls, F: Array, G: Array, W: Array, m: int, inverse_gamma: float) -> ModelGame:
        """Undo `stacked`, for m controls."""
        x, u, v = slice(len(F)), slice(len(F), len(F) + m), slice(len(F) + m, None)
        coupling = Coupling(G[..., v], W[v, x], W[v, u], W[v, v]) if G[..., v].any() or W[v].any() else None
        return cls(W[x, x], W[x, u], W[u, u], inverse_gamma, F[:, x], F[:, u], F[:, v], G[..., x], G[..., u], coupling)

    def as_given(self) -> ModelGame:
        """Return the matrices as the user wrote them."""
        return self

    def without_noise(self: M) -> M:
        """Return the game of the mean."""
        kept = slice(int(self.discrete))
        coupling = self.coupling and self.coupling._replace(E=self.coupling.E[kept])
        return replace(self, C=self.C[kept], D=self.D[kept], coupling=coupling)

    def full_coupling(self) -> Coupling:
        """Return the coupling, as zeros if there is none."""
        return self.coupling or Coupling.of_noise(np.zeros((len(self.C), *self.B2.shape)), len(self.R))

    def stacked(self) -> tuple[Array, Array, Array]:
        """Return the drift [A B1 B2], the noises [C D E], and the weight on (x, u, v) without its -γ² I."""
        E, vx, vu, vv = self.full_coupling()
        rows = (self.Q, self.N, vx.T), (self.N.T, self.R, vu.T), (vx, vu, vv)
        W = np.vstack([np.hstack(row) for row in rows])
        return np.hstack([self.A, self.B1, self.B2]), np.concatenate([self.C, self.D, E], axis=2), W

    @property
    def entries(self) -> Array:
        """All the columns through which the disturbance moves the state."""
        return self.B2 if self.coupling is None else np.hstack([self.B2, *self.coupling.E])

    @property
    def rate(self) -> float:
        return 2 * norm_bound(self.A) + sum(norm_bound(C) ** 2 for C in self.C)

    def dynamics(self, P: Array) -> Hamiltonian:
        PA = P @ self.A
        size = 2 * np.abs(P * self.A).sum(axis=0)
        M = Hamiltonian(PA + PA.T, self.B1.T @ P, 0 * self.R, self.B2.T @ P, size)
        for C, D in zip(self.C, self.D, strict=True):
            PC = P @ C
            CPC = C.T @ PC
            M.xx += CPC
            M.ux += D.T @ PC
            M.uu += D.T @ P @ D
            M.size += np.abs(CPC.diagonal())
        if not self.Q.diagonal().all():
            root = np.sqrt(np.abs(rounded(P.diagonal())))
            bound = 2 * root * (root @ np.abs(rounded(self.A)))
            vanished = (self.Q.diagonal() == 0) & (M.size < epsilon(P) ** _VANISHED_POWER * bound)
            M.size[vanished] = _VANISHED_SIZE * bound[vanished]
        if self.coupling is not None:
            E = self.coupling.E
            EP = E.swapaxes(1, 2) @ P
            M.vx, M.vu, M.vv = M.vx + (EP @ self.C).sum(axis=0), (EP @ self.D).sum(axis=0), (EP @ E).sum(axis=0)
        return M

    def hamiltonian(self, P: Array) -> Hamiltonian:
        if self.coupling is None:
            return super().hamiltonian(P)
        M, W, unit = self.dynamics(P), self.coupling, self.inverse_gamma
        vx, vu, vv = (M.vx + W.vx) * unit, (M.vu + W.vu) * unit, (M.vv + W.vv) * unit * unit
        return Hamiltonian(M.xx + self.Q, M.ux + self.N.T, M.uu + self.R, vx, M.size + self.Q.diagonal(), vu, vv)

    def closed(self, Lu: Array, Lv: Array) -> tuple[Array, Array]:
        """Return the drift and the noises under both policies."""
        worst, noises = self.inverse_gamma * Lv, self.C + self.D @ Lu
        if self.coupling is not None:
            noises = noises + self.coupling.E @ worst
        return self.A + self.B1 @ Lu + self.B2 @ worst, noises

    def operator(self, Lu: Array, Lv: Array, stable_only: bool = True) -> Lyapunov:
        return lyapunov(*self.closed(Lu, Lv), stable_only)

    def shifted(self: M, shift: float, Lv: Array | None = None) -> M:
        drift, noises = (self.A, self.C) if Lv is None else self.closed(0 * self.B1.T, Lv)
        return replace(self, inverse_gamma=0.0, A=drift - shift / 2 * identity(len(drift)), C=noises)

    def balancing(self) -> Coordinates:
        given = self.as_given()
        try:
            return balancing(given.A, given.C, given.B1 @ solve_positive(self.R, given.B1.T), self.Q)
        except BreakdownError:  # A control that costs nothing gives no scale.
            return balancing(given.A, given.C, None, self.Q)

    def transformed(self: M, change: Coordinates) -> M:
        A, C, coupling = change.dynamics(self.A), change.dynamics(self.C), self.coupling
        B1, B2, D = map(change.inputs, (self.B1, self.B2, self.D))
        if coupling is not None:
            coupling = coupling._replace(E=change.inputs(coupling.E), vx=change.outputs(coupling.vx))
        return type(self)(*self._weights_in(change), A, B1, B2, C, D, coupling)

    def stage(self: M, states: Array) -> M:
        """Return the plant of these states alone."""
        A, C = self.A[states][:, states], self.C[:, states][:, :, states]
        return self.without_cost(A, self.B1[states], C, self.D[:, states])

    def extended(self, rows: Array) -> ModelGame:
        """Return the game with further states, of no cost, whose drift these rows give. It must be `as_given`."""
        n, size = len(self.A), rows.shape[1]

        def grown(X: Array, *axes: int) -> Array:
            larger = np.zeros([size if axis - X.ndim in axes else length for axis, length in enumerate(X.shape)])
            larger[tuple(map(slice, X.shape))] = X
            return larger

        A, coupling = grown(self.A, -2, -1), self.coupling
        A[n:] = rows
        if coupling is not None:
            coupling = coupling._replace(E=grown(coupling.E, -2), vx=grown(coupling.vx, -1))
        N, B1, B2, D = (grown(X, -2) for X in (self.N, self.B1, self.B2, self.D))
        Q, C = grown(self.Q, -2, -1), grown(self.C, -2, -1)
        return ModelGame(Q, N, self.R, self.inverse_gamma, A, B1, B2, C, D, coupling)

    def widened(self: M) -> M:
        """Return the same game in more digits."""
        Q, N, R, A, B1, B2, C, D = map(widen, (self.Q, self.N, self.R, self.A, self.B1, self.B2, self.C, self.D))
        coupling = self.coupling and Coupling(*map(widen, self.coupling))
        return type(self)(Q, N, R, self.inverse_gamma, A, B1, B2, C, D, coupling)

    def zero_policies(self) -> tuple[Array, Array]:
        return 0 * self.B1.T, 0 * self.B2.T

    def under_gain(self: M, Lu: Array) -> M:
        Q, coupling = symmetric(self.Q + 2 * (self.N @ Lu) + Lu.T @ self.R @ Lu), self.coupling
        if coupling is not None:
            coupling = coupling._replace(vx=coupling.vx + coupling.vu @ Lu, vu=coupling.vu[:, :0])
        dynamics = self.A + self.B1 @ Lu, self.B1[:, :0], self.B2, self.C + self.D @ Lu, self.D[:, :, :0]
        return type(self)(Q, self.N[:, :0], self.R[:0, :0], self.inverse_gamma, *dynamics, coupling)

    def guess(self, strong: float = _STRONG_NOISE) -> Array:
        """Solve the game without its noise, and correct that where the noise is above this share of the rest."""
        P = self._noise_free_solution()
        if len(P) <= DIRECT_STATES or is_wide(P):
            return P
        noise = sum(np.vdot(C, P @ C) for C in self.as_given().C)
        drift = np.vdot(P, self.A.T) + (np.vdot(self.C[0], P @ self.C[0]) / 2 if self.discrete else 0)
        return self._with_noise(P) if noise > strong * (self.Q.trace() + abs(drift)) else P

    def _noise_free_solution(self) -> Array:
        return riccati_guess(*self._without_cross_weights())

    def _without_cross_weights(self) -> tuple[Array, Array, Array]:
        """Return the A, G and Q of the noise-free Riccati equation, where G holds the inputs and their weights."""
        given, unit = self.as_given(), self.inverse_gamma
        B2 = unit * given.B2
        if self.coupling is None:
            RB, RN = solve_positive(self.R, self.B1.T), solve_positive(self.R, self.N.T)
            return self.A - self.B1 @ RN, self.B1 @ RB - B2 @ B2.T, self.Q - self.N @ RN
        _, vx, vu, vv = self.coupling
        B, N = np.hstack([given.B1, B2]), np.hstack([self.N, unit * vx.T])
        R = np.vstack([np.hstack([self.R, unit * vu.T]), np.hstack([unit * vu, unit**2 * vv - identity(len(vv))])])
        RN = solve(R, N.T)
        return given.A - B @ RN, B @ solve(R, B.T), self.Q - N @ RN

    def _with_noise(self, P: Array) -> Array:
        """Raise P towards the solution by steps that hold the noise's term fixed, and so never overshoot.

        Under strong noise the noise-free gain is barely stabilising, if at all, and Newton's first step far too long.
        """
        for _ in range(_MAX_CORRECTIONS):
            M = self.hamiltonian(P)
            Lu, Lv = M.policies()
            step = NoiseFree(*self.closed(Lu, Lv)).by_doubling(_CORRECTION_ACCURACY)(-M.riccati(Lu, Lv)[0])
            P = P + step
            if not norm(step) > _CORRECTED * norm(P):
                break
        return P


@dataclass
class DiscreteGame(ModelGame):
    """x⁺ = F s + Σ G s w, held as the continuous game that has the same M(P).

    F'PF - P is what the drift -I/2 and one more noise F give. So the mean step is the first of the noises, B1 and B2
    are zero, and every formula and proof of `ModelGame` holds as it stands. A rate r stands for the factor 1 + r.
    """

    discrete: ClassVar[bool] = True

    @classmethod
    def of(cls, given: ModelGame) -> DiscreteGame:
        """Read the matrices as those of one step."""
        (A, C), coupling = as_generator(given.A, given.C), given.full_coupling()
        D, E = np.concatenate([given.B1[None], given.D]), np.concatenate([given.B2[None], coupling.E])
        weights = given.Q, given.N, given.R, given.inverse_gamma
        return cls(*weights, A, 0 * given.B1, 0 * given.B2, C, D, coupling._replace(E=E))

    def as_given(self) -> ModelGame:
        coupling = self.full_coupling()
        matrices = self.C[0], self.D[0], coupling.E[0], self.C[1:], self.D[1:], coupling._replace(E=coupling.E[1:])
        return ModelGame(self.Q, self.N, self.R, self.inverse_gamma, *matrices)

    def _noise_free_solution(self) -> Array:
        A, G, Q = replace(self, coupling=self.full_coupling())._without_cross_weights()
        shrink = -2 * float(self.A[0, 0])  # It is 1, plus any shift.
        return discrete_riccati_guess(A / math.sqrt(shrink), G, Q / shrink)
