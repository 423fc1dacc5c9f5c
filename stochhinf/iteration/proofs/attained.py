"""The proof that a gain attains a level, by the bounded real lemma.

If X ≻ 0 and, on the closed loop, A'X + XA + Σ C'XC + Q + γ⁻² X B2 B2'X ≺ 0, then the loop is mean-square stable and its
H∞ norm is below γ. The Riccati solution for a slightly larger Q is such an X.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common.validation import Array
from ...linalg.basics import BreakdownError, identity, norm
from ...linalg.digits import rounded
from ...linalg.enclosure import Enclosure, is_surely_positive
from ..frame import Frame
from ..root import Root
from .arithmetic import Arithmetic, arithmetics


@dataclass(frozen=True)
class Proof:
    """The negated left side of the inequality, enclosed and found positive definite in this `arithmetic`."""

    decrease: Enclosure
    arithmetic: str

    def __str__(self) -> str:
        return f"strict by {self.decrease.margin():.0e} times the bound on its round-off, in {self.arithmetic}"


def safe_raise(root: Root) -> float:
    """Return the best ε for X = P + εY, which lowers the left side by ε diag(w), and raises it by ε² YB2B2'Y / γ²."""
    rise = norm(rounded(root.game.disturbance_effect(root.Y)) / np.sqrt(root.weights)) * root.game.inverse_gamma
    return 1 / max(1.0, 2 * rise**2)


def raised_solution(root: Root) -> Array:
    """Return the X with which to prove a root's level."""
    return root.value.P + safe_raise(root) * root.Y


def prove_attained(frame: Frame, X: Array, inverse_gamma: float, Lu: Array | None = None) -> Proof:
    """Prove the level for the frame's fixed gain, or else for Lu; X and Lu are in the frame's states."""
    proof = prove_decrease(frame, X, inverse_gamma, Lu)
    if not is_surely_positive(X):
        raise BreakdownError("it reached a root that is not positive semidefinite", X)
    return proof


def prove_decrease(frame: Frame, X: Array, inverse_gamma: float, Lu: Array | None = None) -> Proof:
    """Prove the inequality alone. If X has a negative eigenvalue, that shows the loop to be unstable."""
    for arithmetic in arithmetics(frame):
        decrease = -_left_side(arithmetic, frame, X, inverse_gamma, Lu)
        if decrease.is_positive():
            return Proof(decrease, arithmetic.name)
    raise BreakdownError("the inequality that would prove the result is not strict", X)


def _left_side(arithmetic: Arithmetic, frame: Frame, X: Array, inverse_gamma: float, Lu: Array | None) -> Enclosure:
    """Enclose the left side for the form x'S'XSx, at the states x = Ty. S need not be the exact inverse of T."""
    exact, game, basis = arithmetic.exact, frame.model, frame.basis
    assert game is not None
    drift, noises, W = arithmetic.plant(game)
    if frame.base_gain is not None:
        policy = exact(np.concatenate([identity(len(X)), frame.base_gain]))
        policy = policy if basis is None else policy @ exact(basis.T)
    else:
        assert Lu is not None
        policy = exact(np.concatenate([identity(len(X)) if basis is None else basis.T, Lu]))
    drift, noises, B2 = drift @ policy, [G @ policy for G in noises], exact(game.B2)
    form = gradient = exact(X)
    if basis is not None:
        S = exact(basis.S)
        drift, noises, B2, gradient = S @ drift, [S @ G for G in noises], S @ B2, (S @ exact(basis.T)).T @ form
    half = gradient @ drift
    left = half + half.T + policy.T @ (W @ policy)
    for G in noises:
        left = left + G.T @ (form @ G)
    if inverse_gamma:
        worst = (gradient @ B2).scaled(inverse_gamma)
        left = left + worst @ worst.T
    return left
