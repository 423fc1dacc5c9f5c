"""M(X) for the matrices of one instant or one step, with both players in it.

In continuous time the value x'Xx changes with the time to go, s, as dX/ds = [I; L]' M(X) [I; L], where L is the saddle
point of M. Over a step that is the earlier value itself. Only Muu = R + Σ D'XD need be positive, and not R (Chen, Li
and Zhou, SIAM J. Control Optim. 36, 1998). The game is that of Başar and Bernhard, H∞-Optimal Control and Related
Minimax Design Problems (1995), chapters 3 and 4.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...linalg.basics import BreakdownError, are_positive, identity, solve, transposed

_DEFINITE = 1e-14  # A block that is not definite by this share of its diagonal leaves a solve no digits.


class Stage(NamedTuple):
    """The drift F, the noises G and the weight W on (x, u, v), for so many `states` and `controls`.

    Each may be a stack over the nodes of a piece; the first axis of G is that of the noises. A step has its mean among
    the noises, and the drift None. What it gives need not be as many states as it reads.
    """

    F: Array | None
    G: Array
    W: Array
    states: int
    controls: int

    def rewired(self, signals: Array, states: int, controls: int, rows: Array | None = None) -> Stage:
        """Return it in new signals: its (x, u, v) are `signals` times those, and the new x is `rows` times its own."""
        F, G = None if self.F is None else self.F @ signals, np.array([noise @ signals for noise in self.G])
        if rows is not None:
            F, G = None if F is None else rows @ F, np.array([rows @ noise for noise in G])
        W = transposed(signals) @ self.W @ signals
        return Stage(F, G, (W + transposed(W)) / 2, states, controls)

    def under_gain(self, Lu: Array) -> Stage:
        """Return what is left to the disturbance under u = Lu x, where Lu may be a stack."""
        n, m, eye = self.states, self.controls, identity(self.W.shape[-1])
        signals = np.tile(np.delete(eye, slice(n, n + m), 1), (*Lu.shape[:-2], 1, 1))
        signals[..., n : n + m, :n] = Lu
        return self.rewired(signals, n, 0)

    def at_level(self, inverse_gamma: float) -> Stage:
        """Return the stage with v in units of 1/γ, and its -I in W."""
        is_v = np.arange(self.W.shape[-1]) >= self.states + self.controls
        units = np.where(is_v, inverse_gamma, 1.0)
        F, G = None if self.F is None else self.F * units, self.G * units if len(self.G) else self.G
        return self._replace(F=F, G=G, W=self.W * units * units[:, None] - np.diag(is_v))

    def form(self, X: Array) -> Array:
        """Return M(X)."""
        M = self.W + np.zeros((*X.shape[:-2], 1, 1))
        for noise in self.G:
            M += transposed(noise) @ X @ noise
        if self.F is not None:
            half = X @ self.F
            M[..., : self.states, :] += half
            M[..., : self.states] += transposed(half)
        return np.asarray(M)

    def policies(self, M: Array) -> Array:
        """Return Lu above Lv, at which the form is stationary."""
        n = self.states
        return -solve(M[..., n:, n:], M[..., n:, :n]) if M.shape[-1] > n else M[..., n:, :n]

    def check_saddle(self, M: Array) -> None:
        """Break down unless the form is concave in v, and against the worst v convex in u."""
        u, v = slice(self.states, self.states + self.controls), slice(self.states + self.controls, None)
        price, penalty = M[..., u, u], -M[..., v, v]
        if not are_positive(penalty):
            raise BreakdownError("Mvv lost its sign")
        if penalty.size and price.size:
            price = price + M[..., u, v] @ solve(penalty, M[..., v, u])
        if not are_positive(price - _DEFINITE * identity(self.controls) * price):
            raise BreakdownError("Muu lost its sign")

    def slope(self, X: Array) -> Array:
        """Return dX/ds."""
        M, n = self.form(X), self.states
        half = (M[..., :n, :n] + M[..., :n, n:] @ self.policies(M)) / 2
        return np.asarray(half + transposed(half))

    def played(self, L: Array) -> Stage:
        """Return the stage of one instant under both policies."""
        return self.rewired(np.vstack([identity(self.states), L]), self.states, 0)

    def size(self, X: Array, L: Array) -> Array:
        """Return, for each state, the size of the terms that cancel in [I; L]' M(X) [I; L]."""
        magnitudes = self._replace(F=None if self.F is None else np.abs(self.F), G=np.abs(self.G), W=np.abs(self.W))
        signals = np.vstack([identity(self.states), np.abs(L)])
        return np.asarray((signals * (magnitudes.form(np.abs(X)) @ signals)).sum(axis=0))
