"""The Riccati equation in unknowns (X, θ) in which its left side is convex. Both forms rise with θ, and so does X."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._common.types import Array
from ...games.model_game import ModelGame
from ...linalg.basics import identity, inverse, is_positive, positive_factor, solve_positive, symmetric
from ...linalg.lyapunov import Lyapunov, lyapunov


class Tangent(NamedTuple):
    """The equation near a point: after a step (V, σ) its left side is defect + L(V) + σ source + quadratic(V, σ).

    L is the `operator` of the drift A and the noises C. `reply` is the policy that the equation has eliminated.
    """

    defect: Array
    A: Array
    C: Array
    operator: Lyapunov
    source: Array
    quadratic: Callable[[Array, float], Array]
    reply: Array


class GainEquation:
    """The equation of a fixed gain in X = θP. The branch starts at X = 0, and the reply is the worst Lv."""

    def __init__(self, game: ModelGame) -> None:
        self._game, self._B2T = game, game.B2.T

    def at(self, X: Array, theta: float) -> Tangent:
        """Return the tangent, or raise `BreakdownError` outside the equation's domain."""
        game = self._game
        if game.coupled:
            return self._coupled(X, theta)
        Lv = self._B2T.dot(X)
        A = game.A + game.B2.dot(Lv)
        operator = lyapunov(A, game.C)
        defect = operator.apply(X) - Lv.T.dot(Lv) + theta * game.Q
        return Tangent(defect, A, game.C, operator, game.Q, self._quadratic, Lv)

    def is_concave(self, X: Array, theta: float) -> bool:
        """Tell whether Mvv ≺ 0."""
        return not self._game.coupled or is_positive(self._penalty(X, theta))

    def _penalty(self, X: Array, theta: float) -> Array:
        E, vv = self._game.E, self._game.Wvv
        return identity(len(vv)) - theta * vv - (E.swapaxes(1, 2) @ X @ E).sum(axis=0)

    def _quadratic(self, V: Array, _: float) -> Array:
        change = self._B2T.dot(V)
        return change.T.dot(change)

    def _coupled(self, X: Array, theta: float) -> Tangent:
        game, E, vx, vv = self._game, self._game.E, self._game.Wvx, self._game.Wvv
        price = _positive_inverse(self._penalty(X, theta))
        Lv = price @ (self._B2T @ X + (E.swapaxes(1, 2) @ X @ game.C).sum(axis=0) + theta * vx)
        A, C, seen = game.A + game.B2 @ Lv, game.C + E @ Lv, vx + vv @ Lv
        operator, source = lyapunov(A, C), game.Q + symmetric(Lv.T @ (vx + seen))

        def quadratic(V: Array, sigma: float) -> Array:
            change = self._B2T @ V + (E.swapaxes(1, 2) @ V @ C).sum(axis=0) + sigma * seen
            return symmetric(change.T @ price @ change)

        return Tangent(operator.apply(X) - Lv.T @ Lv + theta * source, A, C, operator, source, quadratic, Lv)


class InverseEquation:
    """The equation of the best gain in X = -P⁻¹, which is smooth where P grows without bound. It has no Dv.

    With Z = P⁻¹ and the noises' matrices one above the other, the cross weight is taken into A, C and Q, and then

        AZ + ZA' + ZQZ + θ B2B2' - B1R⁻¹B1' + H'(Z + DR⁻¹D' - θ EE')⁻¹H = 0,    H = CZ - DR⁻¹B1' + θ EB2'.

    The reply is q = (Z + DR⁻¹D' - θ EE')⁻¹H, which is P times the noises under both best policies, times Z.
    """

    def __init__(self, game: ModelGame) -> None:
        (k, n, _), m, p = game.C.shape, len(game.R), game.B2.shape[1]
        C, D, E = game.C.reshape(k * n, n), game.D.reshape(k * n, m), game.E.reshape(k * n, p)
        self._cross, self._RB, self._RD = (solve_positive(game.R, X.T) for X in (game.N, game.B1, D))
        self._A, self._C = game.A - game.B1 @ self._cross, C - D @ self._cross
        self._Q, self._B2T, self._ET = symmetric(game.Q - game.N @ self._cross), game.B2.T, E.T
        self._BRB, self._DRB, self._DRD = game.B1 @ self._RB, D @ self._RB, D @ self._RD
        self._BB, self._EB, self._EE = game.B2 @ game.B2.T, E @ game.B2.T, E @ E.T
        self._noises, self._walled = k, bool(E.any())

    def at(self, X: Array, theta: float) -> Tangent:
        """Return the tangent, or raise `BreakdownError` outside the equation's domain."""
        n, CX, QX = len(X), self._C.dot(X), self._Q.dot(X)
        H, price = -CX - self._DRB, self._DRD - self._repeated(X)
        if self._walled:
            H, price = H + theta * self._EB, price - theta * self._EE
        price = _positive_inverse(price)
        q = price.dot(H)
        defect = symmetric(X.dot(QX - 2 * self._A.T) + H.T.dot(q) + theta * self._BB - self._BRB)
        A, C, source = QX - self._A.T - self._C.T.dot(q), q.reshape(-1, n, n), self._BB
        if self._walled:
            worst = self._B2T + self._ET.dot(q)
            source = worst.T.dot(worst)

        def quadratic(V: Array, sigma: float) -> Array:
            change = (V @ C).reshape(q.shape) - self._C.dot(V)
            if self._walled:
                change += sigma * self._ET.T.dot(worst)
            return symmetric(V.dot(self._Q).dot(V) + change.T.dot(price.dot(change)))

        return Tangent(defect, A, C, lyapunov(A, C), source, quadratic, q)

    def slack(self, X: Array, theta: float) -> Array:
        """Return what must stay positive definite: Z, or with noise in B2 Z - θ EE', which is so while -Mvv is."""
        return -self._repeated(X) - theta * self._EE if self._walled else -X

    def slack_along(self, w: Array, X: Array, theta: float) -> Any:
        """Return w' slack w, which is linear in X and θ."""
        return w.dot(self.slack(X, theta)).dot(w)

    def control(self, X: Array, reply: Array) -> Array:
        """Return Lu Z for the best Lu."""
        return self._cross.dot(X) - self._RB - self._RD.dot(reply)

    def white(self, direction: Array) -> Array:
        """Return the disturbance along which Mvv becomes singular, given the null vector of the `slack`."""
        return self._ET.dot(direction) if self._walled else np.zeros(len(self._ET))

    def _repeated(self, X: Array) -> Array:
        return X if self._noises == 1 else np.kron(identity(self._noises), X)


Equation = GainEquation | InverseEquation


def _positive_inverse(X: Array) -> Array:
    positive_factor(X, "a block of M lost its sign")
    return inverse(X)
