"""The game that the integral estimator learns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._common.types import Array
from ..linalg.basics import identity, norm_bound, pack_map, transform_map
from ..linalg.coordinates import Coordinates
from ..linalg.lyapunov import DirectLyapunov, Lyapunov
from .game import Game
from .hamiltonian import Hamiltonian


@dataclass
class TabulatedGame(Game):
    """M(P) from a table with no model behind it: the linear part of M[i, j] is Σ table[a, b, i, j] P[a, b].

    The table is an estimate, so nothing is proved about it.
    """

    Q: Array = field()
    N: Array = field()
    R: Array = field()
    table: Array
    spread: Array  # The typical size of each state.

    is_estimate = True

    @property
    def rate(self) -> float:
        n = len(self.Q)
        return norm_bound(self.table[:, :, :n, :n].reshape(n * n, n * n))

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
        Q, N = change.form(self.Q), change.outputs(self.N.T).T
        return replace(self, Q=Q, N=N, table=transform_map(self.table, S, whole), spread=spread)

    def reweighted(self, Q: Array, N: Array, R: Array) -> TabulatedGame:
        return replace(self, Q=Q, N=N, R=R)

    def zero_policies(self) -> tuple[Array, Array]:
        n, m = self.N.shape
        return np.zeros((m, n)), np.zeros((self.table.shape[2] - n - m, n))
