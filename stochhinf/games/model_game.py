"""The game of a plant whose matrices are known, in continuous and in discrete time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from .._common.validation import Array, frozen
from ..linalg.basics import (
    BreakdownError,
    column_sums,
    identity,
    norm_bound,
    solve,
    solve_positive,
    symmetric,
)
from ..linalg.coordinates import Coordinates, balancing
from ..linalg.lyapunov import DIRECT_STATES, Lyapunov, as_generator, lyapunov
from ..linalg.noisefree import discrete_riccati_guess, riccati_guess
from ..linalg.precision import epsilon, is_extended, rounded, to_extended
from .correction import corrected
from .game import ROUGH_GUESS, Game
from .hamiltonian import Hamiltonian

M = TypeVar("M", bound="ModelGame")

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

    @cached_property
    def stacked(self) -> tuple[Array, Array, Array]:
        """The drift [A B1 B2], the noises [C D E], and the weight on (x, u, v) without its -γ² I."""
        (n, m), size = self.B1.shape, self.B1.shape[1] + sum(self.B2.shape)
        x, u, v = slice(n), slice(n, n + m), slice(n + m, size)
        G, W = np.zeros((len(self.C), n, size), self.A.dtype), np.zeros((size, size), self.Q.dtype)
        G[..., x], G[..., u] = self.C, self.D
        W[x, x], W[x, u], W[u, x], W[u, u] = self.Q, self.N, self.N.T, self.R
        if self.coupling is not None:
            G[..., v], W[v, x], W[v, u], W[v, v] = self.coupling
            W[: n + m, v] = W[v, : n + m].T
        return frozen(np.concatenate([self.A, self.B1, self.B2], axis=1)), frozen(G), frozen(W)

    @property
    def entries(self) -> Array:
        """All the columns through which the disturbance moves the state."""
        return self.B2 if self.coupling is None else np.hstack([self.B2, *self.coupling.E])

    @property
    def rate(self) -> float:
        return 2 * norm_bound(self.A) + sum(norm_bound(C) ** 2 for C in self.C)

    def dynamics(self, P: Array) -> Hamiltonian:
        return self._blocks(P, 1.0, weighted=False)

    def hamiltonian(self, P: Array) -> Hamiltonian:
        return self._blocks(P, self.inverse_gamma, weighted=True)

    def _blocks(self, P: Array, unit: float, weighted: bool) -> Hamiltonian:
        """Return M(P), with or without its weights, for a disturbance in this unit."""
        (F, G, W), n, k = self.stacked, len(P), len(P) + len(self.R)
        M = W.copy() if weighted else 0 * W
        for i in range(len(G)):
            noise = G[i]
            M += noise.T.dot(P).dot(noise)
        drift, terms = F.T.dot(P), column_sums(abs(P * self.A))
        size = terms + terms + abs(M.diagonal()[:n])
        if not self.weights_every_state:
            root = np.sqrt(np.abs(rounded(P.diagonal())))
            bound = 2 * root * (root @ np.abs(rounded(self.A)))
            vanished = (self.Q.diagonal() == 0) & (size < epsilon(P) ** _VANISHED_POWER * bound)
            size[vanished] = _VANISHED_SIZE * bound[vanished]
        left = M[:, :n] + drift
        xx, ux, uu, vx = left[:n] + drift[:n].T, left[n:k], M[n:k, n:k], left[k:] * unit
        if self.coupling is None:
            return Hamiltonian(xx, ux, uu, vx, size)
        return Hamiltonian(xx, ux, uu, vx, size, M[k:, n:k] * unit, M[k:, k:] * unit * unit)

    def closed(self, Lu: Array, Lv: Array) -> tuple[Array, Array]:
        """Return the drift and the noises under both policies."""
        worst, noises = self.inverse_gamma * Lv, self.C + self.D @ Lu
        if self.coupling is not None:
            noises = noises + self.coupling.E @ worst
        return self.A + self.B1.dot(Lu) + self.B2.dot(worst), noises

    def operator(self, Lu: Array, Lv: Array, stable_only: bool = True) -> Lyapunov:
        return lyapunov(*self.closed(Lu, Lv), stable_only)

    def shifted(self: M, shift: float, Lv: Array | None = None) -> M:
        drift, noises = (self.A, self.C) if Lv is None else self.closed(0 * self.B1.T, Lv)
        return replace(self, inverse_gamma=0.0, A=drift - shift / 2 * identity(len(drift)), C=noises)

    def balancing(self) -> Coordinates:
        given = self.as_given()
        try:
            return balancing(given.A, given.C, given.B1.dot(solve_positive(self.R, given.B1.T)), self.Q)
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

    def in_extended_precision(self: M) -> M:
        """Return the same game in more digits."""
        Q, N, R, A, B1, B2, C, D = map(to_extended, (self.Q, self.N, self.R, self.A, self.B1, self.B2, self.C, self.D))
        coupling = self.coupling and Coupling(*map(to_extended, self.coupling))
        return type(self)(Q, N, R, self.inverse_gamma, A, B1, B2, C, D, coupling)

    def zero_policies(self) -> tuple[Array, Array]:
        return 0 * self.B1.T, 0 * self.B2.T

    def under_gain(self: M, Lu: Array) -> M:
        Q, coupling = symmetric(self.Q + (2 * self.N + Lu.T.dot(self.R)).dot(Lu)), self.coupling
        if coupling is not None:
            coupling = coupling._replace(vx=coupling.vx + coupling.vu @ Lu, vu=coupling.vu[:, :0])
        dynamics = self.A + self.B1.dot(Lu), self.B1[:, :0], self.B2, self.C + self.D @ Lu, self.D[:, :, :0]
        return type(self)(Q, self.N[:, :0], self.R[:0, :0], self.inverse_gamma, *dynamics, coupling)

    def guess(self, accuracy: float = ROUGH_GUESS) -> Array:
        """Solve the game without its noise; for a small game, a whole Newton step is as cheap as a correction."""
        return self.corrected_guess(accuracy) if len(self.Q) > DIRECT_STATES else self._noise_free_solution()

    def corrected_guess(self, accuracy: float) -> Array:
        """Solve the game without its noise, and correct that until it changes by less than the `accuracy`."""
        P = self._noise_free_solution()
        if is_extended(P) or len(self.C) == self.discrete:
            return P
        (F, G, W), p = (X.copy() for X in self.stacked), self.B2.shape[1]
        v = slice(len(W) - p, None)
        for columns in F, G, W, W.T:
            columns[..., v] *= self.inverse_gamma
        W[v, v] -= identity(p)
        return corrected(F, G, W, P, accuracy)

    def _noise_free_solution(self) -> Array:
        return riccati_guess(*self._without_cross_weights(), rough=len(self.C) > 0)

    def _without_cross_weights(self) -> tuple[Array, Array, Array]:
        """Return the A, G and Q of the noise-free Riccati equation, where G holds the inputs and their weights."""
        given, unit = self.as_given(), self.inverse_gamma
        B2 = unit * given.B2
        if self.coupling is None:
            G = self.B1.dot(solve_positive(self.R, self.B1.T)) - B2.dot(B2.T)
            if not self.has_cross_weight:
                return self.A, G, self.Q
            RN = solve_positive(self.R, self.N.T)
            return self.A - self.B1 @ RN, G, self.Q - self.N @ RN
        _, vx, vu, vv = self.coupling
        B, N = np.hstack([given.B1, B2]), np.hstack([self.N, unit * vx.T])
        R = np.vstack([np.hstack([self.R, unit * vu.T]), np.hstack([unit * vu, unit**2 * vv - identity(len(vv))])])
        RN = solve(R, N.T)
        return given.A - B @ RN, B @ solve(R, B.T), self.Q - N @ RN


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
