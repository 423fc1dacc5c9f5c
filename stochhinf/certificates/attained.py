"""The proof that a gain attains a level, by the bounded real lemma.

If X ≻ 0 and, on the closed loop, A'X + XA + Σ C'XC + Q + γ⁻² X B2 B2'X ≺ 0, then the loop is mean-square stable and its
H∞ norm is below γ. The Riccati solution for a slightly larger Q is such an X. Where Mvv depends on X, the
inequality is the one in (x, v) from which that follows: M(X) ≺ 0 under u = Lu x.
The lemma for noisy plants is that of Hinrichsen and Pritchard (SIAM J. Control Optim. 36, 1998).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from .._common.types import Array
from ..games.frame import Frame
from ..games.jump_game import JumpGame
from ..games.root import Root
from ..games.sampled.game import SampledGame
from ..linalg.basics import BreakdownError, diagonal_blocks, identity, is_block_diagonal, norm, solve_positive
from ..linalg.enclosure import Enclosure, is_surely_positive
from ..linalg.precision import rounded
from .arithmetic import DOUBLE, Arithmetic, arithmetics
from .between_samples import prove_between_samples
from .each_step import decrease_in_each_mode


@dataclass(frozen=True)
class Proof:
    """The negated left side of the inequality, enclosed and found positive definite in this `arithmetic`.

    It may keep the frame and the root that were `solved` for it, where a search for the norm can start.
    """

    decrease: Enclosure
    arithmetic: str
    solved: tuple[Frame, Root] | None = None

    def __str__(self) -> str:
        return f"strict by {self.decrease.margin():.0e} times the bound on its round-off, in {self.arithmetic}"


def safe_raise(root: Root) -> float:
    """Return the best ε for X = P + εY, which lowers the left side by ε diag(w), and raises it by ε² YB2B2'Y / γ²."""
    game, value, scale = root.game, root.value, np.sqrt(root.weights)
    unit = game.inverse_gamma
    if not game.coupled or not len(value.Lv):
        return 1 / max(1.0, 2 * (unit * norm(rounded(game.reply(root.Y)) / scale)) ** 2)
    change = game.dynamics(root.Y)
    assert change.vu is not None and change.vv is not None
    # The rise is divided by -Mvv, and that must keep most of its size.
    effect = unit * (change.vx + change.vu @ value.Lu + unit * change.vv @ value.Lv) / scale
    rise = float(np.vdot(effect, solve_positive(value.M.penalty, effect)))
    return 1 / max(1.0, 4 * rise, 4 * unit**2 * float(solve_positive(value.M.penalty, change.vv).trace()))


def raised_solution(root: Root) -> Array:
    """Return the X with which to prove a root's level."""
    return root.value.P + safe_raise(root) * root.Y


def prove_root(frame: Frame, root: Root) -> Proof:
    """Prove a root's level for the frame's fixed gain."""
    if isinstance(frame.base, SampledGame):
        assert frame.base_gain is not None
        game, Lu = (frame.base, frame.base_gain) if frame.basis is None else (frame.game, frame.base_gain[:0])
        return Proof(prove_between_samples(cast(SampledGame, game).interval, Lu, root), DOUBLE.name, (frame, root))
    proof = prove_attained(frame, raised_solution(root), root.game.inverse_gamma)
    return Proof(proof.decrease, proof.arithmetic, (frame, root))


def prove_attained(frame: Frame, X: Array, inverse_gamma: float, Lu: Array | None = None) -> Proof:
    """Prove the level for the frame's fixed gain, or else for Lu; X and Lu are in the frame's states."""
    proof = prove_decrease(frame, X, inverse_gamma, Lu)
    if not is_surely_positive(X):
        raise BreakdownError("it reached a root that is not positive semidefinite", X)
    return proof


def prove_decrease(frame: Frame, X: Array, inverse_gamma: float, Lu: Array | None = None) -> Proof:
    """Prove the inequality alone. If X has a negative eigenvalue, that shows the loop to be unstable."""
    game, gain = frame.base, Lu if frame.base_gain is None else frame.base_gain
    if isinstance(game, JumpGame) and frame.basis is None and gain is not None:
        blockwise = all(is_block_diagonal(matrix, len(game.modes)) for matrix in (X, gain))
        if blockwise and (decrease := decrease_in_each_mode(game, X, gain, inverse_gamma)).is_positive():
            return Proof(decrease, DOUBLE.name)
    for arithmetic in arithmetics(frame, coarse=frame.basis is None):
        decrease = -_left_side(arithmetic, frame, X, inverse_gamma, Lu)
        if decrease.is_positive():
            return Proof(decrease, arithmetic.name)
    raise BreakdownError("the inequality that would prove the result is not strict", X)


def _left_side(arithmetic: Arithmetic, frame: Frame, X: Array, inverse_gamma: float, Lu: Array | None) -> Enclosure:
    """Enclose the left side for the form x'S'XSx, at the states x = Ty. S need not be the exact inverse of T."""
    exact, game, basis = arithmetic.exact, frame.model, frame.basis
    # A coupled disturbance stays among the variables; any other is eliminated.
    p = game.B2.shape[1] if inverse_gamma and game.coupled else 0
    (drift, noises, W), n = arithmetic.plant(game, disturbed=p > 0), len(X)

    def with_v(matrix: Array, rows: int = p, unit: float = 1.0) -> Enclosure:
        return exact(diagonal_blocks(matrix, unit * np.eye(rows, p)) if p else matrix)

    if frame.base_gain is not None:
        policy = with_v(np.concatenate([identity(n), frame.base_gain]), unit=inverse_gamma)
        policy = policy if basis is None else policy @ with_v(basis.T)
    else:
        assert Lu is not None
        policy = with_v(np.concatenate([identity(n) if basis is None else basis.T, Lu]), unit=inverse_gamma)
    drift, noises, B2 = drift @ policy, [G @ policy for G in noises], exact(game.B2)
    form = exact(X)
    gradient = with_v(X, 0).T if p else form
    if basis is not None:
        S = exact(basis.S)
        drift, noises, B2 = S @ drift, [S @ G for G in noises], S @ B2
        gradient = (S @ with_v(basis.T, 0)).T @ form
    half = gradient @ drift
    left = half + half.T + policy.T @ (W @ policy)
    for G in noises:
        left = left + G.T @ (form @ G)
    if p:
        return left - with_v(np.zeros((n, n)))
    if inverse_gamma:
        worst = (gradient @ B2).scaled(inverse_gamma)
        left = left + worst @ worst.T
    return left
