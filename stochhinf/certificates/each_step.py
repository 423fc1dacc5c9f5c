"""The bounded real inequality for a whole stack of values at once: one for each mode, or for each step of a horizon.

Under u = Lu x, and with v in units of 1/γ, each of these forms in (x, v) must be negative definite:

    2 x'X F s + Σ s'G'YGs + s'Ws + x'Zx - v'v.

For the modes of a plant that jumps, Y is the value that is expected after a step, and Z the rate at which the jumps
change X (Seiler and Sengupta, IEEE Trans. Autom. Control 48, 2003). For a step, Y is the next value, and Z is -X.
"""

from __future__ import annotations

import numpy as np

from .._common.types import Array
from ..games.jump_game import JumpGame
from ..linalg.basics import blocks, identity, with_zeros
from ..linalg.enclosure import Enclosure


def decrease(
    noises: Array, W: Array, Lu: Array, unit: float, Y: Enclosure, Z: Enclosure, XF: Enclosure | None = None
) -> Enclosure:
    """Enclose the negated form. The `noises` have their own axis first, and XF is the product of X and the drift."""
    *stack, m, n = Lu.shape
    p = W.shape[-1] - n - m
    signals = np.zeros((*stack, n + m + p, n + p))
    signals[..., :n, :n], signals[..., n : n + m, :n], signals[..., n + m :, n:] = identity(n), Lu, unit * identity(p)
    policy, state = Enclosure(signals), Enclosure(np.eye(n, n + p))
    form = policy.T @ (Enclosure(W) @ policy) + state.T @ (Z @ state)
    for G in noises:
        moved = Enclosure(G) @ policy
        form = form + moved.T @ (Y @ moved)
    if XF is not None:
        half = state.T @ (XF @ policy)
        form = form + half + half.T
    return Enclosure(np.diag(with_zeros(np.ones(p), 0, n))) - form


def decrease_in_each_mode(game: JumpGame, X: Array, Lu: Array, inverse_gamma: float) -> Enclosure:
    """Enclose it for a value and a gain that are block diagonal."""
    F, G, W = (np.array([mode.plant[i] for mode in game.modes]) for i in range(3))
    own = Enclosure(blocks(X, len(F)))
    Z, Y = ((Enclosure(weights) @ own.reshaped(len(F), -1)).reshaped(*own.mid.shape) for weights in game.chain)
    return decrease(G.swapaxes(0, 1), W, blocks(Lu, len(F)), inverse_gamma, Y, Z, own @ Enclosure(F))
